import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def split(fine: _Floats, workers: int | None) -> _Floats: ...

class Bands:
    def __init__(
        self, reference: _Floats, distorted: _Floats, parent: _Floats | None, workers: int | None
    ) -> None: ...
    def moments(self) -> _Floats: ...
    def weigh(
        self, quality: _Floats, whiten: _Floats, variances: _Floats
    ) -> tuple[float, float]: ...
