"""An instance of every public class, and the script that stored them in pickled.json.

To store a release's pickles, run this file with that release first on the path, and with PyTorch,
NumPy 1.26.0 and SciPy 1.11: what those write, every later version reads. pickled.json was made by
commit 810ceeb, and stays as it is.

    PYTHONPATH=path/to/release python -P tests/support/pickled.py > tests/support/pickled.json
"""

import base64
import dataclasses
import importlib
import json
import pickle
import pkgutil

import numpy as np

import ssimfast
from ssimfast import evaluation, geometry, residual, selfsimilarity, sparse

IMAGES = (np.arange(6 * 64).reshape(6, 8, 8) ** 2 % 251).astype(np.uint8)
X, Y = IMAGES[:2]
SMALL = ssimfast.Convention(window=ssimfast.box(7), k2=0.05)
MODULES = ["ssimfast"] + [
    f"ssimfast.{module.name}"
    for module in pkgutil.iter_modules(ssimfast.__path__)
    if not module.name.startswith("_")
]


def _loss(name="SSIMLoss", **options):
    loss = getattr(importlib.import_module("ssimfast.torch"), name)
    return loss(255, reduction="sum", convention=SMALL, **options)


def _files():
    return importlib.import_module("ssimfast.files")


SAMPLES = {
    "Window": lambda: ssimfast.gaussian(1.0, 5),
    "Convention": lambda: SMALL,
    "SSIMMaps": lambda: ssimfast.ssim_maps(X, Y, ("ssim", "d2"), convention=SMALL),
    "LocalStatistics": lambda: ssimfast.local_statistics(X, Y, convention=SMALL),
    "Agreement": lambda: evaluation.agreement(X[0], np.sqrt(X[0] + 1.0), n_parameters=4),
    "Clustering": lambda: geometry.ssim_kmeans(IMAGES[:, 1], 2, rng=0),
    "DistanceVector": lambda: geometry.distance_vector(X, Y),
    "Geodesic": lambda: geometry.geodesic(X, Y),
    "NeighborIndex": lambda: geometry.NeighborIndex(IMAGES, n_pivots=2, convention=SMALL),
    "Neighbors": lambda: SAMPLES["NeighborIndex"]().query(X // 2, k=2),
    "Registration": lambda: geometry.register(X, Y),
    "Approximation": lambda: sparse.omp(X[:2, :4], sparse.dct_dictionary(2, 4), n_atoms=2),
    "BlockApproximation": lambda: sparse.block_dct(X[:4, :4], 3, block=2),
    "DictionaryPair": lambda: sparse.train_super_resolution([X], patch=2, n_atoms=2, rng=0),
    "LocalTestResult": lambda: residual.pearson_test(X[:4, :4], Y[:4, :4], window=3),
    "AutocorrelationResult": lambda: residual.autocorrelation_test(X[:4, :4], window=3),
    "GTestResult": lambda: residual.g_test(X[:4, :4], Y[:4, :4], window=3),
    "LocalStdEstimate": lambda: residual.estimate_local_std(X[:4, :4], 5, window=3),
    "NoiseModel": lambda: residual.NoiseModel(2, 3),
    "QualityEstimate": lambda: residual.estimate_quality(X, Y, 5, window=7),
    "BoostResult": lambda: residual.boost(X[:5, :5], np.floor, 5, objective="l2", n_iter=1, rng=0),
    "TuningResult": lambda: residual.tune_denoiser(X, np.round, {"decimals": [0, -1]}, 5, rng=0),
    "SelfSimilarity": lambda: selfsimilarity.self_similarity(X, block=4, bins=4),
    "SSIMLoss": _loss,
    "MSSSIMLoss": lambda: _loss("MSSSIMLoss", weights=(2,)),
    "SSIMWarning": lambda: ssimfast.SSIMWarning("cause: fix"),
    "Contents": lambda: _files().Contents(X, 255, None, None, X > 9, "YX"),
    "Gate": lambda: _files().Gate("ssim", 0.9, 0.5, False),
    "Summary": lambda: _files().Summary(0.5, 0.4, 0.6, {"p50": 0.5}, "a.png", 0),
    "Comparison": lambda: _files().Comparison({"ssim": 0.5}, gates=(SAMPLES["Gate"](),)),
    "FileError": lambda: _files().FileError("a.png", "cause: fix"),
}
NEWER = (
    *("Contents", "Gate", "Summary", "Comparison", "FileError"),
    "Registration",
    "NoiseModel",
    "TuningResult",
    "MSSSIMLoss",
    "Geodesic",
    "SSIMWarning",
)  # 810ceeb lacks them, or cannot pickle them


def _use_loss(loss):
    import torch

    return loss(*torch.tensor(IMAGES[:2, None, None], dtype=torch.float64)).item()


USES = {
    "Window": lambda window: window.taps,
    "Convention": lambda convention: ssimfast.ssim(X, Y, convention=convention),
    "Agreement": lambda fit: fit.predict([3, 20]),
    "DistanceVector": lambda vector: vector.norm(p=3),
    "Geodesic": lambda path: np.append(path([0, 0.3, 1]), path.length),
    "NeighborIndex": lambda index: index.query(X // 2, k=3).distances,
    "Registration": lambda found: found.morph(0.3),
    "DictionaryPair": lambda pair: sparse.super_resolve(X, pair.low, pair.high, fidelity=0),
    "NoiseModel": lambda noise: noise.variance([0, 9]),
    "SSIMLoss": _use_loss,
    "MSSSIMLoss": _use_loss,
    "SSIMWarning": str,
    "FileError": str,
}


def _digest(value):
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "buif":
        return repr(value)
    return float(array.ravel() @ np.linspace(1, 2, array.size))


def observe(value):
    """One number or string for each field of a public object, and for putting it to use."""
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    seen = {f.name: getattr(value, f.name) for f in fields if not f.name.startswith("_")}
    if use := USES.get(type(value).__name__):
        seen["in use"] = use(value)
    return {name: _digest(part) for name, part in seen.items()}


def public(module):
    """The functions and classes of a public module, and the methods of those classes."""
    found = {name: value for name in module.__all__ if callable(value := getattr(module, name))}
    return found | {
        f"{name}.{member}": method
        for name, value in found.items()
        if isinstance(value, type)
        for member in vars(value)
        if not member.startswith("_") and callable(method := getattr(value, member))
    }


def _encode(value):
    return base64.b64encode(pickle.dumps(value, protocol=4)).decode()


if __name__ == "__main__":
    made = {name: make() for name, make in SAMPLES.items() if name not in NEWER}
    stored = {
        "instances": {name: [_encode(value), observe(value)] for name, value in made.items()},
        "references": {name: _encode(public(importlib.import_module(name))) for name in MODULES},
    }
    print(json.dumps(stored, indent=1))
