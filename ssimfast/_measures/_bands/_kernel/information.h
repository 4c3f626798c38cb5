/* The moments of a band's vectors, and the information that each position carries. */

#define NOISE 0.4        /* the observer's noise variance, for samples in 0..255 */
#define NEGLIGIBLE 1e-15 /* smaller variances count as 0 */

/* A row's positions are read through lines: the vector's components, the distorted band's
 * neighbourhood, and the quality. */
enum { CENTRE = 4, PARENT = 9, DISTORTED = SF_COMPONENTS, QUALITY = DISTORTED + 9, LINES };
typedef void line_sums(const sf_bands *, const double *const *lines, ptrdiff_t n, double *scratch,
                       double *sums);

/* Wang and Li enlarge n samples bilinearly to 4 n - 3 and keep every other one. Returns the
 * coarse sample before the fine sample `i`, and sets the share of the one after. */
SF_INLINE ptrdiff_t locate(ptrdiff_t i, ptrdiff_t n, double *share) {
    const double at = SF_MAX((double)(4 * i - 1) * ((double)n / (double)(8 * n - 6)) - 0.5, 0);
    const ptrdiff_t before = SF_MIN((ptrdiff_t)at, n - 2);
    *share = SF_MIN(at - (double)before, 1);
    return before;
}

static void enlarge(sf_plane parent, ptrdiff_t row, ptrdiff_t first, ptrdiff_t n,
                    double *__restrict line, double *__restrict out) {
    double down, right;
    const double *above = parent.data + locate(row, parent.height, &down) * parent.width;
    for (ptrdiff_t i = 0; i < parent.width; i++)
        line[i] = above[i] + down * (above[i + parent.width] - above[i]);
    for (ptrdiff_t i = 0; i < n; i++) {
        const double *at = line + locate(first + i, parent.width, &right);
        out[i] = at[0] + right * (at[1] - at[0]);
    }
}

/* Give `add` the row in whole vectors. The last is filled with zeros, which add nothing. */
static void sweep(line_sums *add, const sf_bands *bands, ptrdiff_t row, double *scratch,
                  double *sums) {
    const ptrdiff_t width = bands->reference.width, margin = bands->margin, n = width - 2 * margin;
    const ptrdiff_t whole = n - n % F64_LANES;
    const double *lines[LINES];
    double tail[LINES][F64_LANES] = {{0}};
    for (int k = 0; k < 9; k++) {
        const ptrdiff_t offset = (row + k / 3 - 1) * width + margin + k % 3 - 1;
        lines[k] = bands->reference.data + offset;
        lines[DISTORTED + k] = bands->distorted.data + offset;
    }
    if (bands->parent.data) enlarge(bands->parent, row, margin, n, scratch + n, scratch);
    else memset(scratch, 0, (size_t)n * sizeof(double));
    lines[PARENT] = scratch;
    lines[QUALITY] = bands->quality.data ? bands->quality.data + (row - margin) * n : scratch;
    add(bands, lines, whole, scratch + n, sums);
    for (int k = 0; k < LINES; k++) {
        memcpy(tail[k], lines[k] + whole, (size_t)(n - whole) * sizeof(double));
        lines[k] = tail[k];
    }
    add(bands, lines, F64_LANES, scratch + n, sums);
}

static void add_moments(const sf_bands *bands, const double *const *lines, ptrdiff_t n,
                        double *scratch, double *sums) {
    (void)bands;
    SF_UNROLL
    for (int a = 0; a < SF_COMPONENTS; a++) {
        f64_vec totals[SF_COMPONENTS];
        for (int b = 0; b < SF_COMPONENTS; b++) totals[b] = f64_set(0);
        for (ptrdiff_t i = 0; i < n; i += F64_LANES) {
            const f64_vec u = f64_load(lines[a] + i);
            SF_UNROLL
            for (int b = a; b < SF_COMPONENTS; b++)
                totals[b] = f64_fma(u, f64_load(lines[b] + i), totals[b]);
        }
        SF_UNROLL
        for (int b = a; b < SF_COMPONENTS; b++) {
            f64_store(scratch, totals[b]);
            for (ptrdiff_t i = 0; i < F64_LANES; i++) sums[a * SF_COMPONENTS + b] += scratch[i];
        }
    }
}

