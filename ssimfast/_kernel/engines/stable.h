/* The stable engine: float64, and no subtraction of large squares, at about a third of the speed.
 *
 * For each of x, y and d = x - y, a partly filtered window is kept as one of its own pixels, its
 * mean's distance from that pixel, and its variance. Windows merge about the heaviest of them, so
 * accuracy depends on nothing outside a window, and a flat one has a variance of exactly 0.
 *
 * A filtered row holds, per vector of windows: those three for x, y and d, the weight, and the
 * covariance of x and y.
 */

#define SF_STABLE_PITCH (11 * LANES)

typedef struct {
    sf_sweep sweep;
    sf_reader reader;
    R(lines) lines;
    R(outlet) outlet;
    ptrdiff_t vectors;
    double *mean[3], *var[3], *cov, *powered[2];
} sf_stable;

/* Merge the windows at in[signal] + offsets[k], which may be single `pixels`.
 * in[3] holds their weights, and then their covariances. */
SF_INLINE void merge(const sf_job *job, int axis, const double *const in[4],
                     const ptrdiff_t *offsets, int pixels, int masked, double *out) {
#define SF_PART(signal, k, part) \
    V(load)((const double *)((const char *)in[signal] + offsets[k]) + (part) * LANES)
    const ptrdiff_t size = job->size[axis];
    const double *taps = job->taps[axis];
    const vec zero = V(set)(0);
    vec anchor[3], shift[3], square[3], gaps[3], heaviest = zero, weight = zero, product = zero;
    SF_UNROLL for (int j = 0; j < 3; j++) {
        anchor[j] = SF_PART(j, size / 2, 0);
        shift[j] = square[j] = zero;
    }
    for (ptrdiff_t k = 0; masked && k < size; k++) {
        const vec tap = V(mul)(V(set)(taps[k]), SF_PART(3, k, 0));
        SF_UNROLL for (int j = 0; j < 3; j++)
            anchor[j] = V(if_greater)(tap, heaviest, SF_PART(j, k, 0), anchor[j]);
        heaviest = V(max)(heaviest, tap);
        weight = V(add)(weight, tap);
    }
    const vec share = masked ? V(div)(V(set)(1), V(max)(weight, V(set)(1e-300))) : zero;
    for (ptrdiff_t k = 0; k < size; k++) {
        vec tap = V(set)(taps[k]);
        if (masked) tap = V(mul)(V(mul)(tap, SF_PART(3, k, 0)), share);
        SF_UNROLL for (int j = 0; j < 3; j++) {
            vec gap = V(sub)(SF_PART(j, k, 0), anchor[j]);
            if (!pixels) gap = V(add)(gap, SF_PART(j, k, 1));
            shift[j] = V(fma)(tap, gap, shift[j]);
            square[j] = V(fma)(tap, pixels ? V(mul)(gap, gap) : V(fma)(gap, gap, SF_PART(j, k, 2)),
                               square[j]);
            gaps[j] = gap;
        }
        product = V(fma)(tap, pixels ? V(mul)(gaps[0], gaps[1])
                                     : V(fma)(gaps[0], gaps[1], SF_PART(3, k, 1)), product);
    }
    SF_UNROLL for (int j = 0; j < 3; j++) {
        V(store)(out + 3 * j * LANES, anchor[j]);
        V(store)(out + (3 * j + 1) * LANES, shift[j]);
        V(store)(out + (3 * j + 2) * LANES, V(fnma)(shift[j], shift[j], square[j]));
    }
    V(store)(out + 9 * LANES, weight);
    V(store)(out + 10 * LANES, V(fnma)(shift[0], shift[1], product));
#undef SF_PART
}

