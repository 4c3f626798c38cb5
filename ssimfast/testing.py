"""An assertion for test suites that compare pictures."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssimfast import _checks
from ssimfast._inputs.arrays import as_array, split_mask
from ssimfast._inputs.kinds import is_pillow
from ssimfast._inputs.labels import check_labels
from ssimfast._inputs.picture import Picture
from ssimfast._inputs.pillow_pair import as_picture
from ssimfast.files._compare import Run, start
from ssimfast.files._disk import MismatchError
from ssimfast.files._formats.axes import arrange, of_array, of_flat
from ssimfast.files._options import Options, Path
from ssimfast.files._page import write_report
from ssimfast.files._results import Comparison, where

__all__ = ["assert_similar"]


def _input(value: Any, name: str, options: Options) -> str | Picture:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if is_pillow(value):
        return replace(of_flat(as_picture(value, name), options.reading), name=name)
    value, hidden = split_mask(value)
    array = np.atleast_1d(as_array(value, name))
    letters = "Q" * array.ndim
    valid = None if hidden is None else arrange(~hidden, letters, options.reading).pixels
    return replace(of_array(array, letters, options.reading), name=name, valid=valid)


def _faults(run: Run, result: Comparison, min_ssim: float, min_worst: float) -> list[str]:
    faults = [str(error) for error in run.errors[:10]]
    if not result.scores:
        return faults
    score, worst = result.scores["ssim"], result.scores["worst-ssim"]
    if score < min_ssim or worst < min_worst:
        unit = "name" if run.kind == "folders" else "frame"
        item = f" at {where({unit: result.summary['ssim'].worst})}" if result.summary else ""
        faults += [
            f"SSIM is {score:.6f}{item}" + f", below min_ssim={min_ssim:g}" * (score < min_ssim),
            f"the worst window scores {worst:.6f} at {where(result.worst_window or {})}"
            + f", below min_worst={min_worst:g}" * (worst < min_worst),
        ]
    return faults


def assert_similar(
    actual: Path | ArrayLike,
    expected: Path | ArrayLike,
    *,
    min_ssim: float = 0.99,
    min_worst: float = 0.8,
    report: Path | None = None,
    **options: Any,
) -> None:
    """Assert that two pictures look alike, on the whole and in every window.

    A changed word hardly moves the mean of a long page, so the lowest window is tested too. The
    default catches one changed digit, and passes rounding, dithering and slight smoothing. It does
    not pass text that has moved or is in another font.

    Parameters
    ----------
    actual, expected : array_like, Pillow image or path-like
        An array is taken as a ``.npy`` file would be: of three or more axes, a last or first one
        of at most 4 holds channels. With videos or folders, every frame and pair must pass.
    min_ssim : float
        The least mean SSIM.
    min_worst : float
        The least SSIM of any window in any channel. -1 turns this test off.
    report : path-like, optional
        On failure, write an HTML page there that shows where they differ.
    **options
        How to read and line them up, as in `ssimfast.files.compare`: `data_range`, which floats
        need, `mask`, `channel_axis`, `crop` and so on.

    Raises
    ------
    AssertionError
        If they differ, in size too. The message says by how much, and where.

    Examples
    --------
    >>> import numpy as np
    >>> from ssimfast.testing import assert_similar
    >>> page = np.full((2000, 400), 255, np.uint8)
    >>> assert_similar(page - 1, page)
    >>> stained = page.copy()
    >>> stained[1500, 30] = 0
    >>> assert_similar(stained, page)
    Traceback (most recent call last):
    AssertionError: actual differs from expected:
      SSIM is 0.999921
      the worst window scores 0.013466 at x 30, y 1500, below min_worst=0.8
    """
    __tracebackhide__ = True  # pytest then shows the caller's line
    limits = _checks.number(min_ssim, "min_ssim"), _checks.number(min_worst, "min_worst")
    if not all(-1 <= limit <= 1 for limit in limits):
        raise ValueError(f"min_ssim and min_worst must be from -1 to 1, not {limits}")
    if ours := {"metrics", "pool", "min_score", "max_score"} & options.keys():
        raise TypeError(f"{ours.pop()} is not taken here: use ssimfast.files.compare")
    checked = Options(("worst-ssim", "ssim"), pool="min", report=report, **options)  # type: ignore[arg-type]
    check_labels({"actual": actual, "expected": expected})
    x, y = _input(expected, "expected", checked), _input(actual, "actual", checked)
    try:
        with start(x, y, checked) as run:
            for _ in run.steps():
                pass
            result = run.result()
            if (faults := _faults(run, result, *limits)) and checked.report:
                write_report(run, result, checked.report, faults)
                faults.append(f"see {os.path.abspath(checked.report)}")
    except MismatchError as error:
        raise AssertionError(str(error)) from None
    if faults:
        title = f"{result.distorted} differs from {result.reference}:"
        raise AssertionError("\n  ".join([title, *faults]))
