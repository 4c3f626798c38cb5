/* The fast engine: filter s, s², d and d², and take variances as mean squares less squared means.
 * Included once per type.
 *
 *     e1 = 2 m_d² / (m_s² + m_d² + 2 C1)        e2 = 2 v_d / (v_s + v_d + 2 C2)
 *
 * That subtraction loses digits where the data stray far from the tile's pivots. The engine
 * watches for it, and gives the tile up rather than miss its accuracy.
 *
 * A filtered row holds, per vector of windows: s, s², d, d², and under a mask the weight.
 */

typedef struct {
    sf_sweep sweep;
    sf_reader reader;
    R(lines) lines;
    R(phases) phases;
    R(outlet) outlet;
    const real *taps[SF_AXES];
    const ptrdiff_t *postponed; /* slabs that `emit` will filter itself, as it pools them */
    real *sums[SF_AXES]; /* running sums, per axis */
    ptrdiff_t vectors, pitch;
    int mode, takes_roots;
    double most_square, drift_left;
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
    for (int i = 0; i < 2; i++, out += 2 * LANES) {
        sf_ahead ahead = {(uintptr_t)out, 0}; /* a short line would not repay looking */
        if (self->vectors > 7)
            ahead = look_ahead(job, i ? &job->y : &job->x, i ? tile->y : tile->x, at);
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
    const int postpone = axis == sweep->top && n == SF_BLOCK && sweep->size[axis] == 11 &&
                         self->mode == SF_POOLED && !sweep->tile->masked;
    self->postponed = postpone ? offsets : NULL;
    if (!postpone) R(filter_slabs)(sweep, self->taps[axis], axis, offsets, n, out);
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
typedef struct { vec c1, c2, pivot_s, pivot_d, a, b, c, sum, drift, square; } R(tally);

/* One vector of windows. half1 and half2 are e1 / 2 and e2 / 2; `over` is keep / `under`. */
typedef struct { vec mean_s, mean_d, var_d, under2, over1, over2, half1, half2; } R(terms);

SF_INLINE R(tally) R(start_tally)(const sf_tile *tile, double gain) {
    const double *weights = tile->job->polynomial, scale = tile->range.scale;
    const vec zero = V(set)(0);
    return (R(tally)){
        V(set)((real)(2 * tile->range.c1)), V(set)((real)(2 * tile->range.c2)),
        V(set)((real)(2 * tile->pivot * scale)), V(set)((real)(tile->pivot_d * scale)),
        V(set)((real)(gain * weights[0])), V(set)((real)(gain * weights[1])),
        V(set)((real)(gain * weights[2] * 2)), zero, zero, zero};
}

/* Add the tally to the tile's total, and return whether its windows can be trusted. */
SF_INLINE int R(close_tally)(R(fast) *self, const R(tally) *tally) {
    self->sweep.tile->total.sum += 2 * R(add_lanes)(tally->sum);
    self->drift_left -= R(add_lanes)(tally->drift);
    return self->drift_left >= 0 && R(top_lane)(tally->square) <= self->most_square;
}

SF_INLINE R(terms) R(window_terms)(R(tally) *tally, vec s, vec ss, vec d, vec dd, vec keep,
                                   int mode) {
    R(terms) t;
    /* Within the limits, rounding is far smaller than C2 and can turn no sign but var_d's. */
    t.var_d = V(fnma)(d, d, dd);
    if (mode == SF_ROWS) t.var_d = V(max)(t.var_d, V(set)(0));
    t.mean_s = V(add)(s, tally->pivot_s), t.mean_d = V(add)(d, tally->pivot_d);
    const vec top1 = V(mul)(t.mean_d, t.mean_d);
    const vec under1 = V(fma)(t.mean_s, t.mean_s, V(add)(top1, tally->c1));
    t.under2 = V(add)(V(fnma)(s, s, ss), V(add)(t.var_d, tally->c2));
    const vec both = V(div)(keep, V(mul)(under1, t.under2));
    t.over1 = V(mul)(both, t.under2), t.over2 = V(mul)(both, under1);
    t.half1 = V(mul)(top1, t.over1), t.half2 = V(mul)(t.var_d, t.over2);
    /* A NaN anywhere in a window reaches `drift`. */
    tally->drift = V(fma)(dd, t.over2, tally->drift);
    tally->square = V(max)(tally->square, V(add)(ss, dd));
    if (mode == SF_POOLED) /* a pooled objective weighs e2 by 1 */
        tally->sum =
            V(add)(tally->sum, V(fma)(t.half1, V(fma)(tally->c, t.half2, tally->a), t.half2));
    return t;
}

/* The usual case in one loop: the last pass of 11 taps goes straight into the sum. */
static int R(filter_and_pool)(R(fast) *self, ptrdiff_t start) {
    const int top = self->sweep.top;
    const real *rows[11 + SF_BLOCK - 1], *taps = self->taps[top], *keeps = self->outlet.keep;
    R(point_rows)(rows, self->sweep.ring[top] + start, self->postponed, 11);
    R(tally) tally = R(start_tally)(self->sweep.tile, 1);
    const ptrdiff_t end = 4 * LANES * self->vectors;
    for (ptrdiff_t i = 0; i < end; i += 4 * LANES, keeps += LANES) {
        vec planes[4][SF_BLOCK];
        SF_UNROLL for (int k = 0; k < 4; k++)
            R(filter_column)(rows, i + k * LANES, taps, 11, planes[k]);
        SF_UNROLL for (int j = 0; j < SF_BLOCK; j++)
            R(window_terms)(&tally, planes[0][j], planes[1][j], planes[2][j], planes[3][j],
                            V(load)(keeps), SF_POOLED);
    }
    self->sweep.tile->total.count += (double)(SF_BLOCK * self->outlet.n);
    return R(close_tally)(self, &tally);
}

/* Turn `n` filtered rows into what the mode asks for. `weighted` rows are not yet divided by
 * their weight. Returns whether the results can be trusted. */
SF_INLINE int R(finish)(R(fast) *self, const real *in, ptrdiff_t row, ptrdiff_t n, int mode,
                        int weighted) {
    sf_tile *tile = self->sweep.tile;
    const sf_job *job = tile->job;
    R(outlet) *outlet = &self->outlet;
    const ptrdiff_t width = outlet->n, pitch = self->pitch;
    const int masked = weighted && tile->masked;
    const real *keeps = outlet->keep;
    const int in_place = mode == SF_PARTIALS && tile->stride == 1;
    real *out[3] = {outlet->e1, outlet->e2, outlet->spare};
    real volume = 1;
    for (int axis = 0; weighted && !masked && axis < job->ndim; axis++)
        volume *= (real)job->size[axis];
    const double gain = mode == SF_PARTIALS ? -4 * job->gains[tile->plane] * tile->range.scale : 1;
    const real *upstream = mode == SF_PARTIALS && job->upstream ? outlet->upstream : NULL;
    R(tally) tally = R(start_tally)(tile, gain);
    vec doubt = V(set)(0);

    for (; n--; row++) {
        if (masked) R(keep_centres)(outlet, &self->reader, row);
        if (upstream) R(read_upstream)(outlet, row);
        if (in_place) { /* lanes past the last window store zeros, as the grid needs */
            out[0] = R(place_partials)(tile, row);
            out[1] = out[0] + tile->partial_pitch, out[2] = out[1] + tile->partial_pitch;
        }
        for (ptrdiff_t i = 0, end = self->vectors * LANES; i < end; i += LANES, in += pitch) {
            const vec keep = V(load)(keeps + i);
            vec s = V(load)(in), ss = V(load)(in + LANES), share = keep;
            vec d = V(load)(in + 2 * LANES), dd = V(load)(in + 3 * LANES);
            if (weighted) {
                const vec weight = masked ? V(load)(in + 4 * LANES) : V(set)(volume);
                share = V(div)(keep, V(max)(weight, V(set)((real)1e-30)));
                s = V(mul)(s, share), ss = V(mul)(ss, share);
                d = V(mul)(d, share), dd = V(mul)(dd, share);
            }
            const R(terms) t = R(window_terms)(&tally, s, ss, d, dd, keep, mode);
            if (mode == SF_ROWS) {
                const vec minus_two = V(set)(-2);
                V(store)
                (out[0] + i, V(sub)(V(set)(0), V(max)(V(mul)(t.half1, minus_two), minus_two)));
                V(store)(out[1] + i, V(add)(t.half2, t.half2));
                /* The error of d2 is about rounding * dd / sqrt(var_d * under2). */
                const vec error = V(mul)(V(mul)(dd, keep), V(set)(R(root_error)));
                doubt = V(max)(doubt, V(fnma)(t.var_d, t.under2, V(mul)(error, error)));
            } else if (mode == SF_PARTIALS) {
                /* A, B and C of gradient_template.h. `by` is -4 d objective / d e, over `under`. */
                vec by1 = V(mul)(V(fma)(tally.c, t.half2, tally.a), t.over1);
                vec by2 = V(mul)(V(fma)(tally.c, t.half1, tally.b), t.over2);
                if (upstream) share = V(mul)(masked ? share : keep, V(load)(upstream + i));
                if (masked || upstream) by1 = V(mul)(by1, share), by2 = V(mul)(by2, share);
                const vec per_s = V(mul)(by2, t.half2), per_d = V(sub)(by2, per_s);
                const vec per_mean =
                    V(mul)(by1, V(fma)(t.half1, V(sub)(t.mean_s, t.mean_d), t.mean_d));
                V(store)(out[0] + i, V(fnma)(per_s, s, V(fnma)(per_d, d, per_mean)));
                V(store)(out[1] + i, per_s);
                V(store)(out[2] + i, per_d);
            }
        }
        if (mode == SF_POOLED) {
            tile->total.count += masked ? R(total_of)(outlet->keep, width).sum : (double)width;
        } else if (mode == SF_ROWS) {
            outlet->index = sf_map_index(tile, &tile->windows, row);
            R(deliver)(outlet, out[0], out[1]);
        } else if (!in_place) {
            R(store_partials)(tile, row, out);
        }
    }
    return R(close_tally)(self, &tally) && !(self->takes_roots && R(top_lane)(doubt) > 0);
}

static int R(fast_emit)(sf_sweep *sweep, const char *rows, ptrdiff_t row, ptrdiff_t n) {
    R(fast) *self = (R(fast) *)sweep;
    const int weighted = sweep->tile->masked || sweep->row == R(running_row);
    /* A few rows at a time keep the sums in `real` short. */
    for (ptrdiff_t done = 0; done < n; done += SF_BLOCK) {
        const real *in = (const real *)(rows + done * sweep->row_bytes);
        const ptrdiff_t count = SF_MIN(n - done, SF_BLOCK);
#define SF_FINISH(mode) \
    (weighted ? R(finish)(self, in, row + done, count, mode, 1) \
              : R(finish)(self, in, row + done, count, mode, 0))
        if (!(self->postponed ? R(filter_and_pool)(self, done / SF_BLOCK * sweep->row_bytes)
              : self->mode == SF_POOLED ? SF_FINISH(SF_POOLED)
              : self->mode == SF_ROWS ? SF_FINISH(SF_ROWS) : SF_FINISH(SF_PARTIALS)))
            return 0;
#undef SF_FINISH
    }
    return 1;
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

static int R(fast_engine)(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t width = tile->windows.count[tile->last];
    const int running = job->running && sizeof(real) == 8;
    const int pooled = job->pool == SF_POLYNOMIAL && job->polynomial[1] == 1 && !job->any_maps;
    R(fast) self;
    self.mode = job->gains ? SF_PARTIALS : pooled ? SF_POOLED : SF_ROWS;
    const int phased = self.mode == SF_POOLED && R(suits_phases)(tile);
    if (phased) R(plan_phases)(&self.phases, tile);
    self.vectors = phased ? self.phases.groups * PHASES : SF_CEIL(width, LANES);
    self.pitch = (4 + tile->masked) * LANES;
    R(spread_taps)(tile, self.taps);
    self.postponed = NULL;
    self.lines.lines[2] = NULL;
    R(plan_lines)(&self.lines, tile, 2 + tile->masked, width);
    sf_plan_sweep(&self.sweep, tile, &tile->windows,
                  self.vectors * self.pitch * (ptrdiff_t)sizeof(real));
    R(plan_outlet)(&self.outlet, tile, width);
    if (phased) self.outlet.keep = SF_TAKE(tile, self.vectors * LANES, real);
    plan_reader(&self.reader, tile, self.lines.span);
    for (int axis = self.sweep.top; running && axis < tile->last; axis++)
        self.sums[axis] = sf_take_scratch(tile, self.sweep.slab_bytes[axis], 1);
    if (!tile->memory) return 1;

    self.sweep.row = running ? R(running_row) : phased ? R(phased_row) : R(fast_row);
    self.sweep.combine = running ? R(running_combine) : R(fast_combine);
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
