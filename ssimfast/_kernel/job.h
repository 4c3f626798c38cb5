/* A job is one pass over a pair of arrays, cut into tiles that can run in any order.
 *
 * Arrays have the axes (item, channel, spatial...). Tiles are cut from the job's shape alone, and
 * their totals are added in a fixed order, so no result depends on the threads that ran them.
 */
#ifndef SF_JOB_H
#define SF_JOB_H

#include "platform.h"

#define SF_AXES 16

enum { SF_BOOL, SF_U8, SF_I8, SF_U16, SF_I16, SF_U32, SF_I32, SF_U64, SF_I64,
       SF_F16, SF_F32, SF_F64, SF_LONG_DOUBLE };
enum { SF_VALID, SF_SYMMETRIC, SF_MIRROR, SF_REPLICATE, SF_ZERO };

/* A tile that its engine cannot compute accurately moves on to a safer one; see job.c. */
enum { SF_FAST32, SF_CENTRED32, SF_FAST64, SF_STABLE32, SF_STABLE, SF_PACKED, SF_SHRINK, SF_SQUARES,
       SF_ENGINES };

/* With e1 = 1 - S1 and e2 = 1 - S2, what is averaged over the windows. */
enum { SF_NO_POOL, SF_POLYNOMIAL, SF_DISTANCE_POOL };

/* The maps from SF_CONTRAST to SF_COV need a stable engine.
 * SF_SHRINK writes the means and SF_COUNT. */
enum { SF_SSIM, SF_S1, SF_S2, SF_D1, SF_D2, SF_DISTANCE, SF_CONTRAST, SF_STRUCTURE,
       SF_MEAN_X, SF_MEAN_Y, SF_VAR_X, SF_VAR_Y, SF_COV, SF_COUNT, SF_GRADIENT, SF_FIELDS };

typedef struct {
    const char *data, *end; /* first element; one past the highest byte */
    ptrdiff_t item_step, channel_step, step[SF_AXES];
    int type, bytes, swapped;
} sf_array;

/* A sum over `count` windows. For a distance with q other than 1 or 2, it is of (D / peak)^q. */
typedef struct { double sum, count, peak; } sf_total;

/* What the data range decides. */
typedef struct {
    double offset;          /* added to each pixel as it is read; zero padding takes none */
    double scale;           /* a power of two near 1 / data range */
    double c1, c2;          /* after scaling; c2 is also divided by `correction` */
} sf_range;

typedef struct {
    int simd, engine, ndim;
    ptrdiff_t items, channels, shape[SF_AXES];

    /* Window w of an axis starts at pixel w * stride - pad. */
    ptrdiff_t size[SF_AXES], stride[SF_AXES], pad[SF_AXES], windows[SF_AXES];
    int border, running;    /* running: a box on small integers, summed exactly */
    /* Each axis's taps. Those of the fast engines are scaled against each other, so that the last
     * axis's middle tap is 1, and free. */
    const double *taps[SF_AXES], *taps64[SF_AXES];
    const float *taps32[SF_AXES];

    /* Tiles cover `extent`: the windows, or for a gradient the pixels and their repeats. */
    ptrdiff_t extent[SF_AXES], tile[SF_AXES];

    sf_array x, y, mask;    /* mask.data may be NULL */
    int omit_nan;
    int luma, round_luma;   /* mix three channels into one as they are read */
    double luma_weights[3];

    const sf_range *ranges; /* item i has ranges[i * range_step] */
    int range_step;
    double correction;      /* N / (N - 1) for sample covariance, otherwise 1 */
    double exponents[3];

    int pool;
    double polynomial[3];   /* weights of e1, e2 and e1 e2 */
    double p, q, weights[2];

    void *maps[SF_FIELDS];  /* C-contiguous, (item, channel, extent...); NULL if not wanted */
    int any_maps;           /* how many are wanted */
    int maps_are_float32;
    const double *gains;    /* gradient: per item and channel, the weight of each window */
    const void *upstream;   /* NULL, or a further weight for each: laid out and typed as a map */

    volatile int cancelled; /* set from another thread, to abandon the job within a row */
    sf_total *totals;       /* one per task, starting as zeros */
} sf_job;

ptrdiff_t sf_task_count(const sf_job *job);
size_t sf_scratch_bytes(const sf_job *job);
void sf_run_task(const sf_job *job, ptrdiff_t task, void *scratch);

/* Once all tasks have run: the pooled value and the windows in it, per item and channel. */
void sf_reduce(const sf_job *job, double *values, double *counts);

#endif
