/* Mutual information from the joint histogram of each window. A histogram holds the joint cells,
   then a's margin, then b's, so that one sum over columns updates all three. */
#include <math.h>
#include <string.h>

#include "windows.h"

static ptrdiff_t length_of(const sf_windows *job)
{
    return job->bins * (job->bins + 2);
}

/* A ring of column histograms, and the window's. */
size_t sf_information_scratch(const sf_windows *job)
{
    return (size_t)(job->size + 1) * (size_t)length_of(job) * sizeof(double);
}

static void count_column(const sf_windows *job, ptrdiff_t row, ptrdiff_t x, double *histogram)
{
    ptrdiff_t bins = job->bins, pitch = job->cols + job->size - 1;
    const double *a = job->a + row * pitch + x, *b = job->b + row * pitch + x;
    memset(histogram, 0, (size_t)length_of(job) * sizeof(double));
    for (ptrdiff_t y = 0; y < job->size; y++) {
        ptrdiff_t i = (ptrdiff_t)a[y * pitch], j = (ptrdiff_t)b[y * pitch];
        double weight = job->taps[y];
        histogram[i * bins + j] += weight;
        histogram[bins * bins + i] += weight;
        histogram[bins * bins + bins + j] += weight;
    }
}

static void add(double *sum, const double *part, double factor, ptrdiff_t length)
{
    for (ptrdiff_t i = 0; i < length; i++) sum[i] += factor * part[i];
}

static double sum_xlogx(const sf_windows *job, const double *counts, ptrdiff_t length)
{
    double sum = 0;
    if (job->box)
        for (ptrdiff_t i = 0; i < length; i++) sum += job->xlogx[(ptrdiff_t)counts[i]];
    else
        for (ptrdiff_t i = 0; i < length; i++)
            if (counts[i] > 0) sum += counts[i] * log(counts[i]);
    return sum;
}

/* Of one margin: its occupied bins less one, and the sum of their inverse shares less one. */
static void describe_margin(const double *counts, ptrdiff_t bins, double total, double *freedom,
                            double *sparsity)
{
    *freedom = *sparsity = -1;
    for (ptrdiff_t i = 0; i < bins; i++)
        if (counts[i] > 0) {
            *freedom += 1;
            *sparsity += total / counts[i];
        }
}

void sf_information(const sf_windows *job, ptrdiff_t row, void *scratch)
{
    ptrdiff_t size = job->size, bins = job->bins, cells = bins * bins, length = length_of(job);
    ptrdiff_t plane = job->rows * job->cols;
    double *ring = scratch, *window = ring + size * length, total = job->total;
    double whole = total * log(total);

    memset(scratch, 0, sf_information_scratch(job));
    for (ptrdiff_t x = 1 - size; x < job->cols; x++) {
        double *newest = ring + (x + size - 1) % size * length;
        /* A box's counts are whole numbers, so a running sum is exact. */
        if (job->box) add(window, newest, -1, length);
        count_column(job, row, x + size - 1, newest);
        if (job->box) add(window, newest, 1, length);
        if (x < 0) continue;
        if (!job->box) {
            memset(window, 0, (size_t)length * sizeof(double));
            for (ptrdiff_t i = 0; i < size; i++)
                add(window, ring + (x + i) % size * length, job->taps[i], length);
        }

        double freedom_a, freedom_b, sparsity_a, sparsity_b;
        describe_margin(window + cells, bins, total, &freedom_a, &sparsity_a);
        describe_margin(window + cells + bins, bins, total, &freedom_b, &sparsity_b);
        double freedom = freedom_a * freedom_b;
        double information =
            (sum_xlogx(job, window, cells) - sum_xlogx(job, window + cells, 2 * bins) + whole) /
            total;
        double *out = job->out + row * job->cols + x;
        out[0] = freedom > 0 && information > 0 ? information : 0;
        out[plane] = freedom;
        out[2 * plane] = sparsity_a * sparsity_b;
    }
}
