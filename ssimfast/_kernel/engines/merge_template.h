/* Windowed statistics with no subtraction of large squares. Included once per type.
 *
 * For each of x, y and d = x - y, a partly filtered window is kept as one of its own pixels, its
 * mean's distance from that pixel, and its variance. Windows merge about the heaviest of them, so
 * accuracy depends on nothing outside a window, and a flat one has a variance of exactly 0.
 *
 * A filtered row holds, per vector of windows: the covariance of x and y, those three numbers for
 * each signal, and under a mask the weight. d is left out if nothing needs it.
 */
#ifndef SF_MERGING
#define SF_MERGING
typedef struct {
    sf_sweep sweep;
    sf_reader reader;
    int signals;
    ptrdiff_t width, pitch; /* windows in a row; vectors for each vector of them */
    const void *lines, *taps[SF_AXES];
} sf_merging;
#endif

/* Sums of the gaps from the anchors, of their squares, and of x's gap times y's. */
typedef struct { vec gap[3], square[3], product; } R(moments);

#define SF_PART(start, offset, part) \
    V(load)((const real *)((const char *)(start) + (offset)) + (part) * LANES)

/* a times b over `n` parts, plus each window's `own` moment. Variances and the covariance take the
 * very same steps, so that they are equal for equal images. */
SF_INLINE vec R(products)(const vec a[2], const vec b[2], const real *in, int own,
                          const ptrdiff_t offsets[2], int n, int pixels) {
    const vec one = pixels ? V(mul)(a[0], b[0]) : V(fma)(a[0], b[0], SF_PART(in, offsets[0], own));
    if (n == 1) return one;
    if (pixels) return V(fma)(a[1], b[1], one);
    return V(add)(one, V(fma)(a[1], b[1], SF_PART(in, offsets[1], own)));
}

/* Add `tap` times the moments of `n` parts, for the signals from `first` up to `end`. The parts are
 * windows, or else single `pixels`, at `offsets` from each signal's start. */
SF_INLINE void R(add_parts)(const real *const in[4], const ptrdiff_t offsets[2], int n, vec tap,
                            const vec anchor[3], int pixels, int first, int end,
                            R(moments) *total) {
    vec gaps[3][2];
    SF_UNROLL for (int j = first; j < end; j++) {
        SF_UNROLL for (int k = 0; k < n; k++) {
            gaps[j][k] = V(sub)(SF_PART(in[j], offsets[k], 0), anchor[j]);
            if (!pixels) gaps[j][k] = V(add)(gaps[j][k], SF_PART(in[j], offsets[k], 1));
        }
        const vec gap = n == 2 ? V(add)(gaps[j][0], gaps[j][1]) : gaps[j][0];
        total->gap[j] = V(fma)(tap, gap, total->gap[j]);
        const vec square = R(products)(gaps[j], gaps[j], in[j], 2, offsets, n, pixels);
        total->square[j] = V(fma)(tap, square, total->square[j]);
        if (j != 1) continue;
        const vec product = R(products)(gaps[0], gaps[1], in[0], -1, offsets, n, pixels);
        total->product = V(fma)(tap, product, total->product);
    }
}

/* Merge `size` parts into one window. Under a mask their weights are at in[3]. */
SF_INLINE void R(merge)(const real *const in[4], const ptrdiff_t *offsets, const real *taps,
                        ptrdiff_t size, int pixels, int signals, int masked, real *out) {
#define SF_TAP(k) V(load)(taps + SF_MIN(k, size - 1 - (k)) * LANES)
    const ptrdiff_t half = size / 2;
    const vec zero = V(set)(0);
    vec anchor[3], heaviest = zero, weight = zero;
    R(moments) total = {{zero, zero, zero}, {zero, zero, zero}, zero};
    SF_UNROLL for (int j = 0; j < signals; j++) anchor[j] = SF_PART(in[j], offsets[half], 0);
    if (masked) {
        for (ptrdiff_t k = 0; k < size; k++) {
            const vec tap = V(mul)(SF_TAP(k), SF_PART(in[3], offsets[k], 0));
            SF_UNROLL for (int j = 0; j < signals; j++)
                anchor[j] = V(if_greater)(tap, heaviest, SF_PART(in[j], offsets[k], 0), anchor[j]);
            heaviest = V(max)(heaviest, tap);
            weight = V(add)(weight, tap);
        }
        const vec share = V(div)(V(set)(1), V(max)(weight, V(set)((real)1e-300)));
        for (ptrdiff_t k = 0; k < size; k++) {
            const vec tap = V(mul)(V(mul)(SF_TAP(k), SF_PART(in[3], offsets[k], 0)), share);
            R(add_parts)(in, offsets + k, 1, tap, anchor, pixels, 0, 3, &total);
        }
        V(store)(out + 10 * LANES, weight);
    }
    /* Otherwise two parts share each tap. d goes by itself, for want of registers. */
    const int paired = masked ? 0 : signals;
    SF_UNROLL for (int first = 0; first < paired; first += 2) {
        const int end = first ? 3 : 2;
        for (ptrdiff_t k = 0; k < half; k++) {
            const ptrdiff_t both[2] = {offsets[k], offsets[size - 1 - k]};
            const vec tap = V(load)(taps + k * LANES);
            R(add_parts)(in, both, 2, tap, anchor, pixels, first, end, &total);
        }
        if (size % 2 && (!pixels || size == 1)) /* a middle pixel is its own anchor */
            R(add_parts)(in, offsets + half, 1, SF_TAP(half), anchor, pixels, first, end, &total);
    }
    V(store)(out, V(fnma)(total.gap[0], total.gap[1], total.product));
    SF_UNROLL for (int j = 0; j < signals; j++) {
        V(store)(out + (3 * j + 1) * LANES, anchor[j]);
        V(store)(out + (3 * j + 2) * LANES, total.gap[j]);
        V(store)(out + (3 * j + 3) * LANES, V(fnma)(total.gap[j], total.gap[j], total.square[j]));
    }
#undef SF_TAP
}
#undef SF_PART

