"""Look for inputs that cost far more than their neighbours. One thread.

Each row is the time per pixel over that of the first row of its group. Set ``SSIMFAST_SIMD`` to
sweep another instruction set.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import ssimfast
from bench.harness import Report, photograph, race
from ssimfast import Convention, box, gaussian

Case = partial[Any]


def case(x: Any, y: Any, function: Any = ssimfast.ssim, **options: Any) -> Case:
    return partial(function, x, y, **{"data_range": 255, "workers": 1, **options})


def groups() -> Iterator[tuple[str, dict[Any, Case]]]:
    x, y = photograph(1000, 1000)
    rgb = photograph(1000, 1000, True)

    def by_convention(
        field: str, values: Any, a: Any = x, b: Any = y, **fixed: Any
    ) -> dict[Any, Case]:
        return {v: case(a, b, convention=Convention(**{field: v}, **fixed)) for v in values}

    widths = (1000, 64, 256, 267, 512, 1024, 2048, 4096, 8192)
    for dtype in ("u1", "f4", "f8"):
        pairs = {w: [z.astype(dtype) for z in photograph(2**20 // w, w)] for w in widths}
        yield f"{dtype} width", {width: case(*pair) for width, pair in pairs.items()}
    types = ("u1", "?", "i1", "u2", ">u2", "i2", "i4", "i8", "u8", "f2", "f4", "f8", ">f8")
    for arithmetic in ("float64", "float32"):
        cases = {t: case(x.astype(t), y.astype(t), dtype=arithmetic) for t in types}
        yield f"{arithmetic} on type", cases
    sizes = (11, 5, 7, 9, 10, 13, 15, 21)
    yield (
        "Gaussian",
        {n: case(x, y, convention=Convention(window=gaussian(n / 7, n))) for n in sizes},
    )
    for dtype in ("u1", "u2"):
        a, b = x.astype(dtype), y.astype(dtype)
        sizes = (7, 3, 8, 11, 16, 17, 63, 127)
        yield f"{dtype} box", {n: case(a, b, convention=Convention(window=box(n))) for n in sizes}
    for name, window in (("Gaussian", gaussian()), ("box", box(7))):
        borders = ("valid", "symmetric", "mirror", "replicate", "zero")
        yield f"{name} border", by_convention("border", borders, window=window)
        yield f"{name} stride", by_convention("stride", (1, 2, 3, 4, 8), window=window)
        layouts = {
            "grey": ((x, y), None),
            "Fortran": ((x.T, y.T), None),
            "one Fortran": ((x, np.asfortranarray(y)), None),
            "reversed": ((x[::-1, ::-1], y[::-1, ::-1]), None),
            "interleaved": (rgb, -1),
            "planar": ([np.moveaxis(z, -1, 0).copy() for z in rgb], 0),
            "four channels": ([z[..., [0, 1, 2, 0]].copy() for z in rgb], -1),
        }
        options = {"convention": Convention(window=window)}
        yield (
            f"{name} layout",
            {k: case(*p, channel_axis=c, **options) for k, (p, c) in layouts.items()},
        )
    maps = ("ssim", "s1", "d1", "d2", "distance", "contrast", "structure")
    yield "map", {"none": case(x, y)} | {m: case(x, y, ssimfast.ssim_maps, which=m) for m in maps}
    for dtype, tiny in (("f4", 1e-42), ("f8", 1e-312)):
        a, b = x.astype(dtype), y.astype(dtype)
        values = {
            "photograph": (a, b),
            "subnormal": (a * tiny, b * tiny),
            "equal": (a, a),
            "far from zero": (a + 1e6, b + 1e6),
            "half the contrast": (a, a / 2),
            "negative image": (a, 255 - a),
        }
        yield f"{dtype} values", {name: case(*pair) for name, pair in values.items()}


def run(report: Report) -> None:
    for group, cases in groups():
        with warnings.catch_warnings(action="ignore", category=ssimfast.SSIMWarning):
            times = race(cases, seconds=0.3 * len(cases), rounds=9)  # some are tiny on purpose
        costs = {str(key): times[key] / call.args[0].size for key, call in cases.items()}
        first = next(iter(costs.values()))
        report.add(group, ns=1e9 * first, **{key: round(c / first, 2) for key, c in costs.items()})
