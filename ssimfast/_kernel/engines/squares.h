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

/* Luma that is not rounded is linear, so interleaved bytes are subtracted first and mixed once. */
static double squared_luma(const uint8_t *__restrict x, const uint8_t *__restrict y, ptrdiff_t n,
                           const double *weights, int32_t *__restrict r, int32_t *__restrict g,
                           int32_t *__restrict b) {
    for (ptrdiff_t i = 0; i < n; i++) {
        r[i] = (int16_t)(x[3 * i] - y[3 * i]), g[i] = (int16_t)(x[3 * i + 1] - y[3 * i + 1]);
        b[i] = (int16_t)(x[3 * i + 2] - y[3 * i + 2]);
    }
    for (ptrdiff_t i = n; i < n + LANES; i++) r[i] = g[i] = b[i] = 0;
    const vec red = V(set)(weights[0]), green = V(set)(weights[1]), blue = V(set)(weights[2]);
    vec sum = V(set)(0);
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        sf_prefetch((uintptr_t)(x + 3 * i) + 2048), sf_prefetch((uintptr_t)(y + 3 * i) + 2048);
        const vec two = V(fma)(green, V(load_i32)(g + i), V(mul)(red, V(load_i32)(r + i)));
        const vec d = V(fma)(blue, V(load_i32)(b + i), two);
        sum = V(add)(sum, V(mul)(d, d));
    }
    return R(add_lanes)(sum);
}

#define SF_PIECE 512 /* pixels converted at a time: they stay in the nearest cache */

static int squares_engine(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t width = tile->windows.count[tile->last];
    const int plain = job->x.type == SF_U8 && job->y.type == SF_U8 && !tile->masked;
    sf_array arrays[2] = {job->x, job->y};
    const int mixed = plain && job->luma && !job->round_luma && as_pixels(job, &job->x, arrays) &&
                      as_pixels(job, &job->y, arrays + 1);
    const int bytes = plain && !job->luma;
    const ptrdiff_t piece = bytes ? width : SF_MIN(width, SF_PIECE);
    sf_reader reader;
    plan_reader(&reader, tile, piece);
    for (ptrdiff_t row = 0; tile->memory && row < sf_rows(&tile->windows, tile->last); row++) {
        ptrdiff_t at[SF_AXES];
        sf_locate(&tile->windows, tile->last, row, at);
        for (ptrdiff_t left = width; left > 0; left -= piece, at[tile->last] += piece) {
            const ptrdiff_t n = reader.n = SF_MIN(left, piece);
            ptrdiff_t count = n;
            if (bytes || mixed) {
                const void *x = locate_line(job, arrays, tile->x, at, n, 0, reader.raw[0]);
                const void *y = locate_line(job, arrays + 1, tile->y, at, n, 0, reader.raw[1]);
                tile->total.sum += bytes ? squared_bytes(x, y, n)
                    : squared_luma(x, y, n, job->luma_weights, (int32_t *)reader.x,
                                   (int32_t *)reader.y, (int32_t *)reader.channel);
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
