"""Bring two stills or stacks to one shape, as their files declare and the options ask."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ssimfast._convention import lines
from ssimfast._inputs.picture import BACKGROUNDS, Picture
from ssimfast._types import Array, Mask, Shape
from ssimfast.files._advice import option, warn
from ssimfast.files._align import align, check_size, missing_range
from ssimfast.files._convert import resize
from ssimfast.files._disk import FileError, MismatchError, blame
from ssimfast.files._formats.base import Calibrated, Source
from ssimfast.files._options import Options
from ssimfast.files._parallel import ordered_map
from ssimfast.files._read import read_pictures
from ssimfast.files._scoring import Pair, Sample, Scene, Scorer, fit_advice, kept, unused

_OPPOSITE = dict(zip("RLAPSI", "LRPAIS", strict=True))


def _viewed(picture: Picture, view: Callable[[Array], Array], axes: str | None = None) -> Picture:
    valid = None if picture.valid is None else view(picture.valid)
    return replace(picture, pixels=view(picture.pixels), valid=valid, axes=axes or picture.axes)


def _part(picture: Picture, index: tuple[slice, ...]) -> Picture:
    return _viewed(picture, lambda array: array[index])


def _turned_like(picture: Picture, like: Picture) -> Picture:
    """`picture` with its anatomical axes in the order and the sense of `like`'s."""
    ours, theirs, batch = picture.directions, like.directions, picture.batch
    order = [batch + max(ours.find(c), ours.find(_OPPOSITE[c])) for c in theirs]
    if sorted(order) != [*range(batch, batch + len(ours))] or not ours:
        return picture
    flips = tuple(batch + axis for axis, code in enumerate(theirs) if code not in ours)
    turned = _viewed(picture, lambda a: np.flip(a.transpose(*range(batch), *order, -1), flips))
    return replace(turned, axes=picture.axes[:batch] + like.axes[like.batch :], directions=theirs)


def _advise_on_places(x: Picture, y: Picture, arrays: bool) -> None:
    """Speak if the files say that samples with one index are not alike. `arrays` say nothing."""
    if x.pixels.shape[:-1] != y.pixels.shape[:-1]:
        return
    ours, theirs = (p.directions if x.directions and y.directions else "" for p in (y, x))
    if not (ours or arrays) and ("XY" in x.axes) != ("XY" in y.axes):
        ours, theirs = (p.axes.replace("Q", "Z") for p in (y, x))
    stored = "and they are scored as stored"
    if ours != theirs:
        warn(y.name, f"has the axes {ours} but {x.name} has {theirs}, {stored}: convert one")
    if isinstance(x, Calibrated) and isinstance(y, Calibrated):
        for name in (name for name in y.figures if name in x.figures):
            both = np.array([y.figures[name], x.figures[name]])
            if np.ptp(both, axis=0).max() > 1e-3 * abs(both).max():
                ours, theirs = (", ".join(f"{value:.5g}" for value in row) for row in both)
                return warn(y.name, f"gives {name} {ours} but {x.name} as {theirs}, {stored}")


def _both(first: Mask | None, second: Mask | None) -> Mask | None:
    return second if first is None else first if second is None else first & second


def _same_frames(x: Picture, y: Picture, options: Options) -> tuple[Picture, Picture]:
    if not x.batch:
        unused(y.name, options, "video and stacks of frames", "offset", "frames", "shortest")
        return x, y
    starts = max(options.offset, 0), max(-options.offset, 0)
    x, y = (
        _part(p, (slice(start, options.frames and start + options.frames),))
        for p, start in zip((x, y), starts, strict=True)
    )
    counts = len(x.pixels), len(y.pixels)
    if not min(counts):
        raise FileError(y.name, f"{option('offset', options.offset)} leaves no frames")
    if counts[0] != counts[1] and not options.shortest:
        raise MismatchError(
            y.name,
            f"has {counts[1]} frames but {x.name} has {counts[0]}: "
            f"{option('shortest', True)} scores those that both have",
        )
    return _part(x, (slice(min(counts)),)), _part(y, (slice(min(counts)),))


def _same_size(x: Picture, y: Picture, options: Options) -> tuple[Picture, Picture]:
    ours, theirs = x.pixels.shape[:-1], y.pixels.shape[:-1]
    if options.fit == "crop" and ours[: x.batch] == theirs[: x.batch]:
        shared = tuple(slice(min(sides)) for sides in zip(ours, theirs, strict=True))
        x, y = _part(x, shared), _part(y, shared)
    elif options.fit == "scale" and ours != theirs and ours[:-2] == theirs[:-2] and len(ours) > 1:
        with blame(y.name, "cannot scale it"):
            y = resize(y, ours[-2:])
    flat = ours[:-2] == theirs[:-2]
    check_size(x, y, fit_advice() if flat else f"{option('fit', 'crop')} cuts both to fit")
    sides = x.pixels.shape[x.batch : -1]
    inner = (*[slice(None)] * x.batch, *kept(y.name, sides, options.crop))
    return _part(x, inner), _part(y, inner)


