/* Weighted sums along a line and across slabs. Included once per type. */

/* The first half of each axis's taps, each repeated through a vector: windows are symmetric.
 * They are the fast engines' unless `plain`. */
static void R(spread_taps)(sf_tile *tile, int plain, const real *spread[SF_AXES]) {
    const sf_job *job = tile->job;
    for (int axis = 0; axis <= tile->last; axis++) {
        const ptrdiff_t half = SF_CEIL(job->size[axis], 2);
        real *taps = SF_TAKE(tile, half * LANES, real);
        for (ptrdiff_t k = 0; taps && k < half; k++)
            V(store)(taps + k * LANES, V(set)(plain ? (real)job->taps[axis][k]
                     : sizeof(real) == 4 ? job->taps32[axis][k] : (real)job->taps64[axis][k]));
        spread[axis] = taps;
    }
}

/* Filter `n` adjacent vectors, and their squares if asked, storing each pair `pitch` apart.
 * Tap k reads offsets[k] bytes on, or with no table, k elements on. A `tuned` size is an odd
 * constant, and its middle tap is 1; with SF_ONES, so are the others. */
SF_INLINE void R(filter_vectors)(const real *in, const ptrdiff_t *offsets, const real *taps,
                                 ptrdiff_t size, int tuned, int n, int squares, real *out,
                                 ptrdiff_t pitch) {
#define SF_TAP(k, i) \
    V(load)(offsets ? (const real *)((const char *)in + offsets[k]) + (i) * LANES \
                    : in + (k) + (i) * LANES)
    vec sum[4], square[4];
    const ptrdiff_t half = size / 2;
    SF_UNROLL for (int i = 0; i < n; i++) {
        sum[i] = square[i] = V(set)(0);
        if (size % 2) {
            vec middle = SF_TAP(half, i);
            SF_KEEP(middle);
            sum[i] = tuned ? middle : V(mul)(V(load)(taps + half * LANES), middle);
            square[i] = V(mul)(sum[i], middle);
        }
    }
    for (ptrdiff_t k = 0; k < half; k++) {
        const vec tap = V(load)(taps + k * LANES);
        SF_UNROLL for (int i = 0; i < n; i++) {
            vec a = SF_TAP(k, i), b = SF_TAP(size - 1 - k, i);
            if (squares) {
                SF_KEEP(a);
                SF_KEEP(b);
            }
            if (tuned == SF_ONES) {
                sum[i] = V(add)(V(add)(a, b), sum[i]);
                square[i] = V(fma)(a, a, V(fma)(b, b, square[i]));
            } else {
                sum[i] = V(fma)(tap, V(add)(a, b), sum[i]);
                square[i] = V(fma)(tap, V(fma)(a, a, V(mul)(b, b)), square[i]);
            }
        }
    }
    SF_UNROLL for (int i = 0; i < n; i++) {
        V(store)(out + i * pitch, sum[i]);
        if (squares) V(store)(out + i * pitch + LANES, square[i]);
    }
#undef SF_TAP
}

SF_INLINE void R(filter_run)(const real *in, const ptrdiff_t *offsets, const real *taps,
                             ptrdiff_t size, int tuned, ptrdiff_t vectors, int squares, real *out,
                             ptrdiff_t pitch, sf_ahead ahead) {
    const int n = tuned && squares ? 2 : 4;
    for (; vectors >= n; vectors -= n, in += n * LANES, out += n * pitch) {
        SF_UNROLL for (int i = 0; i < n * squares; i++, ahead.address += ahead.step * LANES)
            sf_prefetch(ahead.address);
        R(filter_vectors)(in, offsets, taps, size, tuned, n, squares, out, pitch);
    }
    for (; vectors; vectors--, in += LANES, out += pitch)
        R(filter_vectors)(in, offsets, taps, size, tuned, 1, squares, out, pitch);
}

SF_INLINE void R(filter_sized)(const real *__restrict in, const ptrdiff_t *offsets,
                               const real *__restrict taps, ptrdiff_t size, ptrdiff_t vectors,
                               int squares, real *__restrict out, ptrdiff_t pitch, sf_ahead ahead) {
#define SF_RUN(offsets, size, tuned) \
    R(filter_run)(in, offsets, taps, size, tuned, vectors, squares, out, pitch, ahead)
    const int tuned = taps[(size - 1) / 2 * LANES] == 1;
    if (offsets) SF_RUN(offsets, size, 0);
    else if (tuned && size == 11) SF_RUN(NULL, 11, 1);
    else if (tuned && size == 7 && taps[0] == 1) SF_RUN(NULL, 7, SF_ONES);
    else if (tuned && size == 7) SF_RUN(NULL, 7, 1);
    else SF_RUN(NULL, size, 0);
#undef SF_RUN
}

