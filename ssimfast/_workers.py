"""How many threads a call may use."""

import functools
import math
import os
from typing import Any

from ssimfast import _checks


def _read(*parts: str) -> str:
    try:
        with open(os.path.join(*parts)) as file:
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


def usable_cores() -> int:
    """Cores left by affinity and the cgroup quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    return int(min(len(affinity(0)) if affinity else os.cpu_count() or 1, cgroup_limit()))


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
