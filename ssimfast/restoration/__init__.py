"""Denoising by groups of similar blocks.

After the framework in section 9.2.2 of D. Brunet, *A Study of the Structural Similarity Image
Quality Measure with Applications to Image Processing*, PhD thesis, University of Waterloo, 2012.
"""

from ssimfast._pickles import publish as _publish
from ssimfast.restoration._nonlocal import denoise_nonlocal

__all__ = ["denoise_nonlocal"]

_publish(__name__)
