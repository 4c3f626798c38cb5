"""Correlations and errors of a measure against opinions."""

from dataclasses import dataclass, field
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ssimfast import _checks
from ssimfast._inputs import as_array, split_mask
from ssimfast._inputs.advice import warn
from ssimfast._types import Floats
from ssimfast.evaluation._logistic import fit_logistic, logistic


@dataclass(frozen=True)
class Agreement:
    """The result of `agreement`.

    Attributes
    ----------
    spearman, kendall : float
        Rank correlations of the raw scores with the opinions, negative when one falls as the
        other rises. Ties take their average rank, and Kendall's is tau-b.
    pearson : float
        Linear correlation of the predicted opinions with the real ones.
    rmse : float
        Root mean square error of the predictions, in the units of the opinions.
    outlier_ratio : float or None
        The share of predictions more than two standard deviations from their opinion. None
        without ``opinion_std``.
    n_samples : int
        How many stimuli were used.
    parameters : tuple of five floats
        b1 to b5 of the fitted curve ``b1 / (1 + exp(-b2 * (x - b3))) + b4 + b5 * x``. Those
        left out of the fit are 0.

    Examples
    --------
    >>> from ssimfast.evaluation import agreement
    >>> result = agreement([1, 2, 3, 4, 5, 6], [9, 8, 6, 3, 2, 1], n_parameters=3)
    >>> round(result.kendall, 3), result.outlier_ratio, result.n_samples
    (-1.0, None, 6)
    """

    spearman: float
    kendall: float
    pearson: float
    rmse: float
    outlier_ratio: float | None
    n_samples: int
    parameters: tuple[float, ...] = field(repr=False)

    @overload
    def predict(self, scores: float) -> float: ...
    @overload
    def predict(self, scores: ArrayLike) -> Floats: ...
    def predict(self, scores: ArrayLike) -> Any:
        """Map scores to opinions along the fitted curve.

        Parameters
        ----------
        scores : array_like
            Values of the measure, of any shape.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from ssimfast.evaluation import agreement
        >>> result = agreement(range(10), [1, 1, 1, 2, 4, 6, 8, 9, 9, 9])
        >>> round(result.predict(4.5), 3)
        5.0
        """
        values = logistic(as_array(scores, "scores").astype(np.float64), self.parameters)
        return values if values.ndim else float(values)


