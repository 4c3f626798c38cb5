/* Reading a line of pixels from any array: strides, byte order, types, borders, luma and masks. */

typedef struct {
    const sf_tile *tile;
    ptrdiff_t n;        /* pixels in a line */
    char *raw[2];       /* for elements that cannot be used where they lie */
    double *x, *y, *channel;
    uint8_t *inside;
} sf_reader;

static void plan_reader(sf_reader *reader, sf_tile *tile, ptrdiff_t n) {
    const sf_job *job = tile->job;
    reader->tile = tile;
    reader->n = n;
    const int bytes = SF_MAX(job->x.bytes, job->y.bytes) * (job->luma ? 3 : 1);
    for (int i = 0; i < 2; i++) reader->raw[i] = sf_take_scratch(tile, n, (size_t)bytes);
    reader->x = SF_TAKE(tile, n, double);
    reader->y = SF_TAKE(tile, n, double);
    reader->channel = SF_TAKE(tile, n, double);
    reader->inside = SF_TAKE(tile, n, uint8_t);
}

/* The pixel that stands at position `i` of a padded axis, or -1 for zero padding. */
SF_INLINE ptrdiff_t source_index(ptrdiff_t i, ptrdiff_t n, int border) {
    if (i >= 0 && i < n) return i;
    if (border == SF_ZERO) return -1;
    if (border == SF_REPLICATE || n == 1) return i < 0 ? 0 : n - 1;
    const ptrdiff_t repeats_edge = border != SF_MIRROR, period = 2 * (n - 1 + repeats_edge);
    if (i < 0) i += period;
    if (i < 0 || i >= period) i = (i % period + period) % period;
    return i < n ? i : period - repeats_edge - i;
}

/* Element 0 of the line through `at`, or NULL if the line is zero padding. */
SF_INLINE const char *line_of(const sf_job *job, const sf_array *array, const char *plane,
                              const ptrdiff_t *at) {
    for (int axis = 0; axis < job->ndim - 1; axis++) {
        const ptrdiff_t i = source_index(at[axis], job->shape[axis], job->border);
        if (i < 0) return NULL;
        plane += i * array->step[axis];
    }
    return plane;
}

SF_INLINE void copy_strided(char *__restrict out, const char *__restrict in, ptrdiff_t n,
                            ptrdiff_t step, size_t bytes) {
    for (ptrdiff_t i = 0; i < n; i++) memcpy(out + i * (ptrdiff_t)bytes, in + i * step, bytes);
}

/* Constant steps let the compiler turn the common layouts into shuffles. */
SF_INLINE void gather_sized(char *out, const char *in, ptrdiff_t n, ptrdiff_t step, size_t bytes) {
    const ptrdiff_t one = (ptrdiff_t)bytes;
    if (step == 3 * one) copy_strided(out, in, n, 3 * one, bytes);
    else if (step == 4 * one) copy_strided(out, in, n, 4 * one, bytes);
    else if (step == 2 * one) copy_strided(out, in, n, 2 * one, bytes);
    else if (step == -one) copy_strided(out, in, n, -one, bytes);
    else copy_strided(out, in, n, step, bytes);
}

static void gather(char *out, const char *in, ptrdiff_t n, ptrdiff_t step, int bytes) {
    if (step == bytes) memcpy(out, in, (size_t)(n * bytes));
    else if (bytes == 1) gather_sized(out, in, n, step, 1);
    else if (bytes == 2) gather_sized(out, in, n, step, 2);
    else if (bytes == 4) gather_sized(out, in, n, step, 4);
    else if (bytes == 8) copy_strided(out, in, n, step, 8);
    else copy_strided(out, in, n, step, (size_t)bytes);
}

SF_INLINE void swap_sized(char *data, ptrdiff_t n, int bytes) {
    for (ptrdiff_t i = 0; i < n; i++, data += bytes)
        for (int j = 0; j < bytes / 2; j++) {
            const char kept = data[j];
            data[j] = data[bytes - 1 - j];
            data[bytes - 1 - j] = kept;
        }
}

/* Write the places of `out` that lie before `low` or from `high` on, in the padding. */
SF_INLINE void pad_sized(const sf_job *job, const char *line, ptrdiff_t step, ptrdiff_t first,
                         ptrdiff_t low, ptrdiff_t high, ptrdiff_t n, char *out, size_t bytes) {
    const ptrdiff_t width = job->shape[job->ndim - 1];
    const int border = job->border;
    for (ptrdiff_t i = low ? 0 : high; i < n; i = i + 1 == low ? high : i + 1)
        memcpy(out + (size_t)i * bytes, line + source_index(first + i, width, border) * step,
               bytes);
}