static void R(filter)(const real *in, const ptrdiff_t *offsets, const real *taps, ptrdiff_t size,
                      ptrdiff_t vectors, real *out, ptrdiff_t pitch) {
    R(filter_sized)(in, offsets, taps, size, vectors, 0, out, pitch, (sf_ahead){0, 0});
}

/* Filter the squares too. That takes long enough to hide the wait for a line of pixels `ahead`. */
static void R(filter_with_squares)(const real *in, const ptrdiff_t *offsets, const real *taps,
                                   ptrdiff_t size, ptrdiff_t vectors, real *out, ptrdiff_t pitch,
                                   sf_ahead ahead) {
    R(filter_sized)(in, offsets, taps, size, vectors, 1, out, pitch, ahead);
}

/* One vector of each of SF_BLOCK slabs, which share most of what they load, or of their `squares`.
 * `size` is odd. With `unit` the middle tap is 1; with SF_ONES all are, and `size` is 7.
 *
 * Loads are what limits this. Taps go outermost, so that each needs just two more rows, and all
 * that is live fits 16 registers. */
SF_INLINE void R(filter_column)(const real *const *rows, ptrdiff_t i, const real *taps, int size,
                                int unit, int squares, vec sum[SF_BLOCK]) {
    vec in[11 + SF_BLOCK - 1];
#define SF_FETCH(k) \
    do { \
        in[k] = V(load)(rows[k] + i); \
        SF_KEEP(in[k]); \
        if (squares) in[k] = V(mul)(in[k], in[k]); \
    } while (0)
    if (unit == SF_ONES) {
        SF_UNROLL for (int k = 0; k < 10; k++) SF_FETCH(k);
        SF_SUM_SEVENS(vec, V(add), in, sum);
        return;
    }
    if (size > 7) SF_FORGET(taps);
    SF_UNROLL for (int k = 0; k < size / 2; k++) {
        vec tap = V(load)(taps + k * LANES);
        SF_KEEP(tap);
        SF_UNROLL for (int j = 0; j < SF_BLOCK; j++) {
            const int near = j + k, far = j + size - 1 - k;
            if (!k || (j == SF_BLOCK - 1 && near < size - k)) SF_FETCH(near);
            if (!k || (!j && far >= k + SF_BLOCK - 1)) SF_FETCH(far);
            const vec pair = V(add)(in[near], in[far]);
            sum[j] = k ? V(fma)(tap, pair, sum[j]) : V(mul)(tap, pair);
            SF_HERE(sum[j]);
        }
    }
    const vec middle = V(load)(taps + size / 2 * LANES);
    SF_UNROLL for (int j = 0; j < SF_BLOCK; j++)
        sum[j] = unit ? V(add)(in[j + size / 2], sum[j]) : V(fma)(middle, in[j + size / 2], sum[j]);
#undef SF_FETCH
}

SF_INLINE void R(point_rows)(const real **rows, const char *ring, const ptrdiff_t *offsets,
                             int size) {
    SF_UNROLL for (int k = 0; k < size + SF_BLOCK - 1; k++)
        rows[k] = (const real *)(ring + offsets[k]);
}

SF_INLINE void R(filter_block)(const char *ring, const ptrdiff_t *offsets,
                               const real *__restrict taps, int size, ptrdiff_t length,
                               real *__restrict out) {
    const real *rows[11 + SF_BLOCK - 1];
    R(point_rows)(rows, ring, offsets, size);
    for (ptrdiff_t i = 0; i < length; i += LANES) {
        vec sum[SF_BLOCK];
        R(filter_column)(rows, i, taps, size, 0, 0, sum);
        SF_UNROLL for (int j = 0; j < SF_BLOCK; j++) V(store)(out + j * length + i, sum[j]);
    }
}

static void R(filter_slabs)(const sf_sweep *sweep, const real *taps, int axis,
                            const ptrdiff_t *offsets, int n, char *slabs) {
    const char *ring = sweep->ring[axis];
    const ptrdiff_t size = sweep->size[axis];
    const ptrdiff_t length = sweep->slab_bytes[axis] / (ptrdiff_t)sizeof(real);
    real *out = (real *)slabs;
    if (n == SF_BLOCK && size == 11) R(filter_block)(ring, offsets, taps, 11, length, out);
    else if (n == SF_BLOCK && size == 7) R(filter_block)(ring, offsets, taps, 7, length, out);
    else
        for (int j = 0; j < n; j++)
            R(filter)((const real *)ring, offsets + j, taps, size, length / LANES,
                      out + j * length, LANES);
}

