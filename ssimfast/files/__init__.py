"""Read and compare images, volumes, videos and folders, by the rules of the command.

Images need the ``cli`` extra, video the ``video`` extra, and DICOM and NIfTI the ``medical`` extra.
"""

from ssimfast._pickles import publish as _publish
from ssimfast.files._api import compare, read
from ssimfast.files._disk import FileError
from ssimfast.files._results import Comparison, Contents, Gate, Summary

__all__ = ["Comparison", "Contents", "FileError", "Gate", "Summary", "compare", "read"]

_publish(__name__)
