/* The packed engine: a box of up to 128 on two-dimensional uint8, in exact 32-bit running sums.
 *
 * Four pixels arrive in each 32-bit lane. Rather than shuffle them into order, the engine keeps
 * four phases: phase p holds pixels p, p + 4, p + 8... Each row updates the sums down every column;
 * a running sum across those gives the windows, again by phase, so strides 2 and 4 skip phases.
 *
 * The windows' four planes sum s, x² + y², d and d². Running sums may wrap around, since the
 * windows' own do not. A column's sums of x and y fit the halves of a lane, and share plane 0.
 */

/* Lanes from one phase to the next; planes are four of these apart. A constant keeps addresses
 * out of the registers. It allows tiles of 1024 pixels under a window of 128, and spare vectors;
 * an odd number of cache lines keeps the phases from competing for the same cache sets. */
enum { PHASE = 368, PLANE = 4 * PHASE };

typedef struct {
    ptrdiff_t lanes; /* of columns, per phase */
    uint32_t *columns, *sums;
    /* A ring of the lines under the window, x and y in turn, so that each is fetched only once. */
    const char **lines;
    char *buffers;
    ptrdiff_t slots, slot;
} sf_packed;

/* The four phases of a vector of pixels, with x in each lane's low half and y in its high one. */
SF_INLINE void pair_phases(const char *x, const char *y, int_vec out[4]) {
    const int_vec a = int_load(x), b = int_load(y);
    const int_vec pairs[2] = {int_join(a, int_swap(b)), int_join(int_swap(a), b)};
    SF_UNROLL for (int p = 0; p < 4; p++)
        out[p] = p % 2 ? int_high_bytes(pairs[p / 2]) : int_and(pairs[p / 2], int_set(0x00ff00ff));
}

static void slide_columns(const sf_packed *self, const char *const entering[2],
                          const char *const leaving[2]) {
    const ptrdiff_t lanes = self->lanes;
    const char *const lines[4] = {entering[0], entering[1], leaving[0], leaving[1]};
    uint32_t *columns = self->columns;
    for (ptrdiff_t i = 0; i < lanes; i += INT_LANES, columns += INT_LANES) {
        int_vec in[4], out[4];
        pair_phases(lines[0] + 4 * i, lines[1] + 4 * i, in);
        pair_phases(lines[2] + 4 * i, lines[3] + 4 * i, out);
        SF_UNROLL for (int p = 0; p < 4; p++) {
            /* A difference of squares is the change times the sum. */
            const int_vec change = int_sub16(in[p], out[p]), both = int_add16(in[p], out[p]);
            const int_vec of_gap = int_dot16(change, int_sub16(both, int_swap(both)));
            uint32_t *plain = columns + p * PHASE, *squares = plain + PLANE;
            uint32_t *gaps = plain + 3 * PLANE;
            int_store(plain, int_add16(int_load(plain), change));
            int_store(squares, int_add(int_load(squares), int_dot16(change, both)));
            int_store(gaps, int_add(int_load(gaps), of_gap));
        }
    }
}

/* Plane 0 or 2 from the halves that hold x and y; any other as it is. */
SF_INLINE int_vec unpair(int_vec v, int plane) {
    return plane % 2 ? v : int_dot16(v, int_set(plane ? -0xffff : 0x10001));
}

