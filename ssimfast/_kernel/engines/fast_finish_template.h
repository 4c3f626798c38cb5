/* From the fast engine's filtered rows to a sum, rows of e1 and e2, or partial derivatives, with a
 * tally of the rounding. Included once per type.
 */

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
