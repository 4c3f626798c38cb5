"""K-means with SSIM in place of squared error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssimfast import _checks
from ssimfast._inputs.optimizing import reporter
from ssimfast._inputs.rows import ratio
from ssimfast._types import DataRange, Floats, Progress
from ssimfast.geometry._components import Components, spread
from ssimfast.geometry._mean import Sample, best_signal


@dataclass(frozen=True)
class Clustering:
    """The result of `ssim_kmeans`.

    Attributes
    ----------
    centers : ndarray, shape (n_clusters, ...)
        The clusters' SSIM means.
    labels : ndarray of int, shape (n_signals,)
        The centre most similar to each signal.
    score : float
        The weighted mean SSIM between the signals and their centres.
    n_iter : int
        The rounds taken.
    converged : bool
        Whether the last round changed no label.
    """

    centers: Floats
    labels: NDArray[np.intp]
    score: float
    n_iter: int
    converged: bool


def _dissimilarity(sample: Sample, center: Components) -> Floats:
    """1 - SSIM between every signal and one centre."""
    signals, (c1, c2) = sample.signals, sample.constants
    first = ratio((signals.means - center.means) ** 2, signals.means**2 + center.means**2 + c1, 0.0)
    total = signals.variances + center.variances
    second = ratio(np.maximum(total - 2 * (signals.parts @ center.parts[0]), 0), total + c2, 0.0)
    return np.maximum(1 - (1 - first) * (1 - second), 0)


def _seeds(sample: Sample, n_clusters: int, rng: np.random.Generator) -> list[int]:
    """Greedy k-means++: draw a few signals in proportion to their loss, and keep the best."""
    chosen: list[int] = []
    losses = np.full(len(sample.signals), 2.0)
    for _ in range(n_clusters):
        odds = sample.weights * losses
        odds = odds if odds.any() else sample.weights
        draws = rng.choice(len(odds), 2 + int(math.log(n_clusters)), p=odds / odds.sum())
        trials = np.minimum(losses, [_dissimilarity(sample, sample.signals[[i]]) for i in draws])
        best = (trials @ sample.weights).argmin()
        chosen.append(draws[best])
        losses = trials[best]
    return chosen


def _row(sample: Sample, index: Any) -> Floats:
    part = sample.signals.parts[index]
    return sample.signals.means[index] + spread(part.size) * part


def _assign(sample: Sample, centers: Floats, zero_mean: bool) -> tuple[NDArray[np.intp], Floats]:
    """Each signal's most similar centre, and its 1 - SSIM there."""
    parted = Components.of(centers)
    if zero_mean:
        parted.means[:] = 0
    labels, losses = np.zeros(len(sample.signals), np.intp), np.full(len(sample.signals), np.inf)
    for label in range(len(centers)):
        loss = _dissimilarity(sample, parted[[label]])
        better = loss < losses - 1e-14  # rounding must not pass signals between equal centres
        labels[better], losses[better] = label, loss[better]
    return labels, losses


def ssim_kmeans(
    signals: ArrayLike,
    n_clusters: int,
    *,
    weights: ArrayLike | None = None,
    data_range: DataRange | None = None,
    k1: float = 0.01,
    k2: float = 0.03,
    zero_mean: bool = False,
    n_iter: int = 100,
    rng: Any = None,
    progress: Progress | None = None,
) -> Clustering:
    """K-SSIM-means: cluster signals so that their mean SSIM to the centres is high.

    Each round moves every centre to its cluster's `ssim_mean`, and every signal to its most
    similar centre, so the score never falls. As with k-means, the result is a local optimum.

    Parameters
    ----------
    signals, weights, data_range, k1, k2, zero_mean
        As in `ssim_mean`.
    n_clusters : int
        At most the number of signals. Some stay empty when fewer signals are distinct.
    n_iter : int
        The most rounds to take.
    rng : int or numpy.random.Generator, optional
        Chooses the first centres, by k-means++.
    progress : callable, optional
        Called as ``progress(done, total)`` after each round; the last call has ``done == total``.

    Returns
    -------
    Clustering

    Examples
    --------
    >>> from ssimfast.geometry import ssim_kmeans
    >>> rows = [[1, 2, 3], [2, 3, 4], [3, 2, 1], [4, 3, 2]]
    >>> labels = ssim_kmeans(rows, 2, data_range=4, rng=0).labels
    >>> (labels == labels[0]).tolist()
    [True, True, False, False]
    """
    sample = Sample.read(signals, weights, data_range, k1, k2, zero_mean)
    n_clusters = _checks.integer(n_clusters, "n_clusters")
    n_iter, report = _checks.integer(n_iter, "n_iter"), reporter(progress)
    if n_clusters > len(sample.signals):
        raise ValueError(
            f"n_clusters={n_clusters} exceeds the number of signals, {len(sample.signals)}: "
            "ask for no more than that"
        )
    seeds = _seeds(sample, n_clusters, np.random.default_rng(rng))
    centers = np.array([_row(sample, seed) for seed in seeds])
    labels, losses = _assign(sample, centers, zero_mean)
    stale = np.arange(n_clusters)
    for done in range(1, n_iter + 1):
        for label in stale:
            members = labels == label
            if (shares := sample.weights[members]).any():
                centers[label] = best_signal(sample.signals[members], shares, *sample.constants)
        for label in np.flatnonzero(np.bincount(labels, sample.weights, n_clusters) == 0):
            worst = (sample.weights * losses).argmax()  # an empty cluster restarts from it
            centers[label], losses[worst] = _row(sample, worst), 0
        previous, (labels, losses) = labels, _assign(sample, centers, zero_mean)
        moved = labels != previous
        stale = np.union1d(labels[moved], previous[moved])
        report(done if stale.size else n_iter, n_iter)
        if not stale.size:
            break
    score = 1 - float(np.average(losses, weights=sample.weights))
    return Clustering(sample.restore(centers), labels, score, done, not stale.size)
