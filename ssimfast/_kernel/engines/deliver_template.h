/* From a row of e1 = 1 - S1 and e2 = 1 - S2 to maps and pooled totals. Included once per type. */

SF_INLINE double R(add_lanes)(vec v) {
    real lanes[LANES];
    double sum = 0;
    V(store)(lanes, v);
    for (int i = 0; i < LANES; i++) sum += lanes[i];
    return sum;
}

SF_INLINE double R(top_lane)(vec v) {
    real lanes[LANES];
    V(store)(lanes, v);
    for (int i = 1; i < LANES; i++) lanes[0] = SF_MAX(lanes[0], lanes[i]);
    return lanes[0];
}

/* The sum and the largest of `n` values. Overwrites the vector that follows them. */
static sf_total R(total_of)(real *values, ptrdiff_t n) {
    vec sum = V(set)(0), peak = sum;
    V(store)(values + n, sum);
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        sum = V(add)(sum, V(load)(values + i));
        peak = V(max)(peak, V(load)(values + i));
    }
    return (sf_total){R(add_lanes)(sum), (double)n, R(top_lane)(peak)};
}

/* Where a row of windows goes, and which of them count. */
typedef struct {
    sf_tile *tile;
    ptrdiff_t n, index; /* windows in the row; the first one's place in the maps */
    real *keep;         /* 1 or 0 per window, and 0 in the lanes past the last */
    real *e1, *e2, *spare;
} R(outlet);

static void R(plan_outlet)(R(outlet) *self, sf_tile *tile, ptrdiff_t n) {
    self->tile = tile;
    self->n = n, self->index = 0;
    self->keep = SF_TAKE(tile, n, real);
    self->e1 = SF_TAKE(tile, n, real);
    self->e2 = SF_TAKE(tile, n, real);
    self->spare = SF_TAKE(tile, n, real);
    if (!tile->memory) return;
    for (ptrdiff_t i = 0; i < n; i += LANES) V(store)(self->keep + i, V(set)(1));
    V(store)(self->keep + n, V(set)(0));
}

/* Keep the windows of row `row` whose centre is inside the mask. */
static void R(keep_centres)(R(outlet) *self, const sf_reader *line_reader, ptrdiff_t row) {
    const ptrdiff_t stride = self->tile->stride, n = self->n;
    ptrdiff_t at[SF_AXES];
    sf_locate_pixel(self->tile, row, 1, at);
    sf_reader reader = *line_reader;
    reader.n = (n - 1) * stride + 1;
    const uint8_t *__restrict inside = read_inside(&reader, at);
    real *__restrict keep = self->keep;
    for (ptrdiff_t i = 0; i < n; i++) keep[i] = inside[i * stride] != 0;
}

/* The caller's weights for row `row`. Windows that do not count get 0, whatever they were given. */
static void R(read_upstream)(R(outlet) *self, ptrdiff_t row, real *__restrict out) {
    const sf_job *job = self->tile->job;
    const ptrdiff_t n = self->n, index = sf_map_index(self->tile, &self->tile->windows, row);
    if (job->maps_are_float32)
        for (ptrdiff_t i = 0; i < n; i++) out[i] = ((const float *)job->upstream)[index + i];
    else
        for (ptrdiff_t i = 0; i < n; i++) out[i] = (real)((const double *)job->upstream)[index + i];
    for (ptrdiff_t i = 0, end = self->tile->masked ? n : 0; i < end; i++)
        if (self->keep[i] == 0) out[i] = 0;
    V(store)(out + n, V(set)(0));
}

/* A map's row is computed where it belongs when its type allows. */
SF_INLINE real *R(open_map)(const R(outlet) *self, int field) {
    const sf_job *job = self->tile->job;
    const int direct = job->maps_are_float32 == (sizeof(real) == 4);
    return direct ? (real *)job->maps[field] + self->index : self->spare;
}

static void R(close_map)(const R(outlet) *self, int field, real *values, real outside) {
    const sf_job *job = self->tile->job;
    const ptrdiff_t n = self->n;
    const real *keep = self->keep;
    for (ptrdiff_t i = 0, end = self->tile->masked ? n : 0; i < end; i++) {
        const real value = values[i];
        values[i] = keep[i] != 0 ? value : outside;
    }
    if (values != self->spare) return;
    if (job->maps_are_float32) {
        float *map = (float *)job->maps[field] + self->index;
        for (ptrdiff_t i = 0; i < n; i++) map[i] = (float)values[i];
    } else {
        double *map = (double *)job->maps[field] + self->index;
        for (ptrdiff_t i = 0; i < n; i++) map[i] = values[i];
    }
}

/* Put in order `n` values that were dealt into `phases` runs, `pitch` apart. */
SF_INLINE void R(interleave)(const real *__restrict in, ptrdiff_t pitch, ptrdiff_t phases,
                             ptrdiff_t n, real *__restrict out) {
    for (ptrdiff_t i = 0; i < n / phases; i++)
        for (ptrdiff_t p = 0; p < phases; p++) out[i * phases + p] = in[p * pitch + i];
    for (ptrdiff_t i = n - n % phases; i < n; i++) out[i] = in[i % phases * pitch + i / phases];
}

