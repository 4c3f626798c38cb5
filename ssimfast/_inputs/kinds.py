"""Recognise other packages' objects without importing them."""

import sys
from typing import Any


def is_a(value: Any, module: str, name: str) -> bool:
    # An instance cannot exist unless its module is loaded.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_pillow(value: Any) -> bool:
    return is_a(value, "PIL.Image", "Image")
