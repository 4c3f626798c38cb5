"""Fast, exact SSIM, with the metrics and mathematics behind it."""

from ssimfast import _built  # noqa: F401
from ssimfast._config import show_config
from ssimfast._convention import Convention, Window, box, gaussian
from ssimfast._inputs.advice import SSIMWarning
from ssimfast._measures.cw_ssim import cw_ssim
from ssimfast._measures.gradient import squared_distance_gradient, ssim_gradient
from ssimfast._measures.iw_ssim import iw_ssim
from ssimfast._measures.maps import LocalStatistics, SSIMMaps, local_statistics, ssim_maps
from ssimfast._measures.multiscale import ms_ssim
from ssimfast._measures.squared_error import mse, psnr
from ssimfast._measures.ssim import dssim, ssim, ssim_distance
from ssimfast._pickles import publish as _publish
from ssimfast._version import __version__

__all__ = [
    "Convention",
    "LocalStatistics",
    "SSIMMaps",
    "SSIMWarning",
    "Window",
    "__version__",
    "box",
    "cw_ssim",
    "dssim",
    "gaussian",
    "iw_ssim",
    "local_statistics",
    "ms_ssim",
    "mse",
    "psnr",
    "show_config",
    "squared_distance_gradient",
    "ssim",
    "ssim_distance",
    "ssim_gradient",
    "ssim_maps",
]

_publish(
    __name__,
    formerly=[
        "_cw_ssim",
        "_gradient",
        "_index",
        "_iw_ssim",
        "_maps",
        "_multiscale",
        "_squared_error",
    ],
)
