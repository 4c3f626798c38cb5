from typing import Any

import numpy as np
from numpy.typing import NDArray

MARGIN: int
SIDE: int
TILE: int

def filter_tiles(
    corners: NDArray[np.intp],
    pilot: NDArray[np.float32],
    noisy: NDArray[np.float32],
    moments: NDArray[np.float32] | None,
    taper: NDArray[np.float32],
    sums: NDArray[np.float32],
    settings: Any,
    workers: int | None,
) -> None: ...
