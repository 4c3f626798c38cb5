/* Moments from centred sums, for the nearly flat windows where filtered powers cancel. */
#include <float.h>
#include <math.h>

#include "windows.h"

/* A pixel's deviation from the window's mean is (value - pivot) * scale - mean, within +-2. */
typedef struct {
    const double *corner;
    double pivot, scale, mean;
} centring;

/* The scale is 0 for a constant window. */
static centring centre(const sf_windows *job, const double *corner)
{
    ptrdiff_t size = job->size, pitch = job->cols + size - 1;
    centring c = {corner, corner[size / 2 * (pitch + 1)], 0, 0};
    double spread = 0;
    for (ptrdiff_t y = 0; y < size; y++) {
        double sum = 0, widest = 0;
        for (ptrdiff_t x = 0; x < size; x++) {
            double step = corner[y * pitch + x] - c.pivot;
            sum += job->taps[x] * step;
            widest = larger(widest, fabs(step));
        }
        c.mean += job->taps[y] * sum;
        spread = larger(spread, widest);
    }
    if (spread >= DBL_MIN) c.scale = 1 / spread;
    c.mean *= c.scale / job->total;
    return c;
}

static double deviation(const centring *c, ptrdiff_t offset)
{
    return (c->corner[offset] - c->pivot) * c->scale - c->mean;
}

void sf_refine_correlation(const sf_windows *job, ptrdiff_t row, void *scratch)
{
    ptrdiff_t size = job->size, pitch = job->cols + size - 1;
    double *out = job->out + row * job->cols;
    (void)scratch;
    for (ptrdiff_t col = 0; col < job->cols; col++) {
        if (!isnan(out[col])) continue;
        out[col] = 0;
        centring a = centre(job, job->a + row * pitch + col);
        if (a.scale == 0) continue;
        centring b = centre(job, job->b + row * pitch + col);
        double aa = 0, bb = 0, ab = 0;
        for (ptrdiff_t y = 0; y < size; y++)
            for (ptrdiff_t x = 0; x < size; x++) {
                double weight = job->taps[y] * job->taps[x];
                double u = deviation(&a, y * pitch + x), v = deviation(&b, y * pitch + x);
                aa += weight * (u * u);
                bb += weight * (v * v);
                ab += weight * (u * v);
            }
        if (aa * bb > 0) out[col] = ab / sqrt(aa * bb);
    }
}

void sf_refine_shape(const sf_windows *job, ptrdiff_t row, void *scratch)
{
    ptrdiff_t size = job->size, pitch = job->cols + size - 1;
    double *out = job->out + row * job->cols, total = job->total;
    (void)scratch;
    for (ptrdiff_t col = 0; col < job->cols; col++) {
        if (!isnan(out[col])) continue;
        centring a = centre(job, job->a + row * pitch + col);
        double m2 = 0, m3 = 0, m4 = 0;
        for (ptrdiff_t y = 0; y < size; y++)
            for (ptrdiff_t x = 0; x < size; x++) {
                double u = deviation(&a, y * pitch + x);
                double square = job->taps[y] * job->taps[x] * (u * u);
                m2 += square;
                m3 += square * u;
                m4 += square * (u * u);
            }
        out[col] = 0;
        if (m2 > 0) {
            double excess = m4 / m2 * total / m2 - 3;
            out[col] = (m3 / m2) * (m3 / m2) * total / m2 + excess * excess / 4;
        }
    }
}
