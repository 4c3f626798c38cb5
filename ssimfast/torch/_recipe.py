"""What a call asks for, apart from its tensors."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from ssimfast._convention import Convention, Line, Window, lines
from ssimfast._engine.passes import downsampling_blocks
from ssimfast._engine.scores import check_scales, check_weights
from ssimfast._inputs.axes import Axes, check_sides
from ssimfast._inputs.pair import mixes_channels
from ssimfast._types import Pooling, Shape

Backend = Literal["auto", "kernel", "torch"]
_NUMBERS = ("k1", "k2")
_FLAGS = (
    "sample_covariance", "round_constants", "average_channels_first", "valid_fine_scales",
    "shift_int16",
)  # fmt: skip


class Recipe(NamedTuple):
    """The measure is each item's mean SSIM or mean S2, its MS-SSIM, or the map of SSIM."""

    measure: Literal["ssim", "s2", "ms", "map"]
    convention: Convention
    backend: Backend = "auto"
    workers: int | None = None
    weights: tuple[float, ...] = (1.0,)
    pooling: Pooling = "product"
    fit: str = "data_range="  # what a warning about the range calls it; empty for no warning
    eps: float = 0.0  # added to the map's denominator, which only plain operations can do
    batched: bool = True  # whether the caller's tensors have the batch axis, for messages

    def pack(self) -> tuple[str, list[float]]:
        """As an operator's arguments, by steps that ``torch.compile`` can follow."""
        rule, window = self.convention, self.convention.window
        words = (self.measure, self.backend, self.pooling, rule.border, rule.color, rule.odd_size)
        listed = isinstance(window.size, tuple)
        sizes = window.size if listed else (window.size,)
        sigmas = (window.sigma if listed else (window.sigma,)) if window.sigma else ()
        numbers = (
            *(self.workers or 0, self.eps, self.batched, rule.stride, rule.max_axes or 0),
            *(rule.downsample, *rule.exponents, listed, len(sizes), len(sigmas)),
            *(getattr(rule, name) for name in _NUMBERS + _FLAGS),
            *(*sizes, *sigmas, *self.weights),
        )
        return " ".join((*words, self.fit)), [1.0 * number for number in numbers]

    def check(self, shape: Sequence[int]) -> None:
        """Raise or warn if tensors of `shape` do not suit the convention."""
        convention, volume = self.convention, self.convention.color == "volume"
        sides, first = self.sides(tuple(map(int, shape))), int(self.batched)
        spatial = tuple(range(first + 1 - volume, first + len(shape) - 1))
        axes = Axes((0,)[:first], None if volume else first, spatial, ())
        check_sides(sides, 1 if volume else int(shape[1]), axes, convention, tensors=True)
        if self.measure == "ms":
            check_scales(sides, convention, len(check_weights(self.weights)))

    def sides(self, shape: Shape) -> Shape:
        """The sides that the windows see."""
        sides = tuple(shape[1 if self.convention.color == "volume" else 2 :])
        blocks = downsampling_blocks(sides, self.convention)
        return blocks.counts if blocks else sides

    def planes(self, shape: Shape) -> int:
        """How many planes of each item are scored apart."""
        color = self.convention.color
        return 1 if color == "volume" or mixes_channels(color, shape[1]) else shape[1]

    def map_shape(self, shape: Shape) -> Shape:
        sides = self.sides(shape)
        windows = map(Line.windows, lines(self.convention, len(sides)), sides)
        planes = () if self.convention.color == "volume" else (self.planes(shape),)
        return shape[0], *planes, *windows


def unpack(words: str, numbers: Sequence[float]) -> Recipe:
    """The recipe that was packed."""
    return _unpack(words, tuple(numbers))


@functools.lru_cache(maxsize=256)
def _unpack(words: str, numbers: tuple[float, ...]) -> Recipe:
    rest = iter(numbers)

    def take(count: float) -> tuple[Any, ...]:
        return tuple(next(rest) for _ in range(int(count)))

    names: list[Any] = words.split(" ")
    measure, backend, pooling, border, color, odd_size, fit = names
    workers, eps, batched, stride, max_axes, downsample = take(6)
    exponents, (listed, n_sizes, n_sigmas) = take(3), take(3)
    fields = {name: next(rest) for name in _NUMBERS + _FLAGS}
    sizes, sigmas = tuple(map(int, take(n_sizes))), take(n_sigmas)
    window = Window(sizes, sigmas or None) if listed else Window(*sizes, *sigmas)
    rules: dict[str, Any] = {"border": border, "color": color, "odd_size": odd_size, **fields}
    convention = Convention(
        window=window,
        stride=int(stride),
        downsample=int(downsample) if downsample > 1 else bool(downsample),
        exponents=exponents,
        max_axes=int(max_axes) or None,
        **rules,
    )
    return Recipe(
        measure,
        convention,
        backend,
        int(workers) or None,
        (*rest,),
        pooling,
        fit,
        eps,
        bool(batched),
    )
