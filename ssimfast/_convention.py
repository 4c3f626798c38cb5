"""The answer to "which SSIM?": windows, conventions and the presets."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from ssimfast import _checks
from ssimfast._types import Floats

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


@dataclass(frozen=True)
class Window:
    """A separable window, the same along every axis. Make one with `gaussian` or `box`.

    Attributes
    ----------
    size : int
        Samples along each axis. The centre is sample ``size // 2``.
    sigma : float or None
        The Gaussian's standard deviation, or None for a box.

    Examples
    --------
    >>> from ssimfast import box
    >>> box(4).taps
    array([0.25, 0.25, 0.25, 0.25])
    """

    size: int
    sigma: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", _checks.integer(self.size, "size"))
        if self.sigma is not None:
            object.__setattr__(self, "sigma", _checks.positive(self.sigma, "sigma"))

    @property
    def taps(self) -> Floats:
        """The weights along one axis, summing to 1."""
        if self.sigma is None:
            return np.full(self.size, 1 / self.size)
        squares = (np.arange(self.size) - (self.size - 1) / 2) ** 2
        # Measured from the nearest tap, so a narrow Gaussian cannot underflow everywhere.
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(-0.5 * (squares - squares.min()) / self.sigma / self.sigma)
        return weights / weights.sum()


def gaussian(sigma: float = 1.5, size: int | None = None) -> Window:
    """Make a Gaussian window, normalised after truncation.

    Parameters
    ----------
    sigma : float
        Standard deviation in pixels.
    size : int, optional
        Samples along each axis, odd or even. The default reaches 3.5 sigma each way.

    Returns
    -------
    Window

    Examples
    --------
    >>> from ssimfast import gaussian
    >>> gaussian()
    Window(size=11, sigma=1.5)
    """
    sigma = _checks.positive(sigma, "sigma")
    return Window(2 * math.floor(3.5 * sigma + 0.5) + 1 if size is None else size, sigma)


def box(size: int) -> Window:
    """Make a window of equal weights.

    Parameters
    ----------
    size : int
        Samples along each axis, odd or even.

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

    def __post_init__(self) -> None:
        if not isinstance(self.window, Window):
            raise TypeError(f"window must come from gaussian() or box(), not {self.window!r}")
        if np.shape(self.exponents) != (3,):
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
        for name in _FLAGS:
            if getattr(self, name) not in (False, True):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")
            checked[name] = bool(getattr(self, name))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.sample_covariance and self.window.size == 1:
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


_FLAGS = ("sample_covariance", "round_constants", "average_channels_first", "valid_fine_scales")

PRESETS: dict[Preset, Convention] = {
    "wang2004": Convention(),
    "wang2004-downsampled": Convention(downsample=True),
    "uqi": Convention(window=box(8), k1=0, k2=0),
    "skimage": Convention(window=box(7), sample_covariance=True),
    "matlab": Convention(border="replicate", color="volume"),
    "opencv": Convention(border="mirror"),
    "tensorflow": Convention(),
    "torchmetrics": Convention(
        border="mirror", odd_size="drop", average_channels_first=True, valid_fine_scales=True
    ),
    "pytorch-msssim": Convention(odd_size="zero"),
    # ffmpeg scales its first constant by 64 where the squared sums carry 64².
    "ffmpeg": Convention(
        window=box(8), stride=4, k1=0.01 / 8, sample_covariance=True, round_constants=True
    ),
    "basicsr-y": Convention(color="ycbcr"),
    "3dgs": Convention(border="zero"),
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
