"""The metrics on offer, and how the command's options reach each of them."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import ssimfast
from ssimfast._inputs.misfit import Yardstick
from ssimfast._inputs.picture import Picture
from ssimfast._inputs.ranges import Range
from ssimfast._types import Mask
from ssimfast.files._align import missing_range
from ssimfast.files._disk import FileError, describe, warn
from ssimfast.files._formats.base import Reading

OPTION = "--data-range "
Scores = dict[str, float]
Record = Mapping[str, Any]  # "scores", and what else is known of one pair or frame


class Metric(NamedTuple):
    function: str
    similarity: bool  # higher is better


METRICS = {
    "ssim": Metric("ssim", True),
    "dssim": Metric("dssim", False),
    "distance": Metric("ssim_distance", False),
    "ms-ssim": Metric("ms_ssim", True),
    "iw-ssim": Metric("iw_ssim", True),
    "cw-ssim": Metric("cw_ssim", True),
    "mse": Metric("mse", False),
    "psnr": Metric("psnr", True),
}


@cache
def _parameters(function: str) -> frozenset[str]:
    return frozenset(inspect.signature(getattr(ssimfast, function)).parameters)


class Pair(NamedTuple):
    """Two aligned pictures, their range, and the pixels that count."""

    reference: Picture
    distorted: Picture
    data_range: float | None
    mask: Mask | None


@dataclass(frozen=True)
class Scorer:
    """Everything that the options say about scoring one pair."""

    metrics: tuple[str, ...]
    convention: ssimfast.Convention
    data_range: float | None
    background: float
    mask: Picture | None
    omit_nan: bool
    reading: Reading

    def mask_for(self, picture: Picture) -> Mask | None:
        """The mask over `picture`'s spatial axes. One plane serves every slice of a volume."""
        if self.mask is None:
            return None
        shape = picture.pixels.shape[:-1]
        if self.mask.array.shape not in (shape, shape[-2:]):
            raise FileError(
                self.mask.name, f"the mask is {self.mask.size} but {picture.name} is {picture.size}"
            )
        return np.broadcast_to(self.mask.array, shape)

    def advise(self, pair: Pair) -> None:
        """Warn once, in the command's words, of what each metric would otherwise warn of."""
        first, second = pair.reference, pair.distorted
        if yardstick := self.yardstick(pair.data_range):
            pixels = first.pixels, second.pixels
            mask = (
                None
                if pair.mask is None
                else np.broadcast_to(pair.mask[..., None], pixels[0].shape)
            )
            if misfit := yardstick.misfit(pixels, mask, OPTION):
                warn(second.name, misfit)
        most = self.convention.max_axes
        if most and first.pixels.ndim - 1 > most:
            warn(
                second.name,
                f"the window spans all of {second.size}, though this convention's peer takes "
                f"{most} axes: --channel-axis 0 scores pages one by one",
            )

    def yardstick(self, span: float | None) -> Yardstick | None:
        """What to judge the values by, if any metric depends on the range."""
        constants = self.convention.k1 or self.convention.k2
        unused = {"mse", "cw-ssim"} | (
            set() if constants else {"ssim", "dssim", "distance", "ms-ssim"}
        )
        if span is None or unused.issuperset(self.metrics):
            return None
        return Yardstick.of(span, 0, inferred=self.data_range is None)

    def call(self, function: str, pair: Pair, workers: int, **more: Any) -> Any:
        """Call an everyday function with those of the options that it has."""
        first, second = pair.reference, pair.distorted
        accepted = _parameters(function)
        convention = _for_channels(self.convention, first.channels > 1)
        options: dict[str, Any] = {
            "data_range": pair.data_range and Range((pair.data_range,)),
            "channel_axis": first.channel_axis,
            "convention": convention,
            # The measures without windows have no "volume"; their channels are pooled anyway.
            "color": convention.color.replace("volume", "channels"),
            "dtype": "float64",
            "workers": workers,
        }
        options = {name: value for name, value in options.items() if name in accepted}
        if pair.mask is not None or self.omit_nan:
            options.update(mask=pair.mask, nan_policy="omit" if self.omit_nan else "propagate")
        try:
            return getattr(ssimfast, function)(first.array, second.array, **options, **more)
        except (ValueError, TypeError, MemoryError) as error:
            if "data_range is required" in str(error):
                raise missing_range(first) from None
            raise FileError(second.name, _reworded(describe(error), function, second)) from None

    def score(self, pair: Pair, workers: int, metrics: tuple[str, ...] = ()) -> Scores:
        """Each of `metrics`, by default those asked for. A score is never NaN."""
        scores = {}
        for name in metrics or self.metrics:
            score = scores[name] = float(self.call(METRICS[name].function, pair, workers))
            if not math.isfinite(score) and (name, score) != ("psnr", math.inf):
                raise _not_finite(pair, name)
        return scores


@cache
def _for_channels(convention: ssimfast.Convention, several: bool) -> ssimfast.Convention:
    """A file says whether it is grey, and `Scorer.advise` has spoken of its axes."""
    kept = several or convention.color == "volume"
    return replace(convention, color=convention.color if kept else "channels", max_axes=None)


def maskable(metric: str) -> bool:
    """Whether `metric` can leave pixels out."""
    return "mask" in _parameters(METRICS[metric].function)


def _reworded(message: str, function: str, picture: Picture) -> str:
    """A library error without its advice, which is about Python arguments."""
    cause = message.partition(": ")[0].replace("channel_axis has", "it has").replace("color=", "")
    metric = next((name for name, m in METRICS.items() if m.function == function), "the map")
    advice = "; --channel-axis 0 scores pages one by one" if picture.pixels.ndim > 3 else ""
    return f"cannot compute {metric} at {picture.size}: {cause}{advice}"


def _not_finite(pair: Pair, metric: str) -> FileError:
    for picture in pair.reference, pair.distorted:
        values = picture.pixels if pair.mask is None else picture.pixels[pair.mask]
        if np.isinf(values).any():
            return FileError(picture.name, "holds infinite values: leave them out with --mask")
        if np.isnan(values).any():
            return FileError(picture.name, "holds NaN: leave it out with --omit-nan or --mask")
    return FileError(pair.distorted.name, f"its values are too large for {metric}: rescale them")
