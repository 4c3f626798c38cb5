"""The commands ``morph``, ``denoise`` and ``residual``."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ssimfast._inputs.noise import NoiseModel, typical_level
from ssimfast._inputs.picture import BACKGROUNDS, Picture
from ssimfast._types import Array
from ssimfast.cli._report import REPORTS
from ssimfast.cli._terminal import progress
from ssimfast.files import _draw, _write
from ssimfast.files._advice import warn
from ssimfast.files._disk import FileError, Outputs, blame, extension
from ssimfast.files._formats.base import Reading
from ssimfast.files._round_trip import Store, as_grey, load


def _load(options: Namespace, *paths: str) -> tuple[Picture, Picture, float]:
    reading = Reading(options.max_pixels, options.channel_axis)
    return load(paths, reading, options.data_range, BACKGROUNDS[options.background])


def _noise(options: Namespace, noisy: Picture) -> tuple[NoiseModel, dict[str, float]]:
    """The noise that is stated or estimated, and its figures in the file's own units."""
    if options.sigma is not None:
        return NoiseModel(0, options.sigma * noisy.gain), {"sigma": options.sigma}
    from ssimfast.residual import estimate_noise, estimate_sigma

    (noisy,) = as_grey(noisy)
    array, axis = noisy.array, noisy.channel_axis
    with blame(noisy.name):
        if options.shot_noise:
            noise = estimate_noise(array, channel_axis=axis)
        else:
            noise = NoiseModel(0, estimate_sigma(array, channel_axis=axis, workers=options.workers))
    if not (noise.sigma or noise.gain):
        raise FileError(noisy.name, "no noise was found: give its level with --sigma")
    names = ("sigma", "gain")[: 1 + options.shot_noise]
    return noise, {name: getattr(noise, name) / noisy.gain for name in names}


def morph(options: Namespace) -> None:
    """Write the frames of a geodesic cross-fade, or of a morph along a warp."""
    from ssimfast.geometry import geodesic, register

    output, count, outputs = options.output, options.frames, Outputs([options.first, options.last])
    names = []
    if os.path.isdir(output) or not extension(output):
        digits = max(3, len(str(count - 1)))
        names = [os.path.join(output, f"frame{index:0{digits}}.png") for index in range(count)]
        for name in names if os.path.isdir(output) else ():
            outputs.check(name)
    else:
        _write.check_output(outputs, output, _write.ANIMATIONS)
    x, y, data_range = _load(options, options.first, options.last)
    _write.check_shape(names[0] if names else output, x.pixels.shape)
    like = max(x, y, key=lambda picture: picture.peak or np.inf)
    store = Store(os.path.join(output, "") if names else output, like, data_range)
    x, y = as_grey(x, y)
    common: dict[str, Any] = {"data_range": data_range, "channel_axis": x.channel_axis}
    path: Callable[[float], Array]
    with blame(y.name), progress("levels") as show:
        if options.register:
            path = register(x.array, y.array, progress=show, **common).morph
        else:
            path = geodesic(x.array, y.array, **common)

    def frames() -> Iterator[Array]:
        with progress("frames") as show:
            for index in range(count):
                yield store(path(index / (count - 1)))
                show(index + 1, count)

    if names:
        with blame(output, "cannot create the folder"):
            os.makedirs(output, exist_ok=True)
        for name, frame in zip(names, frames(), strict=True):
            _write.write_picture(outputs, name, frame, store.white)
        _warn_of_leftovers(output, names)
    else:
        _write.write_animation(outputs, output, frames(), store.white, options.fps)
    store.warn_of_clipping()


def _warn_of_leftovers(folder: str, names: Iterable[str]) -> None:
    others = set(os.listdir(folder)) - set(map(os.path.basename, names))
    if count := sum(name.startswith("frame") and name.endswith(".png") for name in others):
        warn(folder, f"also holds {count} frames from before")


