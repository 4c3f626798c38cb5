"""The ``ssimfast`` command."""

from ssimfast.cli._main import main

__all__ = ["main"]
