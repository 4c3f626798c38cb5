"""The bridge to the row routines of IW-SSIM. Each task is a strip of rows."""

import numpy as np

from ssimfast._core cimport run_tasks, simd_level


cdef extern from "bands.h" nogil:
    enum:
        SF_COMPONENTS

    ctypedef struct sf_plane:
        double* data
        ptrdiff_t height, width

    ctypedef struct sf_bands:
        sf_plane reference, distorted, parent, quality
        ptrdiff_t margin
        int components
        double whiten[SF_COMPONENTS][SF_COMPONENTS]
        double variances[SF_COMPONENTS]

    ctypedef void (*sf_row_sums)(const sf_bands*, ptrdiff_t, double*, double*) noexcept nogil
    ctypedef void (*sf_row_filter)(sf_plane, sf_plane, ptrdiff_t, double*) noexcept nogil

    ctypedef struct sf_band_routines:
        sf_row_filter reduce, subtract
        sf_row_sums moments, weigh

    const sf_band_routines sf_bands_baseline
    const sf_band_routines sf_bands_avx2
    size_t sf_bands_scratch(ptrdiff_t)


cdef const sf_band_routines* routines = &sf_bands_avx2 if simd_level() else &sf_bands_baseline
cdef ptrdiff_t STRIP = 16


cdef struct Filtering:
    sf_row_filter routine
    sf_plane fine, coarse
    ptrdiff_t rows


cdef struct Summing:
    sf_row_sums routine
    const sf_bands* bands
    sf_plane sums  # one row for each strip


cdef sf_plane plane(const double[:, ::1] array) except *:
    if array is None or min(array.shape[0], array.shape[1]) < 1:
        raise ValueError("a band is missing or empty")
    return sf_plane(<double*>&array[0, 0], array.shape[0], array.shape[1])


cdef void filter_task(void* context, Py_ssize_t index, void* scratch) noexcept nogil:
    cdef Filtering* job = <Filtering*>context
    cdef ptrdiff_t row
    for row in range(index * STRIP, min((index + 1) * STRIP, job.rows)):
        job.routine(job.fine, job.coarse, row, <double*>scratch)


cdef void sum_task(void* context, Py_ssize_t index, void* scratch) noexcept nogil:
    cdef Summing* job = <Summing*>context
    cdef ptrdiff_t row, first = job.bands.margin + index * STRIP
    for row in range(first, min(first + STRIP, job.bands.reference.height - job.bands.margin)):
        job.routine(job.bands, row, <double*>scratch, job.sums.data + index * job.sums.width)


cdef int run_filter(Filtering job, workers) except -1:
    cdef double seconds = 1e-9 * job.fine.height * job.fine.width
    cdef ptrdiff_t tasks = (job.rows + STRIP - 1) // STRIP
    return run_tasks(filter_task, &job, tasks, sf_bands_scratch(job.fine.width), workers, seconds)


def split(double[:, ::1] fine, workers):
    """Return the next low-pass level, and leave in `fine` the detail that it lacks."""
    cdef sf_plane large = plane(fine)
    if min(large.height, large.width) < 3:
        raise ValueError("a level needs sides of at least 3")
    coarse = np.empty(((large.height + 1) // 2, (large.width + 1) // 2))
    cdef sf_plane small = plane(coarse)
    run_filter(Filtering(routines.reduce, large, small, small.height), workers)
    run_filter(Filtering(routines.subtract, large, small, large.height), workers)
    return coarse


cdef class Bands:
    """One band of each image, and the reference's next band if it has one."""

    cdef sf_bands bands
    cdef object arrays, workers

    def __cinit__(self, reference, distorted, parent, workers):
        self.arrays, self.workers = (reference, distorted, parent), workers
        self.bands.reference, self.bands.distorted = plane(reference), plane(distorted)
        halves = tuple([(side + 1) // 2 for side in reference.shape])
        if reference.shape != distorted.shape or min(halves) < 2:
            raise ValueError("the bands must have one shape, with sides of at least 3")
        self.bands.components = SF_COMPONENTS - (parent is None)
        if parent is not None:
            if parent.shape != halves:
                raise ValueError("the parent band must have half the size")
            self.bands.parent = plane(parent)

    cdef object add_up(self, sf_bands bands, sf_row_sums routine, ptrdiff_t count):
        cdef ptrdiff_t rows = bands.reference.height - 2 * bands.margin
        sums = np.zeros(((rows + STRIP - 1) // STRIP, count))
        cdef Summing job = Summing(routine, &bands, plane(sums))
        cdef size_t scratch = sf_bands_scratch(bands.reference.width)
        cdef double seconds = 1e-8 * rows * bands.reference.width
        run_tasks(sum_task, &job, job.sums.height, scratch, self.workers, seconds)
        return sums.sum(axis=0)

    def moments(self):
        """The upper triangle of the mean of u u', for the vectors u of all inner positions."""
        cdef sf_bands bands = self.bands
        bands.margin = 1
        sums = self.add_up(bands, routines.moments, SF_COMPONENTS * SF_COMPONENTS)
        sums /= (bands.reference.height - 2) * (bands.reference.width - 2)
        return sums.reshape(SF_COMPONENTS, SF_COMPONENTS)[:bands.components, :bands.components]

    def weigh(self, quality, const double[:, ::1] whiten, const double[::1] variances):
        """The sums of weight times `quality`, and of weight. `whiten` is upper triangular."""
        cdef sf_bands bands = self.bands
        cdef int i, j
        bands.quality = plane(quality)
        bands.margin = (bands.reference.height - bands.quality.height) // 2
        if (
            bands.margin < 1
            or bands.quality.height != bands.reference.height - 2 * bands.margin
            or bands.quality.width != bands.reference.width - 2 * bands.margin
            or not whiten.shape[0] == whiten.shape[1] == variances.shape[0] == bands.components
        ):
            raise ValueError("the map or the model does not fit the bands")
        for i in range(bands.components):
            bands.variances[i] = variances[i]
            for j in range(bands.components):
                bands.whiten[i][j] = whiten[i, j]
        return tuple(self.add_up(bands, routines.weigh, 2).tolist())
