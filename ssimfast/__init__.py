"""Fast, exact SSIM, with the metrics and mathematics behind it."""

from ssimfast._convention import Convention, Window, box, gaussian
from ssimfast._version import __version__

__all__ = ["Convention", "Window", "__version__", "box", "gaussian"]
