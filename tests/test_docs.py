"""The manual is true: its examples run, its links lead somewhere, its list of names is whole."""

import importlib
import inspect
import json
import re
import shlex
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import click
import pytest
from helpers.doc_examples import examples
from matplotlib import pyplot

from learners.experiments.cli import COMMANDS, lmmg

ROOT = Path(__file__).parents[1]
# index.md only includes the README in the site.
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/index.md"})]
PUBLIC_MODULES = [
    "lmmg_envs",
    "lmmg_envs.jax",
    "learners",
    "learners.toolkit",
    "learners.experiments",
]
# The examples of libraries.md need torch, so tests/integrations runs them.
WITH_EXAMPLES = [page for page in PAGES if examples(page) and page.name != "libraries.md"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(examples(page)), encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def commands(page):
    """The arguments of each lmmg command in a page's shell blocks."""
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    lines = re.split(r"\n|&&", "".join(blocks).replace("\\\n", ""))
    words = [shlex.split(line, comments=True) for line in lines]
    return [each[1:] for each in words if each[:1] in (["lmmg"], ["scripts/run"])]


def test_the_commands_and_flags_exist():
    found = [words for page in PAGES for words in commands(page) if words != ["--help"]]
    assert len(found) > 30
    for name, *arguments in found:
        command = lmmg.get_command(click.Context(lmmg), name)
        _, left_over, _ = command.make_parser(click.Context(command)).parse_args(arguments)
        assert left_over == [], (name, arguments)


@pytest.mark.slow
def test_the_sample_learner_trains_from_a_file_of_its_own(tmp_path):
    page = ROOT / "docs" / "learners.md"
    (source,) = (block for block in examples(page) if "class Sampler" in block)
    (words,) = (each for each in commands(page) if "sampler:Sampler" in each)
    (tmp_path / "sampler.py").write_text(source, encoding="utf-8")
    command = [Path(sys.executable).with_name("lmmg"), *words, "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert json.loads(done.stdout)["episodes"] == 200


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_that_needs_pygame_says_so(page):
    """The tests have it, but a plain install does not."""
    text = page.read_text(encoding="utf-8")
    assert "pettingzoo.classic" not in text or "pygame-ce" in text


def test_the_notebook_prints_and_plots_what_it_keeps(tmp_path, monkeypatch, capsys):
    cells = json.loads((ROOT / "docs" / "notebook.ipynb").read_text(encoding="utf-8"))["cells"]
    shown = []
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    names = {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), names)
        kept = cell["outputs"]
        assert capsys.readouterr().out == "".join("".join(each.get("text", "")) for each in kept)
        assert len(shown) == sum("image/png" in each.get("data", {}) for each in kept)
        shown.clear()
        pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def api_rows(module):
    """The names in the first cell of each row, and the names in the second."""
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    section = page.split(f"## `{module}`\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (.*?) \| (.*)", section, re.MULTILINE)
    return [[re.findall(r"`(\w+)", cell) for cell in row] for row in rows]


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_the_api_page_lists_exactly_the_public_names(module):
    listed = {name for names, _ in api_rows(module) for name in names}
    assert listed == set(importlib.import_module(module).__all__)


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_every_name_on_the_api_page_has_a_docstring(module):
    bare = []
    for names, members in api_rows(module):
        for name in names:
            public = getattr(importlib.import_module(module), name)
            # Dataclasses and named tuples make one up from their signature.
            if not public.__doc__ or public.__doc__.startswith(f"{name}("):
                bare.append(name)
            for member in members:
                found = getattr(public, member, None)
                is_code = inspect.isroutine(found) or isinstance(found, property | cached_property)
                if is_code and not inspect.getdoc(found):
                    bare.append(f"{name}.{member}")
    assert bare == []


def test_the_api_page_lists_every_command():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`lmmg (\w+)", page.split("## Commands")[1])) == set(COMMANDS)
