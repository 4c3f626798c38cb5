# The bridge from Python buffers to a job of _kernel/job.h.

import threading

import numpy as np

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS,
    PyBUF_STRIDES,
    PyBUF_WRITABLE,
    PyBuffer_Release,
    PyObject_GetBuffer,
)


cdef extern from "job.h" nogil:
    enum:
        SF_AXES
        SF_FIELDS
        SF_BOOL

    ctypedef struct sf_array:
        const char* data
        const char* end
        ptrdiff_t item_step, channel_step
        ptrdiff_t step[SF_AXES]
        int type, bytes, swapped

    ctypedef struct sf_total:
        pass

    ctypedef struct sf_range:
        pass

    ctypedef struct sf_job:
        int simd, engine, ndim, border, running, omit_nan, luma, round_luma, pool
        int any_maps, maps_are_float32, range_step, cancelled
        ptrdiff_t items, channels
        ptrdiff_t size[SF_AXES]
        ptrdiff_t stride[SF_AXES]
        ptrdiff_t shape[SF_AXES]
        ptrdiff_t pad[SF_AXES]
        ptrdiff_t windows[SF_AXES]
        ptrdiff_t extent[SF_AXES]
        ptrdiff_t tile[SF_AXES]
        const double* taps[SF_AXES]
        const double* taps64[SF_AXES]
        const float* taps32[SF_AXES]
        const sf_range* ranges
        sf_array x, y, mask
        double correction, p, q
        double luma_weights[3]
        double exponents[3]
        double polynomial[3]
        double weights[2]
        void* maps[SF_FIELDS]
        const double* gains
        const void* upstream
        sf_total* totals

    ptrdiff_t sf_task_count(const sf_job*)
    size_t sf_scratch_bytes(const sf_job*)
    void sf_run_task(const sf_job*, ptrdiff_t, void*)
    void sf_reduce(const sf_job*, double*, double*)


