"""How well a quality measure predicts opinion scores (Brunet 2012, Appendix A)."""

from ssimfast._pickles import publish as _publish
from ssimfast.evaluation._agreement import Agreement, agreement, decibels

__all__ = ["Agreement", "agreement", "decibels"]

_publish(__name__)
