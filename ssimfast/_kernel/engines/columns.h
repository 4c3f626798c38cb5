/* Exact running sums down the columns of two-dimensional uint8, for the packed engine.
 *
 * Four pixels arrive in each 32-bit lane. Rather than shuffle them into order, the sums are kept in
 * four phases: phase p holds pixels p, p + 4, p + 8... A column's sums of x and y fit the halves of
 * a lane, and share plane 0. Plane 1 sums x² + y², and plane 2 sums d².
 */

/* Lanes from one phase to the next; planes are four of these apart. A constant keeps addresses
 * out of the registers. It allows lines of 2048 + 128 elements, and spare vectors; an odd number
 * of cache lines keeps the phases from competing for the same cache sets. */
enum { PHASE = 592, PLANE = 4 * PHASE };

typedef struct {
    const sf_tile *tile;
    sf_array arrays[2];
    ptrdiff_t at[2], span; /* the next line to fetch, and its elements */
    ptrdiff_t lanes;       /* of columns, per phase */
    uint32_t *sums;
    /* A ring of the lines under the window, x and y in turn, so that each is fetched only once. */
    const char **lines;
    char *buffers;
    ptrdiff_t slots, slot, bytes;
} sf_columns;

/* `arrays` must be set. Each of their elements makes `gap` columns. */
static void plan_columns(sf_columns *self, sf_tile *tile, ptrdiff_t slots, ptrdiff_t gap) {
    self->tile = tile;
    self->span = sf_span(tile->job, 1, tile->windows.count[1]);
    self->lanes = SF_CEIL(self->span * gap, 4 * INT_LANES) * INT_LANES;
    self->bytes = 4 * self->lanes * tile->job->x.bytes;
    self->slots = slots, self->slot = 0;
    self->sums = SF_TAKE(tile, 4 * PLANE, uint32_t);
    self->lines = SF_TAKE(tile, 2 * slots, const char *);
    self->buffers = SF_TAKE(tile, (2 * slots + 1) * self->bytes, char);
    if (!tile->memory) return;
    self->sums += 16; /* lanes just outside the line are read too */
    for (int k = 0; k < 16; k++)
        for (ptrdiff_t i = -INT_LANES; i < self->lanes + 8 + INT_LANES; i += INT_LANES)
            int_store(self->sums + k * PHASE + i, int_set(0));
    const char *zeros = memset(self->buffers + 2 * slots * self->bytes, 0, (size_t)self->bytes);
    for (ptrdiff_t k = 0; k < 2 * slots; k++) self->lines[k] = zeros;
    sf_locate_pixel(tile, 0, 0, self->at);
}

/* Fetch the next line into the ring, and return its slot. */
SF_INLINE const char **fetch_lines(sf_columns *self) {
    const sf_tile *tile = self->tile;
    const char **lines = self->lines + 2 * self->slot;
    SF_UNROLL for (int j = 0; j < 2; j++)
        lines[j] = locate_line(tile->job, self->arrays + j, j ? tile->y : tile->x, self->at,
                               self->span, self->bytes - self->span * self->arrays[j].bytes,
                               self->buffers + (2 * self->slot + j) * self->bytes);
    self->at[0]++;
    if (++self->slot == self->slots) self->slot = 0;
    return lines;
}

/* The four phases of a vector of pixels, with x in each lane's low half and y in its high one. */
SF_INLINE void pair_phases(const char *x, const char *y, int_vec out[4]) {
    const int_vec a = int_load(x), b = int_load(y);
    const int_vec pairs[2] = {int_join(a, int_swap(b)), int_join(int_swap(a), b)};
    SF_UNROLL for (int p = 0; p < 4; p++)
        out[p] = p % 2 ? int_high_bytes(pairs[p / 2]) : int_and(pairs[p / 2], int_set(0x00ff00ff));
}

/* Move the columns down a line. Their squares are multiplied by `area`, which is 128 at most. */
SF_INLINE void slide_columns(sf_columns *self, int area) {
    const char *const *entering = fetch_lines(self), *const *leaving = self->lines + 2 * self->slot;
    const char *const lines[4] = {entering[0], entering[1], leaving[0], leaving[1]};
    const ptrdiff_t lanes = self->lanes;
    const uintptr_t ahead[2] = {(uintptr_t)lines[0] + 3 * (uintptr_t)self->arrays[0].step[0],
                                (uintptr_t)lines[1] + 3 * (uintptr_t)self->arrays[1].step[0]};
    uint32_t *sums = self->sums;
    int_vec factor = int_set(area * 0x10001);
    SF_KEEP(factor); /* or GCC would multiply by shifting and adding */
    for (ptrdiff_t i = 0; i < lanes; i += INT_LANES, sums += INT_LANES) {
        sf_prefetch(ahead[0] + 4 * (uintptr_t)i), sf_prefetch(ahead[1] + 4 * (uintptr_t)i);
        int_vec in[4], out[4];
        pair_phases(lines[0] + 4 * i, lines[1] + 4 * i, in);
        pair_phases(lines[2] + 4 * i, lines[3] + 4 * i, out);
        SF_UNROLL for (int p = 0; p < 4; p++) {
            /* A difference of squares is the change times the sum. */
            const int_vec change = int_sub16(in[p], out[p]), both = int_add16(in[p], out[p]);
            const int_vec scaled = area > 1 ? int_mul16(change, factor) : change;
            const int_vec of_gap = int_dot16(scaled, int_sub16(both, int_swap(both)));
            uint32_t *plain = sums + p * PHASE, *squares = plain + PLANE, *gaps = squares + PLANE;
            int_store(plain, int_add16(int_load(plain), change));
            int_store(squares, int_add(int_load(squares), int_dot16(scaled, both)));
            int_store(gaps, int_add(int_load(gaps), of_gap));
        }
    }
}

/* Four phases of windows over seven columns that are `gap` apart: quicker added up than scanned. */
SF_INLINE void add_seven_columns(const uint32_t *columns, int gap, int_vec sums[4]) {
    int_vec in[10];
    SF_UNROLL for (int k = 0; k < 10; k++)
        in[k] = int_load(columns + k * gap % 4 * PHASE + k * gap / 4);
    SF_SUM_SEVENS(int_vec, int_add, in, sums);
}

/* C1 or C2, for sums over a window. Denominators are whole numbers, so a tiny constant changes
 * nothing but 0 / 0. */
static double constant_for_sums(const sf_tile *tile, double c) {
    const double unit = (double)(tile->size * tile->size) / tile->range.scale;
    return SF_MAX(c * unit * unit, 1e-60);
}

static int pools_ssim_only(const sf_job *job) {
    const double *weights = job->polynomial;
    return job->pool == SF_POLYNOMIAL && !job->any_maps && weights[0] == 1 && weights[1] == 1 &&
           weights[2] == -1;
}

static int maps_ssim_only(const sf_job *job) {
    return job->pool == SF_NO_POOL && job->any_maps == 1 && job->maps[SF_SSIM];
}
