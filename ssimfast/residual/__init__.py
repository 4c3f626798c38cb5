"""Judge and improve a denoiser without the clean image, from its residual.

After chapter 8 of D. Brunet, *A Study of the Structural Similarity Image Quality Measure with
Applications to Image Processing*, PhD thesis, University of Waterloo, 2012.
"""

from ssimfast._inputs.noise import NoiseModel
from ssimfast._pickles import publish as _publish
from ssimfast.residual._boost import BoostResult, add_back, boost
from ssimfast.residual._correlation import (
    AutocorrelationResult,
    autocorrelation_test,
    pearson_test,
    spearman_test,
)
from ssimfast.residual._decision import LocalTestResult
from ssimfast.residual._fit import jarque_bera_test, ks_test
from ssimfast.residual._information import GTestResult, g_test
from ssimfast.residual._levels import estimate_noise, estimate_sigma
from ssimfast.residual._local_std import LocalStdEstimate, estimate_local_std
from ssimfast.residual._quality import QualityEstimate, estimate_quality
from ssimfast.residual._tune import TuningResult, tune_denoiser

__all__ = [
    "AutocorrelationResult",
    "BoostResult",
    "GTestResult",
    "LocalStdEstimate",
    "LocalTestResult",
    "NoiseModel",
    "QualityEstimate",
    "TuningResult",
    "add_back",
    "autocorrelation_test",
    "boost",
    "estimate_local_std",
    "estimate_noise",
    "estimate_quality",
    "estimate_sigma",
    "g_test",
    "jarque_bera_test",
    "ks_test",
    "pearson_test",
    "spearman_test",
    "tune_denoiser",
]

_publish(__name__, formerly=["_noise"])
