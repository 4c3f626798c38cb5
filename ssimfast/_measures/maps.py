"""Results for every window."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, get_args

from numpy.typing import ArrayLike, DTypeLike

from ssimfast import _checks
from ssimfast._convention import Convention, Preset
from ssimfast._engine.scores import Map
from ssimfast._inputs.pair import Pair, prepare
from ssimfast._measures.options import shared_options
from ssimfast._types import Array, BatchAxis, DataRange, MapName, NanPolicy


@dataclass(frozen=True, eq=False)
class SSIMMaps:
    """What `ssim_maps` returns: one value per window, and None for a map not asked for.

    Attributes
    ----------
    ssim : ndarray
        ``s1 * s2``, or with exponents the product of the three terms' powers.
    s1, s2 : ndarray
        The similarity of the means, and of what is left when they are removed.
    d1, d2 : ndarray
        The metrics ``sqrt(1 - s1)`` and ``sqrt(1 - s2)``, computed without that subtraction.
    distance : ndarray
        ``sqrt(d1**2 + d2**2)``.
    luminance, contrast, structure : ndarray
        Wang's three terms: `luminance` is `s1`, and ``contrast * structure`` is `s2`.
    """

    ssim: Any = None
    s1: Any = None
    s2: Any = None
    d1: Any = None
    d2: Any = None
    distance: Any = None
    luminance: Any = None
    contrast: Any = None
    structure: Any = None


@dataclass(frozen=True, eq=False)
class LocalStatistics:
    """What `local_statistics` returns: one value per window.

    Attributes
    ----------
    mean_x, mean_y : ndarray
        Weighted means.
    var_x, var_y, cov : ndarray
        Weighted variances, never negative, and the covariance.
    """

    mean_x: Array
    mean_y: Array
    var_x: Array
    var_y: Array
    cov: Array


MAP_NAMES = get_args(MapName)
_STATISTICS = tuple(field.name for field in fields(LocalStatistics))


def check_which(which: Any) -> tuple[str, ...]:
    """The distinct names in `which`."""
    names = (which,) if isinstance(which, str) or not isinstance(which, Iterable) else tuple(which)
    if not names:
        raise ValueError(f"which is empty: choose from {', '.join(MAP_NAMES)}")
    return tuple(dict.fromkeys(_checks.one_of(name, "map", MAP_NAMES) for name in names))


def _compute(pair: Pair, names: tuple[str, ...]) -> dict[str, Array]:
    return dict(zip(names, Map(pair).compute(names), strict=True))


@shared_options
def ssim_maps(
    x: ArrayLike,
    y: ArrayLike,
    which: MapName | Iterable[MapName] = ("ssim",),
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> SSIMMaps:
    """Map SSIM and its parts, all in one pass.

    Parameters
    ----------
    {images}
    which : str or sequence of str
        Any of "ssim", "s1", "s2", "d1", "d2", "distance", "luminance", "contrast", "structure".
    {common}

    Returns
    -------
    SSIMMaps
        Each map has the inputs' axes and one value per window: with the default border a side is
        ``window.size - 1`` shorter than the image's. Windows centred outside a mask are NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast import ssim_maps
    >>> x = np.arange(256, dtype=np.uint8).reshape(16, 16)
    >>> maps = ssim_maps(x, x // 2, ("d1", "d2"))
    >>> maps.d1.shape, round(float(maps.d1[0, 0]), 3), maps.ssim
    ((6, 6), 0.45, None)
    """
    names = check_which(which)
    pair = prepare(
        x, y, data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers
    )
    maps = _compute(pair, tuple({"s1" if name == "luminance" else name for name in names}))
    if "luminance" in names:
        maps["luminance"] = maps["s1"].copy() if "s1" in names else maps.pop("s1")
    return SSIMMaps(**maps)


@shared_options
def local_statistics(
    x: ArrayLike,
    y: ArrayLike,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "propagate",
    convention: Preset | Convention = "wang2004",
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> LocalStatistics:
    """Map the means, variances and covariance of the windows.

    No large squares are subtracted, so the results keep their digits however far the data lie
    from zero, and a flat window's variance is exactly 0. `data_range` is not needed.

    Parameters
    ----------
    {images}
    {common}

    Returns
    -------
    LocalStatistics
        Maps laid out as those of `ssim_maps`.

    Examples
    --------
    >>> from ssimfast import Convention, box, local_statistics
    >>> pairs = Convention(window=box(2))
    >>> found = local_statistics([1, 3, 3], [0, 4, 8], convention=pairs)
    >>> found.mean_x, found.var_x, found.cov
    (array([2., 3.]), array([1., 0.]), array([2., 0.]))
    """
    options = (data_range, channel_axis, batch_axis, mask, nan_policy, convention, dtype, workers)
    return LocalStatistics(**_compute(prepare(x, y, *options, needs="nothing"), _STATISTICS))
