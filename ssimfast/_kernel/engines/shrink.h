/* The shrink engine: means over blocks, for downsampling and the scales of MS-SSIM. */

/* The sum of each run of `size` values. */
SF_INLINE void sum_runs(const double *__restrict in, ptrdiff_t size, ptrdiff_t n,
                        double *__restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double sum = in[i * size];
        for (ptrdiff_t k = 1; k < size; k++) sum += in[i * size + k];
        out[i] = sum;
    }
}

/* Sum one image over a row of blocks: down the lines of `block` first, which takes no shuffling.
 * Up to 257 lines of bytes add up in 16 bits. */
static void sum_block_row(const sf_reader *reader, const sf_array *array, const char *plane,
                          const sf_box *block, double *out) {
    const sf_tile *tile = reader->tile;
    const ptrdiff_t n = reader->n, size = tile->size, lines = sf_rows(block, tile->last);
    const int plain = !tile->job->luma && !tile->range.offset;
    const int bytes = plain && array->type == SF_U8 && lines <= 257;
    double *columns = reader->x, *values = reader->y;
    uint16_t *words = (uint16_t *)reader->channel;
    if (bytes) memset(words, 0, (size_t)n * sizeof *words);
    for (ptrdiff_t line = 0; line < lines; line++) {
        ptrdiff_t at[SF_AXES];
        sf_locate(block, tile->last, line, at);
        if (bytes) {
            const char *in = fetch(tile->job, array, plane, at, n, 0, reader->raw[0]);
            for (ptrdiff_t i = 0; i < n; i++) words[i] += (uint8_t)in[i];
        } else {
            read_values(reader, array, plane, at, line ? values : columns);
            for (ptrdiff_t i = 0, end = line ? n : 0; i < end; i++) columns[i] += values[i];
        }
    }
    if (bytes) convert(columns, (const char *)words, n, SF_U16);
    if (size == 2) sum_runs(columns, 2, n / 2, out);
    else if (size == 3) sum_runs(columns, 3, n / 3, out);
    else if (size == 4) sum_runs(columns, 4, n / 4, out);
    else sum_runs(columns, size, n / size, out);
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
    return job->ndim == 2 && job->size[0] == 2 && job->size[1] == 2 && !tile->masked &&
           !job->luma && !tile->range.offset && type == job->y.type &&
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

/* Per block of a row: its sum and, under a mask, the pixels counted and the first of them. */
typedef struct { double *sum[2], *first[2], *count; } sf_blocks;

/* Measured from its first pixel, a flat block's mean is exact however many pixels count. */
static void add_masked_line(const sf_reader *reader, const uint8_t *inside, ptrdiff_t size,
                            const sf_blocks *blocks) {
    const double *const values[2] = {reader->x, reader->y};
    for (ptrdiff_t i = 0, block = 0; i < reader->n; block++)
        for (const ptrdiff_t end = i + size; i < end; i++) {
            if (!inside[i]) continue;
            for (int j = 0; j < 2; j++) {
                if (!blocks->count[block]) blocks->first[j][block] = values[j][i];
                blocks->sum[j][block] += values[j][i] - blocks->first[j][block];
            }
            blocks->count[block]++;
        }
}

/* The means of x and y over blocks (size = stride), and how many pixels count in each. */
static int shrink_engine(sf_tile *tile) {
    const sf_job *job = tile->job;
    const ptrdiff_t size = tile->size, width = tile->windows.count[tile->last];
    sf_reader reader;
    R(outlet) outlet;
    plan_reader(&reader, tile, width * size);
    R(plan_outlet)(&outlet, tile, width);
    double *all = SF_TAKE(tile, 5 * width, double);
    if (!tile->memory) return 1;
    if (can_halve(tile)) {
        halve_tile(&reader);
        return 1;
    }

    const sf_blocks blocks = {
        {all, all + width}, {all + 2 * width, all + 3 * width}, all + 4 * width};
    sf_box block;
    for (int axis = 0; axis < job->ndim; axis++) block.count[axis] = job->size[axis];
    const ptrdiff_t lines = sf_rows(&block, tile->last);
    const double share = 1 / ((double)lines * (double)size), *count = blocks.count;
    for (ptrdiff_t row = 0; row < sf_rows(&tile->windows, tile->last); row++) {
        sf_locate_pixel(tile, row, 0, block.first);
        if (tile->masked) {
            memset(all, 0, (size_t)(5 * width) * sizeof(double));
            for (ptrdiff_t line = 0; line < lines; line++) {
                ptrdiff_t at[SF_AXES];
                sf_locate(&block, tile->last, line, at);
                add_masked_line(&reader, read_masked_pair(&reader, at), size, &blocks);
            }
        } else {
            sum_block_row(&reader, &job->x, tile->x, &block, blocks.sum[0]);
            sum_block_row(&reader, &job->y, tile->y, &block, blocks.sum[1]);
        }
        outlet.index = sf_map_index(tile, &tile->windows, row);
        for (int j = 0; j < 2; j++) {
            const double *sum = blocks.sum[j], *first = blocks.first[j];
            SF_WRITE_MAP(&outlet, SF_MEAN_X + j,
                         tile->masked ? first[i] + sum[i] / SF_MAX(count[i], 1) : sum[i] * share)
        }
        SF_WRITE_MAP(&outlet, SF_COUNT, count[i])
    }
    return 1;
}