def agreement(
    scores: ArrayLike,
    opinions: ArrayLike,
    opinion_std: ArrayLike | None = None,
    *,
    n_parameters: Literal[3, 4, 5] = 5,
    monotonic: bool = False,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> Agreement:
    """Compare a measure's scores with the opinions of viewers.

    Rank correlations use the scores as they are. The other figures compare the opinions with a
    least-squares logistic curve of the scores, which may rise or fall and needs no starting values.

    Parameters
    ----------
    scores : array_like, shape (n,)
        The measure's value for each stimulus. SSIM fits better in `decibels`.
    opinions : array_like, shape (n,)
        Mean opinion scores, or difference scores, in the same order.
    opinion_std : float or array_like of shape (n,), optional
        The standard deviation of each opinion, for the outlier ratio.
    n_parameters : {5, 4, 3}
        Fit ``b1 / (1 + exp(-b2 * (x - b3))) + b4 + b5 * x``; without b5; or without b4 and b5.
    monotonic : bool
        Allow only curves that never turn back. Those of 3 or 4 parameters never do.
    nan_policy : {"raise", "omit"}
        Refuse NaN, or leave out each stimulus that has one. Masked entries are always left out.

    Returns
    -------
    Agreement

    Raises
    ------
    ValueError
        If the lengths differ, a value is infinite, the scores or opinions are all equal, or there
        are no more stimuli than parameters.

    Warns
    -----
    SSIMWarning
        If there are under two stimuli for each parameter, or the curve turns back.

    Examples
    --------
    >>> from ssimfast.evaluation import agreement, decibels
    >>> scores = [0.52, 0.61, 0.70, 0.78, 0.85, 0.90, 0.94, 0.97, 0.99]
    >>> opinions = [1.2, 1.6, 1.5, 2.4, 2.9, 3.8, 4.1, 4.7, 4.8]
    >>> result = agreement(decibels(scores), opinions, opinion_std=0.1, n_parameters=4)
    >>> round(result.spearman, 3), round(result.pearson, 3), round(result.outlier_ratio, 3)
    (0.983, 0.995, 0.111)
    """
    if _checks.integer(n_parameters, "n_parameters", least=None) not in (3, 4, 5):
        raise ValueError(f"n_parameters must be 3, 4 or 5, not {n_parameters}")
    omit = _checks.one_of(nan_policy, "nan_policy", ("raise", "omit")) == "omit"
    given = {"scores": scores, "opinions": opinions}
    if opinion_std is not None:
        given["opinion_std"] = opinion_std
    x, y, *std = _complete_columns(given, omit)
    if len(x) <= n_parameters:
        raise ValueError(
            f"a curve with n_parameters={n_parameters} needs at least {n_parameters + 1} stimuli, "
            f"not {len(x)}: add stimuli" + (" or fit fewer parameters" if len(x) > 3 else "")
        )
    for name, column in (("scores", x), ("opinions", y)):
        if column.min() == column.max():
            raise ValueError(f"{name} are all equal, so no correlation exists: check that column")
    if std and std[0].min() < 0:
        raise ValueError(f"opinion_std must not be negative, but holds {std[0].min()}")

    parameters = fit_logistic(x, y, n_parameters, bool(monotonic))
    predicted = logistic(x, parameters)
    errors, unit = predicted - y, np.ptp(y)
    _warn_of_flattery(predicted[np.argsort(x)], unit, n_parameters)
    # A curve that is flat but for rounding predicts nothing, and its correlation would be noise.
    flat = np.ptp(predicted) <= 1e-9 * unit
    return Agreement(
        spearman=float(stats.spearmanr(x, y).statistic),
        kendall=float(stats.kendalltau(x, y).statistic),
        pearson=0.0 if flat else float(np.corrcoef(predicted / unit, y / unit)[0, 1]),
        rmse=float(unit * np.sqrt(np.mean((errors / unit) ** 2))),
        outlier_ratio=float(np.mean(np.abs(errors) > 2 * std[0])) if std else None,
        n_samples=len(x),
        parameters=parameters,
    )


def _warn_of_flattery(curve: Floats, unit: float, n_parameters: int) -> None:
    """Warn if the fitted `curve`, in the scores' order, is free to follow the opinions' noise."""
    faults, fixes, steps = [], [], np.diff(curve)
    if len(curve) < 2 * n_parameters:
        faults.append(f"{len(curve)} stimuli are too few for {n_parameters} parameters")
        fewer = f", or n_parameters={len(curve) // 2}" if len(curve) >= 6 else ""
        fixes.append(f"use at least {2 * n_parameters} stimuli{fewer}")
    if min(steps[steps > 0].sum(), -steps[steps < 0].sum()) > 0.05 * unit:
        faults.append("the fitted curve is not monotonic")
        fixes.append("pass monotonic=True")
    if faults:
        warn(
            f"{', and '.join(faults)}, so pearson and rmse flatter the measure: "
            f"{', and '.join(fixes)}"
        )


@overload
def decibels(scores: float) -> float: ...
@overload
def decibels(scores: ArrayLike) -> Floats: ...
def decibels(scores: ArrayLike) -> Any:
    """Express SSIM in decibels, ``-10 log10(1 - SSIM)``, which spreads out the scores near 1.

    Parameters
    ----------
    scores : float or array_like
        SSIM, or another similarity that is at most 1. A score of 1 gives infinity.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from ssimfast.evaluation import decibels
    >>> round(decibels(0.99), 6)
    20.0
    >>> decibels([0, 0.9, 1])
    array([ 0., 10., inf])
    """
    values = as_array(scores, "scores").astype(np.float64)
    # Other libraries' float32 scores of equal images can pass 1 by a few roundings.
    if (values > 1 + 1e-6).any():
        raise ValueError(
            f"scores must be at most 1, but hold {np.nanmax(values)}: pass SSIM itself, "
            "not a percentage or decibels"
        )
    with np.errstate(divide="ignore"):
        result = np.log1p(-np.minimum(values, 1)) * (-10 / np.log(10))
    return result if result.ndim else float(result)


def _complete_columns(given: dict[str, Any], omit: bool) -> Floats:
    """Stack the columns as rows of one array, keeping the stimuli that all of them describe."""
    columns: list[Floats] = []
    for name, value in given.items():
        data, hidden = split_mask(value)
        column = as_array(data, name).astype(np.float64)
        if name == "opinion_std" and column.ndim == 0:
            column = np.full(len(columns[0]), column)
        if column.ndim != 1:
            raise ValueError(
                f"{name} must hold one number for each stimulus, not an array of shape "
                f"{column.shape}: pass a single column"
            )
        if columns and len(column) != len(columns[0]):
            raise ValueError(
                f"scores and {name} must have the same length, not {len(columns[0])} and "
                f"{len(column)}: pass one of each for every stimulus"
            )
        shown = True if hidden is None else ~hidden
        if not omit and (where := np.flatnonzero(np.isnan(column) & shown)).size:
            raise ValueError(
                f'{name} holds NaN at index {where[0]}: pass nan_policy="omit" to leave out '
                "such stimuli"
            )
        if (where := np.flatnonzero(np.isinf(column) & shown)).size:
            raise ValueError(
                f"{name} is infinite at index {where[0]}, and no curve fits that: leave out such "
                "stimuli (an undistorted image has infinite PSNR and SSIM in decibels)"
            )
        columns.append(np.where(shown, column, np.nan))
    table = np.stack(columns)
    return table[:, ~np.isnan(table).any(axis=0)]
