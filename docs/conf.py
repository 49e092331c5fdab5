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


def keep_whole(app, what, name, member, options, lines):
    """Napoleon takes a colon in a property's first line to follow a type, so add a line above."""
    if what == "property":
        lines[:0] = ["..", ""]


def hide_private_arguments(app, what, name, member, options, signature, returns):
    """Users never construct a result themselves."""
    return ("", None) if what == "class" and (signature or "").startswith("(_") else None


def setup(app):
    app.connect("autodoc-process-docstring", keep_whole, priority=400)
    app.connect("autodoc-process-signature", hide_private_arguments)
