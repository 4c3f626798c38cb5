/* The pursuit, compiled once per instruction set: define ROUTINES and the vector macros first.
 *
 * The residual is never formed. Row k of `basis` holds the products of every atom with the k-th
 * chosen atom, made orthonormal to those before it. So the residual's correlations lose one
 * multiple of that row per step, and a chosen atom's column of `basis` is its row of the Cholesky
 * factor.
 */
#include <math.h>

#include "pursuit.h"

/* Vectors that each loop keeps in registers. Their lanes must divide SF_ATOM_BLOCK. */
enum { CORRELATED = 2, SEARCHED = 4, DEFLATED = 8 };

/* A squared correlation below this share of the signal's energy is rounding error. */
static const double NEGLIGIBLE = 1e-26;
/* An atom whose squared distance from the span of the chosen ones is below this lies in it. */
static const double DEPENDENT = 1e-13;

/* An atom's first sample; the rest follow at steps of SF_ATOM_BLOCK. */
static const double *column(const sf_pursuit *job, ptrdiff_t atom)
{
    const ptrdiff_t within = atom % SF_ATOM_BLOCK;
    return job->panels + (atom - within) * job->n_features + within;
}

static void correlate(const sf_pursuit *job, const double *const *signals, double *out)
{
    const ptrdiff_t width = job->width;
    for (ptrdiff_t start = 0; start < width; start += CORRELATED * LANES) {
        vec sums[SF_SIGNAL_GROUP][CORRELATED];
        for (int s = 0; s < SF_SIGNAL_GROUP; s++)
            for (int j = 0; j < CORRELATED; j++)
                sums[s][j] = SPLAT(0.0);
        const double *row = column(job, start);
        for (ptrdiff_t i = 0; i < job->n_features; i++, row += SF_ATOM_BLOCK)
            for (int s = 0; s < SF_SIGNAL_GROUP; s++)
                for (int j = 0; j < CORRELATED; j++)
                    sums[s][j] = MADD(SPLAT(signals[s][i]), LOAD(row + j * LANES), sums[s][j]);
        for (int s = 0; s < SF_SIGNAL_GROUP; s++)
            for (int j = 0; j < CORRELATED; j++)
                STORE(out + s * width + start + j * LANES, sums[s][j]);
    }
}

/* The first entry of greatest magnitude. */
static ptrdiff_t largest(const double *values, ptrdiff_t width)
{
    enum { SPAN = SEARCHED * LANES };
    vec running[SEARCHED];
    for (int j = 0; j < SEARCHED; j++)
        running[j] = SPLAT(0.0);
    for (ptrdiff_t start = 0; start < width; start += SPAN)
        for (int j = 0; j < SEARCHED; j++)
            running[j] = MAX(running[j], ABS(LOAD(values + start + j * LANES)));
    double peaks[SPAN], peak = 0;
    for (int j = 0; j < SEARCHED; j++)
        STORE(peaks + j * LANES, running[j]);
    for (int j = 0; j < SPAN; j++)
        peak = peak > peaks[j] ? peak : peaks[j];
    ptrdiff_t best = width - 1;
    for (int j = 0; j < SPAN; j++)
        if (peaks[j] == peak)
            for (ptrdiff_t i = j; i < best; i += SPAN)
                if (fabs(values[i]) == peak)
                    best = i;
    return best;
}

/* The products of one atom with every atom; `spare` holds them if there is no Gram matrix.
 * They are summed in the order of `correlate`, so both ways give the same bits. */
static const double *gram_row(const sf_pursuit *job, ptrdiff_t atom, double *restrict spare)
{
    if (job->gram)
        return job->gram + atom * job->width;
    const double *own = column(job, atom);
    for (ptrdiff_t start = 0; start < job->width; start += LANES) {
        const double *other = column(job, start);
        vec sum = SPLAT(0.0);
        for (ptrdiff_t i = 0; i < job->n_features * SF_ATOM_BLOCK; i += SF_ATOM_BLOCK)
            sum = MADD(SPLAT(own[i]), LOAD(other + i), sum);
        STORE(spare + start, sum);
    }
    return spare;
}

