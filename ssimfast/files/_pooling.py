"""From the scores of frames or pairs to one figure, their spread, and the worst of them."""

import bisect
import math
from array import array
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssimfast.files._options import METRICS, Options, percentile
from ssimfast.files._results import Comparison, Gate, Place, Scores, Summary

SHOWN = 4  # how many of the worst a report shows
_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)


def decibels(error: float, span: float) -> float:
    return 10 * math.log10(span**2 / error) if error else math.inf


def _percentile(ordered: Any, share: float) -> float:
    place = share / 100 * (len(ordered) - 1)
    below, above = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    return below if above == math.inf else below + place % 1 * (above - below)


def _pool(values: Sequence[float], pool: str, similarity: bool) -> float:
    # One equal pair has infinite PSNR, which would lift either mean above all the others.
    count = sum(value < math.inf for value in values)
    if pool == "mean":
        return sum(value for value in values if value < math.inf) / count if count else math.inf
    if pool == "harmonic":
        if (least := min(values)) <= 0 or least == math.inf:
            return least
        return count / sum(1 / value for value in values)
    share = percentile(pool) or 0  # counted from the worst
    return _percentile(np.sort(values), share if similarity else 100 - share)


def badness(metric: str, scores: Scores) -> float:
    return -scores[metric] if METRICS[metric].similarity else scores[metric]


def gates(options: Options, scores: Scores) -> tuple[Gate, ...]:
    return tuple(
        Gate(
            metric,
            limit,
            scores[metric],
            badness(metric, scores) <= badness(metric, {metric: limit}),
        )
        for metric, limit in options.limits.items()
    )


class Tally:
    """Keeps eight bytes for each figure, and the `worst` few items by the metric that `leads`."""

    def __init__(self, options: Options) -> None:
        self._metrics = options.metrics
        self.leads = next(iter(options.limits), options.metrics[0])
        self.count = 0
        self.worst: list[tuple[float, int, Comparison, Any]] = []
        self._columns: dict[str, dict[str, array[float]]] = defaultdict(dict)
        self._lowest: dict[str, Comparison] = {}

    def add(self, item: Comparison, planes: dict[str, Scores], scene: Any) -> None:
        """Count `item`. `planes` has its scores under "", and may have more metrics than it."""
        self.count += 1
        for plane, scores in planes.items():
            for metric, value in scores.items():
                self._columns[plane].setdefault(metric, array("d")).append(value)
        for metric in self._metrics:
            lowest = self._lowest.setdefault(metric, item)
            if badness(metric, item.scores) > badness(metric, lowest.scores):
                self._lowest[metric] = item
        bisect.insort(self.worst, (-badness(self.leads, item.scores), self.count, item, scene))
        del self.worst[SHOWN:]

    def column(self, metric: str) -> Sequence[float]:
        return self._columns[""][metric]

    def pooled(self, pool: str, span: float | None) -> dict[str, Scores]:
        """Scores by plane. Given the frames' one `span`, mean PSNR is that of the mean error."""

        def figure(columns: dict[str, Any], metric: str) -> float:
            if span and (metric, pool) == ("psnr", "mean"):
                return decibels(_pool(columns["mse"], pool, False), span)
            return _pool(columns[metric], pool, METRICS[metric].similarity)

        return {
            plane: {metric: figure(columns, metric) for metric in self._metrics}
            for plane, columns in self._columns.items()
        }

    def summary(self, span: float | None) -> dict[str, Summary]:
        summaries = {}
        for metric, mean in self.pooled("mean", span)[""].items():
            ordered, worst = np.sort(self.column(metric)), self._lowest[metric].name
            assert worst is not None
            summaries[metric] = Summary(
                mean,
                float(ordered[0]),
                float(ordered[-1]),
                {f"p{share}": _percentile(ordered, share) for share in _PERCENTILES},
                worst,
                int(np.isinf(ordered).sum()),
            )
        return summaries

    def worst_window(self, label: str) -> Place | None:
        item = self._lowest.get("worst-ssim")
        if item is None or item.name is None or item.worst_window is None:
            return None
        return {label: item.name, **item.worst_window}
