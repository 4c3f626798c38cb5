"""The ``ssimfast`` command."""

from ssimfast._pickles import publish as _publish
from ssimfast.cli._main import main

__all__ = ["main"]

_publish(__name__)
