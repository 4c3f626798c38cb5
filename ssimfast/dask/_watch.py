"""Judge the range against all the data, though each task sees only one block."""

import threading
from typing import Any

import numpy as np

from ssimfast._inputs.advice import warn
from ssimfast._inputs.misfit import Yardstick
from ssimfast._inputs.pair import Pair
from ssimfast._types import Floats, Shape


class Watch:
    """Reaches are the highest of -x, x, -y and y, so those of blocks merge by their maximum."""

    def __init__(self, options: Pair, low: float, inferred: bool) -> None:
        self.spans, self.low, self.inferred = options.spans, low, inferred
        self.alike = options.x.dtype == options.y.dtype
        self.active = bool(options.convention.k1 or options.convention.k2)

    def survey(self, block: Pair) -> Floats:
        """The reaches of `block`: for each item if the items have spans of their own."""
        reaches = np.full((4, len(block.x)), -np.inf)
        mask = None if block.mask is None else np.broadcast_to(block.mask, block.x.shape)
        for item, span in enumerate(block.spans or () if self.active else ()):
            where = slice(None) if len(block.spans or ()) == 1 else slice(item, item + 1)
            yardstick = Yardstick.of(span, self.low, self.inferred)
            inside = None if mask is None else mask[where]
            extents = [yardstick.survey(image[where], inside) for image in (block.x, block.y)]
            reaches[:, where] = (np.array(extents, float) * (-1, 1)).reshape(4, 1)
        return reaches

    def judge(self, reaches: Floats) -> None:
        """Warn if the range does not fit the reaches of all the items."""
        spans = self.spans or () if self.active else ()
        if len(spans) == 1:
            reaches = reaches.max(axis=1, keepdims=True)
        for span, (a, b, c, d) in zip(spans, reaches.T.tolist(), strict=False):
            yardstick, extents = Yardstick.of(span, self.low, self.inferred), [(-a, b), (-c, d)]
            if fault := yardstick.fault(extents, self.alike):
                return warn(yardstick.describe(fault, extents))


class Tally:
    """For a map, whose blocks never meet: judge once this process has computed them all."""

    _lock = threading.Lock()

    def __init__(self, watch: Watch, blocks: int, items: int) -> None:
        self.watch, self.blocks = watch, blocks
        self.seen: set[Shape] = set()
        self.reaches = np.full((4, items), -np.inf)

    def add(self, index: Shape, first: int, block: Pair) -> None:
        found = self.watch.survey(block)
        with self._lock:
            ours = self.reaches[:, first : first + len(block.x)]
            np.maximum(ours, found, out=ours)
            last = index not in self.seen and len(self.seen) + 1 == self.blocks
            self.seen.add(index)
        if last:
            self.watch.judge(self.reaches)

    def __dask_tokenize__(self) -> Any:
        return vars(self.watch), self.blocks
