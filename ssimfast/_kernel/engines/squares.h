/* The squares engine: the sum of squared differences. */

static double squared_bytes(const uint8_t *x, const uint8_t *y, ptrdiff_t n) {
    uint64_t total = 0;
    ptrdiff_t i = 0;
    while (n - i >= 4 * INT_LANES) {
        /* A lane gains at most 4 * 255² a step, so 4096 steps cannot overflow it. */
        const ptrdiff_t end = i + SF_MIN((n - i) / (4 * INT_LANES), 4096) * 4 * INT_LANES;
        const int_vec low = int_set(0x00ff00ff);
        int_vec sum = int_set(0);
        SF_TWICE for (; i < end; i += 4 * INT_LANES) {
            sf_prefetch((uintptr_t)(x + i) + 1024), sf_prefetch((uintptr_t)(y + i) + 1024);
            const int_vec a = int_load(x + i), b = int_load(y + i);
            const int_vec even = int_sub16(int_and(a, low), int_and(b, low));
            const int_vec odd = int_sub16(int_high_bytes(a), int_high_bytes(b));
            sum = int_add(sum, int_add(int_dot16(even, even), int_dot16(odd, odd)));
        }
        uint32_t lanes[INT_LANES];
        int_store(lanes, sum);
        for (int k = 0; k < INT_LANES; k++) total += lanes[k];
    }
    for (; i < n; i++) total += (uint64_t)((x[i] - y[i]) * (x[i] - y[i]));
    return (double)total;
}

#define SF_PIECE 512 /* pixels converted at a time: they stay in the nearest cache */

static int squares_engine(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t width = tile->windows.count[tile->last];
    const int bytes = job->x.type == SF_U8 && job->y.type == SF_U8 && !job->luma && !tile->masked;
    const ptrdiff_t piece = bytes ? width : SF_MIN(width, SF_PIECE);
    sf_reader reader;
    plan_reader(&reader, tile, piece);
    for (ptrdiff_t row = 0; tile->memory && row < sf_rows(&tile->windows, tile->last); row++) {
        ptrdiff_t at[SF_AXES];
        sf_locate(&tile->windows, tile->last, row, at);
        for (ptrdiff_t left = width; left > 0; left -= piece, at[tile->last] += piece) {
            const ptrdiff_t n = reader.n = SF_MIN(left, piece);
            ptrdiff_t count = n;
            if (bytes) {
                tile->total.sum += squared_bytes(
                    (const uint8_t *)fetch(job, &job->x, tile->x, at, n, 0, reader.raw[0]),
                    (const uint8_t *)fetch(job, &job->y, tile->y, at, n, 0, reader.raw[1]), n);
            } else {
                const uint8_t *inside = read_masked_pair(&reader, at);
                for (ptrdiff_t i = 0; inside && i < n; i++) count -= !inside[i];
                vec sum = V(set)(0);
                V(store)(reader.x + n, sum);
                V(store)(reader.y + n, sum);
                for (ptrdiff_t i = 0; i < n; i += LANES) {
                    const vec d = V(sub)(V(load)(reader.x + i), V(load)(reader.y + i));
                    sum = V(add)(sum, V(mul)(d, d));
                }
                tile->total.sum += R(add_lanes)(sum);
            }
            tile->total.count += (double)count;
        }
    }
    return 1;
}
