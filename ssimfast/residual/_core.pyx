"""The bridge from blocks of finite float64 pixels to the C window routines."""

import numpy as np

from ssimfast._core cimport run_tasks


cdef extern from "windows.h" nogil:
    ctypedef struct sf_windows:
        const double* a
        const double* b
        const double* taps
        double total
        bint box
        ptrdiff_t rows, cols, size
        double* out
        ptrdiff_t bins
        const double* xlogx

    ptrdiff_t sf_rank_tasks(const sf_windows*)
    size_t sf_rank_scratch(const sf_windows*)
    size_t sf_information_scratch(const sf_windows*)
    void sf_kolmogorov(const sf_windows*, ptrdiff_t, void*) noexcept
    void sf_spearman(const sf_windows*, ptrdiff_t, void*) noexcept
    void sf_information(const sf_windows*, ptrdiff_t, void*) noexcept
    void sf_refine_shape(const sf_windows*, ptrdiff_t, void*) noexcept


ctypedef void (*routine_fn)(const sf_windows*, ptrdiff_t, void*) noexcept nogil

cdef double PIXEL_SECONDS = 3e-9  # roughly, for each pixel of each window


cdef struct Call:
    sf_windows job
    routine_fn routine


cdef void do_task(void* context, Py_ssize_t index, void* scratch) noexcept nogil:
    cdef Call* call = <Call*>context
    call.routine(&call.job, index, scratch)


cdef class Job:
    """The windows of two blocks, and the planes that a routine writes for them."""

    cdef Call call
    cdef object out, inputs

    def __init__(self, const double[:, ::1] a, const double[:, ::1] b, window, planes=1):
        weights = window.taps
        weights /= weights.max()
        cdef const double[::1] taps = weights
        cdef Py_ssize_t size = taps.shape[0]
        cdef Py_ssize_t rows = a.shape[0] - size + 1, cols = a.shape[1] - size + 1
        if a.shape[0] != b.shape[0] or a.shape[1] != b.shape[1] or min(rows, cols) < 1:
            raise ValueError("the blocks must have one shape, no smaller than the window")
        self.out = np.empty((planes, rows, cols))
        self.inputs = a, b, taps
        cdef double[:, :, ::1] out = self.out
        self.call.job = sf_windows(
            a=&a[0, 0], b=&b[0, 0], taps=&taps[0], total=weights.sum() ** 2,
            box=window.sigma is None, rows=rows, cols=cols, size=size, out=&out[0, 0, 0], bins=0,
            xlogx=NULL,
        )

    cdef run(self, routine_fn routine, Py_ssize_t tasks, size_t scratch, workers):
        cdef sf_windows* job = &self.call.job
        cdef double seconds = PIXEL_SECONDS * job.rows * job.cols * job.size * job.size
        self.call.routine = routine
        run_tasks(do_task, &self.call, tasks, scratch, workers, seconds)
        return self.out

    cdef rank(self, routine_fn routine, workers):
        cdef sf_windows* job = &self.call.job
        return self.run(routine, sf_rank_tasks(job), sf_rank_scratch(job), workers)[0]


def kolmogorov(uniform, window, workers):
    """Each window's Kolmogorov-Smirnov distance from the uniform law on [0, 1]."""
    return Job(uniform, uniform, window).rank(sf_kolmogorov, workers)


def spearman(a, b, window, workers):
    """Each window's rank correlation."""
    return Job(a, b, window).rank(sf_spearman, workers)


def refine_shape(rough, a, window, workers):
    """`rough`, with each NaN replaced by that window's skewness² + (excess kurtosis)² / 4."""
    cdef Job task = Job(a, a, window)
    task.out[0] = rough
    return task.run(sf_refine_shape, task.call.job.rows, 0, workers)[0]


def information(a, b, bins, window, workers):
    """Mutual information, degrees of freedom and sparsity, from two blocks of bin numbers."""
    cdef Job task = Job(a, b, window, 3)
    cdef sf_windows* job = &task.call.job
    cdef const double[::1] xlogx
    if not all(0 <= block.min() and block.max() < bins for block in (a, b)):
        raise ValueError(f"bin numbers must lie in 0..{bins - 1}")
    job.bins = bins
    if job.box:
        counts = np.arange(window.size**2 + 1.0)
        xlogx = counts * np.log(np.maximum(counts, 1))
        job.xlogx = &xlogx[0]
    return task.run(sf_information, job.rows, sf_information_scratch(job), workers)


def piecewise(const double[:, ::1] x, const double[:, ::1] coefficients, double upper):
    """Evaluate polynomials, highest power first, that span equal pieces of [0, upper]."""
    result = np.empty((x.shape[0], x.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t pieces = coefficients.shape[0], row, col, piece, power
    cdef double offset, value, scale = pieces / upper
    with nogil:
        for row in range(x.shape[0]):
            for col in range(x.shape[1]):
                offset = min(x[row, col] * scale, <double>pieces) if x[row, col] > 0 else 0
                piece = min(<Py_ssize_t>offset, pieces - 1)
                offset -= piece
                value = 0
                for power in range(coefficients.shape[1]):
                    value = value * offset + coefficients[piece, power]
                out[row, col] = value
    return result
