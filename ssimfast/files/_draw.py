"""Turn maps into pictures."""

import numpy as np
from numpy.typing import NDArray

from ssimfast._extras import require
from ssimfast._types import Array

# Lightness rises all the way, so the scale also reads in grey and without colour vision.
_RAMP = np.array([(0, 0, 0), (70, 15, 110), (185, 45, 85), (250, 140, 20), (255, 255, 205)])
_UNSCORED = (70, 110, 130)
_REJECTED = np.array([255, 60, 0])
_CAPTION, _GAP = 20, 4


def heat_map(difference: Array) -> NDArray[np.uint8]:
    """RGB from black at 0 to pale yellow at 1 and beyond. NaN is slate blue."""
    levels, stops = np.linspace(0, 1, 256), np.linspace(0, 1, len(_RAMP))
    colors = np.column_stack([np.interp(levels, stops, channel) for channel in _RAMP.T])
    table = np.vstack([colors, _UNSCORED]).round().astype(np.uint8)
    index = np.rint(255 * np.clip(difference, 0, 1))
    return table[np.nan_to_num(index, copy=False, nan=256).astype(np.uint16)]


def grey(values: Array) -> NDArray[np.uint8]:
    """RGB from black at 0 to white at 1."""
    return np.rint(255 * np.clip(values, 0, 1)).astype(np.uint8)[..., None].repeat(3, axis=-1)


def mark(picture: NDArray[np.uint8], share: Array) -> NDArray[np.uint8]:
    """A dimmed `picture`, tinted by `share`, from 0 to 1."""
    weight = 0.7 * share.astype(np.float32)[..., None]
    return np.rint(0.7 * (1 - weight) * picture + weight * _REJECTED).astype(np.uint8)


def sheet(panels: dict[str, NDArray[np.uint8]], columns: int) -> NDArray[np.uint8]:
    """Pictures of one size in a grid, each under its caption."""
    images, drawing = require("PIL.Image", "cli"), require("PIL.ImageDraw", "cli")
    height, width = next(iter(panels.values())).shape[:2]
    caption = _CAPTION * max(1, width // 400)
    font = require("PIL.ImageFont", "cli").load_default(0.65 * caption)
    across = max(width, *(int(font.getlength(title)) + _GAP for title in panels)) + _GAP
    down, rows = height + caption + _GAP, -(-len(panels) // columns)
    canvas = images.new("RGB", (columns * across + _GAP, rows * down + _GAP), "white")
    for index, (title, panel) in enumerate(panels.items()):
        left, top = _GAP + index % columns * across, _GAP + index // columns * down
        drawing.Draw(canvas).text((left, top), title, fill="black", font=font)
        canvas.paste(images.fromarray(panel), (left, top + caption))
    return np.asarray(canvas)
