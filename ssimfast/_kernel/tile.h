/* One tile of one channel: its place, its scratch memory, and the sweep that streams over it. */
#ifndef SF_TILE_H
#define SF_TILE_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "job.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

#ifdef _MSC_VER
#define SF_INLINE static __forceinline
#else
#define SF_INLINE static inline __attribute__((always_inline))
#endif

/* GCC needs telling to unroll; the other compilers do it themselves. */
#if defined(__GNUC__) && !defined(__clang__)
#define SF_UNROLL _Pragma("GCC unroll 32")
#define SF_TWICE _Pragma("GCC unroll 2")
#else
#define SF_UNROLL
#define SF_TWICE
#endif

#define SF_MIN(a, b) ((a) < (b) ? (a) : (b))
#define SF_MAX(a, b) ((a) > (b) ? (a) : (b))
#define SF_CEIL(n, step) (((n) + (step) - 1) / (step))

/* The four sums of seven in a row among ten values, which share most of their additions. */
#define SF_SUM_SEVENS(type, add, in, out) \
    do { \
        const type all = add(add(in[3], in[4]), add(in[5], in[6])); \
        const type left = add(all, add(in[2], in[1])), right = add(all, add(in[7], in[8])); \
        out[0] = add(left, in[0]), out[1] = add(left, in[7]); \
        out[2] = add(right, in[2]), out[3] = add(right, in[9]); \
    } while (0)

typedef struct { ptrdiff_t first[SF_AXES], count[SF_AXES]; } sf_box;

typedef struct {
    const sf_job *job;
    int last;                  /* the axis along which rows run */
    ptrdiff_t size, stride;    /* the window's, along that axis */
    ptrdiff_t plane;           /* item * channels + channel */
    const char *x, *y, *mask;  /* that plane's first elements */
    int masked;
    sf_range range;
    sf_box windows;
    sf_total total;
    sf_total *beside;          /* the job's totals from this tile's on, channel by channel */

    /* Subtracted from x and y, and from x - y, before anything is squared. */
    double pivot, pivot_d;

    /* For a gradient: the padded pixels to write, and three planes of partial derivatives. */
    sf_box pixels;
    void *partials;
    ptrdiff_t partial_pitch;

    /* With no memory an engine only takes what it would need, which measures the scratch. */
    char *memory;
    size_t used;
} sf_tile;

/* Returns 0 when it cannot promise its accuracy for this tile. */
typedef int sf_engine(sf_tile *tile);
typedef struct { sf_engine *forward[SF_ENGINES], *gradient[SF_ENGINES]; } sf_routines;
extern const sf_routines sf_baseline, sf_avx2, sf_avx512;

/* Aligned scratch for `count` things, with a spare vector at the end. */
static inline void *sf_take_scratch(sf_tile *tile, ptrdiff_t count, size_t bytes) {
    char *start = tile->memory ? tile->memory + tile->used : NULL;
    const size_t size = ((size_t)count * bytes + 127) / 64 * 64;
    tile->used += size;
#ifdef __SANITIZE_ADDRESS__
    /* All pieces share one allocation, so an overrun shows only if they are fenced apart. */
    tile->used += 256;
    if (start) ASAN_UNPOISON_MEMORY_REGION(start, size);
    if (start) ASAN_POISON_MEMORY_REGION(start + size, 256);
#endif
    return start;
}
#define SF_TAKE(tile, count, type) ((type *)sf_take_scratch(tile, count, sizeof(type)))

/* Pixels under `count` windows along an axis. */
static inline ptrdiff_t sf_span(const sf_job *job, int axis, ptrdiff_t count) {
    return (count - 1) * job->stride[axis] + job->size[axis];
}

static inline ptrdiff_t sf_rows(const sf_box *box, int last) {
    ptrdiff_t rows = 1;
    for (int axis = 0; axis < last; axis++) rows *= box->count[axis];
    return rows;
}

