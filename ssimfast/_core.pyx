"""The thread loop, and the bridge from Python buffers to the C tile routines."""

import contextlib
import os

from ssimfast import _checks, _workers

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.stdlib cimport calloc, free, malloc


cdef extern from "pythread.h" nogil:
    ctypedef void* PyThread_type_lock
    int WAIT_LOCK, NOWAIT_LOCK
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock)
    int PyThread_acquire_lock(PyThread_type_lock, int)
    void PyThread_release_lock(PyThread_type_lock)
    unsigned long PyThread_start_new_thread(void (*)(void*) noexcept nogil, void*)


cdef extern from "platform.h" nogil:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define SF_OPENMP 1
    #define SF_OPENMP_FUNCTION omp_get_max_threads
    #else
    #define SF_OPENMP 0
    #define SF_OPENMP_FUNCTION NULL
    #define omp_get_max_threads() 0
    #endif
    """
    bint SF_OPENMP
    int (*SF_OPENMP_FUNCTION)()
    int omp_get_max_threads()
    int sf_detect_simd()
    void sf_watch_forks(int (*)())
    bint sf_forked()
    bint sf_claim_openmp()
    double sf_now()
    ptrdiff_t sf_take(ptrdiff_t*)


SIMD_NAMES = ("baseline", "avx2", "avx512")
cdef int level = min(
    sf_detect_simd(),
    SIMD_NAMES.index(
        _checks.one_of(os.environ.get("SSIMFAST_SIMD") or "avx512", "SSIMFAST_SIMD", SIMD_NAMES)
    ),
)
SIMD = SIMD_NAMES[level]
OPENMP = bool(SF_OPENMP)
sf_watch_forks(SF_OPENMP_FUNCTION)

# Under binding, OpenMP would pin each calling thread for good, so ordinary threads stand in.
cdef bint binding = _workers.BINDING
cdef object as_it_is = contextlib.nullcontext()

cdef double ROUND_SECONDS = 0.03  # between checks for Ctrl-C
cdef double THREAD_SECONDS = 5e-5  # the least work that repays waking a thread

# Held by the one call that is using the default threads; calls made meanwhile stay serial.
cdef PyThread_type_lock default_team = PyThread_allocate_lock()
# Default calls stay serial until this time, after threads proved slower on a busy machine.
cdef double serial_until = 0


cdef struct Round:
    task_fn task
    void* context
    ptrdiff_t next
    ptrdiff_t stop


cdef struct Worker:
    Round* round
    char* scratch
    PyThread_type_lock running
    ptrdiff_t done
    double seconds


cdef int simd_level() noexcept nogil:
    return level


def default_workers():
    """The threads that ``workers=None`` allows now."""
    if sf_forked():
        return 1
    with _workers.unpinned() if binding else as_it_is:  # LLVM's runtime pins whoever asks it
        limits = (_workers.usable_cores(), _workers.environment_limit(), omp_get_max_threads())
    return min([limit for limit in limits if limit])


cdef void drain(Worker* worker) noexcept nogil:
    cdef Round* shared = worker.round
    cdef double start = sf_now()
    cdef ptrdiff_t done = 0, index = sf_take(&shared.next)
    while index < shared.stop:
        shared.task(shared.context, index, worker.scratch)
        done += 1
        index = sf_take(&shared.next)
    worker.done = done
    worker.seconds = sf_now() - start


cdef void drain_and_report(void* worker) noexcept nogil:
    drain(<Worker*>worker)
    PyThread_release_lock((<Worker*>worker).running)


cdef void run_round(Worker* team, int size) noexcept nogil:
    cdef int i
    if size == 1:
        drain(team)
    elif SF_OPENMP and not binding and sf_claim_openmp():
        for i in prange(size, num_threads=size, schedule="static"):
            drain(&team[i])
    else:
        # A thread that cannot be started only leaves more tasks for the others.
        for i in range(1, size):
            team[i].running = PyThread_allocate_lock()
            if team[i].running:
                PyThread_acquire_lock(team[i].running, WAIT_LOCK)
                if PyThread_start_new_thread(drain_and_report, &team[i]) == <unsigned long>-1:
                    PyThread_release_lock(team[i].running)
        drain(team)
        for i in range(1, size):
            if team[i].running:
                PyThread_acquire_lock(team[i].running, WAIT_LOCK)
                PyThread_release_lock(team[i].running)
                PyThread_free_lock(team[i].running)


cdef void run_default_round(Worker* team, int size) noexcept nogil:
    """Use the threads unless they are taken, or lately cost more than they saved."""
    global serial_until
    if not PyThread_acquire_lock(default_team, NOWAIT_LOCK):
        drain(team)
        return
    cdef double start = sf_now(), per_task = 1e9, lost
    cdef ptrdiff_t tasks = team.round.stop - team.round.next
    cdef int i
    if start < serial_until:
        size = 1
    run_round(team, size)
    if size > 1:
        for i in range(size):
            if team[i].done:
                per_task = min(per_task, team[i].seconds / team[i].done)
        lost = sf_now() - start - 1.1 * per_task * tasks
        if lost > 0:
            serial_until = sf_now() + min(10 * lost, 0.5)
    PyThread_release_lock(default_team)


cdef int run_tasks(
    task_fn task, void* context, Py_ssize_t n_tasks, size_t scratch_bytes, object workers,
    double seconds,
) except -1:
    cdef int asked = 0 if workers is None else _workers.check_workers(workers)
    cdef int i, size = 1
    cdef double useful = min(<double>n_tasks, seconds / THREAD_SECONDS)
    if useful >= 2:
        size = <int>min(useful, <double>(asked or default_workers()))
    cdef double share = min(1.0, ROUND_SECONDS * size / (seconds + 1e-9))
    cdef Py_ssize_t per_round = max(size, <Py_ssize_t>(share * n_tasks) + 1), start = 0
    cdef size_t pitch = (scratch_bytes + 127) // 64 * 64
    cdef Round shared = Round(task, context, 0, 0)
    cdef Worker* team = <Worker*>calloc(size, sizeof(Worker))
    cdef char* memory = NULL
    if <double>scratch_bytes * size < 1e18:
        memory = <char*>malloc(pitch * size + 64)
    try:
        if not team or not memory:
            raise MemoryError(f"cannot allocate {size} x {scratch_bytes} bytes of scratch space")
        for i in range(size):
            team[i].round = &shared
            team[i].scratch = memory + (64 - <size_t>memory % 64) + i * pitch
        with _workers.unpinned() if binding and size > 1 else as_it_is:
            while start < n_tasks:
                shared.next = start
                shared.stop = start = min(n_tasks, start + per_round)
                with nogil:
                    if asked or size == 1:
                        run_round(team, size)
                    else:
                        run_default_round(team, size)
                PyErr_CheckSignals()
    finally:
        free(memory)
        free(team)
    return 0


include "_job.pxi"
include "_glance.pxi"
