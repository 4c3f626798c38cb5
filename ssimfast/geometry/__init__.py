"""The geometry of SSIM: metrics, level sets, projections, geodesics, means, search and warps.

After chapters 2 to 5 and 9 of D. Brunet, *A Study of the Structural Similarity Image Quality
Measure with Applications to Image Processing*, PhD thesis, University of Waterloo, 2012, whose
equation numbers are used here.
"""

from ssimfast._pickles import publish as _publish
from ssimfast.geometry._convexity import (
    convex_region_boundary,
    in_convex_region,
    in_quasiconvex_region,
)
from ssimfast.geometry._extreme import extreme_image
from ssimfast.geometry._geodesic import Geodesic, geodesic, normalized_geodesic
from ssimfast.geometry._kmeans import Clustering, ssim_kmeans
from ssimfast.geometry._levels import normalized_level_set, ssim_level_set
from ssimfast.geometry._mean import ssim_mean
from ssimfast.geometry._metrics import (
    DistanceVector,
    distance_vector,
    metric_status,
    normalized_distance,
)
from ssimfast.geometry._pairwise import (
    pairwise_distances,
    pairwise_normalized_distances,
    pairwise_ssim,
)
from ssimfast.geometry._projection import project_to_ball, project_to_box, project_to_convex
from ssimfast.geometry._register import Registration, register
from ssimfast.geometry._search import NeighborIndex, Neighbors
from ssimfast.geometry._transport import earth_movers_distance

__all__ = [
    "Clustering",
    "DistanceVector",
    "Geodesic",
    "NeighborIndex",
    "Neighbors",
    "Registration",
    "convex_region_boundary",
    "distance_vector",
    "earth_movers_distance",
    "extreme_image",
    "geodesic",
    "in_convex_region",
    "in_quasiconvex_region",
    "metric_status",
    "normalized_distance",
    "normalized_geodesic",
    "normalized_level_set",
    "pairwise_distances",
    "pairwise_normalized_distances",
    "pairwise_ssim",
    "project_to_ball",
    "project_to_box",
    "project_to_convex",
    "register",
    "ssim_kmeans",
    "ssim_level_set",
    "ssim_mean",
]

_publish(__name__)
