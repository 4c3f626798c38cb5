/* The fast engine: filter s, s², d and d², and take variances as mean squares less squared means.
 * Included once per type.
 *
 *     e1 = 2 m_d² / (m_s² + m_d² + 2 C1)        e2 = 2 v_d / (v_s + v_d + 2 C2)
 *
 * That subtraction loses digits where the data stray far from the tile's pivots. The engine
 * watches for it, and gives the tile up rather than miss its accuracy. Its centred form is slower,
 * but measures each window from its own middle, and so bears images that differ widely.
 *
 * A filtered row holds, per vector of windows: s, s², d, d², and under a mask the weight. Centred,
 * it holds variances in place of the squares.
 */

typedef struct {
    sf_sweep sweep;
    sf_reader reader;
    R(lines) lines;
    R(phases) phases;
    R(outlet) outlet;
    const real *taps[SF_AXES];
    const ptrdiff_t *postponed; /* slabs that `emit` will filter itself, as it finishes them */
    real *sums[SF_AXES]; /* running sums, per axis */
    ptrdiff_t vectors, pitch;
    real *parts;         /* three rows of results for each of SF_BLOCK rows */
    int mode, centred, fused, takes_roots;
    double most_square, drift_left, recent[SF_RECENT];
    size_t tallies;
} R(fast);

static void R(fast_row)(sf_sweep *sweep, const ptrdiff_t *at, char *row) {
    R(fast) *self = (R(fast) *)sweep;
    const sf_tile *tile = sweep->tile;
    const sf_job *job = tile->job;
    real *const *lines = self->lines.lines;
    R(load_line)(&self->reader, at, lines[0], lines[1], lines[2]);
    if (tile->stride > 1) R(deal_lines)(&self->lines, tile, 2 + tile->masked);
    const ptrdiff_t *offsets = tile->stride > 1 ? self->lines.offsets : NULL;
    const real *taps = self->taps[tile->last];
    real *out = (real *)row;
    if (sizeof(real) == 4 && self->centred) {
        static const ptrdiff_t eleven[] = {0, 4, 8, 12, 16, 20, 24, 28, 32, 36, 40};
        const real *s = self->lines.dealt[0], *end = s + self->vectors * LANES;
        const ptrdiff_t apart = self->lines.dealt[1] - s;
        for (; s < end; s += LANES, out += 4 * LANES) {
            if (!offsets && tile->size == 11) R(centre_vector)(s, apart, eleven, taps, 11, 1, out);
            else R(centre_vector)(s, apart, self->lines.offsets, taps, tile->size, 1, out);
        }
        return;
    }
    for (int i = 0; i < 2; i++, out += 2 * LANES) {
        sf_ahead ahead = {(uintptr_t)out, 0}; /* a short line would not repay looking */
        if (self->vectors > 7)
            ahead = look_ahead(job, i ? &job->y : &job->x, i ? tile->y : tile->x, at, 5);
        R(filter_with_squares)(self->lines.dealt[i], offsets, taps, tile->size, self->vectors,
                               out, self->pitch, ahead);
    }
    if (tile->masked)
        R(filter)(self->lines.dealt[2], offsets, taps, tile->size, self->vectors, out, self->pitch);
}

static void R(phased_row)(sf_sweep *sweep, const ptrdiff_t *at, char *row) {
    const R(fast) *self = (R(fast) *)sweep;
    const R(phases) *phases = &self->phases;
    const real *taps = self->taps[sweep->tile->last];
    R(load_phases)(phases, sweep->tile, at);
    R(filter_phases)(phases->s, taps, phases->groups, (real *)row);
    R(filter_phases)(phases->d, taps, phases->groups, (real *)row + 2 * LANES);
}

static void R(fast_combine)(sf_sweep *sweep, int axis, const ptrdiff_t *offsets, ptrdiff_t index,
                            int n, char *out) {
    R(fast) *self = (R(fast) *)sweep;
    (void)index;
    const int postpone = axis == sweep->top && n == SF_BLOCK && self->fused;
    self->postponed = postpone ? offsets : NULL;
    if (!postpone) R(filter_slabs)(sweep, self->taps[axis], axis, offsets, n, out);
}

