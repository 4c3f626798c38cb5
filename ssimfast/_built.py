"""Imported first, to explain the commonest way of importing a copy that was never compiled."""

import os
from importlib.util import find_spec

if find_spec("ssimfast._core") is None:
    raise ImportError(
        f"{os.path.dirname(__file__)} is ssimfast's source, which has not been compiled: "
        "start Python outside the clone, or install it in place with pip install -e ."
    )
