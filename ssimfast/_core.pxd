# The one door to threads and instruction sets, for every extension in the package.

# Task `index` of a job. `scratch` is this thread's own: 64-byte aligned, and not cleared.
ctypedef void (*task_fn)(void* context, Py_ssize_t index, void* scratch) noexcept nogil

# Run tasks 0..n_tasks - 1 without the GIL. `workers` is the caller's option, unchecked.
# `seconds` roughly estimates the whole job on one thread: it keeps small jobs serial, and spaces
# the checks for Ctrl-C, which come between tasks.
cdef int run_tasks(
    task_fn task, void* context, Py_ssize_t n_tasks, size_t scratch_bytes, object workers,
    double seconds,
) except -1

# 0 for the baseline, 1 for AVX2 with FMA, 2 for AVX-512; capped by SSIMFAST_SIMD.
cdef int simd_level() noexcept nogil