/* If the job wants map `field`, write `expression` of i for each window i of the outlet's row. */
#define SF_WRITE_MAP(outlet, field, expression) \
    if ((outlet)->tile->job->maps[field]) { \
        const sf_tile *of = (outlet)->tile; \
        if (sizeof(real) == 8 && of->job->maps_are_float32 && !of->masked) { \
            float *map = (float *)of->job->maps[field] + (outlet)->index; \
            for (ptrdiff_t i = 0, end = (outlet)->n; i < end; i++) map[i] = (float)(expression); \
        } else { \
            real *values = R(open_map)(outlet, field); \
            for (ptrdiff_t i = 0, end = (outlet)->n; i < end; i++) values[i] = (real)(expression); \
            R(close_map)(outlet, field, values, (real)NAN); \
        } \
    }

/* Each window's distance, or its square when q = 2. */
static void R(distances)(const sf_job *job, const real *e1, const real *e2, ptrdiff_t n,
                         real *__restrict out) {
    const real w1 = (real)job->weights[0], w2 = (real)job->weights[1];
    const real on1 = w1 != 0, on2 = w2 != 0;
    const double p = job->p;
    if (p == 2) {
        for (ptrdiff_t i = 0; i < n; i++) out[i] = R(root)(w1 * e1[i] + w2 * e2[i]);
    } else if (p == 1) {
        for (ptrdiff_t i = 0; i < n; i++) out[i] = w1 * R(root)(e1[i]) + w2 * R(root)(e2[i]);
    } else {
        /* The added zero carries a NaN from either side. */
        for (ptrdiff_t i = 0; i < n; i++) {
            const real a = on1 * e1[i], b = on2 * e2[i];
            out[i] = R(root)(SF_MAX(a, b) + 0 * a);
        }
        /* Powers are taken of ratios to the larger part, so a large p cannot underflow. */
        for (ptrdiff_t i = 0, end = isinf(p) ? 0 : n; i < end; i++) {
            const double a = on1 * e1[i], b = on2 * e2[i];
            if (a > b) out[i] *= (real)pow(w1 + w2 * pow(b / a, p / 2), 1 / p);
            else if (b > 0) out[i] *= (real)pow(w2 + w1 * pow(a / b, p / 2), 1 / p);
        }
    }
    for (ptrdiff_t i = 0, end = job->q == 2 ? n : 0; i < end; i++) out[i] *= out[i];
}

static void R(pool)(R(outlet) *self, const real *f1, const real *f2) {
    const sf_job *job = self->tile->job;
    const ptrdiff_t n = self->n;
    const real *keep = self->keep;
    real *__restrict values = self->spare;
    sf_total total = {0, (double)n, 0};
    if (job->pool != SF_NO_POOL) {
        const real a = (real)job->polynomial[0], b = (real)job->polynomial[1];
        const real c = (real)job->polynomial[2];
        if (job->pool == SF_DISTANCE_POOL) R(distances)(job, self->e1, self->e2, n, values);
        else for (ptrdiff_t i = 0; i < n; i++) values[i] = (a + c * f2[i]) * f1[i] + b * f2[i];
        for (ptrdiff_t i = 0, end = self->tile->masked ? n : 0; i < end; i++) {
            const real value = values[i];
            values[i] = keep[i] != 0 ? value : 0;
        }
        total = R(total_of)(values, n);
    }
    const double q = sf_scaled_power(job);
    if (q && isfinite(q) && total.sum > 0) {
        total.sum = 0;
        for (ptrdiff_t i = 0; i < n; i++) total.sum += pow(values[i] / total.peak, q);
    }
    if (self->tile->masked) total.count = R(total_of)(self->keep, n).sum;
    sf_add_total(&self->tile->total, total, q);
}

/* f1 and f2 are e1 and e2 as SSIM's exponents change them. */
static void R(deliver)(R(outlet) *self, const real *f1, const real *f2) {
    const real *e1 = self->e1, *e2 = self->e2;
    SF_WRITE_MAP(self, SF_SSIM, (1 - f1[i]) * (1 - f2[i]))
    SF_WRITE_MAP(self, SF_S1, 1 - e1[i])
    SF_WRITE_MAP(self, SF_S2, 1 - e2[i])
    SF_WRITE_MAP(self, SF_D1, R(root)(e1[i]))
    SF_WRITE_MAP(self, SF_D2, R(root)(e2[i]))
    SF_WRITE_MAP(self, SF_DISTANCE, R(root)(e1[i] + e2[i]))
    R(pool)(self, f1, f2);
}

/* Where a row of a gradient tile's first partial derivative starts, on the grid of its pixels. */
SF_INLINE real *R(place_partials)(const sf_tile *tile, ptrdiff_t row) {
    const sf_job *job = tile->job;
    ptrdiff_t at[SF_AXES], line = 0;
    sf_locate(&tile->windows, tile->last, row, at);
    for (int axis = 0; axis <= tile->last; axis++) {
        const ptrdiff_t reach = job->size[axis] - 1;
        at[axis] = at[axis] * job->stride[axis] + reach - tile->pixels.first[axis];
        if (axis < tile->last) line = line * (tile->pixels.count[axis] + reach) + at[axis];
    }
    return (real *)tile->partials + 3 * line * tile->partial_pitch + at[tile->last];
}

static void R(store_partials)(const sf_tile *tile, ptrdiff_t row, real *const partials[3]) {
    const ptrdiff_t n = tile->windows.count[tile->last], stride = tile->stride;
    real *out = R(place_partials)(tile, row);
    for (int k = 0; k < 3; k++, out += tile->partial_pitch)
        for (ptrdiff_t i = 0; i < n; i++) out[i * stride] = partials[k][i];
}
