/* One pass of non-local denoising: match blocks, and filter each group of them together. */
#ifndef SF_GROUPS_H
#define SF_GROUPS_H

#include <stddef.h>
#include <stdint.h>

#include "platform.h"

enum {
    SF_BLOCK = 8,    /* matrices are padded to multiples of this, which every vector divides */
    SF_MOST = 128,   /* blocks in a group, and pixels in a block */
    SF_STRIDE = 136, /* between a matrix's rows; a power of two would thrash the cache */
    SF_SIDE = 16,    /* the longest side of a block, and the length of the taper's rows */
    SF_SEARCH = 64,  /* the widest search */
    SF_MARGIN = 32,  /* floats after each row of a plane, which vectors may run into */
    SF_TILE = SF_SEARCH + SF_SIDE /* tiles with one between them write to no common pixel */
};

/* Planes are float32, in units of the noise's standard deviation.
 *
 * With a group's blocks as the centred rows of P in the pilot, and of Z in
 * pilot + share (noisy - pilot), the noise in Z is taken as
 *
 *     strength n (P P' + ridge n I)^-1 Z,    where n is the length of a row,
 *
 * or as the same of the transposes. That is the combination of rows with the least expected error
 * (Herbreteau and Kervrann, 2022), and transposed the Wiener filter of the group's covariance.
 */
typedef struct {
    ptrdiff_t channels, height, width, pitch;
    ptrdiff_t rows, columns; /* of a block */
    ptrdiff_t count;         /* blocks in a group */
    ptrdiff_t step;          /* between the blocks that each gather a group */
    ptrdiff_t search;        /* side of the square of positions searched */
    int across_pixels;       /* transpose: mix each block's pixels, and not the group's blocks */
    int keep_mean;           /* centre on the mean block, and not on the mean pixel */
    float share, ridge, strength;
    const float *pilot;      /* the estimate so far; its first plane is matched */
    const float *noisy;
    const float *means;      /* of each block there, to match by S2; NULL for squared distance */
    const float *spreads;    /* likewise, its variance plus C2 / 2 */
    const float *taper;      /* weights within a block, and zeros beside it */
    float *noise;            /* gains the weighted estimates of the noise */
    float *weights;          /* gains their weights, at each block's first pixel */
} sf_groups;

/* A thread's scratch memory. */
typedef struct {
    float pilot[SF_MOST * SF_STRIDE], noisy[SF_MOST * SF_STRIDE];
    float turned[SF_MOST * SF_STRIDE], filter[SF_MOST * SF_STRIDE];
    float distances[SF_SEARCH];
    int32_t keys[SF_SEARCH * SF_SEARCH];
    ptrdiff_t places[SF_MOST + 1];
} sf_group;

/* Filter the groups that are gathered from the tile at (top, left). */
void sf_groups_baseline(const sf_groups *job, ptrdiff_t top, ptrdiff_t left, sf_group *group);
void sf_groups_avx2(const sf_groups *job, ptrdiff_t top, ptrdiff_t left, sf_group *group);

#ifndef SF_X86
#define sf_groups_avx2 sf_groups_baseline
#endif

#endif
