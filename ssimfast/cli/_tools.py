"""The commands ``morph``, ``denoise`` and ``residual``."""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssimfast.cli import _draw, _encode
from ssimfast.cli._containers import identify
from ssimfast.cli._decode import Reading, read_picture
from ssimfast.cli._files import FileError, Outputs, blame, extension
from ssimfast.cli._picture import BACKGROUNDS, Picture, align, cast, missing_range
from ssimfast.cli._report import REPORTS
from ssimfast.cli._terminal import complain, progress


def _load(options: Namespace, *paths: str) -> tuple[Picture, Picture, float]:
    """The first and last of `paths` as finite, aligned, flat images, and their range."""
    reading = Reading(options.max_pixels, options.channel_axis)
    pictures = [read_picture(identify(path), reading) for path in paths]
    for picture in pictures:
        if picture.pixels.ndim != 3:
            raise FileError(picture.path, f"is {picture.size}, where a flat image is needed")
        if not np.isfinite(picture.pixels).all():
            raise FileError(picture.path, "holds NaN or infinity: replace those values")
    background = BACKGROUNDS[options.background]
    x, y, data_range = align(pictures[0], pictures[-1], options.data_range, background)
    if data_range is None:
        raise missing_range(x)
    return x, y, data_range


def _stored(values: NDArray[Any], like: Picture, data_range: float) -> tuple[NDArray[Any], float]:
    """A result in the type of an input, with a channel axis, and its value of white."""
    values, dtype = np.atleast_3d(values), like.pixels.dtype.newbyteorder("=")
    if like.peak and dtype.kind == "u":  # the outputs cannot declare a depth such as 10 bits
        return _encode.quantize(values, like.peak, dtype), np.iinfo(dtype).max
    return cast(values, dtype), data_range


def _sigma(options: Namespace, noisy: Picture) -> float:
    if options.sigma is not None:
        return options.sigma * noisy.gain
    from ssimfast.residual import estimate_sigma

    with blame(noisy.path):
        sigma = estimate_sigma(
            noisy.array, channel_axis=noisy.channel_axis, workers=options.workers
        )
    if not sigma:
        raise FileError(noisy.path, "no noise was found: give its level with --sigma")
    return sigma


def morph(options: Namespace) -> None:
    """Write the frames of a geodesic cross-fade."""
    from ssimfast.geometry import geodesic

    output, count, outputs = options.output, options.frames, Outputs([options.first, options.last])
    names = []
    if os.path.isdir(output) or not extension(output):
        digits = max(3, len(str(count - 1)))
        names = [os.path.join(output, f"frame{index:0{digits}}.png") for index in range(count)]
        for name in names if os.path.isdir(output) else ():
            outputs.check(name)
    else:
        _encode.check_output(outputs, output, _encode.ANIMATIONS)
    x, y, data_range = _load(options, options.first, options.last)
    _encode.check_shape(names[0] if names else output, x.pixels.shape)
    with blame(y.path):
        path = geodesic(x.array, y.array, data_range=data_range, channel_axis=x.channel_axis)
    like = max(x, y, key=lambda picture: picture.peak or np.inf)
    white = _stored(x.pixels[:1], like, data_range)[1]

    def frames() -> Iterator[NDArray[Any]]:
        with progress("frames") as show:
            for index in range(count):
                yield _stored(path(index / (count - 1)), like, data_range)[0]
                show(index + 1, count)

    if names:
        with blame(output, "cannot create the folder"):
            os.makedirs(output, exist_ok=True)
        for name, frame in zip(names, frames(), strict=True):
            _encode.write_picture(outputs, name, frame, white)
        _warn_of_leftovers(output, names)
    else:
        _encode.write_animation(outputs, output, frames(), white, options.fps)


def _warn_of_leftovers(folder: str, names: Iterable[str]) -> None:
    others = set(os.listdir(folder)) - set(map(os.path.basename, names))
    if count := sum(name.startswith("frame") and name.endswith(".png") for name in others):
        complain(f"warning: {folder}: also holds {count} frames from before")


def denoise(options: Namespace) -> None:
    """Write a denoised copy of an image, and print the noise level if it was estimated."""
    from ssimfast import sparse

    outputs = Outputs([options.noisy])
    _encode.check_output(outputs, options.output, _encode.STILLS)
    noisy, _, data_range = _load(options, options.noisy)
    _encode.check_shape(options.output, noisy.pixels.shape)
    sigma = _sigma(options, noisy)
    if options.sigma is None:
        print(f"estimated sigma {sigma:.4g}", flush=True)
    with blame(noisy.path), progress("steps") as show:
        result = sparse.denoise(
            noisy.array,
            sigma,
            data_range=data_range,
            objective=options.objective,
            channel_axis=noisy.channel_axis,
            rng=options.seed,
            workers=options.workers,
            progress=show,
        )
    _encode.write_picture(outputs, options.output, *_stored(result, noisy, data_range))


def residual(options: Namespace) -> None:
    """Print no-reference estimates and the share that each test rejects, and draw where."""
    from ssimfast import residual as tests

    outputs = Outputs([options.noisy, options.denoised])
    if options.map is not None:
        _encode.check_output(outputs, options.map, _encode.STILLS)
    noisy, denoised, data_range = _load(options, options.noisy, options.denoised)
    sigma = _sigma(options, noisy)
    removed = np.subtract(noisy.array, denoised.array, dtype=np.float64)
    common = {"channel_axis": noisy.channel_axis, "workers": options.workers}
    battery: dict[str, tuple[str, Any, tuple[Any, ...]]] = {
        "ks": ("Kolmogorov-Smirnov", tests.ks_test, (removed, sigma)),
        "jarque_bera": ("Jarque-Bera", tests.jarque_bera_test, (removed,)),
        "autocorrelation": ("Autocorrelation", tests.autocorrelation_test, (removed,)),
        "pearson": ("Pearson", tests.pearson_test, (denoised.array, removed)),
        "spearman": ("Spearman", tests.spearman_test, (denoised.array, removed)),
        "g": ("G-test", tests.g_test, (denoised.array, removed)),
    }
    rejected = {}
    with blame(denoised.path), progress("tests") as show:
        quality = tests.estimate_quality(
            noisy.array, denoised.array, sigma, data_range=data_range, **common
        )
        scores = {"sigma": sigma, "ssim": quality.ssim, "mse": quality.mse, "psnr": quality.psnr}
        for done, (name, (title, test, arguments)) in enumerate(battery.items(), 1):
            result = test(*arguments, alpha=options.alpha, **common)
            scores[f"rejected_{name}"] = result.share_rejected
            rejected[f"{title}: {result.share_rejected:.1%} rejected"] = result.rejected
            show(done, len(battery))
    if options.map is not None:
        scene = _draw.grey(_average(denoised.array) / data_range)
        panels = {
            "Denoised": scene,
            "Residual": _draw.grey(0.5 + _average(removed) / (6 * sigma)),
            **{title: _draw.mark(scene, _average(where)) for title, where in rejected.items()},
        }
        _encode.write_picture(outputs, options.map, _draw.sheet(panels, columns=4), 255)
    names = {"noisy": options.noisy, "denoised": options.denoised}
    header = {"data_range": data_range, "alpha": options.alpha}
    REPORTS[options.format](header).single(names, {"scores": scores})


def _average(array: NDArray[Any]) -> NDArray[Any]:
    return np.atleast_3d(array).mean(axis=-1)