static void R(centred_combine)(sf_sweep *sweep, int axis, const ptrdiff_t *offsets, ptrdiff_t index,
                               int n, char *slabs) {
    const ptrdiff_t length = sweep->slab_bytes[axis] / (ptrdiff_t)sizeof(real);
    const real *taps = ((R(fast) *)sweep)->taps[axis], *ring = (const real *)sweep->ring[axis];
    const ptrdiff_t size = sweep->size[axis];
    (void)index;
    for (ptrdiff_t i = 0; i < length; i += 4 * LANES)
        for (int j = 0; j < n; j++) {
            real *out = (real *)slabs + j * length + i;
            if (size == 11) R(centre_vector)(ring + i, 2 * LANES, offsets + j, taps, 11, 0, out);
            else R(centre_vector)(ring + i, 2 * LANES, offsets + j, taps, size, 0, out);
        }
}

/* For a large box on integers the sums are exact, so they can run: add what enters the window and
 * take away what leaves. They are divided by the window's volume only when finished. */
static void R(running_row)(sf_sweep *sweep, const ptrdiff_t *at, char *row) {
    R(fast) *self = (R(fast) *)sweep;
    const sf_tile *tile = sweep->tile;
    const int masked = tile->masked;
    real *s = self->lines.lines[0], *d = self->lines.lines[1], *w = self->lines.lines[2];
    R(load_line)(&self->reader, at, s, d, w);
    real sums[5] = {0, 0, 0, 0, 0};
    ptrdiff_t head = 0, tail = 0;
    memset(row + sweep->row_bytes - self->pitch * (ptrdiff_t)sizeof(real), 0,
           (size_t)self->pitch * sizeof(real));
    for (size_t i = 0; i < (size_t)self->outlet.n; i++) {
        for (; head < tail + tile->size; head++) {
            const ptrdiff_t gone = head - tile->size;
            const real old_s = gone < 0 ? 0 : s[gone], old_d = gone < 0 ? 0 : d[gone];
            sums[0] += s[head] - old_s;
            sums[1] += (s[head] - old_s) * (s[head] + old_s);
            sums[2] += d[head] - old_d;
            sums[3] += (d[head] - old_d) * (d[head] + old_d);
            if (masked) sums[4] += w[head] - (gone < 0 ? 0 : w[gone]);
        }
        tail += tile->stride;
        real *out = (real *)row + i / LANES * (size_t)self->pitch + i % LANES;
        SF_UNROLL for (int k = 0; k < 4; k++) out[k * LANES] = sums[k];
        if (masked) out[4 * LANES] = sums[4];
    }
}

static void R(running_combine)(sf_sweep *sweep, int axis, const ptrdiff_t *offsets,
                               ptrdiff_t index, int n, char *slabs) {
    const ptrdiff_t length = sweep->slab_bytes[axis] / (ptrdiff_t)sizeof(real);
    const ptrdiff_t size = sweep->size[axis], stride = sweep->stride[axis];
    const char *ring = sweep->ring[axis];
    real *sums = ((R(fast) *)sweep)->sums[axis], *out = (real *)slabs;
    if (!index) memset(sums, 0, (size_t)length * sizeof(real));
    for (int j = 0; j < n; j++, out += length, offsets++) {
        const ptrdiff_t entering = index + j ? size - stride : 0;
        for (ptrdiff_t i = 0; i < length; i += LANES) {
            vec sum = V(load)(sums + i);
            for (ptrdiff_t k = entering; k < size; k++)
                sum = V(add)(sum, V(load)((const real *)(ring + offsets[k]) + i));
            V(store)(out + i, sum);
            for (ptrdiff_t k = 0; k < stride; k++)
                sum = V(sub)(sum, V(load)((const real *)(ring + offsets[k]) + i));
            V(store)(sums + i, sum);
        }
    }
}

/* The tile's constants, and what is summed and watched over a few rows. */
typedef struct { vec c1, c2, pivot_s, pivot_d, a, b, c, sum, drift, square, doubt; } R(tally);

