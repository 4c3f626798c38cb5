"""How much more memory this process may take. Past that, it would be killed without a word."""

import math
import os
import re
from collections.abc import Iterator

from ssimfast._workers import _read


def _field(text: str, name: str, unit: int = 1024) -> float:
    found = re.search(rf"^{name}:?\s+(\d+)", text, re.M)
    return int(found[1]) * unit if found else math.inf


def _group_limits(root: str, membership: str) -> Iterator[int]:
    """The limits on this process's control group and its ancestors, in either version."""
    for group in {line.split(":", 2)[-1] for line in _read(membership).splitlines()} | {""}:
        parts = [part for part in group.split("/") if part]
        for depth in range(len(parts) + 1):
            text = _read(root, *parts[:depth], "memory.max") or _read(
                root, "memory", *parts[:depth], "memory.limit_in_bytes"
            )
            if text.strip().isdigit():
                yield int(text)


def available(root: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> float:
    """Bytes left by ``ulimit``, the container and the machine. Only Linux tells all three."""
    status = _read("/proc/self/status")
    if not status:
        known = "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ())
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if known else math.inf
    machine, limits = _read("/proc/meminfo"), _read("/proc/self/limits")
    bounds = [
        (_field(limits, "Max address space", 1), "VmSize"),
        (_field(limits, "Max data size", 1), "VmData"),
        *((limit, "RssAnon") for limit in _group_limits(root, membership)),
    ]
    left = [limit - (used if (used := _field(status, n)) < math.inf else 0) for limit, n in bounds]
    return max(0, min(_field(machine, "MemAvailable") + _field(machine, "SwapFree"), *left))