/* Sum one plane's columns over each window. */
SF_INLINE void sum_windows(const sf_packed *self, int plane, ptrdiff_t size, ptrdiff_t lanes) {
    const uint32_t *columns = self->columns + plane % 2 * plane * PLANE, *entering[4];
    uint32_t *out = self->sums + plane * PLANE, first = 0;
    for (size_t k = 0; k < (size_t)size; k++) {
        const uint32_t column = columns[k % 4 * PHASE + k / 4], x = column & 0xffff;
        first += plane % 2 ? column : plane ? x - (column >> 16) : x + (column >> 16);
    }
    SF_UNROLL for (size_t p = 0; p < 4; p++)
        entering[p] = columns + (p + (size_t)size) % 4 * PHASE + (p + (size_t)size) / 4;
    int_vec carry = int_set((int)first);
    for (ptrdiff_t i = 0; i < lanes; i += INT_LANES) {
        int_vec moved[4]; /* the change from the window of phase 0 to the one p + 1 on */
        SF_UNROLL for (int p = 0; p < 4; p++) {
            const int_vec in = int_load(entering[p] + i), gone = int_load(columns + p * PHASE + i);
            moved[p] = unpair(plane % 2 ? int_sub(in, gone) : int_sub16(in, gone), plane);
            if (p) moved[p] = int_add(moved[p], moved[p - 1]);
        }
        const int_vec scan = int_scan(moved[3]), start = int_add(carry, int_sub(scan, moved[3]));
        carry = int_add(carry, int_last(scan));
        SF_UNROLL for (int p = 0; p < 4; p++)
            int_store(out + p * PHASE + i, p ? int_add(start, moved[p - 1]) : start);
    }
}

/* The same for a window of 7, which is quicker added up than scanned. Its sums of x and y still
 * fit the halves, so plane 0 yields plane 2 as well. */
SF_INLINE void sum_sevens(const sf_packed *self, int plane, ptrdiff_t lanes) {
    const uint32_t *__restrict columns = self->columns + plane * PLANE;
    uint32_t *__restrict out = self->sums + plane * PLANE;
    for (ptrdiff_t i = 0; i < lanes; i += INT_LANES) {
        int_vec in[10];
        SF_UNROLL for (int k = 0; k < 10; k++)
            in[k] = int_load(columns + k % 4 * PHASE + k / 4 + i);
        const int_vec all = int_add(int_add(in[3], in[4]), int_add(in[5], in[6]));
        const int_vec left = int_add(all, int_add(in[2], in[1]));
        const int_vec right = int_add(all, int_add(in[7], in[8]));
        const int_vec sums[4] = {int_add(left, in[0]), int_add(left, in[7]), int_add(right, in[2]),
                                 int_add(right, in[9])};
        SF_UNROLL for (int p = 0; p < 4; p++) {
            int_store(out + p * PHASE + i, unpair(sums[p], plane));
            if (!plane) int_store(out + 2 * PLANE + p * PHASE + i, unpair(sums[p], 2));
        }
    }
}

static void sum_planes(const sf_packed *self, ptrdiff_t size, ptrdiff_t lanes) {
    SF_UNROLL for (int plane = 0; plane < 4; plane++) {
        if (size != 7) sum_windows(self, plane, size, lanes);
        else if (plane != 2) sum_sevens(self, plane, lanes);
    }
}

/* A window of 8 with a stride of 4 is made of 2 x 2 blocks, each one lane wide and four rows tall.
 * Sum a row of blocks into `slot` 0 or 1. rows: x and y, for each of the four. */
static void sum_blocks(const sf_packed *self, const char *const rows[8], ptrdiff_t slot) {
    const ptrdiff_t lanes = self->lanes;
    uint32_t *__restrict out = self->columns + slot * PHASE;
    const int_vec low = int_set(0x00ff00ff), ones = int_set(0x00010001);
    for (ptrdiff_t i = 0; i < lanes; i += INT_LANES) {
        int_vec s = int_set(0), d = s, ss = s, dd = s;
        SF_UNROLL for (int k = 0; k < 8; k += 2) {
            const int_vec x = int_load(rows[k] + 4 * i), y = int_load(rows[k + 1] + 4 * i);
            SF_UNROLL for (int odd = 0; odd < 2; odd++) {
                const int_vec a = odd ? int_high_bytes(x) : int_and(x, low);
                const int_vec b = odd ? int_high_bytes(y) : int_and(y, low);
                const int_vec sum = int_add16(a, b), gap = int_sub16(a, b);
                s = int_add16(s, sum), ss = int_add(ss, int_dot16(sum, sum));
                d = int_add16(d, gap), dd = int_add(dd, int_dot16(gap, gap));
            }
        }
        int_store(out + i, int_dot16(s, ones));
        int_store(out + PLANE + i, int_half(int_add(ss, dd)));
        int_store(out + 2 * PLANE + i, int_dot16(d, ones));
        int_store(out + 3 * PLANE + i, dd);
    }
}