/* The windows' means and their squares are to come `unit` times too large. */
SF_INLINE R(tally) R(start_tally)(const sf_tile *tile, int mode, double unit) {
    const double *weights = tile->job->polynomial, scale = tile->range.scale * unit;
    const double gain = mode == SF_PARTIALS ? -4 * tile->job->gains[tile->plane] * scale : 1;
    const vec zero = V(set)(0);
    return (R(tally)){
        V(set)((real)(2 * tile->range.c1 * unit * unit)),
        V(set)((real)(2 * tile->range.c2 * unit * unit)),
        V(set)((real)(2 * tile->pivot * scale)), V(set)((real)(tile->pivot_d * scale)),
        V(set)((real)(gain * weights[0])), V(set)((real)(gain * weights[1])),
        V(set)((real)(gain * weights[2] * 2)), zero, zero, zero, zero};
}

/* Whether a few rows sum to the very same as some just before. Their windows then repeat, and so
 * does their rounding, which float32 relies on to average out. */
static int R(repeats)(R(fast) *self, double sum) {
    int found = 0;
    for (int k = 0; k < SF_RECENT; k++) found |= self->recent[k] == sum;
    self->recent[self->tallies++ % SF_RECENT] = sum;
    return found;
}

/* Add the tally to the tile's total, and return whether its windows can be trusted. */
SF_INLINE int R(close_tally)(R(fast) *self, const R(tally) *tally, double unit) {
    sf_tile *tile = self->sweep.tile;
    const double drift = R(add_lanes)(tally->drift);
    const double square = R(top_lane)(tally->square) / (unit * unit);
    tile->total.sum += 2 * R(add_lanes)(tally->sum);
    self->drift_left -= drift;
    const int averaged = sizeof(real) == 4 && tile->job->pool != SF_NO_POOL && !tile->job->gains;
    if (averaged && drift && square > 16 * tile->range.c2 && R(repeats)(self, drift)) return 0;
    return self->drift_left >= 0 && square <= self->most_square &&
           !(self->takes_roots && R(top_lane)(tally->doubt) > 0);
}

/* Turn one vector of windows into what the mode asks for: its share of the sum, or e1 and e2, or
 * partial derivatives times `weight`. Those go to `out`, `apart` from one another. */
SF_INLINE void R(finish_vector)(R(tally) *tally, vec s, vec ss, vec d, vec dd, vec keep,
                                vec weight, int mode, int centred, real *out,
                                ptrdiff_t apart) {
    /* Within the limits, rounding is far smaller than C2 and can turn no sign but var_d's. */
    vec var_d = centred ? dd : V(fnma)(d, d, dd);
    if (mode == SF_ROWS) var_d = V(max)(var_d, V(set)(0));
    const vec mean_s = V(add)(s, tally->pivot_s), mean_d = V(add)(d, tally->pivot_d);
    const vec top1 = V(mul)(mean_d, mean_d);
    const vec under1 = V(fma)(mean_s, mean_s, V(add)(top1, tally->c1));
    const vec under2 = V(add)(centred ? ss : V(fnma)(s, s, ss), V(add)(var_d, tally->c2));
    /* half1 and half2 are e1 / 2 and e2 / 2; `over` is keep / `under`. */
    const vec both = V(div)(keep, V(mul)(under1, under2));
    const vec over1 = V(mul)(both, under2), over2 = V(mul)(both, under1);
    const vec half1 = V(mul)(top1, over1), half2 = V(mul)(var_d, over2);
    /* A NaN anywhere in a window reaches `drift`. */
    tally->drift = V(fma)(dd, over2, tally->drift);
    const vec square = V(add)(ss, dd);
    tally->square = V(max)(tally->square, centred ? V(fma)(s, s, V(fma)(d, d, square)) : square);
    if (mode == SF_POOLED) { /* a pooled objective weighs e2 by 1 */
        tally->sum = V(add)(tally->sum, V(fma)(half1, V(fma)(tally->c, half2, tally->a), half2));
    } else if (mode == SF_ROWS) {
        const vec minus_two = V(set)(-2);
        V(store)(out, V(sub)(V(set)(0), V(max)(V(mul)(half1, minus_two), minus_two)));
        V(store)(out + apart, V(add)(half2, half2));
        /* The error of d2 is about rounding * dd / sqrt(var_d * under2). */
        const vec error = V(mul)(V(mul)(dd, keep), V(set)(R(root_error)));
        tally->doubt = V(max)(tally->doubt, V(fnma)(var_d, under2, V(mul)(error, error)));
    } else {
        /* A, B and C of gradient_template.h. `by` is -4 d objective / d e, over `under`. */
        const vec by1 = V(mul)(V(mul)(V(fma)(tally->c, half2, tally->a), over1), weight);
        const vec by2 = V(mul)(V(mul)(V(fma)(tally->c, half1, tally->b), over2), weight);
        const vec per_s = V(mul)(by2, half2), per_d = V(sub)(by2, per_s);
        const vec per_mean = V(mul)(by1, V(fma)(half1, V(sub)(mean_s, mean_d), mean_d));
        V(store)(out, V(fnma)(per_s, s, V(fnma)(per_d, d, per_mean)));
        V(store)(out + apart, per_s);
        V(store)(out + 2 * apart, per_d);
    }
}