def denoise(options: Namespace) -> None:
    """Write a denoised copy of an image, and print the noise level if it was estimated."""
    from ssimfast import restoration, sparse

    method: Callable[..., Array] = restoration.denoise_nonlocal
    if options.method == "ksvd":
        method = partial(sparse.denoise, objective=options.objective, rng=options.seed)
    elif options.objective != "ssim":
        raise FileError("--objective", "only --method ksvd has a choice: leave out one of the two")
    outputs = Outputs([options.noisy])
    _write.check_output(outputs, options.output, _write.STILLS)
    noisy, _, data_range = _load(options, options.noisy)
    _write.check_shape(options.output, noisy.pixels.shape)
    store = Store(options.output, noisy, data_range)
    (noisy,) = as_grey(noisy)
    noise, figures = _noise(options, noisy)
    if options.sigma is None:
        print("estimated", *(f"{name} {value:.4g}" for name, value in figures.items()), flush=True)
    with blame(noisy.name), progress("steps") as show:
        result = method(
            noisy.array,
            noise,
            data_range=data_range,
            channel_axis=noisy.channel_axis,
            workers=options.workers,
            progress=show,
        )
    result = store(result)
    store.warn_of_clipping()
    _write.write_picture(outputs, options.output, result, store.white)


def residual(options: Namespace) -> None:
    """Print no-reference estimates and the share that each test rejects, and draw where."""
    from ssimfast import residual as tests

    outputs = Outputs([options.noisy, options.denoised])
    if options.map is not None:
        _write.check_output(outputs, options.map, _write.STILLS)
    noisy, denoised, data_range = _load(options, options.noisy, options.denoised)
    noisy, denoised = as_grey(noisy, denoised)
    noise, figures = _noise(options, noisy)
    removed = np.subtract(noisy.array, denoised.array, dtype=np.float64)
    common = {"channel_axis": noisy.channel_axis, "workers": options.workers}
    battery: dict[str, tuple[str, Any, tuple[Any, ...]]] = {
        "ks": (
            "Kolmogorov-Smirnov",
            partial(tests.ks_test, denoised=denoised.array),
            (removed, noise),
        ),
        "jarque_bera": ("Jarque-Bera", tests.jarque_bera_test, (removed,)),
        "autocorrelation": ("Autocorrelation", tests.autocorrelation_test, (removed,)),
        "pearson": ("Pearson", tests.pearson_test, (denoised.array, removed)),
        "spearman": ("Spearman", tests.spearman_test, (denoised.array, removed)),
        "g": ("G-test", tests.g_test, (denoised.array, removed)),
    }
    rejected = {}
    with blame(denoised.name), progress("tests") as show:
        quality = tests.estimate_quality(
            noisy.array, denoised.array, noise, data_range=data_range, **common
        )
        scores = {  # in the noisy file's units, as --sigma is
            **figures,
            "ssim": quality.ssim,
            "mse": quality.mse / noisy.gain**2,
            "psnr": quality.psnr,
        }
        for done, (name, (title, test, arguments)) in enumerate(battery.items(), 1):
            result = test(*arguments, alpha=options.alpha, **common)
            scores[f"rejected_{name}"] = result.share_rejected
            rejected[f"{title}: {result.share_rejected:.1%} rejected"] = result.rejected
            show(done, len(battery))
    if options.map is not None:
        scene = _draw.grey(_average(denoised.array) / data_range)
        panels = {
            "Denoised": scene,
            "Residual": _draw.grey(
                0.5 + _average(removed) / (6 * typical_level(noise, noisy.array))
            ),
            **{title: _draw.mark(scene, _average(where)) for title, where in rejected.items()},
        }
        _write.write_picture(outputs, options.map, _draw.sheet(panels, columns=4), 255)
    names = {"noisy": options.noisy, "denoised": options.denoised}
    header = {"data_range": data_range / noisy.gain, "alpha": options.alpha}
    REPORTS[options.format](header).single(names, {"scores": scores, "warnings": options.warnings})


def _average(array: Array) -> Array:
    return np.atleast_3d(array).mean(axis=-1)
