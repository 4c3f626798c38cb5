/* Orthogonal matching pursuit on unit atoms, for a run of signals. */
#ifndef SF_PURSUIT_H
#define SF_PURSUIT_H

#include <stddef.h>
#include <stdint.h>

#include "platform.h"

enum {
    SF_ATOM_BLOCK = 32, /* the atom count is padded with zero atoms to a multiple of this */
    SF_SIGNAL_GROUP = 4 /* signals that share one pass over the dictionary */
};

typedef struct {
    ptrdiff_t n_features;
    ptrdiff_t width;         /* atoms, with the padding */
    ptrdiff_t limit;         /* most atoms for one signal */
    const double *panels;    /* (width / SF_ATOM_BLOCK, n_features, SF_ATOM_BLOCK): the atoms */
    const double *gram;      /* (width, width), or NULL to work each row out when it is needed */
    const double *signals;   /* (n_signals, n_features) */
    const double *energy;    /* (n_signals): squared norms */
    const double *tolerance; /* (n_signals): stop at this squared norm of the residual */
    int32_t *counts;         /* out, (n_signals): atoms taken */
    int32_t *indices;        /* out, (n_signals, limit) */
    double *values;          /* out, (n_signals, limit) */
} sf_pursuit;

static inline size_t sf_pursuit_scratch(const sf_pursuit *job)
{
    return sizeof(double) * ((SF_SIGNAL_GROUP + job->limit) * job->width + 2 * job->limit);
}

typedef struct {
    /* Code signals first..stop - 1. */
    void (*pursue)(const sf_pursuit *job, ptrdiff_t first, ptrdiff_t stop, double *scratch);
    /* Write the products of a group of signals with every atom, as rows of `out`. */
    void (*correlate)(const sf_pursuit *job, const double *const *signals, double *out);
} sf_routines;

extern const sf_routines sf_pursuit_baseline;
#ifdef SF_X86
extern const sf_routines sf_pursuit_avx2;
#else
#define sf_pursuit_avx2 sf_pursuit_baseline
#endif

#endif