/* The usual cases in one loop: the last pass, of 11 taps or a box of 7, feeds `finish_vector`. */
SF_INLINE int R(filter_and_finish)(R(fast) *self, ptrdiff_t start, ptrdiff_t row, int size,
                                   int mode) {
    sf_tile *tile = self->sweep.tile;
    R(outlet) *outlet = &self->outlet;
    const int top = self->sweep.top, ones = size == 7 ? SF_ONES : 0;
    const real *rows[11 + SF_BLOCK - 1], *taps = self->taps[top], *keeps = outlet->keep;
    R(point_rows)(rows, self->sweep.ring[top] + start, self->postponed, size);
    const double unit = ones ? 7 * (double)tile->size : 1; /* a box is left undivided */
    R(tally) tally = R(start_tally)(tile, mode, unit);
    const ptrdiff_t end = LANES * self->vectors;
    const ptrdiff_t apart = mode == SF_PARTIALS ? tile->partial_pitch : end + LANES;
    real *out = mode == SF_PARTIALS ? R(place_partials)(tile, row) : self->parts;
    const real *upstream = mode == SF_PARTIALS && tile->job->upstream ? self->parts : NULL;
    for (int j = 0; upstream && j < SF_BLOCK; j++)
        R(read_upstream)(outlet, row + j, self->parts + j * (end + LANES));
    for (ptrdiff_t i = 0; i < end; i += LANES) {
        vec planes[4][SF_BLOCK];
        SF_UNROLL for (int k = 0; k < 4; k++)
            R(filter_column)(rows, 4 * i + k * LANES, taps, size, ones, 0, planes[k]);
        SF_UNROLL for (int j = 0; j < SF_BLOCK; j++) {
            vec ss = planes[1][j], dd = planes[3][j], weight = V(set)(1);
            if (ones) ss = V(mul)(ss, V(set)((real)unit)), dd = V(mul)(dd, V(set)((real)unit));
            if (upstream) weight = V(load)(upstream + j * (end + LANES) + i);
            R(finish_vector)(&tally, planes[0][j], ss, planes[2][j], dd, V(load)(keeps + i), weight,
                             mode, 0, mode == SF_POOLED ? NULL : out + 3 * j * apart + i, apart);
        }
    }
    if (mode == SF_POOLED) tile->total.count += (double)(SF_BLOCK * outlet->n);
    for (int j = 0; mode == SF_ROWS && j < SF_BLOCK; j++, out += 3 * apart) {
        outlet->e1 = out, outlet->e2 = out + apart;
        outlet->index = sf_map_index(tile, &tile->windows, row + j);
        R(deliver)(outlet, outlet->e1, outlet->e2);
    }
    return R(close_tally)(self, &tally, unit);
}

/* Finish `n` filtered rows. `weighted` rows are not yet divided by their weight. Returns whether
 * the results can be trusted. */
