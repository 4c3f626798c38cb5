"""Draw geodesics of normalised metrics, after Figure 1 of Brunet, Vass, Vrscay and Wang (2012)."""

import sys
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ssimfast import geometry

x, y = (3, 0.01), (-1, 0.01)
families = {
    "$M(r) = r^q$": {f"q = {q:g}": {"q": q} for q in (1, 0.75, 0.5, 0.25, 0)},
    r"$M(r) = \sqrt{r^2 + \epsilon^2}$": {
        f"ε² = {square:g}": {"epsilon": square**0.5} for square in (0.1, 0.5, 0.9, 1.1, 1.3)
    },
}

figure = Figure(figsize=(11, 3.2), layout="constrained")
for plot, (title, family) in zip(figure.subplots(1, 2, sharey=True), families.items(), strict=True):
    for rank, (name, options) in enumerate(family.items()):
        path = geometry.normalized_geodesic(x, y, **options)
        points, color = path(np.linspace(0, 1, 201)), colormaps["viridis"](0.21 * rank)
        # The dots are an eighth of the length apart.
        plot.plot(*points.T, ".-", markevery=25, color=color, label=f"{name}: {path.length:.3f}")
    plot.plot(0, 0, "k+")
    plot.set(title=title, aspect="equal", xlim=(-1.3, 4.4), ylim=(-0.2, 2.3))
    plot.legend(title="length", loc="upper right", fontsize="small", frameon=False)

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "geodesics.png", dpi=85)
print("wrote", folder / "geodesics.png")
