"""Every example in the package's docstrings runs and prints what it shows."""

import doctest
import pkgutil

import pytest

import ssimfast

MODULES = [
    module.name
    for module in pkgutil.walk_packages(ssimfast.__path__, "ssimfast.")
    if not module.name.endswith("__main__")
]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    if name.startswith("ssimfast.cli"):
        pytest.importorskip("imagecodecs")
    module = pytest.importorskip(name, exc_type=ModuleNotFoundError)
    assert doctest.testmod(module).failed == 0
