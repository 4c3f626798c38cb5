"""Sphinx settings."""

from ssimfast import __version__

project = "ssimfast"
release = __version__
copyright = "2026, the ssimfast developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "py:obj"
myst_heading_anchors = 3
napoleon_use_ivar = True
napoleon_use_rtype = False
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "special-members": "__call__"}
