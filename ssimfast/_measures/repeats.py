"""Checking a call takes longer than scoring a patch, so one like an earlier call skips it."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ssimfast._convention import Convention
from ssimfast._engine.passes import plan_windows
from ssimfast._engine.plan import SSIM_DEFICIT
from ssimfast._engine.scores import mean_deficit
from ssimfast._inputs.misfit import check_fit
from ssimfast._inputs.pair import Pair
from ssimfast._inputs.ranges import Range
from ssimfast._types import Array, Floats

# From two images to a result. It must hold on to no image.
Step = Callable[[Any, Any], Any]

known: dict[Hashable, Step] = {}
_UNCHANGING = frozenset((type(None), bool, int, float, str, type, Convention, Range))


def describe(x: Any, y: Any, *options: Any) -> Hashable | None:
    """All that decides a call but the pixels, unless an argument is of a type that could change."""
    types = tuple(map(type, options))
    if not (type(x) is type(y) is np.ndarray and _UNCHANGING.issuperset(types)):
        return None
    return x.shape, y.shape, x.strides, y.strides, x.dtype, y.dtype, options, types


def remember(key: Hashable | None, pair: Pair, step: Step) -> None:
    """Let calls described by `key` go straight to `step`, with images laid out as in `pair`.

    Only the range is checked again, so no other check may have warned.
    """
    if key is None or pair.nan_policy != "propagate":  # the others look at the values
        return
    arrange, fit = pair.axes.arrange, pair.fit

    def repeat(x: Array, y: Array) -> Any:
        images = arrange(x), arrange(y)
        if fit:
            check_fit(*fit, images)
        return step(*images)

    if len(known) >= 256:
        known.clear()
    known[key] = repeat


def remember_score(key: Hashable | None, pair: Pair, finish: Callable[[Floats], Any]) -> None:
    """`remember` a call that gives `finish` of each item's SSIM."""
    rule, ndim = pair.convention, pair.x.ndim - 2
    if key is None or rule.downsample or ndim > (rule.max_axes or ndim):
        return
    job, workers = plan_windows(pair, SSIM_DEFICIT), pair.workers
    remember(key, pair, lambda x, y: finish(1 - mean_deficit(job.run(x, y, None, workers)[0])))
