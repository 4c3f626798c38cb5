"""Geodesics between vectors and between images."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssimfast import _checks
from ssimfast._inputs import as_finite
from ssimfast._inputs.rows import chunks
from ssimfast._types import Array, DataRange, Floats
from ssimfast.geometry._arcs import Arc, Ends, InfiniteDistance, on_line, shortest
from ssimfast.geometry._components import ImagePair, roots, spread
from ssimfast.geometry._vectors import EPS, across, norm, perpendicular

_BLOCK = 1 << 15  # values computed at a time, so that they are still cached when stored
_NO_MEAN = shortest(Ends(0.0, 0.0, 0.0, 0.0), 1.0, 0.0)


class _Channel(NamedTuple):
    """One channel's path: a mean, plus an arc in the plane spanned by two rows."""

    mean: Arc
    arc: Arc
    plane: Floats


def read_fractions(t: ArrayLike) -> Floats:
    """Fractions of the way along a path."""
    fractions = as_finite(t, "t") if np.size(t) else np.empty(np.shape(t))
    if (outside := fractions[(fractions < 0) | (fractions > 1)]).size:
        raise ValueError(f"t must be between 0 and 1, not {outside[0]}")
    return fractions


class Geodesic:
    """A shortest path at constant speed, made by `geodesic` or `normalized_geodesic`.

    ``path(t)`` is the point a fraction `t` of the way along.

    Examples
    --------
    >>> from ssimfast.geometry import normalized_geodesic
    >>> path = normalized_geodesic([1, 0], [4, 0])
    >>> path([0, 0.5, 1]).round(12).tolist()
    [[1.0, 0.0], [2.0, 0.0], [4.0, 0.0]]
    """

    def __init__(
        self,
        pair: ImagePair,
        channels: Sequence[_Channel],
        length: float,
        remake: Callable[..., "Geodesic"],
    ) -> None:
        ends, channel_axis = pair.given, pair.channel_axis
        single = all(end.dtype.kind == "f" and end.itemsize <= 4 for end in ends)
        self._dtype: type[np.floating[Any]] = np.float32 if single else np.float64
        self._ends = tuple(end.copy() for end in ends)
        self._arcs = [(channel.mean, channel.arc) for channel in channels]
        self._planes = np.array([channel.plane for channel in channels], dtype=self._dtype)
        self._run = 1 if channel_axis is None else math.prod(ends[0].shape[channel_axis + 1 :])
        self._length, self._unit, self._remake = length, pair.unit, remake
        self._low = pair.constants.low

    def __reduce__(self) -> tuple[Any, ...]:
        # The public call that made the path: smaller than its planes, and free of closures.
        return self._remake, self._ends

    @property
    def length(self) -> float:
        """The length of the path: the geodesic distance between its ends."""
        return self._length

    def __repr__(self) -> str:
        return f"Geodesic(shape={self._ends[0].shape}, length={self._length:.6g})"

    def __call__(self, t: ArrayLike) -> NDArray[np.floating[Any]]:
        """The points at `t`.

        Parameters
        ----------
        t : float or array_like
            Fractions of the way, from 0 (exactly `x`) to 1 (exactly `y`).

        Returns
        -------
        ndarray
            Of shape ``t.shape + x.shape``; float64, unless both ends are float32 or float16.
            Values are not clipped to the data range.
        """
        fractions = read_fractions(t)
        times = fractions.ravel()
        shape = self._ends[0].shape
        frames = np.empty(times.shape + shape, self._dtype)
        if self._length and times.size:
            self._draw(times, frames)
        else:
            frames[...] = self._ends[0]
        for time, end in enumerate(self._ends):
            frames[times == time] = end
        return frames.reshape(fractions.shape + shape)

    def _draw(self, times: Floats, frames: Array) -> None:
        means = self._unit * np.array([mean.at(times).real for mean, _ in self._arcs])
        points = self._unit * np.array([arc.at(times) for _, arc in self._arcs])
        offsets = (means + self._low).astype(self._dtype)[..., None, None]
        weights = np.stack([points.real, points.imag], axis=-1).astype(self._dtype)
        # Whatever the channel axis, a frame is a series of runs, one from each channel in turn.
        channels, run = len(self._arcs), self._run
        runs = frames.reshape(len(times), -1, channels, run).transpose(2, 0, 1, 3)
        step = max(1, _BLOCK // (channels * run))
        for some in chunks(len(times), max(1, step // runs.shape[2])):
            for start in range(0, runs.shape[2], step):
                out = runs[:, some, start : start + step]
                block = weights[:, some] @ self._planes[..., start * run : (start + step) * run]
                np.add(block.reshape(out.shape), offsets[:, some], out=out)


def _connect(
    x: Floats, y: Floats, change: Floats, q: float, epsilon: float, zero_mean: bool
) -> tuple[Arc, Floats]:
    """The geodesic from `x` to `y` = `x` + `change`, and an orthonormal basis of its plane."""
    inner, outer = norm(x), norm(y)
    if inner > outer:
        arc, plane = _connect(y, x, -change, q, epsilon, zero_mean)
        return arc.reversed(), plane
    plane = np.zeros((2, x.size))
    if inner == 0:
        plane[0] = y / (outer or 1)
        return on_line(0.0, outer, outer, q, epsilon), plane
    along = plane[0] = x / inner
    side = across(change, along)
    if zero_mean:
        side -= side.mean()
    height, reach, forward = norm(side), float(y @ along), float(change @ along)
    if x.size - zero_mean > 1 and height > 8 * EPS * norm(change):
        plane[1] = side / height
    elif reach < 0 and (detour := perpendicular(along, zero_mean)) is not None:
        plane[1], height = detour, 0.0  # opposite points: every plane through them is as good
    else:
        return on_line(inner, reach, forward, q, epsilon), plane
    total = inner + outer
    gap = forward * ((inner + reach) / total) + height * (height / total)
    ends = Ends(inner, outer, abs(gap), math.atan2(height, reach))
    return shortest(ends, q, epsilon), plane


def normalized_geodesic(
    x: ArrayLike, y: ArrayLike, *, q: float = 1, epsilon: float = 0
) -> Geodesic:
    """The shortest path between two vectors when a step counts ``|dx| / M(|x|)``.

    M(r) is ``r**q``, or ``sqrt(r**2 + epsilon**2)`` when `epsilon` is positive (thesis,
    section 4.2). The default, M = r, gives the logarithmic spiral.

    Parameters
    ----------
    x, y : array_like
        The ends, of one shape. Each is taken whole, as one vector.
    q : float
        From 0, the straight line, to 1.
    epsilon : float
        The stability constant. It needs ``q=1``.

    Returns
    -------
    Geodesic
        Opposite points have many shortest paths, and this is one of them.

    Raises
    ------
    ValueError
        When the distance is infinite: M = r, and the path cannot avoid the origin.

    Examples
    --------
    >>> from ssimfast.geometry import normalized_geodesic
    >>> round(normalized_geodesic([1, 0], [0, 4], epsilon=1).length, 10)
    1.8232984386
    """
    pair = ImagePair.of_vectors(x, y)
    q, epsilon = _checks.number(q, "q"), _checks.non_negative(epsilon, "epsilon")
    if not 0 <= q <= 1:
        raise ValueError(f"q must be between 0 and 1, not {q}")
    if epsilon and q != 1:
        raise ValueError(f"epsilon needs q=1, not q={q}: give only one of them")
    start, stop, unit = pair.x[0], pair.y[0], pair.unit
    try:
        arc, plane = _connect(start, stop, stop - start, q, epsilon / unit, zero_mean=False)
    except InfiniteDistance:
        raise ValueError(
            "the distance is infinite, since with q=1 and epsilon=0 no path reaches or crosses "
            "the origin: use epsilon > 0 or q < 1"
        ) from None
    remake = partial(normalized_geodesic, q=q, epsilon=epsilon)
    return Geodesic(pair, [_Channel(_NO_MEAN, arc, plane)], arc.length * unit ** (1 - q), remake)


def _image_channel(means: Floats, parts: Floats, epsilon1: float, epsilon2: float) -> _Channel:
    (mean_x, mean_y, shift), (part_x, part_y, change) = means.tolist(), parts
    try:
        mean = on_line(mean_x, mean_y, shift, 1.0, epsilon1)
    except InfiniteDistance:
        raise ValueError(
            "the distance is infinite, since with k1=0 a mean can neither leave 0 nor change "
            "sign: use k1 > 0"
        ) from None
    try:
        arc, plane = _connect(part_x, part_y, change, 1.0, epsilon2, zero_mean=True)
    except InfiniteDistance:
        raise ValueError(
            "the distance is infinite, since with k2=0 no path reaches or passes through a "
            "constant image: use k2 > 0"
        ) from None
    plane *= spread(change.size)
    return _Channel(mean, arc, plane)


def geodesic(
    x: ArrayLike,
    y: ArrayLike,
    *,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    channel_axis: int | None = None,
) -> Geodesic:
    """The shortest path between two images under the whole-image SSIM metric D2.

    It is a cross-fade in which equal steps of `t` are equal steps of D2 (thesis, section 4.3).

    Parameters
    ----------
    x, y : array_like
        The images, of one shape and any number of dimensions.
    data_range, k1, k2
        As in `distance_vector`.
    channel_axis : int, optional
        The colour axis. Each channel follows its own geodesic, and the length is the root mean
        square of theirs.

    Returns
    -------
    Geodesic
        Its length is a metric, never below D2 and equal to it in the limit of close images.

    Raises
    ------
    ValueError
        When the distance is infinite: with ``k1=0``, if only one mean is 0 or their signs
        differ; with ``k2=0``, if only one image is constant.

    Examples
    --------
    >>> from ssimfast.geometry import geodesic
    >>> path = geodesic([[10, 20], [30, 40]], [[200, 100], [160, 120]], data_range=255)
    >>> round(path.length, 4)
    2.091
    >>> round(float(path(0.5).mean()))  # a linear blend would give 85
    60
    """
    pair = ImagePair.read(x, y, data_range, k1, k2, channel_axis)
    # A small step has sqrt(1 - S) = |dx| / sqrt(2 r² + C): hence C / 2 here, and the 2 below.
    epsilons = [root / math.sqrt(2) for root in roots(pair.constants, pair.unit)]
    channels = [_image_channel(*channel, *epsilons) for channel in pair.channels()]
    legs = [leg.length for channel in channels for leg in (channel.mean, channel.arc)]
    length = math.hypot(*legs) / math.sqrt(2 * len(channels))
    stated, k1, k2 = pair.constants.data_range, _checks.number(k1, "k1"), _checks.number(k2, "k2")
    remake = partial(geodesic, data_range=stated, k1=k1, k2=k2, channel_axis=pair.channel_axis)
    return Geodesic(pair, channels, length, remake)