SF_INLINE f64_vec local_scale(const sf_bands *bands, const double *const *lines, ptrdiff_t i) {
    f64_vec scale = f64_set(0);
    SF_UNROLL
    for (int a = 0; a < SF_COMPONENTS; a++) {
        f64_vec white = f64_set(0);
        SF_UNROLL
        for (int b = a; b < SF_COMPONENTS; b++)
            white = f64_fma(f64_set(bands->whiten[a][b]), f64_load(lines[b] + i), white);
        scale = f64_fma(white, white, scale);
    }
    return scale;
}

/* Regress the distorted neighbourhood on the reference's. Returns the gain, and sets the variance
 * left over. No constant steadies the division, so samples are measured from the centre one: a flat
 * neighbourhood then has no variance at all. */
SF_INLINE f64_vec regress(const double *const *lines, ptrdiff_t i, f64_vec *noise) {
    const f64_vec zero = f64_set(0), ninth = f64_set(1.0 / 9), least = f64_set(NEGLIGIBLE);
    f64_vec r = zero, d = zero, rr = zero, dd = zero, rd = zero;
    SF_UNROLL
    for (int k = 0; k < 9; k++) {
        if (k == CENTRE) continue;
        const double *const *other = lines + DISTORTED;
        const f64_vec a = f64_sub(f64_load(lines[k] + i), f64_load(lines[CENTRE] + i));
        const f64_vec b = f64_sub(f64_load(other[k] + i), f64_load(other[CENTRE] + i));
        r = f64_add(r, a), d = f64_add(d, b);
        rr = f64_fma(a, a, rr), dd = f64_fma(b, b, dd), rd = f64_fma(a, b, rd);
    }
    r = f64_mul(r, ninth), d = f64_mul(d, ninth);
    rr = f64_fnma(r, r, f64_mul(rr, ninth));
    dd = f64_fnma(d, d, f64_mul(dd, ninth));
    rd = f64_fnma(r, d, f64_mul(rd, ninth));
    f64_vec gain = f64_div(rd, f64_add(rr, least));
    gain = f64_if_greater(least, rr, zero, f64_if_greater(least, dd, zero, gain));
    *noise = f64_max(zero, f64_fnma(gain, rd, dd));
    return gain;
}

/* A weight is the sum over the variances v of log(base + slope v): one logarithm of a product. */
static void add_weights(const sf_bands *bands, const double *const *lines, ptrdiff_t n,
                        double *scratch, double *sums) {
    double *bases = scratch, *slopes = bases + n, *products = slopes + n, total = 0, weights = 0;
    const f64_vec one = f64_set(1), precision = f64_set(1 / NOISE);
    for (ptrdiff_t i = 0; i < n; i += F64_LANES) {
        f64_vec noise, product = one;
        const f64_vec gain = regress(lines, i, &noise), base = f64_fma(noise, precision, one);
        const f64_vec scale = f64_mul(local_scale(bands, lines, i), precision);
        const f64_vec slope = f64_mul(f64_fma(gain, gain, base), scale);
        for (int k = 0; k < bands->components; k++)
            product = f64_mul(product, f64_fma(slope, f64_set(bands->variances[k]), base));
        f64_store(bases + i, base), f64_store(slopes + i, slope), f64_store(products + i, product);
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        double weight = log(products[i]);
        if (isinf(weight)) {
            weight = 0;
            for (int k = 0; k < bands->components; k++)
                weight += log(bases[i] + slopes[i] * bands->variances[k]);
        }
        total += weight * lines[QUALITY][i];
        weights += weight;
    }
    sums[0] += total;
    sums[1] += weights;
}

static void moments(const sf_bands *bands, ptrdiff_t row, double *scratch, double *sums) {
    sweep(add_moments, bands, row, scratch, sums);
}

static void weigh(const sf_bands *bands, ptrdiff_t row, double *scratch, double *sums) {
    sweep(add_weights, bands, row, scratch, sums);
}
