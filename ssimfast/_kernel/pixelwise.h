/* The two engines that need no sweep: block means, and squared differences. */

/* Add up runs of `size` values. */
SF_INLINE void add_runs(const double *__restrict in, ptrdiff_t size, ptrdiff_t n,
                        double *__restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double sum = in[i * size];
        for (ptrdiff_t k = 1; k < size; k++) sum += in[i * size + k];
        out[i] = sum;
    }
}

#define SF_HALVE(source, sum, result) \
    for (ptrdiff_t i = 0; i < n; i++) { \
        source a, b, c, d; \
        const size_t left = 2 * (size_t)i * sizeof a, right = left + sizeof a; \
        memcpy(&a, upper + left, sizeof a), memcpy(&b, upper + right, sizeof a); \
        memcpy(&c, lower + left, sizeof a), memcpy(&d, lower + right, sizeof a); \
        ((result *)out)[i] = (result)(((sum)a + c) + ((sum)b + d)) / 4; \
    }

/* The step between the scales of MS-SSIM, for its usual types: means of 2 x 2, in one pass. */
static void halve(const char *__restrict upper, const char *__restrict lower, int type, int narrow,
                  ptrdiff_t n, void *__restrict out) {
    if (type == SF_U8 && narrow) SF_HALVE(uint8_t, int, float)
    else if (type == SF_U8) SF_HALVE(uint8_t, int, double)
    else if (type == SF_F32 && narrow) SF_HALVE(float, float, float)
    else if (type == SF_F32) SF_HALVE(float, double, double)
    else SF_HALVE(double, double, double)
}

static int can_halve(const sf_tile *tile) {
    const sf_job *job = tile->job;
    const int type = job->x.type;
    return job->size == 2 && job->ndim == 2 && !tile->masked && !job->luma && type == job->y.type &&
           (type == SF_U8 || type == SF_F32 || (type == SF_F64 && !job->maps_are_float32));
}

static void halve_tile(const sf_reader *reader) {
    const sf_tile *tile = reader->tile;
    const sf_job *job = tile->job;
    for (ptrdiff_t row = 0; row < tile->windows.count[0]; row++)
        for (int j = 0; j < 2; j++) {
            const char *lines[2];
            ptrdiff_t at[SF_AXES];
            sf_locate_pixel(tile, row, 0, at);
            for (int k = 0; k < 2; k++, at[0]++)
                lines[k] = fetch(job, j ? &job->y : &job->x, j ? tile->y : tile->x, at, reader->n,
                                 0, reader->raw[k]);
            const ptrdiff_t place =
                sf_map_index(tile, &tile->windows, row) * (job->maps_are_float32 ? 4 : 8);
            halve(lines[0], lines[1], job->x.type, job->maps_are_float32, reader->n / 2,
                  (char *)job->maps[SF_MEAN_X + j] + place);
        }
}

/* The means of x and y over blocks (size = stride), and how many pixels count in each. */
static int shrink_engine(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t size = job->size, width = tile->windows.count[tile->last], span = width * size;
    const int planes = 2 + tile->masked;
    sf_reader reader;
    R(outlet) outlet;
    double *columns[3], *sums[3];
    plan_reader(&reader, tile, span);
    R(plan_outlet)(&outlet, tile, width);
    for (int j = 0; j < 3; j++) {
        columns[j] = SF_TAKE(tile, span, double);
        sums[j] = SF_TAKE(tile, width, double);
    }
    if (!tile->memory) return 1;
    if (can_halve(tile)) {
        halve_tile(&reader);
        return 1;
    }

    sf_box block;
    for (int axis = 0; axis < job->ndim; axis++) block.count[axis] = size;
    const ptrdiff_t lines = sf_rows(&block, tile->last);
    const double share = 1 / ((double)lines * (double)size);
    sf_reader first_reader = reader;
    first_reader.x = columns[0], first_reader.y = columns[1];
    for (ptrdiff_t row = 0; row < sf_rows(&tile->windows, tile->last); row++) {
        sf_locate_pixel(tile, row, 0, block.first);
        for (ptrdiff_t line = 0; line < lines; line++) {
            ptrdiff_t at[SF_AXES];
            sf_locate(&block, tile->last, line, at);
            const uint8_t *inside = read_masked_pair(line ? &reader : &first_reader, at);
            for (ptrdiff_t i = 0; line && i < span; i++) columns[0][i] += reader.x[i];
            for (ptrdiff_t i = 0; line && i < span; i++) columns[1][i] += reader.y[i];
            for (ptrdiff_t i = 0; inside && i < span; i++)
                columns[2][i] = (line ? columns[2][i] : 0) + (inside[i] != 0);
        }
        for (int j = 0; j < planes; j++) {
            if (size == 2) add_runs(columns[j], 2, width, sums[j]);
            else add_runs(columns[j], size, width, sums[j]);
        }
        outlet.index = sf_map_index(tile, &tile->windows, row);
        const double *x = sums[0], *y = sums[1], *count = sums[2];
        if (tile->masked) {
            SF_WRITE_MAP(&outlet, SF_MEAN_X, x[i] / SF_MAX(count[i], 1))
            SF_WRITE_MAP(&outlet, SF_MEAN_Y, y[i] / SF_MAX(count[i], 1))
            SF_WRITE_MAP(&outlet, SF_COUNT, count[i])
        } else {
            SF_WRITE_MAP(&outlet, SF_MEAN_X, x[i] * share)
            SF_WRITE_MAP(&outlet, SF_MEAN_Y, y[i] * share)
        }
    }
    return 1;
}

static double squared_bytes(const uint8_t *x, const uint8_t *y, ptrdiff_t n) {
    uint64_t total = 0;
    ptrdiff_t i = 0;
    while (n - i >= 4 * INT_LANES) {
        /* A lane gains at most 4 * 255² a step, so 4096 steps cannot overflow it. */
        const ptrdiff_t end = i + SF_MIN((n - i) / (4 * INT_LANES), 4096) * 4 * INT_LANES;
        const int_vec low = int_set(0x00ff00ff);
        int_vec sum = int_set(0);
        SF_TWICE for (; i < end; i += 4 * INT_LANES) {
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