SF_INLINE int R(finish)(R(fast) *self, const real *in, ptrdiff_t row, ptrdiff_t n, int mode,
                        int weighted, int centred) {
    sf_tile *tile = self->sweep.tile;
    const sf_job *job = tile->job;
    R(outlet) *outlet = &self->outlet;
    const ptrdiff_t width = outlet->n, pitch = self->pitch, end = self->vectors * LANES;
    const int masked = weighted && tile->masked;
    const real *keeps = outlet->keep;
    const int in_place = mode == SF_PARTIALS && tile->stride == 1;
    const ptrdiff_t apart = in_place ? tile->partial_pitch : end + LANES;
    real *out = self->parts, volume = 1;
    for (int axis = 0; weighted && !masked && axis < job->ndim; axis++)
        volume *= (real)job->size[axis];
    real *upstream = mode == SF_PARTIALS && job->upstream ? outlet->spare : NULL;
    R(tally) tally = R(start_tally)(tile, mode, 1);

    for (; n--; row++) {
        if (masked) R(keep_centres)(outlet, &self->reader, row);
        if (upstream) R(read_upstream)(outlet, row, upstream);
        /* Lanes past the last window store zeros, as the grid needs. */
        if (in_place) out = R(place_partials)(tile, row);
        for (ptrdiff_t i = 0; i < end; i += LANES, in += pitch) {
            const vec keep = V(load)(keeps + i);
            vec s = V(load)(in), ss = V(load)(in + LANES), share = keep;
            vec d = V(load)(in + 2 * LANES), dd = V(load)(in + 3 * LANES);
            if (weighted) {
                const vec weight = masked ? V(load)(in + 4 * LANES) : V(set)(volume);
                share = V(div)(keep, V(max)(weight, V(set)((real)1e-30)));
                s = V(mul)(s, share), ss = V(mul)(ss, share);
                d = V(mul)(d, share), dd = V(mul)(dd, share);
            }
            vec weight = masked ? share : keep;
            if (upstream) weight = V(mul)(weight, V(load)(upstream + i));
            R(finish_vector)(&tally, s, ss, d, dd, keep, weight, mode, centred, out + i, apart);
        }
        if (mode == SF_POOLED) {
            tile->total.count += masked ? R(total_of)(outlet->keep, width).sum : (double)width;
        } else if (mode == SF_ROWS) {
            outlet->e1 = out, outlet->e2 = out + apart;
            outlet->index = sf_map_index(tile, &tile->windows, row);
            R(deliver)(outlet, outlet->e1, outlet->e2);
        } else if (!in_place) {
            R(store_partials)(tile, row, (real *const[]){out, out + apart, out + 2 * apart});
        }
    }
    return R(close_tally)(self, &tally, 1);
}

static int R(fast_emit)(sf_sweep *sweep, const char *rows, ptrdiff_t row, ptrdiff_t n) {
    R(fast) *self = (R(fast) *)sweep;
    const int weighted = sweep->tile->masked || sweep->row == R(running_row);
    /* A few rows at a time keep the sums in `real` short. */
    for (ptrdiff_t done = 0; done < n; done += SF_BLOCK) {
        const real *in = (const real *)(rows + done * sweep->row_bytes);
        const ptrdiff_t count = SF_MIN(n - done, SF_BLOCK);
        const ptrdiff_t start = done / SF_BLOCK * sweep->row_bytes;
#define SF_FINISH(mode) \
    (self->postponed \
         ? mode != SF_PARTIALS && self->fused == 7 \
               ? R(filter_and_finish)(self, start, row + done, 7, mode) \
               : R(filter_and_finish)(self, start, row + done, 11, mode) \
     : sizeof(real) == 4 && self->centred ? R(finish)(self, in, row + done, count, mode, 0, 1) \
     : weighted ? R(finish)(self, in, row + done, count, mode, 1, 0) \
                : R(finish)(self, in, row + done, count, mode, 0, 0))
        if (!(self->mode == SF_POOLED ? SF_FINISH(SF_POOLED)
              : self->mode == SF_ROWS ? SF_FINISH(SF_ROWS) : SF_FINISH(SF_PARTIALS)))
            return 0;
#undef SF_FINISH
    }
    return 1;
}

/* The size of the last pass, if `filter_and_finish` can take it. In a volume that finishes rows
 * out of order, which only a sum allows. */
static int R(fused_size)(const R(fast) *self, const sf_tile *tile) {
    const sf_job *job = tile->job;
    const int top = self->sweep.top, flat = top == tile->last - 1;
    if (tile->masked || (self->mode != SF_POOLED && !flat)) return 0;
    if (job->size[top] == 11) return self->mode != SF_PARTIALS || tile->stride == 1 ? 11 : 0;
    const int box = job->taps[top][0] == job->taps[top][job->size[top] / 2] &&
                    job->taps64[tile->last][0] == 1;
    return flat && box && job->size[top] == 7 && self->mode != SF_PARTIALS ? 7 : 0;
}