/* `merge` along `axis`, with the job's choices as constants. Only float64 ever has d. */
SF_INLINE void R(merge_along)(const sf_merging *self, int axis, const real *const in[4],
                              const ptrdiff_t *offsets, int pixels, real *out) {
    const real *taps = self->taps[axis];
    const ptrdiff_t size = self->sweep.size[axis];
    const int only_two = sizeof(real) == 4 || self->signals == 2;
    if (only_two) R(merge)(in, offsets, taps, size, pixels, 2, 0, out);
    else if (self->sweep.tile->masked) R(merge)(in, offsets, taps, size, pixels, 3, 1, out);
    else R(merge)(in, offsets, taps, size, pixels, 3, 0, out);
}

static void R(merge_row)(sf_sweep *sweep, const ptrdiff_t *at, char *row) {
    const sf_merging *self = (sf_merging *)sweep;
    const sf_tile *tile = sweep->tile;
    const R(lines) *lines = self->lines;
    const uint8_t *inside = read_masked_pair(&self->reader, at);
    const double *raw_x = self->reader.x, *raw_y = self->reader.y, scale = tile->range.scale;
    real *x = lines->lines[0], *y = lines->lines[1];
    const ptrdiff_t n = self->reader.n;
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = (real)(raw_x[i] * scale), y[i] = (real)(raw_y[i] * scale);
    real *d = lines->lines[2];
    for (ptrdiff_t i = 0, end = self->signals > 2 ? n : 0; i < end; i++) d[i] = x[i] - y[i];
    for (ptrdiff_t i = 0, end = inside ? n : 0; i < end; i++) lines->lines[3][i] = inside[i] != 0;
    if (tile->stride > 1) R(deal_lines)(lines, tile, self->signals + tile->masked);
    real *const *dealt = lines->dealt, *out = (real *)row;
    for (ptrdiff_t i = 0; i < self->width; i += LANES, out += self->pitch * LANES) {
        const real *const in[4] = {dealt[0] + i, dealt[1] + i, dealt[2] + i, dealt[3] + i};
        R(merge_along)(self, tile->last, in, lines->offsets, 1, out);
    }
}

static void R(merge_combine)(sf_sweep *sweep, int axis, const ptrdiff_t *offsets, ptrdiff_t index,
                             int n, char *slabs) {
    const sf_merging *self = (sf_merging *)sweep;
    const ptrdiff_t length = sweep->slab_bytes[axis] / (ptrdiff_t)sizeof(real);
    (void)index;
    for (ptrdiff_t i = 0; i < length; i += self->pitch * LANES) {
        const real *x = (const real *)sweep->ring[axis] + i + LANES;
        const real *const in[4] = {x, x + 3 * LANES, x + 6 * LANES, x + 9 * LANES};
        for (int j = 0; j < n; j++)
            R(merge_along)(self, axis, in, offsets + j, 0, (real *)slabs + j * length + i);
    }
}

/* All but the sweep's `emit`. */
static void R(plan_merging)(sf_merging *self, R(lines) *lines, sf_tile *tile, int signals) {
    const real *taps[SF_AXES];
    R(spread_taps)(tile, 1, taps);
    for (int axis = 0; axis <= tile->last; axis++) self->taps[axis] = taps[axis];
    self->signals = signals, self->lines = lines;
    self->width = tile->windows.count[tile->last];
    self->pitch = 1 + 3 * signals + tile->masked;
    R(plan_lines)(lines, tile, 4, self->width);
    sf_plan_sweep(&self->sweep, tile, &tile->windows,
                  SF_CEIL(self->width, LANES) * self->pitch * (ptrdiff_t)sizeof(vec));
    plan_reader(&self->reader, tile, lines->span);
    self->sweep.row = R(merge_row);
    self->sweep.combine = R(merge_combine);
}

/* A finished row's means, variances and covariances, in float64. Returns NaN if float32 met a
 * number too large for it, or none at all, and otherwise 0. */
static double R(unpack_row)(const sf_merging *self, const char *row, double *const mean[3],
                            double *const var[3], double *cov) {
    const real *in = (const real *)row;
    const ptrdiff_t n = self->width, pitch = self->pitch * LANES;
    const f64_vec zero = f64_set(0);
    f64_vec check = zero;
#define SF_WIDE(part) \
    (sizeof(real) == 4 ? f64_load_f32(in + (part) * LANES + k) : f64_load(in + (part) * LANES + k))
    for (ptrdiff_t i = 0; i < n; i += LANES, in += pitch)
        SF_UNROLL for (ptrdiff_t k = 0; k < LANES; k += F64_LANES) {
            f64_store(cov + i + k, SF_WIDE(0));
            for (int j = 0; j < (sizeof(real) == 4 ? 2 : self->signals); j++) {
                const f64_vec variance = SF_WIDE(3 * j + 3);
                f64_store(mean[j] + i + k, f64_add(SF_WIDE(3 * j + 1), SF_WIDE(3 * j + 2)));
                f64_store(var[j] + i + k, f64_if_greater(zero, variance, zero, variance));
                if (sizeof(real) == 4) check = f64_add(check, f64_mul(variance, zero));
            }
        }
#undef SF_WIDE
    double lanes[F64_LANES];
    f64_store(lanes, check);
    for (int k = 1; k < F64_LANES; k++) lanes[0] += lanes[k];
    return lanes[0];
}
