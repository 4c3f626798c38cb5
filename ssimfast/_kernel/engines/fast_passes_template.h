/* The fast engine's state, and its passes along lines and across slabs. Included once per type.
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
