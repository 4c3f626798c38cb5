"""Imported first, to load the compiled core, or to explain why there is none."""

import os
from importlib import import_module
from importlib.util import find_spec

if find_spec("ssimfast._core") is None:
    raise ImportError(
        f"{os.path.dirname(__file__)} is ssimfast's source, which has not been compiled: "
        "start Python outside the clone, or install it in place with pip install -e ."
    )

# Before OpenMP can pin this thread: NumPy's BLAS counts its cores and starts threads as it loads.
import numpy  # noqa: F401

from ssimfast._workers import loading_openmp

with loading_openmp():
    import_module("ssimfast._core")
