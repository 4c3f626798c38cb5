"""Every example in the package's docstrings runs and prints what it shows."""

import doctest
import inspect
import pkgutil

import pytest

import ssimfast

MODULES = ["ssimfast"] + [
    module.name
    for module in pkgutil.walk_packages(ssimfast.__path__, "ssimfast.")
    if not module.name.endswith("__main__")
]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    if name.startswith(("ssimfast.cli", "ssimfast.files")):
        pytest.importorskip("imagecodecs")
    module = pytest.importorskip(name, exc_type=ModuleNotFoundError)
    finder, runner = doctest.DocTestFinder(), doctest.DocTestRunner()
    tests = doctest.DocTestFinder(recurse=False).find(module)
    if name.endswith("torchmetrics"):  # whose classes are made when asked for
        pytest.importorskip("torchmetrics")
    for value in (
        getattr(module, each) for each in {*vars(module), *getattr(module, "__all__", ())}
    ):
        if (inspect.isclass(value) or inspect.isfunction(value)) and value.__module__ == name:
            # A published class and its methods name different modules, so neither is asked for.
            tests += finder.find(value, module=False, globs={})
    assert sum(runner.run(test).failed for test in tests) == 0
