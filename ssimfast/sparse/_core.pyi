import numpy as np
from numpy.typing import NDArray

ATOM_BLOCK: int

def gram_matrix(
    atoms: NDArray[np.float64], panels: NDArray[np.float64], workers: int | None
) -> NDArray[np.float64]: ...
def pursue(
    signals: NDArray[np.float64],
    energy: NDArray[np.float64],
    tolerance: NDArray[np.float64],
    panels: NDArray[np.float64],
    gram: NDArray[np.float64] | None,
    limit: int,
    workers: int | None,
) -> tuple[NDArray[np.float64], NDArray[np.int32], NDArray[np.int32]]: ...
