"""How Sphinx builds the manual's site: `nox -s manual`."""

from importlib.metadata import version as installed_version

project = "pymark"
release = installed_version("pymark-jax")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3

default_role = "code"  # so that backticks in a docstring mean what they do in Markdown
autodoc_typehints = "none"  # most arguments take many types, which the docstrings put in words
autodoc_preserve_defaults = True
napoleon_use_ivar = True
