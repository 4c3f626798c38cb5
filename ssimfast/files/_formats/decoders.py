"""The libraries that several formats use: Pillow up to 8 bits, and imagecodecs beyond."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ssimfast._extras import require
from ssimfast._inputs.colors import Colors
from ssimfast._inputs.picture import Picture, make_picture, orient
from ssimfast._inputs.pillow import from_pillow
from ssimfast.files._disk import RefusalError
from ssimfast.files._formats.base import Reading, read_at, size_of


class Plugin(NamedTuple):
    """One of Pillow's formats. Naming it keeps the others, and their import time, out."""

    name: str

    def open(self, file: BinaryIO, reading: Reading) -> Any:
        pillow: Any = require("PIL.Image", "cli")
        module = require(f"PIL.{self.name}ImagePlugin", "cli")
        file.seek(0)
        image = getattr(module, f"{self.name}ImageFile")(file)
        bands = 3 if image.mode == "P" else len(image.getbands())
        reading.check(
            image.size, bands, spare=4 / bands if len(image.getbands()) > 1 else 1 / bands
        )
        if image.width * image.height > (pillow.MAX_IMAGE_PIXELS or math.inf):
            pillow.MAX_IMAGE_PIXELS = image.width * image.height  # our own limit has allowed it
        return image

    def read(self, file: BinaryIO, reading: Reading) -> Picture:
        return from_pillow(self.open(file, reading))

    def frames(self, file: BinaryIO, reading: Reading, bits: int = 8) -> Iterator[Picture]:
        if bits > 8:  # which Pillow would cut in silence
            raise RefusalError("animations past 8 bits are not read: use a video format")
        for frame in require("PIL.ImageSequence", "cli").Iterator(self.open(file, reading)):
            reading.check(frame.size)
            yield from_pillow(frame)


def decode(
    file: BinaryIO, decoder: str, orientation: Any, peak: int | None = None, colors: Colors = None
) -> Picture:
    """The whole file through a `decoder` of imagecodecs."""
    array = getattr(require("imagecodecs", "cli"), decoder)(read_at(file, 0, size_of(file)))
    pixels = orient(np.atleast_3d(array), orientation)
    return replace(make_picture(pixels, peak, alpha=pixels.shape[-1] in (2, 4)), colors=colors)
