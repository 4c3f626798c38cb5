"""How the options reach each metric, for one pair of aligned pictures."""

import inspect
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import ssimfast
from ssimfast._inputs.misfit import Yardstick
from ssimfast._inputs.picture import Picture
from ssimfast._inputs.ranges import Range
from ssimfast._types import Array, Mask, Shape
from ssimfast.files import _windows
from ssimfast.files._advice import option, prefix, warn
from ssimfast.files._align import missing_range
from ssimfast.files._disk import FileError, MismatchError, describe
from ssimfast.files._options import METRICS, Options
from ssimfast.files._pooling import decibels
from ssimfast.files._results import Place, Scores


@cache
def _parameters(function: str) -> frozenset[str]:
    return frozenset(inspect.signature(getattr(ssimfast, function)).parameters)


class Pair(NamedTuple):
    """Two aligned pictures, their range, and the pixels that count, with an axis for channels."""

    reference: Picture
    distorted: Picture
    data_range: float | None
    mask: Mask | None

    def part(self, index: Any) -> "Pair":
        """Some rows, or given a tuple, one image of a stack."""
        axes = self.reference.axes[len(index) if isinstance(index, tuple) else 0 :]
        x, y = (replace(p, pixels=p.pixels[index], axes=axes) for p in self[:2])
        return Pair(x, y, self.data_range, None if self.mask is None else self.mask[index])


class Scene(NamedTuple):
    """A pair as it is `shown` in a report, and the `parts`, such as planes, that were scored."""

    shown: Pair
    parts: list[Pair]


class Sample(NamedTuple):
    """One of `total` frames. Its scores are by plane, and under "" for the whole."""

    number: int
    total: int
    planes: dict[str, Scores]
    worst_window: Place | None
    scene: Callable[[], Scene]


def unused(name: str, options: Options, meant_for: str, *keywords: str) -> None:
    """Warn of those of `keywords` that were given."""
    for keyword in keywords:
        if getattr(options, keyword) != getattr(Options, keyword):
            warn(name, f"{option(keyword)} has no effect here: it is for {meant_for}")


def fit_advice() -> str:
    return f"{option('fit', 'scale')} scales it, and {option('fit', 'crop')} cuts both to fit"


def kept(name: str, sides: Shape, border: int) -> list[slice]:
    """What is left of `sides` without a border."""
    if 2 * border >= min(sides):
        raise FileError(name, f"{option('crop', border)} leaves nothing of a side of {min(sides)}")
    return [slice(border, side - border) for side in sides]


