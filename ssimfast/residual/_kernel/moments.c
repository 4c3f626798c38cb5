/* Skewness and kurtosis from centred sums, for the windows where filtered powers cancel. */
#include <float.h>
#include <math.h>

#include "windows.h"

static double shape_of(const sf_windows *job, const double *corner)
{
    const double *taps = job->taps, total = job->total;
    ptrdiff_t size = job->size, pitch = job->cols + size - 1;
    double pivot = corner[size / 2 * (pitch + 1)], mean = 0, spread = 0;
    for (ptrdiff_t y = 0; y < size; y++)
        for (ptrdiff_t x = 0; x < size; x++) {
            double step = corner[y * pitch + x] - pivot;
            mean += taps[y] * taps[x] / total * step;
            spread = larger(spread, fabs(step));
        }
    if (spread < DBL_MIN) return 0;

    double scale = 1 / spread, m2 = 0, m3 = 0, m4 = 0;
    for (ptrdiff_t y = 0; y < size; y++)
        for (ptrdiff_t x = 0; x < size; x++) {
            double u = (corner[y * pitch + x] - pivot - mean) * scale;
            double square = taps[y] * taps[x] * (u * u);
            m2 += square;
            m3 += square * u;
            m4 += square * (u * u);
        }
    if (!(m2 > 0)) return 0;
    double excess = m4 / m2 * total / m2 - 3;
    return (m3 / m2) * (m3 / m2) * total / m2 + excess * excess / 4;
}

void sf_refine_shape(const sf_windows *job, ptrdiff_t row, void *scratch)
{
    const double *corner = job->a + row * (job->cols + job->size - 1);
    double *out = job->out + row * job->cols;
    (void)scratch;
    for (ptrdiff_t col = 0; col < job->cols; col++)
        if (isnan(out[col])) out[col] = shape_of(job, corner + col);
}
