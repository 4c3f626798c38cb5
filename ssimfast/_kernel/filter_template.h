/* Weighted sums along a line and across slabs. Included once per type. */

/* The first half of the taps, each repeated through a vector: windows are symmetric. */
static const real *R(spread_taps)(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t half = SF_CEIL(job->size, 2);
    real *taps = SF_TAKE(tile, half * LANES, real);
    for (ptrdiff_t k = 0; taps && k < half; k++)
        V(store)(taps + k * LANES, V(set)(sizeof(real) == 4 ? job->taps32[k] : (real)job->taps[k]));
    return taps;
}

/* Filter `n` adjacent vectors, and their squares if asked, storing each pair `pitch` apart.
 * Tap k reads offsets[k] bytes on, or with no table, k elements on. */
SF_INLINE void R(filter_vectors)(const real *in, const ptrdiff_t *offsets, const real *taps,
                                 ptrdiff_t size, int n, int squares, real *out, ptrdiff_t pitch) {
#define SF_TAP(k, i) \
    V(load)(offsets ? (const real *)((const char *)in + offsets[k]) + (i) * LANES \
                    : in + (k) + (i) * LANES)
    vec sum[4], square[4];
    const ptrdiff_t half = size / 2;
    SF_UNROLL for (int i = 0; i < n; i++) {
        sum[i] = square[i] = V(set)(0);
        if (size % 2) {
            const vec middle = SF_TAP(half, i);
            sum[i] = V(mul)(V(load)(taps + half * LANES), middle);
            square[i] = V(mul)(sum[i], middle);
        }
    }
    for (ptrdiff_t k = 0; k < half; k++) {
        const vec tap = V(load)(taps + k * LANES);
        SF_UNROLL for (int i = 0; i < n; i++) {
            const vec a = SF_TAP(k, i), b = SF_TAP(size - 1 - k, i);
            sum[i] = V(fma)(tap, V(add)(a, b), sum[i]);
            if (squares) square[i] = V(fma)(tap, V(fma)(a, a, V(mul)(b, b)), square[i]);
        }
    }
    SF_UNROLL for (int i = 0; i < n; i++) {
        V(store)(out + i * pitch, sum[i]);
        if (squares) V(store)(out + i * pitch + LANES, square[i]);
    }
#undef SF_TAP
}

SF_INLINE void R(filter_run)(const real *in, const ptrdiff_t *offsets, const real *taps,
                             ptrdiff_t size, ptrdiff_t vectors, int squares, real *out,
                             ptrdiff_t pitch) {
    ptrdiff_t i = 0;
    for (; i + 4 <= vectors; i += 4)
        R(filter_vectors)(in + i * LANES, offsets, taps, size, 4, squares, out + i * pitch, pitch);
    for (; i < vectors; i++)
        R(filter_vectors)(in + i * LANES, offsets, taps, size, 1, squares, out + i * pitch, pitch);
}

SF_INLINE void R(filter_sized)(const real *__restrict in, const ptrdiff_t *offsets,
                               const real *__restrict taps, ptrdiff_t size, ptrdiff_t vectors,
                               int squares, real *__restrict out, ptrdiff_t pitch) {
    if (offsets) R(filter_run)(in, offsets, taps, size, vectors, squares, out, pitch);
    else if (size == 11) R(filter_run)(in, NULL, taps, 11, vectors, squares, out, pitch);
    else if (size == 7) R(filter_run)(in, NULL, taps, 7, vectors, squares, out, pitch);
    else R(filter_run)(in, NULL, taps, size, vectors, squares, out, pitch);
}

static void R(filter)(const real *in, const ptrdiff_t *offsets, const real *taps, ptrdiff_t size,
                      ptrdiff_t vectors, int squares, real *out, ptrdiff_t pitch) {
    if (squares) R(filter_sized)(in, offsets, taps, size, vectors, 1, out, pitch);
    else R(filter_sized)(in, offsets, taps, size, vectors, 0, out, pitch);
}

/* SF_BLOCK slabs at once, which share most of what they load. */
SF_INLINE void R(filter_block)(const char *__restrict ring, const ptrdiff_t *__restrict offsets,
                               const real *__restrict taps, int size, ptrdiff_t length,
                               real *__restrict out) {
    for (ptrdiff_t i = 0; i < length; i += LANES) {
        vec in[11 + SF_BLOCK - 1], sum[SF_BLOCK];
        SF_UNROLL for (int k = 0; k < size + SF_BLOCK - 1; k++)
            in[k] = V(load)((const real *)(ring + offsets[k]) + i);
        /* Taps outermost: four short chains advance together, and few rows are live at once. */
        SF_UNROLL for (int k = 0; k < size / 2; k++) {
            const vec tap = V(load)(taps + k * LANES);
            SF_UNROLL for (int j = 0; j < SF_BLOCK; j++) {
                const vec pair = V(add)(in[j + k], in[j + size - 1 - k]);
                sum[j] = k ? V(fma)(tap, pair, sum[j]) : V(mul)(tap, pair);
            }
        }
        const vec middle = V(load)(taps + size / 2 * LANES);
        SF_UNROLL for (int j = 0; j < SF_BLOCK; j++)
            V(store)(out + j * length + i, V(fma)(middle, in[j + size / 2], sum[j]));
    }
}

static void R(filter_slabs)(const sf_sweep *sweep, const real *taps, int axis,
                            const ptrdiff_t *offsets, int n, char *slabs) {
    const char *ring = sweep->ring[axis];
    const ptrdiff_t size = sweep->size, length = sweep->slab_bytes[axis] / (ptrdiff_t)sizeof(real);
    real *out = (real *)slabs;
    if (n == SF_BLOCK && size == 11) R(filter_block)(ring, offsets, taps, 11, length, out);
    else if (n == SF_BLOCK && size == 7) R(filter_block)(ring, offsets, taps, 7, length, out);
    else
        for (int j = 0; j < n; j++)
            R(filter)((const real *)ring, offsets + j, taps, size, length / LANES, 0,
                      out + j * length, LANES);
}

/* Lines of pixels, laid out so that one tap of adjacent windows is adjacent in memory.
 * With a stride, that means dealing the pixels into one run per remainder. */
typedef struct {
    real *lines[4], *dealt[4];
    ptrdiff_t *offsets, span, length, run;
} R(lines);

static void R(plan_lines)(R(lines) *self, sf_tile *tile, int n, ptrdiff_t width) {
    const ptrdiff_t size = tile->job->size, stride = tile->job->stride;
    const ptrdiff_t vectors = SF_CEIL(width, LANES), runs = SF_MIN(stride, size);
    self->span = sf_span(tile->job, width);
    self->run = vectors * LANES + (size - 1) / stride;
    self->length = stride == 1 ? self->run : self->span;
    self->offsets = SF_TAKE(tile, size, ptrdiff_t);
    for (ptrdiff_t k = 0; self->offsets && k < size; k++)
        self->offsets[k] = (stride == 1 ? k : k % stride * self->run + k / stride) * (ptrdiff_t)sizeof(real);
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

static void R(deal_lines)(const R(lines) *self, const sf_job *job, int n) {
    const ptrdiff_t stride = job->stride, runs = SF_MIN(stride, job->size);
    for (int i = 0; i < n; i++) {
        if (stride == 2 && runs == 2) R(deal_line)(self->lines[i], self->span, 2, 2, self->run, self->dealt[i]);
        else if (stride == 4 && runs == 4) R(deal_line)(self->lines[i], self->span, 4, 4, self->run, self->dealt[i]);
        else R(deal_line)(self->lines[i], self->span, stride, runs, self->run, self->dealt[i]);
    }
}