static void join_blocks(const sf_packed *self, ptrdiff_t lanes) {
    for (int plane = 0; plane < 4; plane++) {
        const uint32_t *upper = self->columns + plane * PLANE, *lower = upper + PHASE;
        uint32_t *out = self->sums + plane * PLANE;
        for (ptrdiff_t i = 0; i < lanes; i += INT_LANES)
            int_store(out + i, int_add(int_add(int_load(upper + i), int_load(upper + i + 1)),
                                       int_add(int_load(lower + i), int_load(lower + i + 1))));
    }
}

/* e1 = 2 top1 / under1 and e2 = -2 minus_top2 / under2. */
typedef struct { vec top1, under1, minus_top2, under2; } sf_ratios;

/* Everything before the constants is exact in float64. */
SF_INLINE sf_ratios window_ratios(const uint32_t *sums, const vec constants[3]) {
    const vec area = constants[0], s = V(load_i32)(sums), d = V(load_i32)(sums + 2 * PLANE);
    const vec top1 = V(mul)(d, d), means = V(fma)(s, s, top1);
    return (sf_ratios){
        top1, V(add)(means, constants[1]), V(fnma)(area, V(load_i32)(sums + 3 * PLANE), top1),
        V(sub)(constants[2], V(fnma)(V(add)(area, area), V(load_i32)(sums + PLANE), means))};
}

/* (1 - SSIM) / 2 is the result over `under`. */
SF_INLINE vec half_deficit(const uint32_t *sums, const vec constants[3], vec *under) {
    const sf_ratios r = window_ratios(sums, constants);
    *under = V(mul)(r.under1, r.under2);
    return V(fnma)(r.minus_top2, r.under1,
                   V(mul)(r.top1, V(fma)(V(set)(2), r.minus_top2, r.under2)));
}

/* Add (1 - SSIM) / 2 to `sum`, for `n` windows of one phase. */
SF_INLINE vec pool_phase(const uint32_t *sums, const double *keep, ptrdiff_t n,
                         const vec constants[3], vec sum) {
    vec under, other;
    /* Division is slow, so two fractions go over a common denominator. */
    for (; n >= 2 * LANES; n -= 2 * LANES, sums += 2 * LANES, keep += 2 * LANES) {
        const vec first = half_deficit(sums, constants, &under);
        const vec second = half_deficit(sums + LANES, constants, &other);
        const vec top = V(fma)(first, other, V(mul)(second, under));
        sum = V(add)(sum, V(div)(top, V(mul)(under, other)));
    }
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        const vec top = half_deficit(sums + i, constants, &under);
        sum = V(fma)(V(div)(top, under), V(load)(keep + i), sum);
    }
    return sum;
}

SF_INLINE void deliver_phase(const uint32_t *sums, R(outlet) *outlet, const vec constants[3]) {
    for (ptrdiff_t i = 0, n = outlet->n; i < n; i += LANES) {
        const sf_ratios r = window_ratios(sums + i, constants);
        V(store)(outlet->e1 + i, V(div)(V(add)(r.top1, r.top1), r.under1));
        V(store)(outlet->e2 + i, V(div)(V(fnma)(V(set)(2), r.minus_top2, V(set)(0)), r.under2));
    }
    R(deliver)(outlet, outlet->e1, outlet->e2);
}