# These name the members of job.h's enumerations, in order.
TYPES = ("b1", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")
BORDERS = ("valid", "symmetric", "mirror", "replicate", "zero")
ENGINES = ("fast32", "centred32", "fast64", "stable32", "stable", "packed", "shrink", "squares")
POOLS = ("none", "polynomial", "distance")
FIELDS = (
    "ssim", "s1", "s2", "d1", "d2", "distance", "contrast", "structure",
    "mean_x", "mean_y", "var_x", "var_y", "cov", "count", "gradient",
)
MAX_AXES = SF_AXES
cdef object empty = np.empty


cdef void job_task(void* job, Py_ssize_t index, void* scratch) noexcept nogil:
    sf_run_task(<const sf_job*>job, index, scratch)


cdef int set_type(sf_array* array, dtype) except -1:
    name = dtype.str[1:]
    array.type = TYPES.index(name) if name in TYPES else len(TYPES)
    array.bytes = dtype.itemsize
    array.swapped = not dtype.isnative
    return 0


cdef class Call:
    """One run of a job. It holds the arrays in place for as long as a thread may use them."""

    cdef sf_job job
    cdef Py_buffer views[SF_FIELDS + 6]
    cdef int held

    cdef Py_buffer* hold(self, array, int flags) except NULL:
        PyObject_GetBuffer(array, &self.views[self.held], flags)
        self.held += 1
        return &self.views[self.held - 1]

    cdef int point(self, sf_array* out, array) except -1:
        cdef Py_buffer* view = self.hold(array, PyBUF_STRIDES)
        cdef int axis
        if view.ndim != self.job.ndim + 2 or view.itemsize != out.bytes:
            raise ValueError("the array does not fit the plan")
        out.data = <const char*>view.buf
        out.end = out.data + view.itemsize
        out.item_step, out.channel_step = view.strides[0], view.strides[1]
        for axis in range(view.ndim):
            out.end += max(0, view.strides[axis] * (view.shape[axis] - 1))
            if axis >= 2:
                out.step[axis - 2] = view.strides[axis]
        return 0

    def run(self, workers, double seconds):
        cdef sf_job* job = &self.job
        run_tasks(job_task, job, sf_task_count(job), sf_scratch_bytes(job), workers, seconds)

    def run_aside(self, workers, seconds):
        """Wait for another thread to do the work, so that Ctrl-C need not wait for a slow tile."""
        workers = _workers.check_workers(workers) or default_workers()
        errors = []

        def work():
            try:
                self.run(workers, seconds)
            except BaseException as error:
                errors.append(error)

        thread = threading.Thread(target=work)
        try:
            thread.start()
            while thread.is_alive():
                thread.join(ROUND_SECONDS)
        finally:
            self.job.cancelled = True
        if errors:
            raise errors.pop()

    def __dealloc__(self):
        free(self.job.totals)
        for i in range(self.held):
            PyBuffer_Release(&self.views[i])


cdef class Job:
    """Everything about a pass but its arrays. ``_engine/plan.py`` makes and explains these."""

    cdef sf_job job
    cdef const double[::1] taps, taps64, ranges
    cdef const float[::1] taps32
    cdef tuple fields
    cdef object map_dtype
    cdef double seconds
    cdef readonly tuple shape, map_shape

    def __init__(
        self, *, engine, shape, dtypes, tile, seconds, windows, extent, ranges, size=None,
        stride=None, pad=None, border="valid", running=False, taps=None, omit_nan=False,
        luma=None, correction=1.0, exponents=(1, 1, 1), pool="none",
        polynomial=(0, 0, 0), p=2.0, q=2.0, weights=(1, 1), fields=(), map_dtype=None,
    ):
        cdef sf_job* job = &self.job
        job.simd, job.engine, job.ndim = level, ENGINES.index(engine), len(shape) - 2
        if job.ndim > SF_AXES:
            raise ValueError(f"at most {SF_AXES} spatial axes are supported, not {job.ndim}")
        job.items, job.channels = shape[0], 1 if luma else shape[1]
        if taps is not None:
            self.taps, self.taps64, self.taps32 = taps
        cdef ptrdiff_t first = 0
        for axis in range(job.ndim):
            job.shape[axis], job.pad[axis] = shape[axis + 2], pad[axis] if pad else 0
            job.size[axis], job.stride[axis] = (size[axis], stride[axis]) if size else (1, 1)
            job.windows[axis], job.extent[axis] = windows[axis], extent[axis]
            job.tile[axis] = tile[axis]
            if taps is not None:
                job.taps[axis], job.taps64[axis] = &self.taps[first], &self.taps64[first]
                job.taps32[axis] = &self.taps32[first]
                first += job.size[axis]
        job.border, job.running = BORDERS.index(border), running
        if len(ranges) not in (1, job.items):
            raise ValueError("the ranges do not fit the plan")
        self.ranges = np.array(ranges, np.float64).reshape(4 * len(ranges))
        job.ranges, job.range_step = <const sf_range*>&self.ranges[0], len(ranges) > 1
        set_type(&job.x, dtypes[0])
        set_type(&job.y, dtypes[1])
        job.mask.type, job.mask.bytes, job.omit_nan = SF_BOOL, 1, omit_nan
        if luma:
            job.luma = True
            job.luma_weights = luma[0]
            job.round_luma = luma[1]
        job.correction = correction
        job.exponents = exponents
        job.polynomial = polynomial
        job.weights = weights
        job.pool, job.p, job.q = POOLS.index(pool), p, q
        job.any_maps, job.maps_are_float32 = len(fields), map_dtype == np.float32
        self.fields = tuple([FIELDS.index(field) for field in fields])
        self.shape, self.map_shape = shape, (job.items, job.channels, *extent)
        self.map_dtype, self.seconds = map_dtype, seconds

    def run(self, x, y, mask, workers, gains=None, upstream=None):
        """Return the pooled values and window counts, per item and channel, and the maps."""
        cdef Call call = Call.__new__(Call)
        cdef sf_job* job = &call.job
        job[0] = self.job
        cdef int writable = PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE, masked = mask is not None
        if not x.shape == y.shape == self.shape:
            raise ValueError("the array does not fit the plan")
        call.point(&job.x, x)
        call.point(&job.y, y)
        if masked:
            call.point(&job.mask, mask)
        if gains is not None:
            job.gains = <const double*>call.hold(gains, PyBUF_C_CONTIGUOUS).buf
        if upstream is not None:
            shape = (job.items, job.channels, *[job.windows[axis] for axis in range(job.ndim)])
            if upstream.shape != shape or upstream.dtype != self.map_dtype:
                raise ValueError("the weights do not fit the plan")
            job.upstream = call.hold(upstream, PyBUF_C_CONTIGUOUS).buf
        maps = [empty(self.map_shape, self.map_dtype) for _ in self.fields]
        for field, array in zip(self.fields, maps):
            job.maps[<int>field] = call.hold(array, writable).buf
        pooled = empty((2, job.items, job.channels))
        cdef double* values = <double*>call.hold(pooled, writable).buf
        cdef ptrdiff_t tasks = sf_task_count(job)
        job.totals = <sf_total*>calloc(tasks, sizeof(sf_total))
        if not job.totals:
            raise MemoryError(f"cannot allocate the totals of {tasks} tiles")
        if self.seconds > ROUND_SECONDS * tasks:
            call.run_aside(workers, self.seconds)
        else:
            call.run(workers, self.seconds)
        sf_reduce(job, values, values + job.items * job.channels)
        return pooled[0], pooled[1], maps
