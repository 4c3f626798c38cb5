"""SSIM of Dask arrays: lazy, block by block, and equal to the result in memory."""

from ssimfast._pickles import publish as _publish
from ssimfast.dask._scores import ssim, ssim_distance, ssim_maps

__all__ = ["ssim", "ssim_distance", "ssim_maps"]

_publish(__name__)