/* Copy what `locate_line` cannot point to. Zero padding reads as bytes of `fill`. */
static const char *assemble(const sf_job *job, const sf_array *array, const char *line,
                            ptrdiff_t first, ptrdiff_t n, int fill, char *out) {
    const ptrdiff_t width = job->shape[job->ndim - 1], step = array->step[job->ndim - 1];
    const int bytes = array->bytes;
    if (!line) return memset(out, fill, (size_t)(n * bytes));
    const ptrdiff_t low = SF_MIN(SF_MAX(-first, 0), n),
                    high = SF_MAX(SF_MIN(width - first, n), low);
    if (high > low) gather(out + low * bytes, line + (first + low) * step, high - low, step, bytes);
    if (job->border == SF_ZERO) {
        memset(out, fill, (size_t)(low * bytes));
        memset(out + high * bytes, fill, (size_t)((n - high) * bytes));
    } else if (bytes == 1) pad_sized(job, line, step, first, low, high, n, out, 1);
    else if (bytes == 4) pad_sized(job, line, step, first, low, high, n, out, 4);
    else pad_sized(job, line, step, first, low, high, n, out, (size_t)bytes);
    if (array->swapped) {
        if (bytes == 2) swap_sized(out, n, 2);
        else if (bytes == 4) swap_sized(out, n, 4);
        else if (bytes == 8) swap_sized(out, n, 8);
        else swap_sized(out, n, bytes);
    }
    return out;
}

/* `n` adjacent elements from `at` on, in native byte order: in place if possible, else in
 * `buffer`. `slack` more bytes after them can be read, and hold anything. */
SF_INLINE const char *locate_line(const sf_job *job, const sf_array *array, const char *plane,
                                  const ptrdiff_t *at, ptrdiff_t n, ptrdiff_t slack, char *buffer) {
    const int last = job->ndim - 1;
    const ptrdiff_t first = at[last], step = array->step[last];
    const char *line = line_of(job, array, plane, at);
    if (line && step == array->bytes && !array->swapped && first >= 0 &&
        first + n <= job->shape[last] && array->end - line >= (first + n) * step + slack)
        return line + first * step;
    return assemble(job, array, line, first, n, array == &job->mask, buffer);
}

/* Pixels to ask memory for, a little at a time. The addresses need not be valid. */
typedef struct { uintptr_t address, step; } sf_ahead;

/* The line that is `lines` after the one at `at`. */
SF_INLINE sf_ahead look_ahead(const sf_job *job, const sf_array *array, const char *plane,
                              const ptrdiff_t *at, uintptr_t lines) {
    const int last = job->ndim - 1;
    uintptr_t address = (uintptr_t)plane + (last ? lines * (uintptr_t)array->step[last - 1] : 0);
    for (int axis = 0; axis <= last; axis++)
        address += (uintptr_t)at[axis] * (uintptr_t)array->step[axis];
    return (sf_ahead){address, (uintptr_t)array->step[last]};
}

/* `locate_line`, also asking for a later line: in a narrow strip the hardware cannot foresee it. */
SF_INLINE const char *fetch(const sf_job *job, const sf_array *array, const char *plane,
                            const ptrdiff_t *at, ptrdiff_t n, ptrdiff_t slack, char *buffer) {
    const ptrdiff_t step = array->step[job->ndim - 1];
    if (job->ndim > 1 && step > 0 && n * step <= 4096 && n < 1024) {
        const uintptr_t ahead = look_ahead(job, array, plane, at, 4).address;
        for (ptrdiff_t i = 0; i < n * step + 63; i += 64) sf_prefetch(ahead + (uintptr_t)i);
    }
    return locate_line(job, array, plane, at, n, slack, buffer);
}

/* Whether a pixel's three channels lie together. If so, `pixels` has them as one element. */
SF_INLINE int as_pixels(const sf_job *job, const sf_array *array, sf_array *pixels) {
    if (array->channel_step != array->bytes || array->step[job->ndim - 1] != 3 * array->bytes ||
        array->swapped)
        return 0;
    *pixels = *array;
    pixels->bytes *= 3;
    return 1;
}

SF_INLINE float half_to_float(uint16_t half) {
    /* Subnormal halves are scaled as integers, since subnormal floats may be flushed. */
    const uint32_t magnitude = half & 0x7fffu, tiny = 0u - (magnitude < 0x400u);
    const float small = (float)(int32_t)magnitude * 5.9604644775390625e-8f;
    uint32_t bits, normal = (magnitude << 13) + (magnitude >= 0x7c00u ? 0x70000000u : 0x38000000u);
    memcpy(&bits, &small, 4);
    bits = (bits & tiny) | (normal & ~tiny) | (uint32_t)(half & 0x8000u) << 16;
    float value;
    memcpy(&value, &bits, 4);
    return value;
}