static void stable_row(sf_sweep *sweep, const ptrdiff_t *at, char *row) {
    const sf_stable *self = (sf_stable *)sweep;
    const sf_tile *tile = sweep->tile;
    const uint8_t *inside = read_masked_pair(&self->reader, at);
    const double *raw_x = self->reader.x, *raw_y = self->reader.y, scale = tile->range.scale;
    double *const *lines = self->lines.lines, *const *dealt = self->lines.dealt;
    double *__restrict x = lines[0], *__restrict y = lines[1], *__restrict d = lines[2];
    const ptrdiff_t n = self->reader.n;
    for (ptrdiff_t i = 0; i < n; i++) {
        x[i] = raw_x[i] * scale;
        y[i] = raw_y[i] * scale;
        d[i] = x[i] - y[i];
    }
    for (ptrdiff_t i = 0, end = inside ? n : 0; i < end; i++) lines[3][i] = inside[i] != 0;
    if (tile->stride > 1) R(deal_lines)(&self->lines, tile, inside ? 4 : 3);
    double *out = (double *)row;
    for (ptrdiff_t i = 0; i < self->outlet.n; i += LANES, out += SF_STABLE_PITCH) {
        const double *const in[4] = {dealt[0] + i, dealt[1] + i, dealt[2] + i, dealt[3] + i};
        if (inside) merge(tile->job, tile->last, in, self->lines.offsets, 1, 1, out);
        else merge(tile->job, tile->last, in, self->lines.offsets, 1, 0, out);
    }
}

static void stable_combine(sf_sweep *sweep, int axis, const ptrdiff_t *offsets, ptrdiff_t index,
                           int n, char *slabs) {
    const ptrdiff_t length = sweep->slab_bytes[axis] / (ptrdiff_t)sizeof(double);
    (void)index;
    for (ptrdiff_t i = 0; i < length; i += SF_STABLE_PITCH) {
        const double *first = (const double *)sweep->ring[axis] + i;
        const double *const in[4] = {first, first + 3 * LANES, first + 6 * LANES,
                                     first + 9 * LANES};
        for (int j = 0; j < n; j++) {
            double *out = (double *)slabs + j * length + i;
            if (sweep->tile->masked) merge(sweep->tile->job, axis, in, offsets + j, 0, 1, out);
            else merge(sweep->tile->job, axis, in, offsets + j, 0, 0, out);
        }
    }
}

/* The helpers below are written so that a NaN passes through them. */
SF_INLINE double ratio_or(double top, double under, double if_empty) {
    const double ratio = top / under;
    return under == 0 ? if_empty : ratio;
}

SF_INLINE double clamp(double value, double low, double high) {
    return value < low ? low : value > high ? high : value;
}

SF_INLINE double covariance(double var_x, double var_y, double cov) {
    const double most = sqrt(var_x * var_y);
    return clamp(cov, -most, most);
}

SF_INLINE double contrast(double var_x, double var_y, double c2) {
    const double gap = sqrt(var_x) - sqrt(var_y);
    return 1 - clamp(ratio_or(gap * gap, var_x + var_y + c2, 0), 0, 1);
}

SF_INLINE double structure(double var_x, double var_y, double cov, double c2) {
    return ratio_or(covariance(var_x, var_y, cov) + c2 / 2, sqrt(var_x * var_y) + c2 / 2, 1);
}

static double signed_power(double base, double exponent) {
    if (exponent == 1 || isnan(base)) return base;
    return exponent == 0 ? 1 : copysign(pow(fabs(base), exponent), base);
}

/* Its derivative, taken as 0 at the one point where that may be infinite. */
static double power_slope(double base, double exponent) {
    if (exponent == 1) return 1;
    return base == 0 ? 0 : exponent * pow(fabs(base), exponent - 1);
}

static void apply_exponents(sf_stable *self) {
    const sf_tile *tile = self->sweep.tile;
    const double *power = tile->job->exponents, *e1 = self->outlet.e1, *e2 = self->outlet.e2;
    for (ptrdiff_t i = 0; i < self->outlet.n; i++) {
        const double vx = self->var[0][i], vy = self->var[1][i], cov = self->cov[i];
        self->powered[0][i] = 1 - signed_power(1 - e1[i], power[0]);
        self->powered[1][i] = 1 - (power[1] == power[2]
            ? signed_power(1 - e2[i], power[1])
            : signed_power(contrast(vx, vy, tile->range.c2), power[1]) *
                  signed_power(structure(vx, vy, cov, tile->range.c2), power[2]));
    }
}

