/* Statistics of every whole window of a block, for the tests that moments alone cannot give. */
#ifndef SF_WINDOWS_H
#define SF_WINDOWS_H

#include <stddef.h>

/* There are rows x cols windows. The inputs are finite, contiguous, and size - 1 larger along
   each axis. Each routine below does one task of a job; tasks share no output. */
typedef struct {
    const double *a, *b;
    const double *taps; /* `size` weights, all exactly 1 for a box */
    double total;       /* the weight of a whole window */
    int box;
    ptrdiff_t rows, cols, size;
    double *out;
    ptrdiff_t bins;      /* histograms: a and b hold whole numbers below this */
    const double *xlogx; /* histograms: n log n for each count of a box */
} sf_windows;

/* Unlike fmax and fmin, these need not allow for NaN, and so are one instruction. */
static inline double larger(double a, double b)
{
    return a > b ? a : b;
}

static inline double smaller(double a, double b)
{
    return a < b ? a : b;
}

/* A task is a square tile of windows. */
ptrdiff_t sf_rank_tasks(const sf_windows *job);
size_t sf_rank_scratch(const sf_windows *job);
/* The Kolmogorov-Smirnov distance of `a` from the uniform law on [0, 1]. */
void sf_kolmogorov(const sf_windows *job, ptrdiff_t task, void *scratch);
/* The correlation of mid-ranks; 0 where either window is constant. */
void sf_spearman(const sf_windows *job, ptrdiff_t task, void *scratch);

/* A task is a row of windows. Writes three planes: the mutual information, the degrees of freedom
   of the occupied bins, and the numerator of Williams's correction. */
size_t sf_information_scratch(const sf_windows *job);
void sf_information(const sf_windows *job, ptrdiff_t row, void *scratch);

/* A task is a row of windows. Each NaN in `out` becomes skewness^2 + (excess kurtosis)^2 / 4. */
void sf_refine_shape(const sf_windows *job, ptrdiff_t row, void *scratch);

#endif
