/* The row routines of IW-SSIM: its Laplacian pyramid and its information weights. */
#ifndef SF_BANDS_H
#define SF_BANDS_H

#include "platform.h"

/* A position's vector is its 3x3 neighbourhood, then its parent or 0. */
#define SF_COMPONENTS 10

typedef struct {
    double *data; /* C-contiguous */
    ptrdiff_t height, width;
} sf_plane;

typedef struct {
    sf_plane reference, distorted, parent; /* parent.data may be NULL */
    sf_plane quality;                      /* one value for each position */
    ptrdiff_t margin;                      /* samples at each edge that are not positions */
    int components;                        /* 9 without a parent */
    /* A vector's local scale is |whiten u|^2; the variances are those along its principal axes. */
    double whiten[SF_COMPONENTS][SF_COMPONENTS], variances[SF_COMPONENTS];
} sf_bands;

typedef void (*sf_row_filter)(sf_plane fine, sf_plane coarse, ptrdiff_t row, double *scratch);
typedef void (*sf_row_sums)(const sf_bands *bands, ptrdiff_t row, double *scratch, double *sums);

typedef struct {
    sf_row_filter reduce;   /* write a row of `coarse` */
    sf_row_filter subtract; /* take the expanded `coarse` from a row of `fine` */
    sf_row_sums moments;    /* add u u' to the upper triangle of `sums` */
    sf_row_sums weigh;      /* add weight * quality to sums[0], and weight to sums[1] */
} sf_band_routines;

extern const sf_band_routines sf_bands_baseline, sf_bands_avx2;

/* Bytes of scratch for any routine, on bands this wide. */
static inline size_t sf_bands_scratch(ptrdiff_t width) {
    return (size_t)(4 * (width + 8)) * sizeof(double);
}

#endif
