"""SSIM of Dask arrays: lazy, block by block, and equal to the result in memory."""

from ssimfast.dask._scores import ssim, ssim_distance, ssim_maps

__all__ = ["ssim", "ssim_distance", "ssim_maps"]