/* d f2 / d var_y and d f2 / d var_d, where f2 is e2 as the exponents change it. */
static void variance_slopes(const sf_tile *tile, double vx, double vy, double cov, double e2,
                            double *by_y, double *by_d) {
    const double beta = tile->job->exponents[1], gamma = tile->job->exponents[2];
    const double under = vx + vy + tile->range.c2;
    if (beta == gamma) {
        *by_d = ratio_or(power_slope(1 - e2, beta), under, 0);
        *by_y = -e2 * *by_d;
        return;
    }
    const double c = contrast(vx, vy, tile->range.c2), s = structure(vx, vy, cov, tile->range.c2);
    const double per_c = ratio_or(power_slope(c, beta) * signed_power(s, gamma), under, 0);
    const double per_s = ratio_or(signed_power(c, beta) * power_slope(s, gamma),
                                  2 * sqrt(vx * vy) + tile->range.c2, 0);
    const double sigmas = sqrt(ratio_or(vx, vy, 0));
    *by_y = per_c * (c - sigmas) + per_s * (s * sigmas - 1);
    *by_d = per_s;
}

/* A, B and C of gradient_template.h, written over the means. */
static void stable_partials(sf_stable *self, const double *f1, const double *f2, const double *in,
                            ptrdiff_t row) {
    const sf_tile *tile = self->sweep.tile;
    const sf_job *job = tile->job;
    const double *weights = job->polynomial, *e1 = self->outlet.e1, *e2 = self->outlet.e2;
    const double scale = tile->range.scale, c1 = tile->range.c1;
    const double pivot = tile->pivot * scale, pivot_d = tile->pivot_d * scale;
    for (ptrdiff_t i = 0; i < self->outlet.n; i++) {
        const double mx = self->mean[0][i], my = self->mean[1][i], md = self->mean[2][i];
        double gain = job->gains[tile->plane] * scale, by_y, by_d;
        if (job->upstream) gain *= self->outlet.upstream[i];
        if (tile->masked) gain /= in[i / LANES * SF_STABLE_PITCH + 9 * LANES + i % LANES];
        variance_slopes(tile, self->var[0][i], self->var[1][i], self->cov[i], e2[i], &by_y, &by_d);
        const double by1 = gain * (weights[0] + weights[2] * f2[i]);
        const double by2 = gain * (weights[1] + weights[2] * f1[i]);
        const double per_mean = by1 * power_slope(1 - e1[i], job->exponents[0]) *
                                ratio_or(-2 * (md + e1[i] * my), mx * mx + my * my + c1, 0);
        const double per_s = by2 * by_y, per_d = -2 * by2 * by_d - per_s;
        const int kept = self->outlet.keep[i] != 0;
        self->mean[0][i] =
            kept ? per_mean - per_s * ((mx - pivot) + (my - pivot)) - per_d * (md - pivot_d) : 0;
        self->mean[1][i] = kept ? per_s : 0;
        self->mean[2][i] = kept ? per_d : 0;
    }
    R(store_partials)(tile, row, self->mean);
}

static void stable_maps(sf_stable *self) {
    const sf_tile *tile = self->sweep.tile;
    R(outlet) *outlet = &self->outlet;
    const double *vx = self->var[0], *vy = self->var[1], *cov = self->cov;
    const double *mx = self->mean[0], *my = self->mean[1];
    const double c2 = tile->range.c2, unit = 1 / tile->range.scale;
    const double unit2 = unit * tile->job->correction;
    SF_WRITE_MAP(outlet, SF_CONTRAST, contrast(vx[i], vy[i], c2))
    SF_WRITE_MAP(outlet, SF_STRUCTURE, structure(vx[i], vy[i], cov[i], c2))
    SF_WRITE_MAP(outlet, SF_MEAN_X, mx[i] * unit)
    SF_WRITE_MAP(outlet, SF_MEAN_Y, my[i] * unit)
    SF_WRITE_MAP(outlet, SF_VAR_X, vx[i] * unit * unit2)
    SF_WRITE_MAP(outlet, SF_VAR_Y, vy[i] * unit * unit2)
    SF_WRITE_MAP(outlet, SF_COV, covariance(vx[i], vy[i], cov[i]) * unit * unit2)
}

