"""The two public functions."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ssimfast._convention import Convention, Preset
from ssimfast._inputs import advice
from ssimfast._inputs.picture import BACKGROUNDS, Picture
from ssimfast._types import BatchAxis, Progress
from ssimfast.files._advice import collecting
from ssimfast.files._align import flattened
from ssimfast.files._compare import public_axes, start
from ssimfast.files._convert import Converter, as_shown
from ssimfast.files._disk import FileError, blame
from ssimfast.files._formats.base import Source
from ssimfast.files._frames import read_frames
from ssimfast.files._options import Background, Fit, MapOf, MetricName, Options, Path, Pool, as_path
from ssimfast.files._parallel import thread_count
from ssimfast.files._read import opened, read_picture
from ssimfast.files._results import Comparison, Contents
from ssimfast.files._scoring import unused
from ssimfast.files._stills import as_batch, thin_axes


def _video(source: Source, options: Options) -> Picture:
    shown: list[Picture] = []
    convert = Converter() if source.format.demuxers else None
    frames = read_frames(source, options, min(thread_count(None), 16))
    with contextlib.closing(frames), blame(source.name):
        for frame in islice(frames, options.frames):
            shown.append(picture := as_shown(frame, convert))
            sides = len(shown), *frame.shape
            options.reading.check(sides, picture.channels, picture.pixels.itemsize)
        return replace(shown[0], pixels=np.stack([p.pixels for p in shown]), axes="TYX")


def _picture(source: Source, options: Options) -> Picture:
    picture = _video(source, options) if source.moving else read_picture(source, options.reading)
    if not picture.named:
        unused(
            source.name, options, "an array's or a stack's own axes", "channel_axis", "batch_axis"
        )
    if not picture.batch:
        unused(source.name, options, "video and stacks of frames", "frames")
    elif options.frames:
        valid = None if picture.valid is None else picture.valid[: options.frames]
        picture = replace(picture, pixels=picture.pixels[: options.frames], valid=valid)
    if thin := thin_axes(picture, options):  # but no axis moves, whatever window may follow
        leading = thin == (*range(picture.batch, picture.batch + len(thin)),)
        picture = as_batch(picture, thin) if leading else picture
    picture = replace(picture, alpha=picture.alpha and not picture.named)
    return flattened(picture, BACKGROUNDS[options.background], options.span)


def read(
    path: Path,
    *,
    data_range: float | None = None,
    background: Background = "white",
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    raw: str | None = None,
    frames: int | None = None,
    max_pixels: float = 10**9,
) -> Contents:
    """Read an image, a volume or a video with every bit, and with what its file declares.

    A video is loaded whole, and FFmpeg converts its YUV to RGB. To score one, use `compare`, which
    streams the stored planes.

    Parameters
    ----------
    path : str or path-like
        A file in any format that the command reads.
    data_range : float, optional
        The span of possible values, in place of the one that the file declares.
    background : {"white", "grey", "black"}
        What shows through transparency.
    channel_axis : int, optional
        The axis of the file's own array that holds channels. None of them is then alpha.
    batch_axis : int or tuple of int, optional
        The axes of the file's own array that list separate images.
    raw : str, optional
        The size and pixel format of video with no header, such as "1920x1080:yuv420p".
    frames : int, optional
        Read at most this many frames.
    max_pixels : int
        Refuse larger images before decoding them.

    Returns
    -------
    Contents

    Raises
    ------
    FileError
        If the file is missing, damaged, too large or in another format.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from ssimfast.files import read
    >>> image = read(files("ssimfast._samples") / "reference.png")
    >>> image.pixels.dtype.name, image.data_range, image.axes
    ('uint8', 255, 'YX')
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    options, warnings = Options(**keywords), list[str]()
    with collecting(warnings, strict=False), opened(as_path(path, "path"), raw) as source:
        picture = _picture(source, options)
    for message in warnings:
        advice.warn(message)
    pixels, mask, batch = picture.array, picture.valid, (*range(picture.batch),)
    if min(pixels.strides) <= 0 or not pixels.dtype.isnative:  # which PyTorch and OpenCV refuse
        pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    return Contents(
        pixels,
        options.span or picture.span or picture.peak,
        picture.channel_axis,
        batch if len(batch) > 1 else 0 if batch else None,
        mask if mask is None or mask.shape[-1] > 1 else mask[..., 0],
        public_axes(picture),
    )


