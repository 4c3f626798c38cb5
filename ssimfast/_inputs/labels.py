"""Arrays are compared by position, so their labels must not say otherwise."""

from typing import Any


def _labels(value: Any) -> dict[Any, Any]:
    """Each axis's name and index, for xarray and pandas."""
    if isinstance(value, list | tuple) and value:
        return _labels(value[0])
    package = type(value).__module__.partition(".")[0]
    if package == "xarray":
        indexes = getattr(value, "indexes", {})
        return {name: indexes.get(name) for name in getattr(value, "dims", ())}
    if package == "pandas":
        return dict(zip(("index", "columns"), getattr(value, "axes", ()), strict=False))
    return {}


def check_labels(values: dict[str, Any]) -> None:
    """Refuse named arrays whose dimensions, or whose coordinates, are in different orders."""
    found = [*map(_labels, values.values())]
    if not any(found):
        return
    (first, ours), *others = zip(values, found, strict=True)
    for second, theirs in others:
        shared = [name for name in ours if name in theirs]
        # A mask may lack axes, so there only the order of the shared ones can be compared.
        a, b = [*ours], [*theirs]
        if len(a) != len(b):
            a, b = shared, [name for name in theirs if name in ours]
        if any(a.index(name) != b.index(name) for name in shared):
            raise ValueError(
                f"{first} has the dimensions {tuple(ours)} but {second} has {tuple(theirs)}: "
                f"put them in one order, as with {second}.transpose(*{first}.dims, "
                'missing_dims="ignore")'
            )
        for name in shared:
            here, there = ours[name], theirs[name]
            if here is None or there is None or here.equals(there):
                continue
            both = (here, there)
            opposite = len({z.is_monotonic_increasing for z in both}) == 2 and all(
                z.is_monotonic_increasing != z.is_monotonic_decreasing for z in both
            )
            if opposite or (len(here) == len(there) and {*here} == {*there}):
                raise ValueError(
                    f"{first} and {second} list {name!r} in different orders: align them, as with "
                    + (
                        f"{second}.reindex_like({first})"
                        if {*here} == {*there}
                        else "[::-1] on that axis"
                    )
                )