def thin_axes(picture: Picture, options: Options) -> Shape:
    """The axes of a volume that no window fits along, and that can only be taken slice by slice."""
    convention, axes = options.convention, range(picture.batch, picture.pixels.ndim - 1)
    padded = convention.border != "valid" and picture.channels > 1
    windowless = {"mse", "psnr"}.issuperset(options.metrics)
    if len(axes) < 3 or padded or windowless or convention.color == "volume":
        return ()
    along = zip(axes, lines(convention, len(axes)), strict=True)
    thin = tuple(axis for axis, line in along if picture.pixels.shape[axis] < line.size)
    return thin if len(axes) - len(thin) >= 2 else ()


def as_batch(picture: Picture, axes: Shape) -> Picture:
    batch = picture.batch
    rest = "".join(c for axis, c in enumerate(picture.axes) if axis >= batch and axis not in axes)
    rest = "YX" if "Q" in rest and len(rest) == 2 else rest
    view = partial(np.moveaxis, source=axes, destination=range(batch, batch + len(axes)))
    return _viewed(picture, view, picture.axes[:batch] + "N" * len(axes) + rest)


def _advise(x: Picture, y: Picture, options: Options) -> None:
    """Speak of what the files declare, or fail to."""
    if options.reading.names_axes and not (x.named or y.named):
        unused(y.name, options, "an array's or a stack's own axes", "channel_axis", "batch_axis")
    for picture in (p for p in (x, y) if p.valid is not None and options.unmaskable):
        cause = f"has pixels with no data, which {options.unmaskable} cannot leave out"
        raise FileError(picture.name, f"{cause}: use {option('metrics', 'ms-ssim')}")
    if y.valid is not None and x.pixels.shape[:-1] == y.pixels.shape[:-1]:
        lost = ~y.valid.any(axis=-1)
        if count := np.count_nonzero(lost if x.valid is None else lost & x.valid.any(axis=-1)):
            warn(y.name, f"has no data at {count:,} pixels where {x.name} has: they are left out")


def prepare(sources: Sequence[Source], scorer: Scorer, threads: int) -> Pair:
    """Read two files, and make them one pair."""
    options = scorer.options
    x, y = read_pictures(sources, options.reading, threads)
    y = _turned_like(y, x)
    _advise(x, y, options)
    _advise_on_places(x, y, any(source.format.name in ("NPY", "NPZ", "") for source in sources))
    if x.pixels.ndim != y.pixels.ndim:
        check_size(x, y, f"name the axes with {option('channel_axis')} and {option('batch_axis')}")
    lined_up = options.fit or options.shortest or options.offset or options.frames
    if sorted(x.pixels.shape) == sorted(y.pixels.shape) and not lined_up:
        fix = "turn or transpose one"  # to cut or scale it would give a wrong score
        if x.pixels.ndim > 3:
            fix += f", or name an array's frames with {option('batch_axis')}"
        else:
            fix += f", or if it is not turned, {fit_advice()}"
        check_size(x, y, f"the same sides in another order; {fix}")
    # An array that does not say what its axes are follows the file beside it.
    axes = max(x, y, key=lambda picture: (picture.batch, "Q" not in picture.axes)).axes
    x, y = (replace(picture, axes=axes) for picture in (x, y))
    if scorer.mask is not None:
        given = scorer.mask_for(x, _turned_like(scorer.mask, x))
        x = replace(x, valid=_both(x.valid, given))
    x, y = _same_frames(x, y, options)
    with blame(y.name):
        x, y, data_range = align(x, y, options.span, BACKGROUNDS[options.background])
        x, y = _same_size(x, y, options)
        if thin := thin_axes(x, options):
            x, y = as_batch(x, thin), as_batch(y, thin)
    mask = _both(x.valid, y.valid)
    if mask is not None and not mask.any():
        raise FileError(y.name, "every pixel is masked or has no data, so nothing can be scored")
    return Pair(x, y, data_range, mask)


def scene(pair: Pair, number: int | str | None) -> Scene:
    """`pair`, or the image of a stack that has this `number`."""
    if isinstance(number, int):
        items = pair.reference.pixels.shape[: pair.reference.batch]
        pair = pair.part(np.unravel_index(number - 1, items))
    return Scene(pair, [pair])


def samples(pair: Pair, scorer: Scorer, threads: int) -> Generator[Sample, None, None]:
    """The scores of each image of a stack."""
    x, y = pair.reference, pair.distorted
    if pair.data_range is None and "psnr" in scorer.options.metrics:
        raise missing_range(x)
    items = x.pixels.shape[: x.batch]
    images = [*enumerate(np.ndindex(items), 1)]
    if pair.mask is not None:
        images = [(number, index) for number, index in images if pair.mask[index].any()]
        if empty := math.prod(items) - len(images):
            warn(y.name, f"{empty} frames are wholly masked or have no data, and are left out")

    def score(image: tuple[int, Shape]) -> Sample:
        one = pair.part(image[1])
        scores, place = scorer.score(one, max(1, threads // len(images)), for_frames=True)
        return Sample(image[0], len(images), {"": scores}, place, partial(scene, one, None))

    yield from ordered_map(score, images, min(threads, len(images)))
