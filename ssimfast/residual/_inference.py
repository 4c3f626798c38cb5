"""How much of the noise a denoiser let through, when it cannot be called to find out."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft, ndimage

from ssimfast._inputs.rows import chunks
from ssimfast._inputs.signals import as_planes
from ssimfast._types import Array, Floats
from ssimfast.residual._observation import Observation
from ssimfast.residual._windows import BLOCK

_BANDS = (0.03, 0.08, 0.15, 0.25, 0.4, 0.6, 0.9)  # centres, as shares of the highest frequency
_TERMS = 3  # independent values of a band in each of its windows


def _bands(*tiles: Array) -> Iterator[tuple[float, Array, Array]]:
    """Two tiles in overlapping bands of frequency, with each band's share of white noise."""
    shape = tiles[0].shape
    frequency = np.sqrt(sum((at / n) ** 2 for at, n in zip(np.indices(shape), shape, strict=True)))
    place = np.interp(frequency, _BANDS, range(len(_BANDS))).astype(np.float32)
    first, second = (fft.dctn(tile.astype(np.float32), norm="ortho") for tile in tiles)
    for band in range(len(_BANDS)):
        power = np.maximum(1 - np.abs(place - band), 0)
        if share := float(power.mean()):
            y, d = (fft.idctn(terms * np.sqrt(power), norm="ortho") for terms in (first, second))
            yield share, y, d


def infer_kept(seen: Observation, denoised: Floats) -> tuple[float, float]:
    """The covariance of a denoised image with the noise, from the two images alone, and a doubt.

    In each small window of each band the denoiser is taken for a plain gain, which regression
    finds. That would blame the clean image itself for noise, so a residual that is just the noise,
    even where there is detail, gives 0. Short of that, the doubt is the mean square of what was
    taken from the detail and may be noise, since it does not follow that detail.
    """
    images = seen.latent, denoised, np.broadcast_to(seen.variance, denoised.shape)
    planes = [as_planes(image, seen.channel_axis) for image in images]
    channels, *sides = planes[0].shape
    pieces = [chunks(side, math.ceil(side / math.ceil(side / BLOCK))) for side in sides]
    sums, tiny = np.zeros(6), np.float32(1e-8)
    tile: Any
    for tile in itertools.product(range(channels), *pieces):
        noise = planes[2][tile] / seen.level**2
        centred = ((plane[tile] - plane[tile].mean()) / seen.level for plane in planes[:2])
        for share, y, d in _bands(*(np.clip(part, -1e12, 1e12) for part in centred)):
            side = int(min(max((_TERMS / share) ** (1 / y.ndim), 3), 63)) | 1
            yy, yd, dd = (ndimage.uniform_filter(part, side) for part in (y * y, y * d, d * d))
            # Where there is nothing to regress on, nothing was removed.
            gain = np.clip((yd + tiny) / (np.abs(yy) + tiny), -1, 1.5)
            detail = np.maximum(1 - (share * noise + tiny) / (np.abs(dd) + tiny), 0)
            r, weighted = y - d, detail * d
            parts = (
                share * noise * (1 - gain),
                share * detail,
                detail * r * r,
                share * detail * noise,
            )
            sums += [part.sum() for part in (*parts, weighted * r, weighted**2 * noise)]
    taken, count, removed, expected, shared, spread = sums
    just_noise = abs(removed - expected) < 0.1 * expected and abs(shared) < 4 * math.sqrt(spread)
    if just_noise and count > 200:
        return 0.0, 0.0
    doubt = min(removed, expected) * (expected / shared if shared > expected else 1)
    unit = seen.level**2 / denoised.size
    return seen.mean_variance - float(taken) * unit, float(doubt) * unit