/* Set the limits within which this type meets its accuracy; return whether the pivots allow it. */
static int R(set_limits)(R(fast) *self, sf_tile *tile) {
    const sf_range range = tile->range;
    const double windows = (double)sf_rows(&tile->windows, tile->last) * (double)self->outlet.n;
    /* Rounding errors of about eps * square / 2 C2 must suit one window, and average out in a
     * score. In flat parts those of d² do not average out, so their sum has its own limit. */
    const double ratio = sizeof(real) == 4 ? SF_MIN(2500, 60 * sqrt(windows)) : 2e4;
    self->most_square = 2 * ratio * SF_MIN(range.c2, (sizeof(real) == 4 ? 10 : 100) * range.c1);
    self->drift_left = (sizeof(real) == 4 ? 3 : 1000) * windows;
    const double raw_pivot = tile->pivot - range.offset;
    if (sizeof(real) == 4 && !(SF_MAX(fabs(tile->pivot), fabs(raw_pivot)) * range.scale < 1e6))
        return 0;
    tile->pivot = (real)raw_pivot + range.offset;
    tile->pivot_d = (real)tile->pivot_d;
    const double pivot_d = tile->pivot_d * range.scale;
    return fabs(tile->pivot * range.scale) < 1e60 && pivot_d * pivot_d <= self->most_square;
}

static int R(run_fast)(sf_tile *tile, int centred) {
    const sf_job *job = tile->job;
    const ptrdiff_t width = tile->windows.count[tile->last];
    const int running = job->running && sizeof(real) == 8;
    const int pooled = job->pool == SF_POLYNOMIAL && job->polynomial[1] == 1 && !job->any_maps;
    R(fast) self;
    self.mode = job->gains ? SF_PARTIALS : pooled ? SF_POOLED : SF_ROWS;
    const int phased = self.mode == SF_POOLED && !centred && R(suits_phases)(tile);
    if (phased) R(plan_phases)(&self.phases, tile);
    self.vectors = phased ? self.phases.groups * PHASES : SF_CEIL(width, LANES);
    self.pitch = (4 + tile->masked) * LANES;
    self.centred = centred, self.tallies = 0;
    memset(self.recent, 0, sizeof self.recent);
    R(spread_taps)(tile, centred, self.taps);
    self.postponed = NULL;
    self.lines.lines[2] = NULL;
    R(plan_lines)(&self.lines, tile, 2 + tile->masked, width);
    sf_plan_sweep(&self.sweep, tile, &tile->windows,
                  self.vectors * self.pitch * (ptrdiff_t)sizeof(real));
    R(plan_outlet)(&self.outlet, tile, width);
    if (phased) self.outlet.keep = SF_TAKE(tile, self.vectors * LANES, real);
    self.parts = SF_TAKE(tile, 3 * SF_BLOCK * (self.vectors + 1) * LANES, real);
    plan_reader(&self.reader, tile, self.lines.span);
    for (int axis = self.sweep.top; running && axis < tile->last; axis++)
        self.sums[axis] = sf_take_scratch(tile, self.sweep.slab_bytes[axis], 1);
    if (!tile->memory) return 1;

    self.sweep.row = running ? R(running_row) : phased ? R(phased_row) : R(fast_row);
    self.sweep.combine = running ? R(running_combine) : R(fast_combine);
    if (sizeof(real) == 4 && centred) self.sweep.combine = R(centred_combine);
    self.fused = R(fused_size)(&self, tile);
    self.sweep.emit = R(fast_emit);
    self.takes_roots = job->pool == SF_DISTANCE_POOL || job->maps[SF_D2] || job->maps[SF_DISTANCE];
    choose_pivots(tile, &self.reader);
    if (running || phased) tile->pivot = floor(tile->pivot);
    if (phased) {
        R(start_phases)(&self.phases);
        R(mark_places)(self.outlet.keep, self.phases.groups, width);
    }
    if (!R(set_limits)(&self, tile)) return 0;
    const unsigned saved = sf_flush_subnormals();
    const int trusted = sf_run_sweep(&self.sweep);
    sf_restore_subnormals(saved);
    return trusted;
}

static int R(fast_engine)(sf_tile *tile) { return R(run_fast)(tile, 0); }
