"""Sphinx's settings for the manual, which scripts/docs builds."""

import re
from pathlib import Path

from lmmg_envs import __version__

project, release = "lmmg", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "lmmg", False
myst_heading_anchors = 4
default_role = "code"  # docstrings put names between single backticks, as Markdown does
smartquotes = False  # or --set would become a dash

autodoc_default_options = {"members": True, "imported-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True

# api.md is the promise of what is public, so the reference shows the members that it lists.
_ROWS = re.findall(r"^\| (.*?) \| (.*)", Path("api.md").read_text("utf-8"), re.MULTILINE)
_MEMBERS = {
    name: set(re.findall(r"`(\w+)", members))
    for names, members in _ROWS
    for name in re.findall(r"`(\w+)", names)
}


def _is_internal(app, what, name, member, skip, options):
    owner = app.env.current_document.autodoc_class
    return skip or (what != "module" and name not in _MEMBERS.get(owner, ()))


def setup(app):
    app.connect("autodoc-skip-member", _is_internal)
