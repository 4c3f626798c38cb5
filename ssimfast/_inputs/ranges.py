"""Read `data_range` in each of its forms, or infer it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ssimfast import _checks
from ssimfast._types import Shape

_SPANS = {"?": 1.0, "B": 255.0, "H": 65535.0}


class Range(NamedTuple):
    """The values that images may take: from `low`, over one span or one for each batch item.

    Given as `data_range`, it is taken as already checked against the data.
    """

    spans: tuple[float, ...]
    low: float = 0.0

    @property
    def span(self) -> float:
        (span,) = self.spans
        return span


def read_range(data_range: Any, items: Shape = ()) -> Range:
    """Check a span, a ``(low, high)`` tuple, or an array of spans for a batch of shape `items`."""
    if type(data_range) in (float, int):
        return Range((_checks.positive(data_range, "data_range"),))
    if isinstance(data_range, Range):
        return data_range
    if isinstance(data_range, tuple):
        if len(data_range) != 2:
            raise ValueError(
                f"a tuple as data_range means (low, high), but this one is {data_range}: "
                "give spans as a number or an array"
            )
        low, high = (_checks.number(bound, "each bound of data_range") for bound in data_range)
        if not 0 < high - low < math.inf:
            raise ValueError(f"data_range={data_range} must be finite bounds, the lower one first")
        return Range((high - low,), low)
    spans = np.array(data_range.tolist() if hasattr(data_range, "tolist") else data_range, object)
    if spans.size != 1:
        spans = spans.reshape(shape_of_spans(spans.shape, items))
        spans = np.broadcast_to(spans, items)
    return Range(tuple(_checks.positive(span, "data_range") for span in spans.flat))


def shape_of_spans(shape: Shape, items: Shape) -> Shape:
    """The shape that lets an array of spans broadcast to `items`."""
    if [side for side in shape if side != 1] == [side for side in items if side != 1]:
        return items
    if len(shape) == len(items) and all(a in (1, b) for a, b in zip(shape, items, strict=True)):
        return shape
    wanted = f"one span for each item, in shape {items}" if items else "one span"
    raise ValueError(
        f"data_range has shape {shape}, but this call takes {wanted}: "
        "pass that, or bounds as a tuple (low, high)"
    )


def infer_range(*dtypes: np.dtype[Any]) -> Range:
    """The range of arrays that are all bool, all uint8 or all uint16."""
    code = dtypes[0].char
    if code in _SPANS and all(dtype.char == code for dtype in dtypes):
        return Range((_SPANS[code],))
    names = dict.fromkeys(dtype.name for dtype in dtypes)
    first = "put both on one scale, and " if len(names) > 1 else ""
    raise ValueError(
        f"data_range is required for {' and '.join(names)} input: {first}pass the span of possible "
        "values, such as data_range=1 for 0..1 or data_range=255 for 0..255, or their bounds, such "
        "as data_range=(-1, 1)"
    )
