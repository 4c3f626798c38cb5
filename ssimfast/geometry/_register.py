"""Registration by SSIM, and morphing along the warp (thesis, section 9.2.2)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.optimize import minimize

from ssimfast import Convention, _checks, gaussian, ssim_gradient
from ssimfast._inputs.optimizing import ticker
from ssimfast._inputs.ranges import Range
from ssimfast._inputs.signals import as_planes, check_finite, read_constants, read_images
from ssimfast._types import DataRange, Floats, Progress
from ssimfast.geometry._geodesic import geodesic, read_fractions
from ssimfast.geometry._warp import Grid, origins, resample, sample

_SPACING = 8  # pixels between knots, at each level
_COARSEST = 16  # the least side of a shrunk image
_BENDING = 0.2
_STEPS = 30  # at each level


@dataclass(frozen=True)
class Registration:
    """The result of `register`.

    Attributes
    ----------
    warped : ndarray
        The moving image laid on the fixed one, in float64. Beyond its edges, they are repeated.
    displacement : ndarray, shape (2, height, width)
        Rows and then columns, in pixels: ``warped[p]`` is ``moving[p + displacement[:, p]]``.
    """

    warped: Floats
    displacement: Floats
    _ends: Floats = field(repr=False)  # both images, as planes
    _span: float = field(repr=False)
    _low: float = field(repr=False)
    _channel_axis: int | None = field(repr=False)

    def morph(self, t: ArrayLike) -> Floats:
        """Frames in which shapes move along the warp, while intensities follow the `geodesic`.

        Parameters
        ----------
        t : float or array_like
            Fractions of the way, from 0 (exactly the fixed image) to 1 (exactly the moving one).

        Returns
        -------
        ndarray
            Of shape ``t.shape + warped.shape``. Values are not clipped to the data range.

        Examples
        --------
        >>> import numpy as np
        >>> from ssimfast.geometry import register
        >>> rows, columns = np.indices((40, 40))
        >>> spots = [np.exp(-((rows - 20) ** 2 + (columns - c) ** 2) / 30) for c in (17, 23)]
        >>> int(register(*spots, data_range=1).morph(0.5)[20].argmax())
        20
        """
        fractions = read_fractions(t)
        frames = np.empty((fractions.size, *self.warped.shape))
        bounds, (fixed, moving) = Range((self._span,), self._low), self._ends
        for frame, time in zip(frames, fractions.flat, strict=True):
            planes = self._ends[int(time)]
            if 0 < time < 1:
                starts = origins(time * self.displacement)
                stops = starts + sample(self.displacement, starts)[0]
                ends = resample(fixed, starts), resample(moving, stops)
                planes = geodesic(*ends, data_range=bounds, channel_axis=0)(time)
            as_planes(frame, self._channel_axis)[...] = planes
        return frames.reshape(fractions.shape + self.warped.shape)


def _matched(moving: Floats, seen: Floats, wanted: Floats) -> Floats:
    """`moving` under the gain and offset that give each row `seen` the moments of its `wanted`."""
    gains = (wanted.std(axis=1) + 1e-4) / (seen.std(axis=1) + 1e-4)
    offsets = wanted.mean(axis=1) - gains * seen.mean(axis=1)
    return moving * gains[:, None, None] + offsets[:, None, None]


def _refine(ends: Floats, grid: Grid, start: Floats, weight: float, workers: int | None) -> Floats:
    """The coefficients that balance SSIM against roughness at one level, on a range of 1."""
    stride = grid.stride
    # Even the finest level is blurred, or interpolation would favour some fractions of a pixel.
    blurred = ndimage.gaussian_filter(ends, (0, 0, 0.7 * stride, 0.7 * stride), mode="nearest")
    fixed, moving = np.ascontiguousarray(blurred[..., ::stride, ::stride])
    pixels, sides = np.indices(fixed.shape[1:]), np.array(fixed.shape[1:])[:, None, None]
    places = pixels + grid.field(start) / stride
    # What has left the moving image cannot be compared, and must not be pulled back in.
    shared = ((places >= 0) & (places <= sides - 1)).all(axis=0)
    if not shared.any():
        return start
    moving = _matched(moving, sample(moving, places)[0][:, shared], fixed[:, shared])
    window = gaussian(1.5, min(11, (int(sides.min()) - 1) | 1))
    options: dict[str, Any] = {
        "data_range": Range((1.0,)),
        "convention": Convention(window=window, border="symmetric"),
        "channel_axis": 0,
        "workers": workers,
    }
    cells = shared.size / _SPACING**2

    def loss(position: Floats) -> tuple[float, Floats]:
        coefficients = stride * position.reshape(start.shape)
        warped, slopes = sample(moving, pixels + grid.field(coefficients) / stride)
        score, gradient = ssim_gradient(fixed, np.where(shared, warped, fixed), **options)
        forces = np.einsum("acij,cij->aij", slopes, gradient * shared)
        roughness, pull = grid.roughness(coefficients, weight)
        total = stride * pull - cells * grid.adjoint(forces)
        return cells * (1 - score) + roughness, total.ravel()

    limits = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "gtol": 1e-8, "ftol": 1e-12}
    best = minimize(loss, start.ravel() / stride, jac=True, method="L-BFGS-B", options=limits)
    return stride * best.x.reshape(start.shape)


def register(
    fixed: ArrayLike,
    moving: ArrayLike,
    *,
    data_range: DataRange | None = None,
    channel_axis: int | None = None,
    smoothness: float = 1,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Registration:
    """Find a smooth, invertible warp that lays `moving` on `fixed` with a high windowed SSIM.

    The search runs from coarse to fine, and ends at a local optimum. It disregards a change of
    overall brightness and contrast. It follows shifts of about a tenth of the shorter side, turns
    of up to about 20 degrees, and stretches of up to about 40%. Beyond them the warp may be wrong.

    Parameters
    ----------
    fixed, moving : array_like
        Grey or colour images of one shape, at least 2 pixels a side.
    data_range : float or (low, high), optional
        The span or bounds of possible values. Inferred for uint8, uint16 and bool.
    channel_axis : int, optional
        The colour axis. All channels share the warp.
    smoothness : float
        The weight of the warp's bending against SSIM. Raise it for noisy or unlike images.
    workers : int, optional
        Threads for SSIM; by default the usable cores.
    progress : callable, optional
        Called as ``progress(done, total)`` after each level.

    Returns
    -------
    Registration

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from ssimfast.geometry import register
    >>> scene = gaussian_filter(np.random.default_rng(0).normal(0.5, 1, (50, 50)), 2)
    >>> found = register(scene[2:, :48], scene[:48, 1:49], data_range=1)
    >>> np.median(found.displacement, axis=(1, 2)).round(1).tolist()
    [2.0, -1.0]
    """
    named = {"fixed": fixed, "moving": moving}
    given, axis = read_images(named, channel_axis, data_range=data_range)
    size = as_planes(given[0], axis).shape[1:]
    if len(size) != 2 or min(size) < 2:
        raise ValueError(
            f"the images have shape {given[0].shape} with channel_axis={channel_axis}: pass 2-D "
            "grey images, or 3-D colour images with their channel_axis, of at least 2x2 pixels"
        )
    checked = map(check_finite, given, named)
    span, _, _, low = read_constants(data_range, 0, 0, *checked, needs="span")
    weight = _BENDING * _checks.positive(smoothness, "smoothness")
    ends = np.array([as_planes(image, axis) for image in given], np.float64)
    levels = max(1, (min(size) // _COARSEST).bit_length())
    tick, unit = ticker(progress, levels), (ends - low) / span
    coefficients = np.zeros(Grid(size, _SPACING << levels, 1).shape)
    for level in reversed(range(levels)):
        grid = Grid(size, _SPACING << level, 1 << level)
        coefficients = _refine(unit, grid, grid.subdivide(coefficients), weight, workers)
        tick()
    displacement, warped = grid.field(grid.tamed(coefficients)), np.empty(given[0].shape)
    as_planes(warped, axis)[...] = resample(ends[1], np.indices(size) + displacement)
    return Registration(warped, displacement, ends, span, low, axis)
