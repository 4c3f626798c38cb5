"""Chart the 1080p times that docs/performance.md tables."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

page = (Path(__file__).parents[1] / "docs" / "performance.md").read_text("utf-8")
table = page.partition("## Beside the peers")[2].partition("\n|")[2].partition("\n\n")[0]
header, _, *rows = (
    [cell.strip() for cell in line.strip("|").split("|")] for line in table.split("\n")
)
# Boxes are compared in colour, because fast-ssim is slow on grey.
PANELS = (("Gaussian", "1080p", "grey"), ("box", "1080p RGB", "RGB"))

figure, axes = plt.subplots(1, 2, figsize=(11, 2.3), layout="constrained")
for axis, (window, image, kind) in zip(axes, PANELS, strict=True):
    column = header.index(image)
    times = {row[0]: float(row[column].split("/")[1]) for row in rows if row[1] == window}
    names = sorted(times, key=times.__getitem__, reverse=True)
    colors = ["#c2410c" if name.startswith("ssimfast") else "#94a3b8" for name in names]
    bars = axis.barh(names, [1000 / times[name] for name in names], 0.7, color=colors)
    axis.bar_label(bars, fmt="%.0f", padding=3)
    axis.set_title(
        f"{window.capitalize()} window: {kind} 1080p pairs a second, two AVX2 cores", fontsize=11
    )
    axis.set_xticks([])
    axis.margins(x=0.1)
    axis.spines[["top", "right", "bottom"]].set_visible(False)
figure.savefig(Path(sys.argv[1] if len(sys.argv) > 1 else ".", "speed.png"), dpi=100)
