"""The answer to "which SSIM?": windows, conventions and the presets."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ssimfast import _checks

Border = Literal["valid", "symmetric", "mirror", "replicate", "zero"]
PlaneColor = Literal["channels", "luma", "luma-unrounded", "ycbcr"]
Color = Literal[PlaneColor, "volume"]
OddSize = Literal["repeat", "zero", "drop"]
Preset = Literal[
    "wang2004", "wang2004-downsampled", "uqi", "skimage", "matlab", "opencv", "tensorflow",
    "torchmetrics", "pytorch-msssim", "ffmpeg", "basicsr-y", "3dgs",
]  # fmt: skip
BORDERS, COLORS, ODD_SIZES = get_args(Border), get_args(Color), get_args(OddSize)
# NumPy's names for the borders that repeat pixels.
PAD_MODES: dict[str, Any] = {"symmetric": "symmetric", "mirror": "reflect", "replicate": "edge"}


_LUMA = (0.298936, 0.587043, 0.114021)
LUMA_WEIGHTS = {
    "luma": _LUMA,
    "luma-unrounded": _LUMA,
    "ycbcr": (65.481 / 255, 128.553 / 255, 24.966 / 255),
}
STUDIO_BLACK = 16 / 255  # where "ycbcr" starts, as a share of the range


@dataclass(frozen=True)
class Window:
    """A separable window. Make one with `gaussian` or `box`.

    Attributes
    ----------
    size : int or tuple of int
        Samples along every spatial axis, or along each. The centre is sample ``size // 2``.
    sigma : float, tuple of float or None
        The Gaussian's standard deviation, likewise, or None for a box.

    Examples
    --------
    >>> from ssimfast import box
    >>> box(4).taps
    array([0.25, 0.25, 0.25, 0.25])
    """

    size: Any
    sigma: Any = None

    def __post_init__(self) -> None:
        size: Any
        sigma: Any
        if _is_listed(self.size) or _is_listed(self.sigma):
            parts = [Window(n, s if n != 1 else None) for n, s in _paired(self.size, self.sigma)]
            size = tuple(part.size for part in parts)
            sigma = None if self.sigma is None else tuple(part.sigma or 0.0 for part in parts)
        else:
            size = _checks.integer(self.size, "size")
            sigma = None if self.sigma is None else _checks.positive(self.sigma, "sigma")
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "sigma", sigma)

    @property
    def taps(self) -> Any:
        """The weights along one axis, summing to 1; or a tuple of those along each."""
        if isinstance(self.size, tuple):
            return tuple(Window(n, s or None).taps for n, s in _paired(self.size, self.sigma))
        if self.sigma is None:
            return np.full(self.size, 1 / self.size)
        squares = (np.arange(self.size) - (self.size - 1) / 2) ** 2
        # Measured from the nearest tap, so a narrow Gaussian cannot underflow everywhere.
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(-0.5 * (squares - squares.min()) / self.sigma / self.sigma)
        return weights / weights.sum()


def _is_listed(value: Any) -> bool:
    if value is None or isinstance(value, int | float):
        return False
    return isinstance(value, tuple | list) or getattr(value, "ndim", 0) == 1


def _paired(size: Any, sigma: Any) -> list[tuple[Any, Any]]:
    """A size and a sigma for each axis, when at least one of them lists the axes."""
    count = len(size if _is_listed(size) else sigma)
    sizes, sigmas = (value if _is_listed(value) else [value] * count for value in (size, sigma))
    if not count or len(sigmas) != count:
        raise ValueError(
            f"size={size!r} and sigma={sigma!r} do not list the same axes: "
            "give one entry for each spatial axis"
        )
    return list(zip(sizes, sigmas, strict=True))


def gaussian(
    sigma: float | Sequence[float] = 1.5, size: int | Sequence[int] | None = None
) -> Window:
    """Make a Gaussian window, normalised after truncation.

    Parameters
    ----------
    sigma : float or tuple of float
        Standard deviation in pixels: one, or one for each spatial axis.
    size : int or tuple of int, optional
        Samples, odd or even: one, or one for each spatial axis. The default reaches 3.5 sigma each
        way. In a tuple, a size of 1 or a sigma of 0 leaves that axis alone: it is not filtered,
        strided or shrunk.

    Returns
    -------
    Window

    Examples
    --------
    >>> from ssimfast import gaussian
    >>> gaussian()
    Window(size=11, sigma=1.5)
    >>> gaussian((0.5, 1.5, 1.5)).size
    (5, 11, 11)
    """

    def reach(value: Any) -> int:
        return 2 * math.floor(3.5 * _checks.non_negative(value, "sigma") + 0.5) + 1

    if not _is_listed(sigma):
        sigma = _checks.positive(sigma, "sigma")
    if size is None:
        size = reach(sigma) if isinstance(sigma, float) else tuple(map(reach, sigma))
    return Window(size, sigma)


def box(size: int | Sequence[int]) -> Window:
    """Make a window of equal weights.

    Parameters
    ----------
    size : int or tuple of int
        Samples, odd or even: one, or one for each spatial axis. In a tuple, 1 leaves that axis
        alone: it is not filtered, strided or shrunk.

    Returns
    -------
    Window

    Examples
    --------
    >>> from ssimfast import box
    >>> box(7)
    Window(size=7, sigma=None)
    """
    return Window(size)


@dataclass(frozen=True, kw_only=True)
class Convention:
    """Every choice on which SSIM implementations differ. The defaults are Wang et al. (2004).

    Attributes
    ----------
    window : Window
        From `gaussian` or `box`.
    k1, k2 : float
        The constants are ``(k * data_range) ** 2``. With k = 0, a ratio 0/0 counts as 1.
    sample_covariance : bool
        Multiply variances by N / (N - 1), where N counts the window's pixels.
    border : {"valid", "symmetric", "mirror", "replicate", "zero"}
        "valid" keeps the windows wholly inside the image. The others centre one on every pixel
        and pad ``abc`` as ``ba|abc``, ``cb|abc``, ``aa|abc`` and ``00|abc``.
    stride : int
        Step between windows along each axis.
    downsample : bool or int
        Average and shrink by this factor first. True takes Wang's factor, the shortest side over
        256, rounded.
    color : {"channels", "luma", "luma-unrounded", "ycbcr", "volume"}
        What happens along ``channel_axis``. "channels" averages their scores. "luma" scores
        0.298936 R + 0.587043 G + 0.114021 B, rounded when both inputs are of integer types.
        "ycbcr" scores the unrounded studio-range Y of BT.601. "volume" lets the window span the
        channels.
    exponents : tuple of three floats
        Powers of luminance, contrast and structure. A negative term keeps its sign.
    round_constants : bool
        Round the constants as an implementation on integer window sums does.
    odd_size : {"repeat", "zero", "drop"}
        MS-SSIM: halve an odd side by repeating its last sample, putting a zero in front, or
        dropping the last sample.
    average_channels_first : bool
        MS-SSIM: average the channels at each scale, rather than their final scores.
    valid_fine_scales : bool
        MS-SSIM: apply `border` at the coarsest scale only.
    shift_int16 : bool
        Count int16 from -32768 rather than from 0, unless ``data_range`` gives bounds.
    max_axes : int or None
        Warn of more spatial axes than this, which the peer would not take. It changes no number,
        so it plays no part in equality.

    Examples
    --------
    >>> from ssimfast import Convention, box
    >>> Convention(window=box(7), sample_covariance=True) == Convention.preset("skimage")
    True
    """

    window: Window = Window(11, 1.5)
    k1: float = 0.01
    k2: float = 0.03
    sample_covariance: bool = False
    border: Border = "valid"
    stride: int = 1
    downsample: bool | int = False
    color: Color = "channels"
    exponents: tuple[float, float, float] = (1.0, 1.0, 1.0)
    round_constants: bool = False
    odd_size: OddSize = "repeat"
    average_channels_first: bool = False
    valid_fine_scales: bool = False
    shift_int16: bool = False
    max_axes: int | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.window, Window):
            raise TypeError(f"window must come from gaussian() or box(), not {self.window!r}")
        if not _is_listed(self.exponents) or len(self.exponents) != 3:
            raise ValueError(
                "exponents must be three numbers (luminance, contrast, structure), "
                f"not {self.exponents!r}"
            )
        checked: dict[str, Any] = {
            "k1": _checks.non_negative(self.k1, "k1"),
            "k2": _checks.non_negative(self.k2, "k2"),
            "border": _checks.one_of(self.border, "border", BORDERS),
            "stride": _checks.integer(self.stride, "stride"),
            "color": _checks.one_of(self.color, "color", COLORS),
            "exponents": tuple(_checks.non_negative(e, "an exponent") for e in self.exponents),
            "odd_size": _checks.one_of(self.odd_size, "odd_size", ODD_SIZES),
        }
        if not isinstance(self.downsample, bool):
            factor = _checks.integer(self.downsample, "downsample")
            # 1 == True, and equal conventions must mean the same thing.
            checked["downsample"] = factor if factor > 1 else False
        if self.max_axes is not None:
            checked["max_axes"] = _checks.integer(self.max_axes, "max_axes")
        for name in _FLAGS:
            if getattr(self, name) not in (False, True):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")
            checked[name] = bool(getattr(self, name))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        size = self.window.size
        if self.sample_covariance and (max(size) if _is_listed(size) else size) == 1:
            raise ValueError("sample_covariance needs a window of at least 2 samples")

    def __hash__(self) -> int:
        # Every call looks its plan up by this, so it takes just a few fields.
        return hash((self.window.size, self.window.sigma, self.k1, self.k2, self.border))

    @classmethod
    def preset(cls, name: Preset, **changes: Any) -> "Convention":
        """Start from a named implementation's formula.

        Parameters
        ----------
        name : str
            "wang2004", "wang2004-downsampled", "uqi", "skimage", "matlab", "opencv",
            "tensorflow", "torchmetrics", "pytorch-msssim", "ffmpeg", "basicsr-y" or "3dgs".
        **changes
            Fields to replace.

        Returns
        -------
        Convention

        Examples
        --------
        >>> from ssimfast import Convention
        >>> Convention.preset("opencv", color="luma").border
        'mirror'
        """
        return replace(PRESETS[_checks.one_of(name, "convention", PRESETS)], **changes)


_FLAGS = (
    "sample_covariance",
    "round_constants",
    "average_channels_first",
    "valid_fine_scales",
    "shift_int16",
)

PRESETS: dict[Preset, Convention] = {
    "wang2004": Convention(),
    "wang2004-downsampled": Convention(downsample=True, max_axes=2),
    "uqi": Convention(window=box(8), k1=0, k2=0),
    "skimage": Convention(window=box(7), sample_covariance=True),
    "matlab": Convention(border="replicate", color="volume", shift_int16=True, max_axes=3),
    "opencv": Convention(border="mirror", max_axes=2),
    "tensorflow": Convention(max_axes=2),
    "torchmetrics": Convention(
        border="mirror",
        odd_size="drop",
        average_channels_first=True,
        valid_fine_scales=True,
        max_axes=3,
    ),
    "pytorch-msssim": Convention(odd_size="zero", max_axes=3),
    # ffmpeg scales its first constant by 64 where the squared sums carry 64².
    "ffmpeg": Convention(
        window=box(8),
        stride=4,
        k1=0.01 / 8,
        sample_covariance=True,
        round_constants=True,
        max_axes=2,
    ),
    "basicsr-y": Convention(color="ycbcr", max_axes=2),
    "3dgs": Convention(border="zero", max_axes=2),
}


def resolve_convention(convention: Any) -> Convention:
    """Accept a preset's name or a `Convention`."""
    if isinstance(convention, Convention):
        return convention
    if not isinstance(convention, str):
        raise TypeError(
            f"convention must be a preset's name or a Convention, not {convention!r}; "
            "to change the window, pass Convention(window=...)"
        )
    return PRESETS[_checks.one_of(convention, "convention", PRESETS)]


class Line(NamedTuple):
    """What a convention does along one spatial axis."""

    window: Window
    size: int
    stride: int
    pad: tuple[int, int]  # pixels added before and after
    alone: bool

    def windows(self, side: int) -> int:
        """How many windows lie along `side` pixels."""
        return (side + sum(self.pad) - self.size) // self.stride + 1


@functools.lru_cache(maxsize=256)
def lines(convention: Convention, ndim: int) -> tuple[Line, ...]:
    """`convention` along each of `ndim` spatial axes."""
    window = convention.window
    listed = isinstance(window.size, tuple)
    if listed and len(window.size) != ndim:
        raise ValueError(
            f"the window has {len(window.size)} sizes, {window.size}, but the images have {ndim} "
            "spatial axes: give one for each, and name the others with channel_axis or batch_axis"
        )
    found = []
    for size, sigma in _paired(window.size if listed else (window.size,) * ndim, window.sigma):
        alone = listed and size == 1
        pad = (0, 0) if convention.border == "valid" else (size // 2, (size - 1) // 2)
        stride = 1 if alone else convention.stride
        found.append(Line(Window(size, sigma or None), size, stride, pad, alone))
    return tuple(found)
