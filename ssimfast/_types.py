"""The names that annotations share. A ``Literal`` is also the list that a check accepts."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]
Progress = Callable[[int, int], object]  # called with the steps done, and their total

BatchAxis = int | tuple[int, ...]
# A span, the bounds (low, high), or an array of spans with one for each batch item.
DataRange = float | tuple[float, float] | ArrayLike

NanPolicy = Literal["propagate", "omit", "raise"]
Pooling = Literal["product", "sum"]
MapName = Literal["ssim", "s1", "s2", "d1", "d2", "distance", "luminance", "contrast", "structure"]