static void stable_terms(sf_stable *self, const double *in) {
    const ptrdiff_t n = self->outlet.n;
    const vec zero = V(set)(0);
    for (ptrdiff_t i = 0; i < n; i += LANES, in += SF_STABLE_PITCH) {
        V(store)(self->cov + i, V(load)(in + 10 * LANES));
        for (int j = 0; j < 3; j++) {
            const double *parts = in + 3 * j * LANES;
            const vec var = V(load)(parts + 2 * LANES);
            V(store)(self->mean[j] + i, V(add)(V(load)(parts), V(load)(parts + LANES)));
            V(store)(self->var[j] + i, V(if_greater)(zero, var, zero, var));
        }
    }
    const double *mx = self->mean[0], *my = self->mean[1], *md = self->mean[2];
    const double *vx = self->var[0], *vy = self->var[1], *vd = self->var[2];
    const double c1 = self->sweep.tile->range.c1, c2 = self->sweep.tile->range.c2;
    double *__restrict e1 = self->outlet.e1, *__restrict e2 = self->outlet.e2;
    for (ptrdiff_t i = 0; i < n; i++) {
        /* An overflowed denominator must not pass for a perfect match: inf - inf is NaN. */
        const double under1 = mx[i] * mx[i] + my[i] * my[i] + c1, under2 = vx[i] + vy[i] + c2;
        e1[i] = clamp(ratio_or(md[i] * md[i], under1, 0), 0, 2) + (under1 - under1);
        e2[i] = clamp(ratio_or(vd[i], under2, 0), 0, 2) + (under2 - under2);
    }
}

static int stable_emit(sf_sweep *sweep, const char *rows, ptrdiff_t row, ptrdiff_t n) {
    sf_stable *self = (sf_stable *)sweep;
    const sf_tile *tile = sweep->tile;
    const double *power = tile->job->exponents;
    const int plain = power[0] == 1 && power[1] == 1 && power[2] == 1;
    const double *f1 = plain ? self->outlet.e1 : self->powered[0];
    const double *f2 = plain ? self->outlet.e2 : self->powered[1];
    for (; n--; row++, rows += sweep->row_bytes) {
        if (tile->masked) R(keep_centres)(&self->outlet, &self->reader, row);
        stable_terms(self, (const double *)rows);
        if (!plain) apply_exponents(self);
        if (tile->job->gains) {
            if (tile->job->upstream) R(read_upstream)(&self->outlet, row);
            stable_partials(self, f1, f2, (const double *)rows, row);
            continue;
        }
        self->outlet.index = sf_map_index(tile, &tile->windows, row);
        stable_maps(self);
        R(deliver)(&self->outlet, f1, f2);
    }
    return 1;
}

static int stable_engine(sf_tile *tile) {
    const ptrdiff_t width = tile->windows.count[tile->last];
    sf_stable self;
    self.vectors = SF_CEIL(width, LANES);
    R(plan_lines)(&self.lines, tile, 4, width);
    sf_plan_sweep(&self.sweep, tile, &tile->windows,
                  self.vectors * SF_STABLE_PITCH * (ptrdiff_t)sizeof(double));
    R(plan_outlet)(&self.outlet, tile, width);
    plan_reader(&self.reader, tile, self.lines.span);
    for (int j = 0; j < 3; j++) {
        self.mean[j] = SF_TAKE(tile, width, double);
        self.var[j] = SF_TAKE(tile, width, double);
        if (j < 2) self.powered[j] = SF_TAKE(tile, width, double);
    }
    self.cov = SF_TAKE(tile, width, double);
    if (!tile->memory) return 1;
    self.sweep.row = stable_row;
    self.sweep.combine = stable_combine;
    self.sweep.emit = stable_emit;
    if (tile->job->gains) choose_pivots(tile, &self.reader);
    return sf_run_sweep(&self.sweep);
}

static int stable_gradient(sf_tile *tile) { return R(gradient)(tile, stable_engine); }