@dataclass(frozen=True)
class Scorer:
    """The options, with their mask read."""

    options: Options
    mask: Picture | None

    @staticmethod
    def mask_for(picture: Picture, mask: Picture) -> Mask:
        """`mask` over `picture`. One plane serves every slice of a volume."""
        shape, own = picture.pixels.shape[:-1], mask.pixels.shape[:-1]
        if own != shape[-len(own) :] or len(own) < min(2, len(shape)):
            cause = f"the mask is {mask.size} but {picture.name} is {picture.size}"
            raise FileError(mask.name, cause)
        return np.broadcast_to(mask.pixels, (*shape, 1))

    def advise(self, pair: Pair) -> None:
        """Warn once, and of the files, of what each metric would otherwise warn of."""
        first, second = pair.reference, pair.distorted
        if yardstick := self.yardstick(pair.data_range):
            pixels = first.pixels, second.pixels
            mask = None if pair.mask is None else np.broadcast_to(pair.mask, pixels[0].shape)
            if misfit := yardstick.misfit(pixels, mask, prefix("data_range")):
                warn(second.name, misfit)
        most, spatial = self.options.convention.max_axes, first.axes[first.batch :]
        if {"mse", "psnr"}.issuperset(self.options.metrics):
            return
        if most and len(spatial) > most:
            cause = f"though this convention's peer takes {most} axes"
        elif "Q" in spatial and first.channels in (3, 4) and not first.named:
            cause = "as if it were a volume in colour"
        else:
            return
        warn(second.name, f"the window spans all of {second.size}, {cause}: {_by_page(first)}")

    def yardstick(self, span: float | None) -> Yardstick | None:
        """What to judge the values by, if any metric depends on the range."""
        options = self.options
        constants = options.convention.k1 or options.convention.k2
        needing = METRICS.keys() - {"mse", "cw-ssim"} if constants else {"iw-ssim", "psnr"}
        if span is None or needing.isdisjoint(options.metrics):
            return None
        return Yardstick.of(span, options.low, inferred=options.data_range is None)

    def call(self, metric: str, pair: Pair, workers: int, **more: Any) -> Any:
        """Call a metric's function with those of the options that it has."""
        first, second, given = pair.reference, pair.distorted, self.options
        function = METRICS[metric].function
        convention = _for_channels(given.convention, first.channels > 1)
        options: dict[str, Any] = {
            "data_range": pair.data_range and Range((pair.data_range,), given.low),
            "channel_axis": first.channel_axis,
            "batch_axis": tuple(range(first.batch)) or None,
            "convention": convention,
            # The measures without windows have no "volume"; their channels are pooled anyway.
            "color": convention.color.replace("volume", "channels"),
            "dtype": "float64",
            "workers": workers,
        }
        options = {name: value for name, value in options.items() if name in _parameters(function)}
        if METRICS[metric].scaled:
            options["weights"] = given.weights
        if pair.mask is not None:
            options["mask"] = pair.mask if first.channels > 1 else pair.mask[..., 0]
        if given.omit_nan:
            options["nan_policy"] = "omit"
        try:
            return getattr(ssimfast, function)(first.array, second.array, **options, **more)
        except (ValueError, TypeError, MemoryError) as error:
            if "data_range is required" in str(error):
                raise missing_range(first) from None
            metric = (
                "the map" if function == "ssim_maps" and metric not in given.metrics else metric
            )
            raise FileError(second.name, _reworded(describe(error), metric, second)) from None

    def map(self, pair: Pair, workers: int, field: str = "ssim") -> Array:
        """One of the fields of `ssim_maps`."""
        return getattr(self.call("worst-ssim", pair, workers, which=field), field)

    def strips(self, pair: Pair, workers: int) -> Iterator[tuple[int, Array]]:
        """The map of SSIM in parts, with an axis for channels."""

        def mapper(rows: slice) -> Array | None:
            part = pair.part(rows)
            if part.mask is not None and not part.mask.any():
                return None
            values = self.map(part, workers)
            return values if values.ndim == part.reference.pixels.ndim else values[..., None]

        return _windows.strips(self.options.convention, pair.reference, mapper)

    def score(
        self, pair: Pair, workers: int, for_frames: bool = False
    ) -> tuple[Scores, Place | None]:
        """Each metric, never NaN, and the place of the worst window if that is one of them.

        Frames have "mse" beside "psnr", which is pooled through it.
        """
        scores, place, metrics = {}, None, self.options.metrics
        for name in dict.fromkeys("mse" if for_frames and m == "psnr" else m for m in metrics):
            if name == "worst-ssim":
                scores[name], place = self._worst(pair, workers)
            else:
                scores[name] = self._finite(name, pair, workers)
        if for_frames and "psnr" in metrics and pair.data_range:
            scores["psnr"] = decibels(scores["mse"], pair.data_range)
        return scores, place

    def _finite(self, metric: str, pair: Pair, workers: int) -> float:
        score = float(self.call(metric, pair, workers))
        if not math.isfinite(score) and (metric, score) != ("psnr", math.inf):
            raise _not_finite(pair, metric)
        return score

    def _worst(self, pair: Pair, workers: int) -> tuple[float, Place]:
        picture, convention = pair.reference, self.options.convention
        if pair.mask is not None or "f" in (p.pixels.dtype.kind for p in pair[:2]):
            self._finite("ssim", pair, workers)  # a map cannot tell NaN from a window left out
        least, (*index, channel) = _windows.lowest(self.strips(pair, workers))
        letters = picture.axes.lower().replace("q", "z")
        letters = letters if len(set(letters)) == len(letters) else "uvwzyx"[-len(letters) :]
        along = zip(letters, _windows.centres(convention, picture), index, strict=True)
        place: Place = dict(sorted((c, int(at[i]) + self.options.crop) for c, at, i in along))
        if picture.channels > 1 and convention.color == "channels":
            place["channel"] = channel
        return least, place


@cache
def _for_channels(convention: ssimfast.Convention, several: bool) -> ssimfast.Convention:
    """A file says whether it is grey, and `Scorer.advise` has spoken of its axes."""
    same = several or convention.color == "volume"
    return replace(convention, color=convention.color if same else "channels", max_axes=None)


def _by_page(picture: Picture) -> str:
    if picture.axes.endswith("XYZ"):
        return f"{option('batch_axis', 2)} scores slices one by one"
    return f"{option('batch_axis', picture.batch)} scores pages one by one"


def _reworded(message: str, metric: str, picture: Picture) -> str:
    """A library error without its advice, which is about the arguments of another function."""
    cause = message.partition(": ")[0].replace("channel_axis has", "it has").replace("color=", "")
    advice = ""
    if fewer := re.search(r"weights=\(([^)]*)\)|at most (\d) weights", message):
        count = int(fewer[2]) if fewer[2] else fewer[1].count(".")
        advice = f"; {option('scales', count)} fits"
    elif picture.pixels.ndim - picture.batch > 3:
        advice = f"; {_by_page(picture)}"
    return f"cannot compute {metric} at {picture.size}: {cause}{advice}"


def _not_finite(pair: Pair, metric: str) -> FileError:
    for picture in pair.reference, pair.distorted:
        inside = True if pair.mask is None else pair.mask
        if np.isinf(picture.pixels).any(where=inside):
            cause = f"holds infinite values: leave them out with {option('mask')}"
            return MismatchError(picture.name, cause)
        if np.isnan(picture.pixels).any(where=inside):
            cause = f"holds NaN: leave it out with {option('omit_nan', True)} or {option('mask')}"
            return MismatchError(picture.name, cause)
    return FileError(pair.distorted.name, f"its values are too large for {metric}: rescale them")
