"""Inputs of the measures that transform one whole 2-D plane at a time."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from ssimfast import _checks
from ssimfast._convention import Convention, PlaneColor
from ssimfast._engine.passes import shrink
from ssimfast._engine.plan import Blocks
from ssimfast._inputs.arrays import read_images
from ssimfast._inputs.pair import Pair, prepare
from ssimfast._measures.options import PlaneNanPolicy
from ssimfast._types import Array
from ssimfast._workers import check_workers


def prepare_planes(
    images: dict[str, Any],
    data_range: Any,
    channel_axis: Any,
    batch_axis: Any,
    color: Any,
    nan_policy: Any,
    dtype: Any,
    workers: Any,
    needs_range: bool = True,
) -> Pair:
    """`prepare` for two named images with two spatial axes and no mask."""
    _checks.one_of(color, "color", get_args(PlaneColor))
    _checks.one_of(nan_policy, "nan_policy", get_args(PlaneNanPolicy))
    check_workers(workers)
    (x, y), channel_axis = read_images(images, channel_axis, data_range)
    options = (channel_axis, batch_axis, None, "propagate", Convention(color=color), dtype, workers)
    pair = prepare(x, y, data_range, *options, "constants" if needs_range else "nothing")
    if pair.x.ndim != 4:
        raise ValueError(
            f"this measure needs two spatial axes, but shape {x.shape} leaves {pair.x.ndim - 2}: "
            "pass 2-D images, and name any other axis with channel_axis or batch_axis"
        )
    for name, image in zip(images, (x, y), strict=True):
        if nan_policy == "raise" and np.isnan(image.min()):
            raise ValueError(f"{name} holds NaN: fill it in or crop it away")
    if pair.axes.spatial != (spatial := tuple(sorted(pair.axes.spatial))):
        # Rows and columns play different parts here, so memory order may not choose them.
        x, y = pair.x.swapaxes(2, 3), pair.y.swapaxes(2, 3)
        pair = replace(pair, x=x, y=y, axes=pair.axes._replace(spatial=spatial))
    return pair


def too_small(pair: Pair, need: str, fix: str | None) -> ValueError:
    """The error for planes smaller than `need` says, with a way out if there is one."""
    height, width = pair.x.shape[2:]
    fixes = f"{fix}, or use larger images" if fix else "use larger images"
    return ValueError(f"{need}, but the images are {height}x{width}: {fixes}")


def score_planes(pair: Pair, score: Callable[[Array, Array, float], float]) -> Any:
    """Average `score` over each item's channels. It is given two finite planes and their span."""
    sides = pair.x.shape[2:]
    scores = np.empty(len(pair.x))
    with np.errstate(all="ignore"):  # overflow shows as a NaN score
        for index in range(len(scores)):
            one = slice(index, index + 1)
            span, offset = (each[index % len(each)] for each in (pair.spans or (0,), pair.offsets))
            item = replace(pair, x=pair.x[one], y=pair.y[one], offsets=(offset,))
            if item.luma or offset:
                item = shrink(item, Blocks((1, 1), sides, (0, 0), "valid"))[0]
            # The transforms spread every sample widely, so no window is safe from a bad one.
            if _finite(item.x) and _finite(item.y):
                planes = zip(item.x[0], item.y[0], strict=True)
                scores[index] = np.mean([score(x, y, span) for x, y in planes])
            else:
                scores[index] = math.nan
    return pair.axes.per_item(scores)


def _finite(array: Array) -> bool:
    return array.dtype.kind != "f" or (math.isfinite(array.min()) and math.isfinite(array.max()))