def compare(
    reference: Path,
    distorted: Path,
    *,
    metrics: MetricName | Iterable[MetricName] = ("ssim",),
    convention: Preset | Convention = "wang2004",
    luma: bool = False,
    scales: int | None = None,
    data_range: float | tuple[float, float] | None = None,
    background: Background = "white",
    channel_axis: int | None = None,
    batch_axis: BatchAxis | None = None,
    raw: str | None = None,
    mask: Path | ArrayLike | None = None,
    omit_nan: bool = False,
    crop: int = 0,
    fit: Fit | None = None,
    suffix: str | Iterable[str] | None = None,
    offset: int = 0,
    frames: int | None = None,
    shortest: bool = False,
    pool: Pool | None = None,
    min_score: float | None = None,
    max_score: float | None = None,
    strict: bool = False,
    map: Path | None = None,
    map_of: MapOf | None = None,
    report: Path | None = None,
    max_pixels: float = 10**9,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Score two images, volumes, videos or folders, as the ``ssimfast`` command does.

    Parameters
    ----------
    reference, distorted : str or path-like
        Two files or two folders. "-" is standard input.
    metrics : str or sequence of str
        Any of "ssim", "worst-ssim", "dssim", "distance", "ms-ssim", "iw-ssim", "cw-ssim", "mse"
        and "psnr".
    convention : str or Convention
        Which SSIM.
    luma : bool
        Score brightness alone: for video, the Y plane.
    scales : int, optional
        Use only this many of the five scales of "ms-ssim" and "iw-ssim", for small images.
    data_range : float or tuple, optional
        The span of possible values, or their bounds, if the files do not declare it.
    background, channel_axis, batch_axis, raw, max_pixels
        As in `read`.
    mask : path-like or array_like, optional
        Score only where this is neither black nor transparent. It has the reference's size.
    omit_nan : bool
        Leave out NaN, which is otherwise an error.
    crop : int
        Leave out this many pixels at every edge.
    fit : {"crop", "scale"}, optional
        If the sizes differ, keep the top left part that both have, or have FFmpeg bring
        `distorted` to the size and pixel format of `reference`.
    suffix : str or sequence of str, optional
        Endings to ignore when names are paired, such as "_x4".
    offset : int
        Skip this many frames of `reference`, or if negative, of `distorted`.
    frames : int, optional
        Score at most this many frames.
    shortest : bool
        Stop at the end of the shorter video.
    pool : str, optional
        How frames or pairs become `scores`: "mean" (the default), "min", "harmonic", or a
        percentile such as "p5". For a distance, "min" and percentiles count from the worst.
    min_score, max_score : float, optional
        Gates on the first similarity and on the first distance, which set `passed`. In folders
        each pair must pass, unless `pool` is given.
    strict : bool
        Make every warning an error.
    map : path-like, optional
        Write a heat map there, or raw values to a ".npy"; for folders, a folder of maps.
    map_of : {"ssim", "d1", "d2"}, optional
        What `map` shows.
    report : path-like, optional
        Write an HTML page there, with plots and the worst frames or pairs.
    workers : int, optional
        Threads to use; the default is the usable cores.
    progress : callable, optional
        Called with the frames or pairs done, and their total or 0.

    Returns
    -------
    Comparison

    Raises
    ------
    FileError
        If anything cannot be read, paired or scored. In folders the rest is scored first, and
        is the error's `result`.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from ssimfast.files import compare
    >>> samples = files("ssimfast._samples")
    >>> result = compare(samples / "reference.png", samples / "distorted.png", min_score=0.9)
    >>> round(result.scores["ssim"], 6), result.passed
    (0.838712, False)
    """
    keywords = dict(locals())
    paths = [as_path(keywords.pop(name), name) for name in ("reference", "distorted")]
    del keywords["progress"]
    with start(paths[0], paths[1], Options(**keywords)) as run:
        items = [step for step in run.steps(progress) if isinstance(step, Comparison)]
        result = replace(run.result(), items=(*items,))
        if run.options.report is not None:
            from ssimfast.files._page import write_report

            write_report(run, result, run.options.report)
    if run.errors:
        first, *others = run.errors
        more = "".join(f"\n{error}" for error in others[:3] + others[3:][-1:])
        more += f"\n({len(run.errors)} errors in all)" * (len(others) > 4)
        error = FileError(first.path, first.cause + more)
        error.result = result
        raise error
    return result
