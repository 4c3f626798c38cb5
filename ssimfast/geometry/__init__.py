"""The geometry of SSIM: metrics, level sets, projections, geodesics, means and search.

After chapters 2 to 5 of D. Brunet, *A Study of the Structural Similarity Image Quality Measure
with Applications to Image Processing*, PhD thesis, University of Waterloo, 2012, whose equation
numbers are used here.
"""

from ssimfast.geometry._geodesic import Geodesic, geodesic, normalized_geodesic

__all__ = ["Geodesic", "geodesic", "normalized_geodesic"]
