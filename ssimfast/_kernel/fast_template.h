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
    R(outlet) outlet;
    const real *taps;
    real *sums[SF_AXES]; /* running sums, per axis */
    ptrdiff_t vectors, pitch;
    int mode, takes_roots;
    double most_square, drift_left;
} R(fast);

static void R(fast_row)(sf_sweep *sweep, const ptrdiff_t *at, char *row) {
    R(fast) *self = (R(fast) *)sweep;
    const sf_job *job = sweep->tile->job;
    real *const *lines = self->lines.lines;
    const int n = 2 + sweep->tile->masked;
    R(load_line)(&self->reader, at, lines[0], lines[1], lines[2]);
    if (job->stride > 1) R(deal_lines)(&self->lines, job, n);
    for (int i = 0; i < n; i++)
        R(filter)(self->lines.dealt[i], job->stride > 1 ? self->lines.offsets : NULL, self->taps,
                  job->size, self->vectors, i < 2, (real *)row + 2 * i * LANES, self->pitch);
}

static void R(fast_combine)(sf_sweep *sweep, int axis, const ptrdiff_t *offsets, ptrdiff_t index,
                            int n, char *out) {
    (void)index;
    R(filter_slabs)(sweep, ((R(fast) *)sweep)->taps, axis, offsets, n, out);
}

/* For a large box on integers the sums are exact, so they can run: add what enters the window and
 * take away what leaves. They are divided by the window's volume only when finished. */
static void R(running_row)(sf_sweep *sweep, const ptrdiff_t *at, char *row) {
    R(fast) *self = (R(fast) *)sweep;
    const sf_job *job = sweep->tile->job;
    const int masked = sweep->tile->masked;
    real *s = self->lines.lines[0], *d = self->lines.lines[1], *w = self->lines.lines[2];
    R(load_line)(&self->reader, at, s, d, w);
    real sums[5] = {0, 0, 0, 0, 0};
    ptrdiff_t head = 0, tail = 0;
    memset(row + sweep->row_bytes - self->pitch * (ptrdiff_t)sizeof(real), 0,
           (size_t)self->pitch * sizeof(real));
    for (size_t i = 0; i < (size_t)self->outlet.n; i++) {
        for (; head < tail + job->size; head++) {
            const ptrdiff_t gone = head - job->size;
            const real old_s = gone < 0 ? 0 : s[gone], old_d = gone < 0 ? 0 : d[gone];
            sums[0] += s[head] - old_s;
            sums[1] += (s[head] - old_s) * (s[head] + old_s);
            sums[2] += d[head] - old_d;
            sums[3] += (d[head] - old_d) * (d[head] + old_d);
            if (masked) sums[4] += w[head] - (gone < 0 ? 0 : w[gone]);
        }
        tail += job->stride;
        real *out = (real *)row + i / LANES * (size_t)self->pitch + i % LANES;
        SF_UNROLL for (int k = 0; k < 4; k++) out[k * LANES] = sums[k];
        if (masked) out[4 * LANES] = sums[4];
    }
}