/* Fetch the line at `at` into the ring, and return its slot. */
SF_INLINE const char **fetch_lines(sf_packed *self, const sf_tile *tile, const ptrdiff_t *at,
                                   ptrdiff_t span) {
    const sf_job *job = tile->job;
    const ptrdiff_t bytes = 4 * self->lanes;
    const char **lines = self->lines + 2 * self->slot;
    char *buffer = self->buffers + 2 * self->slot * bytes;
    lines[0] = fetch(job, &job->x, tile->x, at, span, bytes - span, buffer);
    lines[1] = fetch(job, &job->y, tile->y, at, span, bytes - span, buffer + bytes);
    if (++self->slot == self->slots) self->slot = 0;
    return lines;
}

static int packed_engine(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t size = tile->size, stride = tile->stride, phases = 4 / stride;
    const ptrdiff_t width = tile->windows.count[1], span = sf_span(job, 1, width);
    const ptrdiff_t most = SF_CEIL(width, phases);
    const ptrdiff_t window_lanes = SF_CEIL(most, INT_LANES) * INT_LANES;
    const int blocks = size == 8 && stride == 4;
    sf_packed self = {.lanes = SF_CEIL(span, 4 * INT_LANES) * INT_LANES};
    self.columns = SF_TAKE(tile, 4 * PLANE, uint32_t);
    self.sums = SF_TAKE(tile, 4 * PLANE, uint32_t);
    self.slots = blocks ? 4 : size + 1;
    self.lines = SF_TAKE(tile, 2 * self.slots, const char *);
    self.buffers = SF_TAKE(tile, 8 * self.slots * self.lanes, char);
    char *zeros = SF_TAKE(tile, 4 * self.lanes, char);
    R(outlet) outlet;
    R(plan_outlet)(&outlet, tile, most);
    if (!tile->memory) return 1;
    for (int k = 0; k < 16; k++)
        for (ptrdiff_t i = 0; i < window_lanes + size / 4 + INT_LANES; i += INT_LANES)
            int_store(self.columns + k * PHASE + i, int_set(0));
    memset(zeros, 0, (size_t)(4 * self.lanes));
    for (ptrdiff_t k = 0; k < 2 * self.slots; k++) self.lines[k] = zeros;
    outlet.step = phases;

    /* Denominators are whole numbers, so a tiny constant changes nothing but 0 / 0. */
    const double area = (double)(size * size);
    const double unit = 2 * (area / tile->range.scale) * (area / tile->range.scale);
    const vec constants[3] = {V(set)(area), V(set)(SF_MAX(tile->range.c1 * unit, 1e-60)),
                              V(set)(SF_MAX(tile->range.c2 * unit, 1e-60))};
    const double *weights = job->polynomial;
    const int pooled = job->pool == SF_POLYNOMIAL && !job->any_maps && weights[0] == 1 &&
                       weights[1] == 1 && weights[2] == -1;
    ptrdiff_t at[SF_AXES], next = 0;
    sf_locate_pixel(tile, 0, 0, at);
    vec total = V(set)(0);

    for (ptrdiff_t row = 0; row < tile->windows.count[0]; row++) {
        for (; next < row * stride + size; next++, at[0]++) {
            const char **entering = fetch_lines(&self, tile, at, span);
            if (!blocks) slide_columns(&self, entering, self.lines + 2 * self.slot);
            else if (!self.slot) sum_blocks(&self, self.lines, next / 4 % 2);
        }
        if (blocks) join_blocks(&self, window_lanes);
        else sum_planes(&self, size, window_lanes);
        vec sum = V(set)(0);
        for (ptrdiff_t phase = 0; phase < SF_MIN(phases, width); phase++) {
            const uint32_t *sums = self.sums + phase * stride * PHASE;
            const ptrdiff_t n = most - (phase + (most - 1) * phases >= width);
            if (pooled) {
                sum = pool_phase(sums, outlet.keep + most - n, n, constants, sum);
                continue;
            }
            outlet.n = n;
            outlet.index = sf_map_index(tile, &tile->windows, row) + phase;
            deliver_phase(sums, &outlet, constants);
        }
        total = V(add)(total, sum);
    }
    if (pooled)
        tile->total =
            (sf_total){2 * R(add_lanes)(total), (double)(width * tile->windows.count[0]), 0};
    return 1;
}
