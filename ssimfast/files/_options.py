"""Everything that can be asked of a comparison, checked once."""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

from ssimfast import _checks
from ssimfast._convention import Convention, resolve_convention
from ssimfast._engine.scores import WEIGHTS
from ssimfast._inputs.picture import BACKGROUNDS
from ssimfast._inputs.ranges import read_range
from ssimfast._workers import check_workers
from ssimfast.files._advice import option
from ssimfast.files._formats.base import Reading

Path = str | os.PathLike[str]
MetricName = Literal[
    "ssim", "worst-ssim", "dssim", "distance", "ms-ssim", "iw-ssim", "cw-ssim", "mse", "psnr"
]
Background = Literal["white", "grey", "black"]
Fit = Literal["crop", "scale"]
MapOf = Literal["ssim", "d1", "d2"]
Pool = Literal["mean", "min", "harmonic"] | str  # or a percentile, such as "p5"


class Metric(NamedTuple):
    function: str
    similarity: bool  # higher is better
    maskable: bool = True
    scaled: bool = False


METRICS = {
    "ssim": Metric("ssim", True),
    "worst-ssim": Metric("ssim_maps", True),
    "dssim": Metric("dssim", False),
    "distance": Metric("ssim_distance", False),
    "ms-ssim": Metric("ms_ssim", True, scaled=True),
    "iw-ssim": Metric("iw_ssim", True, maskable=False, scaled=True),
    "cw-ssim": Metric("cw_ssim", True, maskable=False),
    "mse": Metric("mse", False),
    "psnr": Metric("psnr", True),
}


def as_path(value: Any, name: str) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"{name} must be a path, not {type(value).__name__}")
    return os.fsdecode(value)


