/* The derivative with respect to y. Included once per type.
 *
 * A window's value depends on pixel j through weight_j * (A + B s_j + C d_j), where A, B and C are
 * the window's partial derivatives and s and d are measured from the pivots. A forward engine
 * leaves A, B and C on the pixel grid, zero where no window starts. Windows are symmetric, so
 * summing over those that hold a pixel is the same filter again.
 */

typedef struct {
    sf_sweep sweep;
    sf_reader reader;
    R(outlet) outlet;
    const real *taps[SF_AXES];
    ptrdiff_t vectors;
} R(backward);

static void R(backward_row)(sf_sweep *sweep, const ptrdiff_t *at, char *row) {
    const R(backward) *self = (R(backward) *)sweep;
    const sf_tile *tile = sweep->tile;
    ptrdiff_t line = 0;
    for (int axis = 0; axis < tile->last; axis++)
        line = line * (tile->pixels.count[axis] + sweep->size[axis] - 1) +
               (at[axis] - sweep->origin[axis]);
    for (int k = 0; k < 3; k++)
        R(filter)((const real *)tile->partials + (3 * line + k) * tile->partial_pitch, NULL,
                  self->taps[tile->last], tile->size, self->vectors, (real *)row + k * LANES,
                  3 * LANES);
}

static void R(backward_combine)(sf_sweep *sweep, int axis, const ptrdiff_t *offsets,
                                ptrdiff_t index, int n, char *out) {
    (void)index;
    R(filter_slabs)(sweep, ((R(backward) *)sweep)->taps[axis], axis, offsets, n, out);
}

static int R(backward_emit)(sf_sweep *sweep, const char *rows, ptrdiff_t row, ptrdiff_t n) {
    R(backward) *self = (R(backward) *)sweep;
    const sf_tile *tile = sweep->tile;
    R(outlet) *outlet = &self->outlet;
    real *s = outlet->e1, *d = outlet->e2, *sums = outlet->spare;
    const real *in = (const real *)rows;
    const uintptr_t ahead = SF_BLOCK * (uintptr_t)tile->job->extent[tile->last] * sizeof(real);
    for (; n--; row++) {
        ptrdiff_t at[SF_AXES];
        sf_locate(&tile->pixels, tile->last, row, at);
        for (int axis = 0; axis <= tile->last; axis++) at[axis] -= tile->job->pad[axis];
        R(load_line)(&self->reader, at, s, d, outlet->keep);
        outlet->index = sf_map_index(tile, &tile->pixels, row);
        real *values = R(open_map)(outlet, SF_GRADIENT);
        /* A last, partial vector may not be stored into the map. */
        const ptrdiff_t width = outlet->n, whole = width / LANES * LANES;
        for (ptrdiff_t i = 0; i < width; i += LANES, in += 3 * LANES) {
            sf_prefetch((uintptr_t)(values + i) + ahead);
            const vec part = V(fma)(V(load)(s + i), V(load)(in + LANES), V(load)(in));
            V(store)((i < whole ? values : sums) + i,
                     V(fma)(V(load)(d + i), V(load)(in + 2 * LANES), part));
        }
        for (ptrdiff_t i = whole; i < width; i++) values[i] = sums[i];
        R(close_map)(outlet, SF_GRADIENT, values, 0);
    }
    return 1;
}

/* Zero the `length` places of the grid, but for the runs that the forward engine will fill. */
static void R(clear_partials)(const sf_tile *tile, ptrdiff_t length) {
    const ptrdiff_t run = tile->windows.count[tile->last];
    const ptrdiff_t rows = tile->stride == 1 && run ? sf_rows(&tile->windows, tile->last) : 0;
    real *done = tile->partials;
    for (ptrdiff_t row = 0; row < rows; row++) {
        real *start = R(place_partials)(tile, row);
        for (int k = 0; k < 3; k++, done = start + run, start += tile->partial_pitch)
            memset(done, 0, (size_t)(start - done) * sizeof(real));
    }
    memset(done, 0, (size_t)((real *)tile->partials + length - done) * sizeof(real));
}

static int R(gradient)(sf_tile *tile, sf_engine *forward) {
    const sf_job *job = tile->job;
    const ptrdiff_t width = tile->pixels.count[tile->last];
    R(backward) self;
    self.vectors = SF_CEIL(width, LANES);
    tile->partial_pitch = (self.vectors + SF_CEIL(tile->size - 1, LANES) + 1) * LANES;
    ptrdiff_t length = 3 * tile->partial_pitch;
    for (int axis = 0; axis < tile->last; axis++)
        length *= tile->pixels.count[axis] + job->size[axis] - 1;
    tile->partials = SF_TAKE(tile, length, real);
    if (tile->memory) R(clear_partials)(tile, length);

    const size_t kept = tile->used;
    tile->pivot = tile->pivot_d = 0;
    if (sf_rows(&tile->windows, job->ndim) && !forward(tile)) return 0;
    if (tile->memory) tile->used = kept; /* the forward pass's scratch is free again */

    R(spread_taps)(tile, 0, self.taps);
    sf_plan_sweep(&self.sweep, tile, &tile->pixels,
                  3 * self.vectors * LANES * (ptrdiff_t)sizeof(real));
    R(plan_outlet)(&self.outlet, tile, width);
    plan_reader(&self.reader, tile, width);
    if (!tile->memory) return 1;
    V(store)(self.outlet.e1 + width, V(set)(0));
    V(store)(self.outlet.e2 + width, V(set)(0));
    self.sweep.row = R(backward_row);
    self.sweep.combine = R(backward_combine);
    self.sweep.emit = R(backward_emit);
    return sf_run_sweep(&self.sweep);
}
