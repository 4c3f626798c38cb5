"""SSIM-optimal approximation, sparse coding, denoising and super-resolution.

After chapter 6 of D. Brunet, *A Study of the Structural Similarity Image Quality Measure with
Applications to Image Processing*, PhD thesis, University of Waterloo, 2012. Equation numbers are
the thesis's.
"""

from ssimfast._pickles import publish as _publish
from ssimfast.sparse._block_dct import BlockApproximation, block_dct
from ssimfast.sparse._denoise import denoise
from ssimfast.sparse._dictionary import dct_dictionary, ksvd
from ssimfast.sparse._linear import approximate, best_terms
from ssimfast.sparse._problem import Approximation
from ssimfast.sparse._pursuit import matching_pursuit, omp
from ssimfast.sparse._super_resolution import DictionaryPair, super_resolve, train_super_resolution

__all__ = [
    "Approximation",
    "BlockApproximation",
    "DictionaryPair",
    "approximate",
    "best_terms",
    "block_dct",
    "dct_dictionary",
    "denoise",
    "ksvd",
    "matching_pursuit",
    "omp",
    "super_resolve",
    "train_super_resolution",
]

_publish(__name__)
