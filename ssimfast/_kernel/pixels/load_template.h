/* Lines of s = x + y and d = x - y, less the tile's pivots and scaled. Included once per type. */

#define SF_LOAD_PAIR(load, bytes, i) \
    do { \
        const vec a = load(x + (i) * (bytes)), b = load(y + (i) * (bytes)); \
        V(store)(s + (i), (bytes) <= 2 \
            ? V(fma)(V(add)(a, b), scale, V(add)(shift, shift)) \
            : V(add)(V(fma)(a, scale, shift), V(fma)(b, scale, shift))); \
        V(store)(d + (i), V(fma)(V(sub)(a, b), scale, shift_d)); \
    } while (0)

/* The last vector overlaps its neighbour, rather than read past the line. */
#define SF_LOAD_PAIRS(load, bytes) \
    { \
        ptrdiff_t i = 0; \
        for (; i + 2 * LANES < n; i += 2 * LANES) { \
            SF_LOAD_PAIR(load, bytes, i); \
            SF_LOAD_PAIR(load, bytes, i + LANES); \
        } \
        if (i + LANES < n) SF_LOAD_PAIR(load, bytes, i); \
        SF_LOAD_PAIR(load, bytes, n - LANES); \
    }

/* Pixels that do not count read as 0, and `weights` says which do. */
SF_INLINE void R(load_line)(const sf_reader *reader, const ptrdiff_t *at, real *__restrict s,
                            real *__restrict d, real *__restrict weights) {
    const sf_tile *tile = reader->tile;
    const sf_job *job = tile->job;
    const ptrdiff_t n = reader->n;
    const int type = job->x.type;
    const uint8_t *inside = tile->masked ? read_inside(reader, at) : NULL;
    /* Raw pixels serve if the offset can go into the pivot, which zero padding forbids. */
    const int raw = type == job->y.type && !job->luma &&
                    !(tile->range.offset && job->border == SF_ZERO);
    const double raw_pivot = tile->pivot - tile->range.offset;
    if (raw && n >= LANES &&
        (type == SF_U8 || type == SF_U16 || type == SF_F32 ||
         (type == SF_F64 && sizeof(real) == 8))) {
        const char *x = fetch(job, &job->x, tile->x, at, n, 0, reader->raw[0]);
        const char *y = fetch(job, &job->y, tile->y, at, n, 0, reader->raw[1]);
        const vec scale = V(set)((real)tile->range.scale);
        const vec shift = V(set)((real)(-raw_pivot * tile->range.scale));
        const vec shift_d = V(set)((real)(-tile->pivot_d * tile->range.scale));
        if (type == SF_U8) SF_LOAD_PAIRS(V(load_u8), 1)
        else if (type == SF_U16) SF_LOAD_PAIRS(V(load_u16), 2)
        else if (type == SF_F32) SF_LOAD_PAIRS(V(load_f32), 4)
        else SF_LOAD_PAIRS(V(load), 8)
    } else {
        const char *x = (const char *)reader->x, *y = (const char *)reader->y;
        double pivot = tile->pivot;
        if (raw && type == SF_F64) {
            pivot = raw_pivot;
            x = fetch(job, &job->x, tile->x, at, n, 0, reader->raw[0]);
            y = fetch(job, &job->y, tile->y, at, n, 0, reader->raw[1]);
        } else if (!job->omit_nan) {
            read_pair(reader, at);
        }
        const double scale = tile->range.scale, pivot_d = tile->pivot_d;
        for (ptrdiff_t i = 0; i < n; i++) {
            double a, b;
            memcpy(&a, x + 8 * i, 8), memcpy(&b, y + 8 * i, 8);
            s[i] = (real)(((a - pivot) + (b - pivot)) * scale);
            d[i] = (real)((a - b - pivot_d) * scale);
        }
    }
    for (ptrdiff_t i = 0, end = inside ? n : 0; i < end; i++) {
        const real a = s[i], b = d[i];
        s[i] = inside[i] ? a : 0;
        d[i] = inside[i] ? b : 0;
        weights[i] = inside[i] ? 1 : 0;
    }
}
#undef SF_LOAD_PAIRS
#undef SF_LOAD_PAIR