/* Where row number `row` of a box starts. */
static inline void sf_locate(const sf_box *box, int last, ptrdiff_t row, ptrdiff_t *at) {
    at[last] = box->first[last];
    for (int axis = last - 1; axis > 0; axis--) {
        at[axis] = box->first[axis] + row % box->count[axis];
        row /= box->count[axis];
    }
    if (last) at[0] = box->first[0] + row;
}

/* The first pixel, or the centre, of the first window of row `row`. It may lie in the padding. */
static inline void sf_locate_pixel(const sf_tile *tile, ptrdiff_t row, int centre, ptrdiff_t *at) {
    const sf_job *job = tile->job;
    sf_locate(&tile->windows, tile->last, row, at);
    for (int axis = 0; axis <= tile->last; axis++)
        at[axis] = at[axis] * job->stride[axis] - job->pad[axis] + centre * (job->size[axis] / 2);
}

/* Padding that a gradient leaves out: zeros stand for no pixel, so they need no derivative. */
static inline ptrdiff_t sf_skipped(const sf_job *job, int axis) {
    return job->gains && job->border == SF_ZERO ? job->pad[axis] : 0;
}

/* The index in a map at which row `row` of the tile's windows, or of its pixels, starts. */
static inline ptrdiff_t sf_map_index(const sf_tile *tile, const sf_box *box, ptrdiff_t row) {
    const ptrdiff_t *sides = box == &tile->windows ? tile->job->windows : tile->job->extent;
    ptrdiff_t at[SF_AXES], index = tile->plane;
    sf_locate(box, tile->last, row, at);
    for (int axis = 0; axis <= tile->last; axis++) {
        if (box == &tile->pixels) at[axis] -= sf_skipped(tile->job, axis);
        index = index * sides[axis] + at[axis];
    }
    return index;
}

/* Fold `part` into `total`; `q` is the power of a scaled sum, or 0 for a plain one. */
void sf_add_total(sf_total *total, sf_total part, double q);

static inline double sf_scaled_power(const sf_job *job) {
    return job->pool == SF_DISTANCE_POOL && job->q != 1 && job->q != 2 ? job->q : 0;
}

/* A separable filter in any number of dimensions, streamed.
 *
 * `row` filters one line of pixels. A slab is all that has been filtered at one position of an
 * axis: a row for the last axis but one, a sheet of rows for the one before, and so on. Each axis
 * keeps a ring of slabs, which `combine` filters into the next slab up, and `emit` consumes the
 * finished rows. Engines embed this struct as their first member.
 */
#define SF_BLOCK 4
typedef struct sf_sweep sf_sweep;
struct sf_sweep {
    void (*row)(sf_sweep *, const ptrdiff_t *at, char *out);
    /* Make `n` slabs, the first of them number `index`, from the slabs at ring + offsets[]. */
    void (*combine)(sf_sweep *, int axis, const ptrdiff_t *offsets, ptrdiff_t index, int n,
                    char *out);
    /* Take `n` rows from number `row` on. Returning 0 abandons the sweep. */
    int (*emit)(sf_sweep *, const char *rows, ptrdiff_t row, ptrdiff_t n);

    sf_tile *tile;
    int top; /* the first axis to filter: those before it have one window of one pixel */
    const ptrdiff_t *size, *count;
    ptrdiff_t stride[SF_AXES], block[SF_AXES];
    ptrdiff_t origin[SF_AXES], at[SF_AXES], row_bytes, slab_bytes[SF_AXES];
    char *ring[SF_AXES], *finished;
    ptrdiff_t *offsets[SF_AXES];
};

/* Take the rings for a sweep that makes `box`: the tile's windows or its pixels. */
void sf_plan_sweep(sf_sweep *sweep, sf_tile *tile, const sf_box *box, ptrdiff_t row_bytes);
int sf_run_sweep(sf_sweep *sweep);

#endif
