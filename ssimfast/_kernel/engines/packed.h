/* The packed engine: a box of up to 128 on two-dimensional uint8, in exact 32-bit running sums.
 *
 * A running sum across the columns of columns.h gives the windows, again by phase, so strides 2
 * and 4 skip phases. The windows' four planes sum s, x² + y², d and d². Running sums may wrap
 * around, since the windows' own do not. ffmpeg's windows may also lie on 12 bits of uint16.
 */

/* Plane 0 or 2 from the halves that hold x and y; any other as it is. */
SF_INLINE int_vec unpair(int_vec v, int plane) {
    return plane % 2 ? v : int_dot16(v, int_set(plane ? -0xffff : 0x10001));
}

/* Sum one plane's columns over each window. */
SF_INLINE void sum_windows(const sf_columns *self, int plane, ptrdiff_t size, ptrdiff_t lanes,
                           uint32_t *out) {
    const uint32_t *columns = self->sums + plane % 2 * (plane + 1) / 2 * PLANE, *entering[4];
    if (size == 7) { /* its sums of x and y still fit the halves */
        for (ptrdiff_t i = 0; i < lanes; i += INT_LANES) {
            int_vec sums[4];
            add_seven_columns(columns + i, 1, sums);
            SF_UNROLL for (int p = 0; p < 4; p++)
                int_store(out + p * PHASE + i, unpair(sums[p], plane));
        }
        return;
    }
    uint32_t first = 0;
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

/* Add two vectors of 16-bit pixels to the sums of s, s², d and d². */
SF_INLINE void add_pixels(int_vec a, int_vec b, int_vec sums[4]) {
    const int_vec s = int_add16(a, b), d = int_sub16(a, b);
    sums[0] = int_add16(sums[0], s), sums[1] = int_add(sums[1], int_dot16(s, s));
    sums[2] = int_add16(sums[2], d), sums[3] = int_add(sums[3], int_dot16(d, d));
    SF_UNROLL for (int k = 0; k < 4; k++) SF_HERE(sums[k]);
}

/* A window of 8 with a stride of 4 is made of 2 x 2 blocks of 4 x 4. Add the next row of blocks to
 * the one above it, which the columns' first phase keeps, and leave that in their second.
 * `words` are uint16 pixels, and the third phase marks the blocks that hold more than 12 bits. */
SF_INLINE void sum_blocks(sf_columns *self, int words) {
    const char *rows[8];
    SF_UNROLL for (int k = 0; k < 8; k += 2) memcpy(rows + k, fetch_lines(self), 2 * sizeof *rows);
    const uintptr_t ahead[2] = {4 * (uintptr_t)self->arrays[0].step[0],
                                4 * (uintptr_t)self->arrays[1].step[0]};
    const int_vec zero = int_set(0), low = int_set(0x00ff00ff), ones = int_set(0x00010001);
    uint32_t *out = self->sums;
    for (ptrdiff_t i = 0, lanes = self->lanes; i < lanes; i += INT_LANES, out += INT_LANES) {
        int_vec halves[2][5];
        SF_UNROLL for (int half = 0; half <= words; half++) {
            int_vec sums[4] = {zero, zero, zero, zero}, seen = zero;
            const ptrdiff_t place = 4 * (i + words * i + half * INT_LANES);
            SF_UNROLL for (int k = 0; k < 8; k += 2) {
                const int_vec x = int_load(rows[k] + place), y = int_load(rows[k + 1] + place);
                sf_prefetch((uintptr_t)(rows[k] + place) + ahead[0]);
                sf_prefetch((uintptr_t)(rows[k + 1] + place) + ahead[1]);
                seen = int_or(seen, int_or(x, y));
                add_pixels(words ? x : int_and(x, low), words ? y : int_and(y, low), sums);
                if (!words) add_pixels(int_high_bytes(x), int_high_bytes(y), sums);
            }
            halves[half][0] = int_dot16(sums[0], ones), halves[half][2] = int_dot16(sums[2], ones);
            halves[half][1] = int_half(int_add(sums[1], sums[3])), halves[half][3] = sums[3];
            halves[half][4] = int_and(int_half(seen), int_set(0x78007800));
        }
        SF_UNROLL for (int k = 0; k < 4; k++) {
            const int_vec block = words ? int_pairs(halves[0][k], halves[1][k]) : halves[0][k];
            int_store(out + k * PLANE + PHASE, int_add(block, int_load(out + k * PLANE)));
            int_store(out + k * PLANE, block);
        }
        if (words)
            int_store(out + 2 * PHASE,
                      int_or(int_load(out + 2 * PHASE), int_pairs(halves[0][4], halves[1][4])));
    }
}

/* Sum the next row of windows into `out`, from `lines` more lines. */
static void sum_row(sf_columns *self, ptrdiff_t lines, ptrdiff_t lanes, uint32_t *__restrict out) {
    const sf_tile *tile = self->tile;
    if (tile->size != 8 || tile->stride != 4) {
        while (lines--) slide_columns(self, 1);
        SF_UNROLL for (int k = 0; k < 4; k++)
            sum_windows(self, k, tile->size, lanes, out + k * PLANE);
        return;
    }
    for (; lines; lines -= 4) {
        if (tile->job->x.type == SF_U16) sum_blocks(self, 1);
        else sum_blocks(self, 0);
    }
    const uint32_t *tall = self->sums + PHASE;
    for (ptrdiff_t i = 0; i < lanes; i += INT_LANES)
        SF_UNROLL for (ptrdiff_t k = i; k < i + 4 * PLANE; k += PLANE)
            int_store(out + k, int_add(int_load(tall + k), int_load(tall + k + 1)));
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

/* Each window's e1 and, a plane further on, its e2. */
SF_INLINE void divide_phase(const uint32_t *sums, ptrdiff_t n, const vec constants[3],
                            double *out) {
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        const sf_ratios r = window_ratios(sums + i, constants);
        V(store)(out + i, V(div)(V(add)(r.top1, r.top1), r.under1));
        V(store)(out + PLANE + i, V(div)(V(fnma)(V(set)(2), r.minus_top2, V(set)(0)), r.under2));
    }
}

static int packed_engine(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t size = tile->size, stride = tile->stride, phases = 4 / stride;
    const double c1 = constant_for_sums(tile, tile->range.c1);
    const double c2 = constant_for_sums(tile, tile->range.c2);
    const int pooled = pools_ssim_only(job);
    if (size == 7 && stride == 1 && (pooled || maps_ssim_only(job))) {
        const int narrow = job->maps_are_float32 && SF_MIN(c1, c2) > 1e-9 && SF_MAX(c1, c2) < 1e15;
        return narrow && tile->memory ? f32_sevens_engine(tile) : f64_sevens_engine(tile);
    }
    const ptrdiff_t width = tile->windows.count[1], most = SF_CEIL(width, phases);
    sf_columns columns = {.arrays = {job->x, job->y}};
    plan_columns(&columns, tile, size + 1, 1);
    uint32_t *sums = SF_TAKE(tile, 4 * PLANE, uint32_t);
    double *parts = SF_TAKE(tile, pooled ? 0 : 2 * PLANE, double);
    R(outlet) outlet;
    R(plan_outlet)(&outlet, tile, pooled ? most : width);
    if (!tile->memory) return 1;

    const vec constants[3] = {V(set)((double)(size * size)), V(set)(2 * c1), V(set)(2 * c2)};
    vec total = V(set)(0);
    for (ptrdiff_t row = 0; row < tile->windows.count[0]; row++) {
        sum_row(&columns, row ? stride : size, SF_CEIL(most, INT_LANES) * INT_LANES, sums);
        vec sum = V(set)(0);
        for (ptrdiff_t phase = 0; phase < SF_MIN(phases, width); phase++) {
            const uint32_t *own = sums + phase * stride * PHASE;
            const ptrdiff_t n = most - (phase + (most - 1) * phases >= width);
            if (pooled) sum = pool_phase(own, outlet.keep + most - n, n, constants, sum);
            else divide_phase(own, n, constants, parts + phase * PHASE);
            if (pooled || job->any_maps) continue;
            R(outlet) run = outlet; /* pooling needs no order */
            run.n = n, run.e1 = parts + phase * PHASE, run.e2 = run.e1 + PLANE;
            R(deliver)(&run, run.e1, run.e2);
        }
        total = V(add)(total, sum);
        if (!job->any_maps) continue;
        for (int k = 0; k < 2; k++) {
            double *e = k ? outlet.e2 : outlet.e1;
            if (phases == 4) R(interleave)(parts + k * PLANE, PHASE, 4, width, e);
            else R(interleave)(parts + k * PLANE, PHASE, phases, width, e);
        }
        outlet.index = sf_map_index(tile, &tile->windows, row);
        R(deliver)(&outlet, outlet.e1, outlet.e2);
    }
    if (pooled)
        tile->total =
            (sf_total){2 * R(add_lanes)(total), (double)(width * tile->windows.count[0]), 0};
    if (job->x.type == SF_U8) return 1;
    for (ptrdiff_t i = 0; i <= width; i++)
        if (columns.sums[2 * PHASE + i]) return 0;
    return !isnan(tile->total.sum); /* larger words beside the tile could zero a denominator */
}
