"""Sphinx's settings for the manual, which scripts/docs builds."""

import json
import re
import textwrap
from pathlib import Path

import click

from learners.experiments.cli import COMMANDS, lmmg
from lmmg_envs import __version__

project, release = "lmmg", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "lmmg", False
source_suffix = {".rst": "restructuredtext", ".md": "markdown", ".ipynb": "markdown"}
myst_heading_anchors = 4
default_role = "code"  # docstrings put names between single backticks, as Markdown does
smartquotes = False  # or --set would become a dash

autodoc_default_options = {"imported-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_use_param = False  # so that one line can describe several arguments
napoleon_custom_sections = [("Attributes", "params_style")]

# api.md is the promise of what is public, so the reference shows the members that it lists.
_MEMBERS = {}
for _names, _listed in re.findall(r"^\| (.*?) \| (.*)", Path("api.md").read_text("utf-8"), re.M):
    for _name in re.findall(r"`(\w+)", _names):
        _MEMBERS.setdefault(_name, set()).update(re.findall(r"`(\w+)", _listed))


def _is_internal(app, what, name, member, skip, options):
    owner = app.env.current_document.autodoc_class
    if what == "module" or owner not in _MEMBERS:
        return skip
    is_field = type(member).__name__ == "_tuplegetter"  # the class's Args describe it
    return skip or is_field or name not in _MEMBERS[owner]


def _keep_formulas(app, what, name, documented, options, lines):
    """Docstrings indent their equations, and write V* and P(s'|s), which reST takes for markup."""
    prose, *sections = re.split(r"^(?=\w+:\n    )", "\n".join(lines), flags=re.M)
    prose = re.sub(r"^    .*", lambda line: line[0].replace("`", ""), prose, flags=re.M)
    prose = re.sub(r"(?<=\S)\n\n(?=    )", "\n\n.. code-block:: text\n\n", prose)
    text = "".join([prose, *sections]).replace("'|", "'\N{DIVIDES}")
    lines[:] = re.sub(r"(?<=[{,VQ])\*(?=[}, .])", "\N{ASTERISK OPERATOR}", text).split("\n")


def _add_commands(app, page, source):
    """End the reference with each command's --help."""
    if page != "reference":
        return
    group = click.Context(lmmg, info_name="lmmg", terminal_width=88, **lmmg.context_settings)
    contexts = [click.Context(lmmg.get_command(group, name), group, name) for name in COMMANDS]
    for context in (group, *contexts):
        title, text = context.command_path, textwrap.indent(context.get_help(), "   ")
        source[0] += f"\n{title}\n{'~' * len(title)}\n\n.. code-block:: text\n\n{text}\n"


def _show_notebook(app, page, source):
    """Read a notebook as Markdown, with the outputs that it stores."""
    if app.env.doc2path(page).suffix != ".ipynb":
        return
    blocks = []
    for cell in json.loads(source[0])["cells"]:
        text = "".join(cell["source"])
        blocks.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
        for output in cell.get("outputs", ()):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                blocks.append(f"![Plot](data:image/png;base64,{data['image/png'].strip()})")
            else:
                blocks.append(f"```text\n{''.join(data['text/plain'])}\n```")
    source[0] = "\n\n".join([*blocks, f"{{download}}`Download this notebook <{page}.ipynb>`"])


def setup(app):
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("autodoc-process-docstring", _keep_formulas, priority=400)  # before napoleon
    app.connect("source-read", _add_commands)
    app.connect("source-read", _show_notebook)
