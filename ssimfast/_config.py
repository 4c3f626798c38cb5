"""What this installation runs on."""

from typing import Any

from ssimfast import _checks
from ssimfast._core import OPENMP, SIMD, default_workers
from ssimfast._version import __version__


def show_config(mode: str = "stdout") -> dict[str, Any] | None:
    """Report the version, instruction set and threads in use.

    Parameters
    ----------
    mode : {"stdout", "dicts"}
        Print the report, or return it, as in `numpy.show_config`.

    Returns
    -------
    dict or None
        For "dicts": ``version``; ``simd``, the instruction set ("baseline", "avx2" or "avx512");
        ``openmp``, whether it was built with OpenMP; and ``workers``, the default number now.

    Examples
    --------
    >>> from ssimfast import show_config
    >>> sorted(show_config("dicts"))
    ['openmp', 'simd', 'version', 'workers']
    """
    workers = default_workers()
    if _checks.one_of(mode, "mode", ("stdout", "dicts")) == "dicts":
        return {
            "version": __version__,
            "simd": SIMD,
            "openmp": OPENMP,
            "workers": workers,
        }
    print(f"ssimfast {__version__}")
    print(f"instruction set: {SIMD}")
    print(f"OpenMP: {'yes' if OPENMP else 'no (ordinary threads)'}")
    print(f"workers: {workers}")
    return None
