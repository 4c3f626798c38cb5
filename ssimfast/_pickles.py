"""Keep pickles loading, wherever inside the package a public name is defined."""

import sys
from collections.abc import Iterable
from types import FunctionType, ModuleType


def publish(name: str, formerly: Iterable[str] = ()) -> None:
    """Make module `name` the home of its ``__all__``, so that pickles name public paths.

    `formerly` lists the private modules, now gone, that older pickles name instead.
    """
    module = sys.modules[name]
    members = {member: getattr(module, member) for member in module.__all__}
    for value in members.values():
        if callable(value):
            # A method pickles by its own module, as in pool.map(DistanceVector.norm, ...).
            for method in vars(value).values() if isinstance(value, type) else ():
                if isinstance(method, FunctionType) and method.__module__ == value.__module__:
                    method.__module__ = name
            value.__module__ = name
    for former in formerly:
        alias = sys.modules[f"{name}.{former}"] = ModuleType(f"{name}.{former}")
        vars(alias).update(members)