#define SF_CONVERT(type, expression) \
    for (ptrdiff_t i = 0; i < n; i++) { \
        type value; \
        memcpy(&value, in + i * (ptrdiff_t)sizeof value, sizeof value); \
        out[i] = (double)(expression); \
    } \
    break

SF_INLINE void convert(double *__restrict out, const char *__restrict in, ptrdiff_t n, int type) {
    switch (type) {
    case SF_BOOL: SF_CONVERT(uint8_t, value != 0);
    case SF_U8: SF_CONVERT(uint8_t, value);
    case SF_I8: SF_CONVERT(int8_t, value);
    case SF_U16: SF_CONVERT(uint16_t, value);
    case SF_I16: SF_CONVERT(int16_t, value);
    case SF_U32: SF_CONVERT(uint32_t, value);
    case SF_I32: SF_CONVERT(int32_t, value);
    case SF_U64: SF_CONVERT(uint64_t, value);
    case SF_I64: SF_CONVERT(int64_t, value);
    case SF_F16: SF_CONVERT(uint16_t, half_to_float(value));
    case SF_F32: SF_CONVERT(float, value);
    case SF_F64: SF_CONVERT(double, value);
    default: SF_CONVERT(long double, value);
    }
}

static void read_channel(const sf_reader *reader, const sf_array *array, const char *plane,
                         const ptrdiff_t *at, double *out) {
    const ptrdiff_t n = reader->n;
    convert(out, fetch(reader->tile->job, array, plane, at, n, 0, reader->raw[0]), n, array->type);
}

#define SF_MIX(type) \
    for (ptrdiff_t i = 0; i < n; i++) { \
        type r, g, b; \
        const char *pixel = in + i * 3 * (ptrdiff_t)sizeof r; \
        memcpy(&r, pixel, sizeof r), memcpy(&g, pixel + sizeof r, sizeof r); \
        memcpy(&b, pixel + 2 * sizeof r, sizeof r); \
        out[i] = red * r + green * g + blue * b; \
    }

/* Bytes are quicker parted into three `planes` first. Writes whole vectors. */
static void mix_bytes(const uint8_t *__restrict in, ptrdiff_t n, const double *weights,
                      uint8_t *__restrict planes, double *__restrict out) {
    uint8_t *__restrict r = planes, *__restrict g = planes + n, *__restrict b = planes + 2 * n;
    for (ptrdiff_t i = 0; i < n; i++) r[i] = in[3 * i], g[i] = in[3 * i + 1], b[i] = in[3 * i + 2];
    const f64_vec red = f64_set(weights[0]), green = f64_set(weights[1]);
    const f64_vec blue = f64_set(weights[2]);
    SF_TWICE for (ptrdiff_t i = 0; i < n; i += F64_LANES) {
        const f64_vec one = f64_mul(red, f64_load_u8(r + i));
        const f64_vec two = f64_add(one, f64_mul(green, f64_load_u8(g + i)));
        f64_store(out + i, f64_add(two, f64_mul(blue, f64_load_u8(b + i))));
    }
}

/* Luma in one pass, if the type is a usual one and the channels lie together. */
static int read_luma(const sf_reader *reader, const sf_array *array, const char *plane,
                     const ptrdiff_t *at, double *__restrict out) {
    const sf_job *job = reader->tile->job;
    const ptrdiff_t n = reader->n;
    const int type = array->type;
    sf_array pixels;
    if ((type != SF_U8 && type != SF_F32 && type != SF_F64) || !as_pixels(job, array, &pixels))
        return 0;
    const char *__restrict in = fetch(job, &pixels, plane, at, n, 0, reader->raw[0]);
    const double red = job->luma_weights[0], green = job->luma_weights[1];
    const double blue = job->luma_weights[2];
    if (type == SF_U8)
        mix_bytes((const uint8_t *)in, n, job->luma_weights, (uint8_t *)reader->channel, out);
    else if (type == SF_F32) SF_MIX(float)
    else SF_MIX(double)
    return 1;
}

