/* The stable engines: the statistics of merge_template.h, and all that is made of them in float64.
 *
 * They merge in float32 only for maps of those statistics, on pixels that it holds exactly.
 */

typedef struct {
    sf_merging merging;
    R(outlet) outlet;
    double *mean[3], *var[3], *cov, *powered[2];
} sf_stable;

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
    const sf_tile *tile = self->outlet.tile;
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
    const sf_tile *tile = self->outlet.tile;
    const sf_job *job = tile->job;
    const double *weights = job->polynomial, *e1 = self->outlet.e1, *e2 = self->outlet.e2;
    const double scale = tile->range.scale, c1 = tile->range.c1;
    const double pivot = tile->pivot * scale, pivot_d = tile->pivot_d * scale;
    for (ptrdiff_t i = 0; i < self->outlet.n; i++) {
        const double mx = self->mean[0][i], my = self->mean[1][i], md = self->mean[2][i];
        double gain = job->gains[tile->plane] * scale, by_y, by_d;
        if (job->upstream) gain *= self->outlet.spare[i];
        if (tile->masked) gain /= in[(i / LANES * 11 + 10) * LANES + i % LANES];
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
    const sf_tile *tile = self->outlet.tile;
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

static void stable_terms(sf_stable *self) {
    const ptrdiff_t n = self->outlet.n;
    const double *mx = self->mean[0], *my = self->mean[1], *md = self->mean[2];
    const double *vx = self->var[0], *vy = self->var[1], *vd = self->var[2];
    const double c1 = self->outlet.tile->range.c1, c2 = self->outlet.tile->range.c2;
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
    const sf_merging *merging = &self->merging;
    const sf_tile *tile = sweep->tile;
    const double *power = tile->job->exponents;
    const int plain = power[0] == 1 && power[1] == 1 && power[2] == 1;
    const double *f1 = plain ? self->outlet.e1 : self->powered[0];
    const double *f2 = plain ? self->outlet.e2 : self->powered[1];
    for (; n--; row++, rows += sweep->row_bytes) {
        if (tile->masked) R(keep_centres)(&self->outlet, &merging->reader, row);
        const int narrow = sweep->row == f32_merge_row;
        if (isnan((narrow ? f32_unpack_row : f64_unpack_row)(merging, rows, self->mean, self->var,
                                                             self->cov)))
            return 0;
        if (merging->signals > 2) stable_terms(self);
        if (merging->signals > 2 && !plain) apply_exponents(self);
        if (tile->job->gains) {
            if (tile->job->upstream) R(read_upstream)(&self->outlet, row, self->outlet.spare);
            stable_partials(self, f1, f2, (const double *)rows, row);
            continue;
        }
        self->outlet.index = sf_map_index(tile, &tile->windows, row);
        stable_maps(self);
        R(deliver)(&self->outlet, f1, f2);
    }
    return 1;
}

/* Plan what follows the merging, and run both. */
static int run_stable(sf_stable *self, sf_tile *tile) {
    const ptrdiff_t width = self->merging.width, room = width + INT_LANES;
    R(plan_outlet)(&self->outlet, tile, width);
    for (int j = 0; j < 3; j++) {
        self->mean[j] = SF_TAKE(tile, room, double);
        self->var[j] = SF_TAKE(tile, room, double);
        if (j < 2) self->powered[j] = SF_TAKE(tile, width, double);
    }
    self->cov = SF_TAKE(tile, room, double);
    if (!tile->memory) return 1;
    self->merging.sweep.emit = stable_emit;
    if (tile->job->gains) choose_pivots(tile, &self->merging.reader);
    return sf_run_sweep(&self->merging.sweep);
}

static int f32_stable_engine(sf_tile *tile) {
    sf_stable self;
    f32_lines lines;
    f32_plan_merging(&self.merging, &lines, tile, 2);
    return run_stable(&self, tile);
}

static int f64_stable_engine(sf_tile *tile) {
    int needs_d = tile->masked || tile->job->pool != SF_NO_POOL || tile->job->gains;
    for (int field = SF_SSIM; field <= SF_DISTANCE; field++) needs_d |= !!tile->job->maps[field];
    sf_stable self;
    f64_lines lines;
    f64_plan_merging(&self.merging, &lines, tile, 2 + needs_d);
    return run_stable(&self, tile);
}
