"""What `read` and `compare` return."""

from dataclasses import dataclass, field

from ssimfast._types import Array, Mask, Shape

Scores = dict[str, float]
Place = dict[str, int | str]


def number(value: float) -> str:
    """Six decimals, or six digits where decimals would hide them."""
    return f"{value:.5e}" if 0 < abs(value) < 1e-3 else f"{value:.6f}"


def where(place: Place) -> str:
    """Such as "frame 3, x 40, y 12"."""
    return ", ".join(
        f"{value}" if name == "name" else f"{name} {value}" for name, value in place.items()
    )


@dataclass(frozen=True, eq=False)
class Contents:
    """What `read` returns. The fields after the pixels are keywords of `ssimfast.ssim`.

    Attributes
    ----------
    pixels : ndarray
        Upright and opaque, with any batch axes first and any channels last. It may be read-only.
    data_range : float or None
        The span that the file declares. Floating-point and signed files mostly have none.
    channel_axis : int or None
        -1, or None for grey.
    batch_axis : int, tuple of int or None
        The axes that list frames or separate images.
    mask : ndarray of bool or None
        False where the file declares that it has no data.
    axes : str
        A letter for each axis: T for time, N for separate images, Z, Y and X, and C for channels.
    """

    pixels: Array
    data_range: float | None
    channel_axis: int | None
    batch_axis: int | Shape | None
    mask: Mask | None
    axes: str


@dataclass(frozen=True)
class Summary:
    """How one metric is spread over frames or pairs.

    Attributes
    ----------
    mean, min, max : float
    percentiles : dict of str to float
        "p1", "p5", "p25", "p50", "p75", "p95" and "p99", interpolated as NumPy does.
    worst : int or str
        The number of the worst frame, or the name of the worst pair.
    infinite : int
        How many are equal, and so have infinite PSNR. The mean of a folder leaves them out.
    """

    mean: float
    min: float
    max: float
    percentiles: dict[str, float]
    worst: int | str
    infinite: int


@dataclass(frozen=True)
class Gate:
    """A test of `min_score` or `max_score`.

    Attributes
    ----------
    metric : str
    limit, score : float
        The bound, and the figure that was tested against it.
    passed : bool
    """

    metric: str
    limit: float
    score: float
    passed: bool


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns, for the whole and for each frame or pair.

    Attributes
    ----------
    scores : dict of str to float
        By metric. For frames or pairs, pooled.
    planes : dict of str to dict
        For video, the same for each plane, such as "y".
    worst_window : dict or None
        With "worst-ssim", the centre of the lowest window: its "x", "y" and any "z" in pixels of
        the reference, from 0, and any "channel", "plane", "frame" and pair's "name".
    name : int, str or None
        A frame's number, from 1, or a pair's name.
    reference, distorted : str or None
        The paths.
    data_range : float or None
    shape : tuple of int
    axes : str
        What was scored, with the letters of `Contents`. A video's shape is that of its first plane.
    items : tuple of Comparison
        The frames or pairs.
    summary : dict of str to Summary
        By metric, if there are frames or pairs.
    gates : tuple of Gate
    warnings : tuple of str
    left_out : tuple of str
        The paths in two folders that are hidden or are not pictures.
    """

    scores: Scores
    planes: dict[str, Scores] = field(default_factory=dict)
    worst_window: Place | None = None
    name: int | str | None = None
    reference: str | None = None
    distorted: str | None = None
    data_range: float | None = None
    shape: Shape = ()
    axes: str = ""
    items: tuple["Comparison", ...] = field(default=(), repr=False)
    summary: dict[str, Summary] = field(default_factory=dict)
    gates: tuple[Gate, ...] = ()
    warnings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every gate passed."""
        return all(gate.passed for gate in self.gates)