static void R(running_combine)(sf_sweep *sweep, int axis, const ptrdiff_t *offsets,
                               ptrdiff_t index, int n, char *slabs) {
    const ptrdiff_t length = sweep->slab_bytes[axis] / (ptrdiff_t)sizeof(real);
    const ptrdiff_t size = sweep->size, stride = sweep->stride;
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

/* Turn `n` filtered rows into what the mode asks for. `weighted` rows are not yet divided by
 * their weight. Returns whether the results can be trusted. */
SF_INLINE int R(finish)(R(fast) *self, const real *in, ptrdiff_t row, ptrdiff_t n, int mode,
                        int weighted) {
    sf_tile *tile = self->sweep.tile;
    const sf_job *job = tile->job;
    R(outlet) *outlet = &self->outlet;
    const ptrdiff_t width = outlet->n, pitch = self->pitch;
    const real *keeps = outlet->keep;
    real *const out[3] = {outlet->e1, outlet->e2, outlet->spare};
    const vec zero = V(set)(0), c1 = V(set)((real)(2 * job->c1)), c2 = V(set)((real)(2 * job->c2));
    const vec pivot_s = V(set)((real)(2 * tile->pivot * job->scale));
    const vec pivot_d = V(set)((real)(tile->pivot_d * job->scale));
    const real volume = weighted && !tile->masked ? (real)pow((double)job->size, job->ndim) : 1;
    const double gain = mode == SF_PARTIALS ? job->gains[tile->plane] * job->scale : 0;
    const vec a = V(set)((real)(gain * job->polynomial[0])), b = V(set)((real)(gain * job->polynomial[1]));
    const vec c = V(set)((real)(gain * job->polynomial[2] * 2));
    vec sum1 = zero, sum2 = zero, sum12 = zero, drift = zero, square = zero, doubt = zero;

    for (; n--; row++) {
        if (weighted && tile->masked) R(keep_centres)(outlet, &self->reader, row);
        for (ptrdiff_t i = 0; i < width; i += LANES, in += pitch) {
            const vec keep = V(load)(keeps + i);
            vec s = V(load)(in), ss = V(load)(in + LANES), share = keep;
            vec d = V(load)(in + 2 * LANES), dd = V(load)(in + 3 * LANES);
            if (weighted) {
                const vec weight = tile->masked ? V(load)(in + 4 * LANES) : V(set)(volume);
                share = V(div)(keep, V(max)(weight, V(set)((real)1e-30)));
                s = V(mul)(s, share), ss = V(mul)(ss, share);
                d = V(mul)(d, share), dd = V(mul)(dd, share);
            }
            /* Within the limits, rounding is far smaller than C2 and cannot turn a sign but var_d's. */
            const vec var_d = mode == SF_ROWS ? V(max)(V(fnma)(d, d, dd), zero) : V(fnma)(d, d, dd);
            const vec mean_s = V(add)(s, pivot_s), mean_d = V(add)(d, pivot_d);
            const vec top1 = V(mul)(mean_d, mean_d);
            const vec under1 = V(fma)(mean_s, mean_s, V(add)(top1, c1));
            const vec under2 = V(add)(V(fnma)(s, s, ss), V(add)(var_d, c2));
            const vec both = V(div)(keep, V(mul)(under1, under2));
            const vec over1 = V(mul)(both, under2), over2 = V(mul)(both, under1);
            const vec half1 = V(mul)(top1, over1), half2 = V(mul)(var_d, over2);

            /* A NaN anywhere in a window reaches `drift`. */
            drift = V(fma)(dd, over2, drift);
            square = V(max)(square, V(add)(ss, dd));
            if (mode == SF_POOLED) {
                sum1 = V(add)(sum1, half1), sum2 = V(add)(sum2, half2);
                sum12 = V(fma)(half1, half2, sum12);
            } else if (mode == SF_ROWS) {
                const vec minus_two = V(set)(-2);
                V(store)(out[0] + i, V(sub)(zero, V(max)(V(mul)(half1, minus_two), minus_two)));
                V(store)(out[1] + i, V(add)(half2, half2));
                /* The error of d2 is about rounding * dd / sqrt(var_d * under2). */
                const vec error = V(mul)(V(mul)(dd, keep), V(set)(R(root_error)));
                doubt = V(max)(doubt, V(fnma)(var_d, under2, V(mul)(error, error)));
            } else {
                /* See gradient_template.h. `by1` and `by2` are -d objective / d e, over `under`. */
                const vec factor = V(mul)(V(set)(-4), weighted && tile->masked ? share : keep);
                const vec by1 = V(mul)(V(mul)(V(fma)(c, half2, a), over1), factor);
                const vec by2 = V(mul)(V(mul)(V(fma)(c, half1, b), over2), factor);
                const vec per_s = V(mul)(by2, half2), per_d = V(sub)(by2, per_s);
                const vec per_mean = V(mul)(by1, V(fma)(half1, V(sub)(mean_s, mean_d), mean_d));
                V(store)(out[0] + i, V(fnma)(per_s, s, V(fnma)(per_d, d, per_mean)));
                V(store)(out[1] + i, per_s);
                V(store)(out[2] + i, per_d);
            }
        }
        if (mode == SF_POOLED) {
            tile->total.count += weighted ? R(total_of)(outlet->keep, width).sum : (double)width;
        } else if (mode == SF_ROWS) {
            outlet->index = sf_map_index(tile, &tile->windows, row);
            R(deliver)(outlet, out[0], out[1]);
        } else {
            R(store_partials)(tile, row, out);
        }
    }
    if (mode == SF_POOLED) {
        const double *weights = job->polynomial;
        tile->total.sum += 2 * R(add_lanes)(V(fma)(V(set)((real)(2 * weights[2])), sum12,
            V(fma)(V(set)((real)weights[0]), sum1, V(mul)(V(set)((real)weights[1]), sum2))));
    }
    self->drift_left -= R(add_lanes)(drift);
    return self->drift_left >= 0 && R(top_lane)(square) <= self->most_square &&
           !(mode == SF_ROWS && self->takes_roots && R(top_lane)(doubt) > 0);
}

static int R(fast_emit)(sf_sweep *sweep, const char *rows, ptrdiff_t row, ptrdiff_t n) {
    R(fast) *self = (R(fast) *)sweep;
    const real *in = (const real *)rows;
    const int weighted = sweep->tile->masked || sweep->row == R(running_row);
    /* A few rows at a time keep the sums in `real` short. */
    for (const ptrdiff_t end = row + n; row < end; row += n, in += n * self->vectors * self->pitch) {
        n = SF_MIN(end - row, SF_BLOCK);
#define SF_FINISH(mode) \
    (weighted ? R(finish)(self, in, row, n, mode, 1) : R(finish)(self, in, row, n, mode, 0))
        if (!(self->mode == SF_POOLED ? SF_FINISH(SF_POOLED)
              : self->mode == SF_ROWS ? SF_FINISH(SF_ROWS) : SF_FINISH(SF_PARTIALS)))
            return 0;
#undef SF_FINISH
    }
    return 1;
}

/* Set the limits within which this type meets its accuracy; return whether the pivots allow it. */
static int R(set_limits)(R(fast) *self, sf_tile *tile) {
    const sf_job *job = tile->job;
    const double windows = (double)sf_rows(&tile->windows, tile->last) * (double)self->outlet.n;
    /* Rounding errors of about eps * square / 2 C2 must suit one window, and average out in a
     * score. In flat parts those of d² do not average out, so their sum has its own limit. */
    const double ratio = sizeof(real) == 4 ? SF_MIN(2500, 60 * sqrt(windows)) : 2e4;
    self->most_square = 2 * ratio * SF_MIN(job->c2, (sizeof(real) == 4 ? 10 : 100) * job->c1);
    self->drift_left = (sizeof(real) == 4 ? 8 : 1000) * windows;
    if (sizeof(real) == 4 && !(fabs(tile->pivot * job->scale) < 1e6)) return 0;
    tile->pivot = (real)tile->pivot;
    tile->pivot_d = (real)tile->pivot_d;
    const double pivot_d = tile->pivot_d * job->scale;
    return fabs(tile->pivot * job->scale) < 1e60 && pivot_d * pivot_d <= self->most_square;
}

static int R(fast_engine)(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t width = tile->windows.count[tile->last];
    const int running = job->running && sizeof(real) == 8;
    R(fast) self;
    self.vectors = SF_CEIL(width, LANES);
    self.pitch = (4 + tile->masked) * LANES;
    self.taps = R(spread_taps)(tile);
    self.lines.lines[2] = NULL;
    R(plan_lines)(&self.lines, tile, 2 + tile->masked, width);
    sf_plan_sweep(&self.sweep, tile, &tile->windows, job->stride,
                  self.vectors * self.pitch * (ptrdiff_t)sizeof(real));
    R(plan_outlet)(&self.outlet, tile, width);
    plan_reader(&self.reader, tile, self.lines.span);
    for (int axis = 0; running && axis < tile->last; axis++)
        self.sums[axis] = sf_take_scratch(tile, self.sweep.slab_bytes[axis], 1);
    if (!tile->memory) return 1;

    self.sweep.row = running ? R(running_row) : R(fast_row);
    self.sweep.combine = running ? R(running_combine) : R(fast_combine);
    self.sweep.emit = R(fast_emit);
    self.mode = job->gains ? SF_PARTIALS
                : job->pool == SF_POLYNOMIAL && !job->any_maps ? SF_POOLED : SF_ROWS;
    self.takes_roots = job->pool == SF_DISTANCE_POOL || job->maps[SF_D2] || job->maps[SF_DISTANCE];
    choose_pivots(tile, &self.reader);
    if (!R(set_limits)(&self, tile)) return 0;
    const unsigned saved = sf_flush_subnormals();
    const int trusted = sf_run_sweep(&self.sweep);
    sf_restore_subnormals(saved);
    return trusted;
}