def _listed(value: Any) -> tuple[Any, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return () if value is None else tuple(value) if several else (value,)


def _metrics(given: Any) -> tuple[str, ...]:
    names = [name for each in _listed(given) for name in str(each).split(",")] or [""]
    names = [name.strip().lower().replace("_", "-") for name in names]
    names = ["distance" if name == "ssim-distance" else name for name in names]
    return tuple(dict.fromkeys(_checks.one_of(n, option("metrics"), METRICS) for n in names))


def percentile(pool: str) -> float | None:
    """N, if `pool` is "pN"."""
    found = re.fullmatch(r"p(\d+(\.\d+)?)", pool)
    return float(found[1]) if found and float(found[1]) <= 100 else None


@dataclass(frozen=True)
class Options:
    """The keywords of `compare`, in one form each."""

    metrics: tuple[str, ...] = ("ssim",)
    convention: Convention = Convention()  # noqa: RUF009
    luma: bool = False
    scales: int | None = None
    data_range: Any = None
    background: str = "white"
    channel_axis: int | None = None
    batch_axis: tuple[int, ...] = ()
    raw: str | None = None
    mask: Any = None
    omit_nan: bool = False
    crop: int = 0
    fit: str | None = None
    suffix: tuple[str, ...] = ()
    offset: int = 0
    frames: int | None = None
    shortest: bool = False
    pool: str | None = None
    min_score: float | None = None
    max_score: float | None = None
    strict: bool = False
    map: str | None = None
    map_of: str | None = None
    report: str | None = None
    max_pixels: int = Reading.max_pixels
    workers: int | None = None

    def __post_init__(self) -> None:
        convention = resolve_convention(self.convention)
        if self.luma and convention.color != "ycbcr":  # which is a luma already
            convention = replace(convention, color="luma")
        checked: dict[str, Any] = {
            "metrics": _metrics(self.metrics),
            "convention": convention,
            "batch_axis": tuple(
                _checks.integer(a, option("batch_axis"), None) for a in _listed(self.batch_axis)
            ),
            "suffix": tuple(as_path(text, option("suffix")) for text in _listed(self.suffix)),
            "max_pixels": int(_checks.positive(self.max_pixels, option("max_pixels"))),
        }
        for name, check, *rule in (
            ("scales", _checks.integer),
            ("channel_axis", _checks.integer, None),
            ("crop", _checks.integer, 0),
            ("offset", _checks.integer, None),
            ("frames", _checks.integer),
            ("background", _checks.one_of, BACKGROUNDS),
            ("fit", _checks.one_of, get_args(Fit)),
            ("map_of", _checks.one_of, get_args(MapOf)),
            ("min_score", _checks.number),
            ("max_score", _checks.number),
            ("map", as_path),
            ("report", as_path),
        ):
            if (value := getattr(self, name)) is not None:
                checked[name] = check(value, option(name), *rule)
        if isinstance(self.mask, bytes | os.PathLike):
            checked["mask"] = os.fsdecode(self.mask)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        check_workers(self.workers)
        self._check_together()

    def _check_together(self) -> None:
        if self.data_range is not None:
            read_range(self.data_range)
        if self.raw is not None and not re.fullmatch(r"[1-9]\d*x[1-9]\d*:\w+", str(self.raw)):
            example = option("raw", "1920x1080:yuv420p")
            raise ValueError(f"{option('raw', self.raw)} is not WxH:FORMAT, as in {example}")
        pool = self.pool
        if pool not in (None, "mean", "min", "harmonic") and percentile(str(pool)) is None:
            raise ValueError(
                f"unknown {option('pool', pool)}: choose mean, min, harmonic, or p0 to p100"
            )
        if self.scales and not any(METRICS[name].scaled for name in self.metrics):
            raise ValueError(f"{option('scales')} needs {option('metrics', 'ms-ssim')} or iw-ssim")
        if self.scales and self.scales > len(WEIGHTS):
            raise ValueError(f"{option('scales')} can be at most {len(WEIGHTS)}")
        if self.map_of and self.map is None:
            raise ValueError(f"{option('map_of')} needs {option('map', 'FILE')}")
        if (self.mask is not None or self.omit_nan) and (name := self.unmaskable):
            raise ValueError(
                f"{name} cannot leave pixels out: drop {option('mask')} and {option('omit_nan')}"
            )
        for metric in self.limits:
            if pool == "harmonic" and not METRICS[metric].similarity:
                raise ValueError(
                    f"the harmonic mean of {metric} follows its best values, so it makes no gate: "
                    f"use {option('pool', 'min')} or a percentile"
                )

    @property
    def unmaskable(self) -> str | None:
        """A metric that cannot leave pixels out."""
        return next((name for name in self.metrics if not METRICS[name].maskable), None)

    @property
    def alignment(self) -> dict[str, Any]:
        """Those that were given of the options that line files up."""
        names = "crop", "fit", "offset", "frames", "shortest", "scales"
        return {name: value for name in names if (value := getattr(self, name))}

    @cached_property
    def span(self) -> float | None:
        return None if self.data_range is None else read_range(self.data_range).span

    @cached_property
    def low(self) -> float:
        return 0.0 if self.data_range is None else read_range(self.data_range).low

    @property
    def reading(self) -> Reading:
        return Reading(self.max_pixels, self.channel_axis, self.batch_axis, self.raw)

    @property
    def weights(self) -> tuple[float, ...]:
        """Those of the finest scales. A total below 1 would raise every score."""
        kept = WEIGHTS[: self.scales]
        return kept if kept == WEIGHTS else tuple(weight / sum(kept) for weight in kept)

    @cached_property
    def limits(self) -> dict[str, float]:
        """The bound on each gated metric: the first similarity, and the first distance."""
        limits, names = {}, ("min_score", "max_score")
        for name, other, similarity in (*names, True), (*names[::-1], False):
            if (limit := getattr(self, name)) is None:
                continue
            if math.isnan(limit):
                raise ValueError(f"{option(name)} must be a number, not NaN")
            gated = next((m for m in self.metrics if METRICS[m].similarity == similarity), None)
            if gated is None:
                raise ValueError(
                    f"{'lower' if similarity else 'higher'} is better for {self.metrics[0]}: "
                    f"use {option(other)}, not {option(name)}"
                )
            limits[gated] = limit
        return limits