static void read_values(const sf_reader *reader, const sf_array *array, const char *plane,
                        const ptrdiff_t *at, double *__restrict out) {
    const sf_job *job = reader->tile->job;
    const ptrdiff_t n = reader->n;
    const int mixed = job->luma && read_luma(reader, array, plane, at, out);
    if (!mixed) read_channel(reader, array, plane, at, out);
    for (int c = 1; job->luma && !mixed && c < 3; c++) {
        const double kept = c == 1 ? job->luma_weights[0] : 1, weight = job->luma_weights[c];
        read_channel(reader, array, plane + c * array->channel_step, at, reader->channel);
        for (ptrdiff_t i = 0; i < n; i++) out[i] = kept * out[i] + weight * reader->channel[i];
    }
    if (job->round_luma) {
        const double no_fraction = 6755399441055744.0; /* 1.5 * 2^52 */
        for (ptrdiff_t i = 0; i < n; i++) out[i] = (double)(out[i] + no_fraction) - no_fraction;
    }
    const double offset = reader->tile->range.offset;
    if (offset && line_of(job, array, plane, at)) {
        const ptrdiff_t first = at[job->ndim - 1], width = job->shape[job->ndim - 1];
        const int zero = job->border == SF_ZERO;
        const ptrdiff_t high = zero ? SF_MIN(width - first, n) : n;
        for (ptrdiff_t i = zero ? SF_MAX(-first, 0) : 0; i < high; i++) out[i] += offset;
    }
}

/* Fill reader->x and reader->y. */
static void read_pair(const sf_reader *reader, const ptrdiff_t *at) {
    const sf_tile *tile = reader->tile;
    read_values(reader, &tile->job->x, tile->x, at, reader->x);
    read_values(reader, &tile->job->y, tile->y, at, reader->y);
}

/* Non-zero for each pixel that counts. When NaNs are omitted, this also does `read_pair`. */
static const uint8_t *read_inside(const sf_reader *reader, const ptrdiff_t *at) {
    const sf_tile *tile = reader->tile;
    const sf_job *job = tile->job;
    const ptrdiff_t n = reader->n;
    uint8_t *inside = reader->inside;
    const uint8_t *mask = tile->mask
        ? (const uint8_t *)fetch(job, &job->mask, tile->mask, at, n, 0, (char *)inside)
        : memset(inside, 1, (size_t)n);
    if (!job->omit_nan) return mask;
    if (mask != inside) memcpy(inside, mask, (size_t)n);
    read_pair(reader, at);
    const double *x = reader->x, *y = reader->y;
    for (ptrdiff_t i = 0; i < n; i++)
        inside[i] = (inside[i] != 0) & (x[i] == x[i]) & (y[i] == y[i]);
    return inside;
}

/* `read_pair`, with zeros for the pixels that do not count. Returns NULL when all count. */
static const uint8_t *read_masked_pair(const sf_reader *reader, const ptrdiff_t *at) {
    const uint8_t *inside = reader->tile->masked ? read_inside(reader, at) : NULL;
    if (!reader->tile->job->omit_nan) read_pair(reader, at);
    double *x = reader->x, *y = reader->y;
    for (ptrdiff_t i = 0, n = inside ? reader->n : 0; i < n; i++) {
        const double a = x[i], b = y[i];
        x[i] = inside[i] ? a : 0;
        y[i] = inside[i] ? b : 0;
    }
    return inside;
}

/* Choose the tile's pivots from a few pixels that count, spread over it.
 *
 * Both are unchanged, but for the sign of pivot_d, when x and y change places. pivot_d stays 0
 * unless every sample differs the same way, so that equal parts of the images stay exactly equal.
 */
static void choose_pivots(sf_tile *tile, const sf_reader *line_reader) {
    static const int eighths[2][5] = {{0, 2, 4, 6, 8}, {2, 8, 4, 0, 6}};
    const sf_job *job = tile->job;
    sf_reader reader = *line_reader;
    reader.n = 1;
    double low = INFINITY, high = -INFINITY, low_d = INFINITY, high_d = -INFINITY;
    for (int sample = 0; sample < 5; sample++) {
        ptrdiff_t at[SF_AXES];
        for (int axis = 0; axis < job->ndim; axis++) {
            const ptrdiff_t reach = sf_span(job, axis, tile->windows.count[axis]) - 1;
            at[axis] = tile->windows.first[axis] * job->stride[axis] - job->pad[axis] +
                       reach * eighths[axis % 2][sample] / 8;
            at[axis] = SF_MIN(SF_MAX(at[axis], 0), job->shape[axis] - 1);
        }
        const uint8_t *inside = read_masked_pair(&reader, at);
        const double middle = 0.5 * *reader.x + 0.5 * *reader.y, d = *reader.x - *reader.y;
        if ((inside && !*inside) || !isfinite(d)) continue;
        low = SF_MIN(low, middle), high = SF_MAX(high, middle);
        low_d = SF_MIN(low_d, d), high_d = SF_MAX(high_d, d);
    }
    tile->pivot = low <= high ? 0.5 * low + 0.5 * high : 0;
    tile->pivot_d = low > high ? 0 : low_d > 0 ? low_d : high_d < 0 ? high_d : 0;
}
