"""What every coder shares: checked inputs, unit atoms, and the way from codes to a result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ssimfast._inputs.optimizing import aims_at_ssim, reporter
from ssimfast._inputs.rows import chunks, dot, energies, ratio, row_ssim, split_mean, ssim_gain
from ssimfast._inputs.signals import as_matrix, read_constants
from ssimfast._types import Array, Floats, Mask, Progress

CHUNK_SAMPLES = 1 << 18  # a chunk and its few temporaries stay in cache
FLAT = 1e-11  # an atom that centring shrinks by this factor was constant but for rounding


@dataclass(frozen=True, eq=False)
class Approximation:
    """Signals written as ``codes @ dictionary + offsets[:, None]``.

    Attributes
    ----------
    codes : scipy.sparse.csr_array, shape (n_signals, dictionary size)
        Coefficients of the atoms as they were given, whatever their norms and means.
    offsets : ndarray, shape (n_signals,)
        The constant added to each signal. For "l2" without centring it is zero, or the lower bound
        of a ``data_range=(low, high)``.
    approximation : ndarray, shape (n_signals, n_features)
        The approximated signals.
    error : ndarray, shape (n_signals,)
        Squared norm of each signal minus its approximation.
    ssim : ndarray, shape (n_signals,), or None
        SSIM of each signal and its approximation, as one window with sample variances. None
        for "l2" when the data range is unknown.
    reached : ndarray of bool, shape (n_signals,)
        Whether ``max_error`` or ``min_ssim`` was met. All true when neither was given.

    Examples
    --------
    >>> from ssimfast import sparse
    >>> result = sparse.approximate([[1, 2, 6]], [[0, 0, 2]], objective="l2")
    >>> result.codes.toarray().tolist(), result.error.tolist()
    ([[3.0]], [5.0])
    """

    codes: sparse.csr_array
    offsets: Floats
    approximation: Floats
    error: Floats
    ssim: Floats | None
    reached: Mask


def unit_atoms(atoms: Array, center: bool) -> tuple[Floats, Floats, Floats]:
    """Atoms of norm 1, the factors that scaled them, and the means taken off first.

    An atom with nothing left becomes zero, with factor zero.
    """
    atoms = atoms.astype(np.float64)
    peaks = np.abs(atoms).max(axis=1)
    shapes, means = split_mean(atoms) if center else (atoms, np.zeros(len(atoms)))
    norms = peaks * np.linalg.norm(ratio(shapes, peaks[:, None], 0.0), axis=1)
    factors = ratio(1.0, np.where(norms > np.maximum(FLAT * peaks, 1e-200), norms, 0.0), 0.0)
    return shapes * factors[:, None], factors, means


def _how_to_match(signals: Array, atoms: Array, name: str) -> str:
    length = atoms.shape[1]
    if len(signals) == length:
        return "signals are rows, so if yours are columns, transpose them"
    if signals.size == length:
        return "if this is one patch, flatten it with .ravel()"
    if len(atoms) == signals.shape[1]:
        return f"atoms are rows, so if yours are columns, transpose {name}"
    return f"cut the data into pieces of {length} samples, and flatten each into one row"


class Problem:
    """Signals, atoms and an objective. Coders see only prepared signals and `atoms`."""

    def __init__(
        self,
        signals: Any,
        dictionary: Any,
        objective: Any,
        center: bool,
        constants: tuple[Any, Any, Any],
        *,
        name: str = "dictionary",
        needs_ssim: bool = False,
    ) -> None:
        self.signals, atoms = as_matrix(signals, "signals"), as_matrix(dictionary, name)
        self.n_features = self.signals.shape[1]
        if atoms.shape[1] != self.n_features:
            raise ValueError(
                f"signals of shape {self.signals.shape} and {name} of shape {atoms.shape} must "
                f"have rows of one length: {_how_to_match(self.signals, atoms, name)}"
            )
        self.scaled = aims_at_ssim(objective)
        needs_ssim = needs_ssim or self.scaled
        self.center = bool(center) or needs_ssim
        scored = needs_ssim or read_constants(*constants, self.signals, needs="nothing").span
        _, c1, c2, self.low = read_constants(
            *constants, self.signals, needs="constants" if scored else "nothing", bounded=True
        )
        self.constants = (c1, c2, self.low) if scored or constants[1:] == (0, 0) else None
        self.c = c2 * (self.n_features - 1)
        self.atoms, self.factors, self.atom_means = unit_atoms(atoms, self.center)

    def prepare(self, signals: Array) -> tuple[Floats, Floats]:
        """The part of `signals` that the atoms must fit, and the means set aside."""
        if self.center:
            return split_mean(signals)
        if self.low:
            signals = np.subtract(signals, self.low, dtype=np.float64)
        return np.require(signals, np.float64, ["C", "A"]), np.full(len(signals), self.low)

    def gain(self, targets: Floats, energy: Floats, fits: Floats) -> Floats:
        """The best multiple of each fit under SSIM, whether or not it is a least-squares fit."""
        product = dot(targets, fits)
        projection = ratio(product, energies(fits), 0.0)
        return projection * ssim_gain(projection * product, energy, self.c)

    def solve(
        self,
        coder: Callable[[Floats, Floats], sparse.csr_array],
        progress: Progress | None = None,
        row_cost: int = 0,
    ) -> Approximation:
        """Run `coder(targets, energy)` chunk by chunk. It holds `row_cost` numbers a signal."""
        report, total = reporter(progress), len(self.signals)
        approximation = np.empty(self.signals.shape)
        offsets, error, ssim = np.empty(total), np.empty(total), np.empty(total)
        parts = []
        for rows in chunks(total, max(16, CHUNK_SAMPLES // max(self.n_features, row_cost))):
            targets, means = self.prepare(self.signals[rows])
            energy = energies(targets)
            codes = coder(targets, energy)
            fits = codes @ self.atoms
            if self.scaled:
                gain = self.gain(targets, energy, fits)
                fits *= gain[:, None]
                codes.data *= np.repeat(gain, np.diff(codes.indptr))
            codes.data *= self.factors[codes.indices]
            parts.append(codes)
            offsets[rows] = means - codes @ self.atom_means
            np.add(fits, means[:, None], out=approximation[rows])
            fits -= targets
            error[rows] = energies(fits)
            if self.constants:
                ssim[rows] = row_ssim(self.signals[rows], approximation[rows], *self.constants)
            report(rows.stop, total)
        codes = sparse.csr_array(sparse.vstack(parts, format="csr"))
        codes.eliminate_zeros()
        codes.sort_indices()
        scores = ssim if self.constants else None
        return Approximation(codes, offsets, approximation, error, scores, np.ones(total, bool))