/* Make row k of `basis` from a row of the Gram matrix, and take `step` of it off `correlations`. */
static void deflate(const double *products, const double *weights, double pivot, double step,
                    ptrdiff_t k, ptrdiff_t width, double *basis, double *restrict correlations)
{
    const vec scale = SPLAT(1 / pivot), back = SPLAT(-step);
    for (ptrdiff_t start = 0; start < width; start += DEFLATED * LANES) {
        double *row = basis + start, *out = correlations + start;
        vec sums[DEFLATED];
        for (int j = 0; j < DEFLATED; j++)
            sums[j] = LOAD(products + start + j * LANES);
        for (ptrdiff_t i = 0; i < k; i++, row += width)
            for (int j = 0; j < DEFLATED; j++)
                sums[j] = MADD(SPLAT(-weights[i]), LOAD(row + j * LANES), sums[j]);
        for (int j = 0; j < DEFLATED; j++) {
            const vec unit = MUL(sums[j], scale);
            STORE(row + j * LANES, unit);
            STORE(out + j * LANES, MADD(back, unit, LOAD(out + j * LANES)));
        }
    }
}

static void code_signal(const sf_pursuit *job, ptrdiff_t signal, double *correlations,
                        double *basis)
{
    const ptrdiff_t width = job->width, limit = job->limit;
    double *weights = basis + limit * width, *pivots = weights + limit;
    double *values = job->values + signal * limit, residual = job->energy[signal];
    int32_t *indices = job->indices + signal * limit;
    ptrdiff_t count = 0;
    for (;;) {
        const ptrdiff_t k = count, atom = largest(correlations, width);
        const double correlation = correlations[atom];
        double distance = 1;
        for (ptrdiff_t i = 0; i < k; i++) {
            weights[i] = basis[i * width + atom];
            distance -= weights[i] * weights[i];
        }
        if (!(correlation * correlation > NEGLIGIBLE * job->energy[signal] && distance > DEPENDENT))
            break;
        indices[k] = (int32_t)atom;
        pivots[k] = sqrt(distance);
        values[k] = correlation / pivots[k];
        residual -= values[k] * values[k];
        if (++count == limit || residual <= job->tolerance[signal])
            break;
        deflate(gram_row(job, atom, basis + k * width), weights, pivots[k], values[k], k, width,
                basis, correlations);
        correlations[atom] = 0;
    }
    /* Back-substitution turns the orthonormal coordinates into coefficients of the atoms. */
    for (ptrdiff_t k = count - 1; k >= 0; k--) {
        values[k] /= pivots[k];
        for (ptrdiff_t i = 0; i < k; i++)
            values[i] -= basis[i * width + indices[k]] * values[k];
    }
    job->counts[signal] = (int32_t)count;
}

static void pursue(const sf_pursuit *job, ptrdiff_t first, ptrdiff_t stop, double *scratch)
{
    while (first < stop) {
        ptrdiff_t group[SF_SIGNAL_GROUP];
        const double *signals[SF_SIGNAL_GROUP];
        int size = 0;
        /* Signals within their tolerance, as most patches are when denoising, cost nothing. */
        for (; first < stop && size < SF_SIGNAL_GROUP; first++) {
            job->counts[first] = 0;
            if (job->limit && job->energy[first] > job->tolerance[first])
                group[size++] = first;
        }
        if (!size)
            return;
        for (int s = 0; s < SF_SIGNAL_GROUP; s++)
            signals[s] = job->signals + group[s < size ? s : 0] * job->n_features;
        correlate(job, signals, scratch);
        for (int s = 0; s < size; s++)
            code_signal(job, group[s], scratch + s * job->width,
                        scratch + SF_SIGNAL_GROUP * job->width);
    }
}

const sf_routines ROUTINES = {pursue, correlate};
