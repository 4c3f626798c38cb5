"""When a pursuit stops: on a count, an error or an SSIM, whichever comes first."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssimfast import _checks
from ssimfast._inputs.advice import warn
from ssimfast._inputs.rows import energies, ratio
from ssimfast._types import Floats, Mask
from ssimfast.sparse._problem import Approximation, Problem

SLACK = 1e-12  # rounding must not put max_error=0 or min_ssim=1 out of reach


class Goal:
    """The checked stopping rules of one call."""

    def __init__(self, n_atoms: Any, max_error: Any, min_ssim: Any) -> None:
        if n_atoms is None and max_error is None and min_ssim is None:
            raise ValueError("say when to stop: pass n_atoms, max_error or min_ssim")
        self.n_atoms = None if n_atoms is None else _checks.integer(n_atoms, "n_atoms", least=0)
        self.max_error = None if max_error is None else _checks.non_negative(max_error, "max_error")
        self.min_ssim = None if min_ssim is None else _checks.number(min_ssim, "min_ssim")
        if self.min_ssim is not None and not -1 <= self.min_ssim <= 1:
            raise ValueError(f"min_ssim must be between -1 and 1, not {min_ssim!r}")

    def tolerance(self, problem: Problem, energy: Floats) -> Floats:
        """The residual energy of a least-squares fit at which the finished result meets a goal.

        Error and SSIM after scaling depend on that energy alone, so the inner loop needs no other
        rule.
        """
        c, total = problem.c, energy + problem.c

        def leaving(ssim: Any) -> Floats:
            if problem.scaled:  # inverts best_ssim
                return energy - ssim * (ssim * total - c)
            return energy - (ssim * total - c) / (2 - ssim)

        tolerance = np.full(len(energy), -np.inf)
        if self.max_error is not None and problem.scaled:
            # At SSIM s the scaled fit's error is (1 - s) (2 total - c / s): take the larger root.
            middle = 2 * total + c - np.minimum(self.max_error, energy)
            root = middle + np.sqrt(np.maximum(middle**2 - 8 * total * c, 0))
            tolerance = leaving(ratio(root, 4 * total, 1.0))
            tolerance = np.where(energy <= self.max_error, energy, tolerance)
        elif self.max_error is not None:
            tolerance[:] = self.max_error
        if self.min_ssim is not None:
            tolerance = np.maximum(tolerance, leaving(max(self.min_ssim, 0.0)))
        return tolerance

    def met(self, error: Floats, ssim: Floats | None, slack: Floats) -> Mask:
        """Where an error or an SSIM satisfies its rule; `slack` is the error's rounding."""
        met = np.zeros(len(error), bool)
        if self.max_error is not None:
            met |= error <= self.max_error + slack
        if self.min_ssim is not None and ssim is not None:
            met |= ssim >= self.min_ssim - SLACK
        return met

    def judge(self, problem: Problem, result: Approximation, capped: Any) -> Approximation:
        """Fill in `reached`, and warn of misses other than those `capped` by the count."""
        if self.max_error is None and self.min_ssim is None:
            return result
        reached = self.met(result.error, result.ssim, np.zeros(1))
        if (doubtful := np.flatnonzero(~reached)).size:
            targets, _ = problem.prepare(problem.signals[doubtful])
            reached[doubtful] = self.met(result.error[doubtful], None, SLACK * energies(targets))
        if stuck := np.count_nonzero(~reached & ~capped):
            warn(
                f"the goal is out of reach for {stuck} of {len(reached)} signals (see .reached): "
                "relax it, or use atoms that span the signals"
            )
        return replace(result, reached=reached)
