"""The public interface is frozen: interface.txt lists it, and a release may only add lines.

After adding a name or an option, rewrite the list with `python -P tests/test_interface.py`.
"""

import dataclasses
import importlib
import inspect
import pkgutil
from pathlib import Path

import pytest

import ssimfast.compat

LISTING = Path(__file__).with_name("interface.txt")
BUILT_BY_USERS = ("Convention", "MSSSIMLoss", "NeighborIndex", "SSIMLoss", "Window")
MODULES = ["ssimfast"] + [
    f"{package.__name__}.{module.name}"
    for package in (ssimfast, ssimfast.compat)
    for module in pkgutil.iter_modules(package.__path__)
    if not module.name.startswith("_")
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def describe(name, value):
    if not inspect.isclass(value):
        yield name + (signature(value) if callable(value) else "")
        return
    fields = [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    yield name + (signature(value) if value.__name__ in BUILT_BY_USERS else "")
    yield from (f"{name}.{field}" for field in fields if not field.startswith("_"))
    for member in vars(value):
        if member not in fields and (member == "__call__" or not member.startswith("_")):
            yield from describe(f"{name}.{member}", getattr(value, member))


def interface(module):
    return [
        line
        for name in sorted(module.__all__)
        for line in describe(f"{module.__name__}:{name}", getattr(module, name))
    ]


@pytest.mark.parametrize("name", MODULES)
def test_names_and_signatures(name):
    module = pytest.importorskip(name, exc_type=ModuleNotFoundError)
    listed = [line for line in LISTING.read_text().splitlines() if line.startswith(f"{name}:")]
    if name.endswith("torchmetrics"):
        pytest.importorskip("torchmetrics")
    assert interface(module) == listed


@pytest.mark.parametrize("name", MODULES)
def test_nothing_is_public_by_accident_or_undocumented(name):
    module = pytest.importorskip(name, exc_type=ModuleNotFoundError)
    for member, value in vars(module).items():
        if member in module.__all__ and inspect.isfunction(value):
            assert ">>> " in value.__doc__, member
        elif getattr(value, "__module__", None) == name and not member.startswith("_"):
            assert member in module.__all__


def test_no_module_is_missing():
    # The other way round is test_names_and_signatures, where a module may have nothing public.
    assert {line.partition(":")[0] for line in LISTING.read_text().splitlines()} <= set(MODULES)


if __name__ == "__main__":
    lines = [line for name in MODULES for line in interface(importlib.import_module(name))]
    LISTING.write_text("\n".join(lines) + "\n")
