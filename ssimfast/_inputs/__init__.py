"""What callers pass, to a checked pair of arrays."""

from ssimfast._inputs.arrays import as_array, as_finite, as_pair, split_mask

__all__ = ["as_array", "as_finite", "as_pair", "split_mask"]
