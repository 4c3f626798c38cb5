"""The options that the everyday functions share, typed and described once.

Overloads unpack these, and need only say that `batch_axis` turns a float into an array.
"""

from collections.abc import Callable
from typing import Any, Literal, TypedDict, TypeVar

from numpy.typing import ArrayLike, DTypeLike

from ssimfast._convention import Convention, PlaneColor, Preset
from ssimfast._types import DataRange, NanPolicy

Function = TypeVar("Function", bound=Callable[..., Any])

PlaneNanPolicy = Literal["propagate", "raise"]


class _Everywhere(TypedDict, total=False):
    channel_axis: int | None
    workers: int | None


class ErrorOptions(_Everywhere, total=False):
    mask: ArrayLike | None
    nan_policy: NanPolicy
    convention: Preset | Convention


class Options(ErrorOptions, total=False):
    data_range: DataRange | None
    dtype: DTypeLike | None


class PlaneOptions(_Everywhere, total=False):
    data_range: DataRange | None
    color: PlaneColor
    nan_policy: PlaneNanPolicy
    dtype: DTypeLike | None


_PARTS = {
    "images": """x, y : array_like
        Images, signals or volumes of one shape. They are read in place and never changed.""",
    "data_range": """data_range : float, tuple or array_like, optional
        The span of possible values, such as 1 or 255; their bounds ``(low, high)``, for data that
        do not start at 0; or an array with one span for each batch item. Inferred only when both
        inputs are uint8, both uint16 or both bool. One that does not fit the values gives an
        `SSIMWarning`.""",
    "selection": """channel_axis : int, optional
        The axis of colour channels, whose scores are averaged. Known for Pillow images.
    batch_axis : int or tuple of int, optional
        Axes of separate images, whose shape the scores take. All other axes are spatial.
    mask : array_like of bool, optional
        True on the pixels to compare; the others have no influence. It may lack the channel and
        batch axes. Entries hidden in a masked array are left out too.
    nan_policy : {"propagate", "omit", "raise"}
        Whether a NaN spoils the result, is left out like a masked pixel, or is an error.""",
    "method": """convention : str or Convention
        Which SSIM: a preset's name (see `Convention.preset`) or a `Convention`.
    dtype : {"float64", "float32"}, optional
        The type of the arithmetic and of any maps. The default is float64, unless both inputs are
        float32 or float16. float32 is faster and accurate to 2e-6 in a score.""",
    "workers": """workers : int, optional
        Threads to use; the default is the usable cores. Any value gives the same bits.""",
}
_PARTS["common"] = "\n    ".join(
    _PARTS[name] for name in ("data_range", "selection", "method", "workers")
)


def shared_options(function: Function) -> Function:
    """Fill in a docstring's ``{images}``, ``{common}`` and the like."""
    doc = function.__doc__
    if doc:
        indented = "\n    Parameters" in doc  # Python 3.13 strips a docstring's indentation
        for name, text in _PARTS.items():
            doc = doc.replace(f"{{{name}}}", text if indented else text.replace("\n    ", "\n"))
        function.__doc__ = doc
    return function
