"""The bridge to the inner loop of orthogonal matching pursuit."""

import numpy as np

from libc.stdint cimport int32_t

from ssimfast._core cimport run_tasks, simd_level


cdef extern from "pursuit.h" nogil:
    enum:
        SF_ATOM_BLOCK
        SF_SIGNAL_GROUP

    ctypedef struct sf_pursuit:
        ptrdiff_t n_features, width, limit
        const double* panels
        const double* gram
        const double* signals
        const double* energy
        const double* tolerance
        int32_t* counts
        int32_t* indices
        double* values

    ctypedef struct sf_routines:
        void (*pursue)(const sf_pursuit*, ptrdiff_t, ptrdiff_t, double*) noexcept nogil
        void (*correlate)(const sf_pursuit*, const double**, double*) noexcept nogil

    const sf_routines sf_pursuit_baseline
    const sf_routines sf_pursuit_avx2
    size_t sf_pursuit_scratch(const sf_pursuit*)


ATOM_BLOCK = SF_ATOM_BLOCK
cdef const sf_routines* routines = &sf_pursuit_avx2 if simd_level() else &sf_pursuit_baseline


cdef struct Batch:
    sf_pursuit job
    ptrdiff_t n_signals, per_task


cdef void task(void* context, Py_ssize_t index, void* scratch) noexcept nogil:
    cdef Batch* batch = <Batch*>context
    cdef ptrdiff_t first = index * batch.per_task
    cdef ptrdiff_t stop = min(first + batch.per_task, batch.n_signals)
    routines.pursue(&batch.job, first, stop, <double*>scratch)


cdef void gram_task(void* context, Py_ssize_t index, void* scratch) noexcept nogil:
    cdef sf_pursuit* job = <sf_pursuit*>context
    cdef const double* group[SF_SIGNAL_GROUP]
    cdef ptrdiff_t i, first = index * SF_SIGNAL_GROUP
    for i in range(SF_SIGNAL_GROUP):
        group[i] = job.signals + (first + i) * job.n_features
    routines.correlate(job, group, job.values + first * job.width)


def gram_matrix(const double[:, ::1] atoms, const double[:, :, ::1] panels, workers):
    """The products of all pairs of atoms. BLAS would leave its threads spinning against ours."""
    cdef sf_pursuit job
    job.width, job.n_features = atoms.shape[0], atoms.shape[1]
    if (
        panels.shape[0] * SF_ATOM_BLOCK != job.width
        or panels.shape[1] != job.n_features
        or panels.shape[2] != SF_ATOM_BLOCK
    ):
        raise ValueError("the atoms and their panels do not fit together")
    result = np.empty((job.width, job.width))
    cdef double[:, ::1] out = result
    job.panels, job.signals, job.values = &panels[0, 0, 0], &atoms[0, 0], &out[0, 0]
    run_tasks(
        gram_task, &job, job.width // SF_SIGNAL_GROUP, 0, workers,
        1e-10 * job.width * job.width * job.n_features,
    )
    return result


def pursue(
    const double[:, ::1] signals,
    const double[::1] energy,
    const double[::1] tolerance,
    const double[:, :, ::1] panels,
    const double[:, ::1] gram,
    Py_ssize_t limit,
    workers,
):
    """Code the signals, as pursuit.h describes. Returns CSR's data, indices and row pointers."""
    cdef Py_ssize_t n = signals.shape[0], width = panels.shape[0] * SF_ATOM_BLOCK, i, k, end = 0
    if (
        not n == energy.shape[0] == tolerance.shape[0]
        or signals.shape[1] != panels.shape[1]
        or panels.shape[2] != SF_ATOM_BLOCK
        or (gram is not None and not gram.shape[0] == gram.shape[1] == width)
        or not 0 <= limit <= width
        or max(<double>n * limit, <double>width) >= 2.0**31
    ):
        raise ValueError("the arrays of a pursuit do not fit together")
    data, columns = np.empty(n * limit + 1), np.empty(n * limit + 1, np.int32)
    pointers = np.zeros(n + 2, np.int32)
    cdef double[::1] values = data
    cdef int32_t[::1] indices = columns, counts = pointers
    cdef Batch batch
    batch.job = sf_pursuit(
        signals.shape[1], width, limit, &panels[0, 0, 0], NULL, &signals[0, 0],
        &energy[0], &tolerance[0], &counts[1], &indices[0], &values[0],
    )
    if gram is not None:
        batch.job.gram = &gram[0, 0]
    cdef double passes = signals.shape[1] * (1.0 + limit * (gram is None)) + 0.5 * limit * limit
    cdef double seconds = 1e-10 * width * passes
    batch.n_signals = n
    batch.per_task = 64 if seconds < 2e-4 else 4
    run_tasks(
        task, &batch, (n + batch.per_task - 1) // batch.per_task, sf_pursuit_scratch(&batch.job),
        workers, n * seconds,
    )
    for i in range(n):
        for k in range(i * limit, i * limit + counts[i + 1]):
            values[end], indices[end] = values[k], indices[k]
            end += 1
        counts[i + 1] = <int32_t>end
    return data[:end].copy(), columns[:end].copy(), pointers[:n + 1]
