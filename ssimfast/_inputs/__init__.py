"""What callers pass, to a checked pair of arrays."""

from ssimfast._inputs.arrays import (
    as_array,
    as_finite,
    as_pair,
    implied_channel_axis,
    split_mask,
)
from ssimfast._inputs.ranges import resolve_constants, resolve_range

__all__ = [
    "as_array",
    "as_finite",
    "as_pair",
    "implied_channel_axis",
    "resolve_constants",
    "resolve_range",
    "split_mask",
]
