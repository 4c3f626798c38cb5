from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

SIMD: str
OPENMP: bool
MAX_AXES: int

def default_workers() -> int: ...
def plainly_fit(
    arrays: Iterable[NDArray[Any]], yardstick: tuple[float, float, bool, float]
) -> bool: ...

class Job:
    def __init__(self, **fields: Any) -> None: ...
    def run(
        self,
        x: NDArray[Any],
        y: NDArray[Any],
        mask: NDArray[np.bool_] | None,
        workers: int | None,
        gains: NDArray[np.float64] | None = None,
        upstream: NDArray[Any] | None = None,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], list[NDArray[Any]]]: ...
