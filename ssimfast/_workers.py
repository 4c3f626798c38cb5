"""How many threads a call may use, and on which cores."""

import contextlib
import ctypes
import functools
import math
import os
import re
from collections.abc import Iterator
from typing import Any

from ssimfast import _checks

# Whether OpenMP is told to bind threads. Each copy of libgomp then pins the thread that loads it.
BINDING = (
    hasattr(os, "sched_setaffinity")
    and any(os.environ.get(name) for name in ("OMP_PLACES", "OMP_PROC_BIND", "GOMP_CPU_AFFINITY"))
    and os.environ.get("OMP_PROC_BIND", "").strip().lower() != "false"
)


def _read(*parts: str) -> str:
    try:
        with open(os.path.join(*parts), errors="surrogateescape") as file:
            return file.read()
    except OSError:
        return ""


@functools.cache
def cgroup_limit(root: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> float:
    """The tightest CPU quota on this process's control group or its ancestors, in cores."""
    limit = math.inf
    groups = {line.split(":", 2)[-1] for line in _read(membership).splitlines()}
    for group in groups | {""}:
        parts = [part for part in group.split("/") if part]
        for depth in range(len(parts) + 1):
            version1 = os.path.join(root, "cpu", *parts[:depth])
            fields = _read(root, *parts[:depth], "cpu.max").split() or [
                _read(version1, f"cpu.cfs_{name}_us").strip() for name in ("quota", "period")
            ]
            if len(fields) == 2 and all(field.isdigit() and int(field) for field in fields):
                limit = min(limit, math.ceil(int(fields[0]) / int(fields[1])))
    return limit


def _places() -> Iterator[tuple[int, frozenset[int]]]:
    """The number and the cores of each place, in every copy of libgomp that is loaded."""
    for path in set(re.findall(r"/.*/libgomp[^/\n]*$", _read("/proc/self/maps"), re.MULTILINE)):
        with contextlib.suppress(OSError, AttributeError):  # deleted since, or too old to say
            runtime = ctypes.CDLL(path, os.RTLD_NOLOAD)
            for place in range(runtime.omp_get_num_places()):
                cores = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
                runtime.omp_get_place_proc_ids(place, cores)
                yield place, frozenset(cores)


@functools.lru_cache
def _open_to(mask: frozenset[int]) -> frozenset[int]:
    """Where the helpers of a thread with this affinity may run, under binding."""
    places = set(_places())
    cores = frozenset(core for _, place in places for core in place)
    # The first place is where libgomp pins a thread. Any other mask is the host's own choice.
    return cores if (0, mask) in places else (cores & mask or mask)


def _affinity() -> frozenset[int]:
    if not hasattr(os, "sched_getaffinity"):
        return frozenset(range(os.cpu_count() or 1))
    return frozenset(os.sched_getaffinity(0))


def _move_to(cores: frozenset[int]) -> None:
    if hasattr(os, "sched_setaffinity"):
        with contextlib.suppress(OSError):  # the cores may have been withdrawn since
            os.sched_setaffinity(0, cores)


def unpin() -> None:
    """Free a thread of our own from the pin that it inherited."""
    if BINDING:
        _move_to(_open_to(_affinity()))


@contextlib.contextmanager
def unpinned() -> Iterator[None]:
    """Give this thread, and those it starts, all of OpenMP's places; then restore its affinity."""
    if not BINDING:
        yield
        return
    own = _affinity()
    try:
        _move_to(_open_to(own))
        yield
    finally:
        _move_to(own)


@contextlib.contextmanager
def loading_openmp() -> Iterator[None]:
    """Show a copy of libgomp all the cores as it loads, and undo its pinning of this thread."""
    with unpinned():
        yield
    _open_to.cache_clear()


def usable_cores() -> int:
    """Cores left by affinity, OpenMP's places and the cgroup quota."""
    return int(min(len(_open_to(_affinity()) if BINDING else _affinity()), cgroup_limit()))


def environment_limit() -> int:
    """The first entry of ``OMP_NUM_THREADS``, or 0 when it sets no limit."""
    entry = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(entry) if entry.isdecimal() else 0


def check_workers(workers: Any) -> int:
    """A thread count, or 0 for the default. Negative values count back from all, as in SciPy."""
    if workers is None:
        return 0
    count = _checks.integer(workers, "workers", least=None)
    if count < 0:
        count += usable_cores() + 1
    if count < 1:
        raise ValueError(
            f"workers must be positive, -1 for all cores or None for the default, not {workers}"
        )
    # OpenMP ends the process when it cannot start a thread, and more than this never helps.
    return count if count <= 8 else min(count, max(8, 2 * usable_cores()))
