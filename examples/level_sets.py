"""Draw level sets of S2 and of normalised metrics, and the region where 1 - S2 is convex."""

import sys
from pathlib import Path

from matplotlib import colormaps
from matplotlib.figure import Figure

from ssimfast import geometry

y = [1, 0]
similarities = [0.5, 0.6, 0.7, 0.8, 0.9, 0.97]
panels = [
    ("S2 (β = 1)", geometry.ssim_level_set, similarities, {}),
    ("β = 2", geometry.ssim_level_set, similarities, {"beta": 2}),
    ("β = 1/2", geometry.ssim_level_set, [0.7, 0.8, 0.9, 0.97], {"beta": 0.5}),
    ("Normalised, p = 16", geometry.normalized_level_set, [0.75, 0.6, 0.45, 0.3, 0.15], {"p": 16}),
    ("p = 1/4", geometry.normalized_level_set, [0.08, 0.06, 0.04, 0.02], {"p": 0.25}),
]

figure = Figure(figsize=(10, 6.4), layout="constrained")
*plots, last = figure.subplots(2, 3, sharex=True, sharey=True).flat
for plot, (title, trace, levels, options) in zip(plots, panels, strict=True):
    for rank, level in enumerate(levels):
        color = colormaps["viridis"](0.85 * rank / (len(levels) - 1))
        for curve in trace(y, level, **options):
            plot.plot(*curve.T, color=color, label=f"{level:g}")
    plot.set_title(title)
for c in (1, 0.1, 0):
    last.plot(*geometry.convex_region_boundary(y, c=c).T, label=f"c = {c:g}")
last.set_title("Where 1 − S2 is convex")
for plot in (*plots, last):
    plot.plot(*y, "k.", 0, 0, "k+")
    plot.set(aspect="equal", xlim=(-0.7, 5), ylim=(-2.5, 2.5))
    plot.legend(loc="upper right", fontsize="small", frameon=False, handlelength=1)

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "level_sets.png", dpi=80)
print("wrote", folder / "level_sets.png")