/* The mean and the variance of `size` parts, measured from the middle one so that little cancels.
 * The parts are `pixels`, or else means, each followed by its variance. Both signals go together:
 * the second lies `apart` from the first, and its results follow the first's. */
SF_INLINE void R(centre_vector)(const real *in, ptrdiff_t apart, const ptrdiff_t *offsets,
                                const real *taps, ptrdiff_t size, int pixels, real *out) {
#define SF_PART(k, j, part) \
    V(load)((const real *)((const char *)in + offsets[k]) + (j) * apart + (part) * LANES)
    vec middle[2], shift[2], square[2];
    SF_UNROLL for (int j = 0; j < 2; j++) {
        middle[j] = SF_PART(size / 2, j, 0), shift[j] = square[j] = V(set)(0);
        if (!pixels && size % 2)
            square[j] = V(mul)(V(load)(taps + size / 2 * LANES), SF_PART(size / 2, j, 1));
    }
    for (ptrdiff_t k = 0, far = size - 1; k < size / 2; k++, far--) {
        const vec tap = V(load)(taps + k * LANES);
        SF_UNROLL for (int j = 0; j < 2; j++) {
            const vec a = V(sub)(SF_PART(k, j, 0), middle[j]);
            const vec b = V(sub)(SF_PART(far, j, 0), middle[j]);
            const vec rest = pixels ? V(mul)(b, b)
                                    : V(fma)(b, b, V(add)(SF_PART(k, j, 1), SF_PART(far, j, 1)));
            shift[j] = V(fma)(tap, V(add)(a, b), shift[j]);
            square[j] = V(fma)(tap, V(fma)(a, a, rest), square[j]);
        }
    }
    SF_UNROLL for (int j = 0; j < 2; j++) {
        V(store)(out + 2 * j * LANES, V(add)(middle[j], shift[j]));
        V(store)(out + (2 * j + 1) * LANES, V(fnma)(shift[j], shift[j], square[j]));
    }
#undef SF_PART
}

/* Lines of pixels, laid out so that one tap of adjacent windows is adjacent in memory.
 * With a stride, that means dealing the pixels into one run per remainder. */
typedef struct {
    real *lines[4], *dealt[4];
    ptrdiff_t *offsets, span, length, run;
} R(lines);

static void R(plan_lines)(R(lines) *self, sf_tile *tile, int n, ptrdiff_t width) {
    const ptrdiff_t size = tile->size, stride = tile->stride;
    const ptrdiff_t vectors = SF_CEIL(width, LANES), runs = SF_MIN(stride, size);
    self->span = sf_span(tile->job, tile->last, width);
    self->run = vectors * LANES + (size - 1) / stride;
    self->length = stride == 1 ? self->run : self->span;
    self->offsets = SF_TAKE(tile, size, ptrdiff_t);
    for (ptrdiff_t k = 0; self->offsets && k < size; k++)
        self->offsets[k] =
            (stride == 1 ? k : k % stride * self->run + k / stride) * (ptrdiff_t)sizeof(real);
    for (int i = 0; i < n; i++) {
        /* Lanes past the last window are computed too, so they must hold plain numbers. */
        self->dealt[i] = self->lines[i] = SF_TAKE(tile, self->length, real);
        if (stride > 1) self->dealt[i] = SF_TAKE(tile, runs * self->run, real);
        if (!tile->memory) continue;
        if (stride > 1) memset(self->dealt[i], 0, (size_t)(runs * self->run) * sizeof(real));
        else V(store)(self->lines[i] + self->span, V(set)(0));
    }
}

SF_INLINE void R(deal_line)(const real *__restrict line, ptrdiff_t span, ptrdiff_t stride,
                            ptrdiff_t runs, ptrdiff_t run, real *__restrict out) {
    const ptrdiff_t rounds = span / stride;
    for (ptrdiff_t i = 0; i < rounds; i++)
        for (ptrdiff_t r = 0; r < runs; r++) out[r * run + i] = line[i * stride + r];
    for (ptrdiff_t r = 0; r < span % stride; r++) out[r * run + rounds] = line[rounds * stride + r];
}

static void R(deal_lines)(const R(lines) *self, const sf_tile *tile, int n) {
    const ptrdiff_t stride = tile->stride, runs = SF_MIN(stride, tile->size);
    for (int i = 0; i < n; i++) {
        if (stride == 2 && runs == 2)
            R(deal_line)(self->lines[i], self->span, 2, 2, self->run, self->dealt[i]);
        else if (stride == 4 && runs == 4)
            R(deal_line)(self->lines[i], self->span, 4, 4, self->run, self->dealt[i]);
        else R(deal_line)(self->lines[i], self->span, stride, runs, self->run, self->dealt[i]);
    }
}
