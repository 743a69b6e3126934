"""The docstrings behind docs/reference.rst describe every argument, and their examples run."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path
from typing import NoReturn

import numpy as np
import pytest

import learners.experiments
import lmmg_envs

DOCS = Path(__file__).parents[1] / "docs"


def documented():
    """The functions, classes and methods that the reference shows, by name."""
    page = (DOCS / "reference.rst").read_text(encoding="utf-8")
    found = {}
    for module in map(importlib.import_module, re.findall(r"automodule:: (\S+)", page)):
        found |= {name: getattr(module, name) for name in module.__all__}
    rows = re.findall(r"^\| (.*?) \| (.*)", (DOCS / "api.md").read_text(encoding="utf-8"), re.M)
    members = [
        (found[name], re.findall(r"`(\w+)", listed))
        for names, listed in rows
        for name in re.findall(r"`(\w+)", names)
        if inspect.isclass(found.get(name))
    ]
    for module, name, listed in re.findall(r"autoclass:: (\S+)::(\w+)\(\)\n +:members: (.*)", page):
        members.append((pkgutil.resolve_name(f"{module}:{name}"), listed.split(", ")))
    for cls, names in members:
        methods = inspect.getmembers(cls, lambda m: inspect.isfunction(m) or inspect.ismethod(m))
        found |= {f"{cls.__name__}.{name}": method for name, method in methods if name in names}
    return {
        name: each
        for name, each in found.items()
        if not (inspect.isclass(each) and issubclass(each, Exception))
    }


def faults(public):
    """Where a docstring and its signature disagree."""
    text, signature = inspect.cleandoc(public.__doc__ or ""), inspect.signature(public)
    section = "".join(re.findall(r"^Args:\n((?:    .*\n?)+)", text, re.M))
    described = (
        ", ".join(re.findall(r"^    (\w[\w, ]*): \S", section, re.M)).replace(",", "").split()
    )
    taken = [name for name in signature.parameters if name != "self"]
    found = [f"Args lacks {name}" for name in taken if name not in described]
    found += [f"{name} is no argument" for name in described if name not in taken]
    found += [f"{name} is described twice" for name in taken if described.count(name) > 1]
    returns = signature.return_annotation not in (None, NoReturn) and not inspect.isclass(public)
    if returns and taken and "\nReturns:\n" not in text:
        found.append("it lacks Returns")
    return found


DOCUMENTED = documented()


def test_every_argument_is_described():
    assert {"solve", "make", "NashUCRL", "Learner.observe", "JaxEnv.step"} <= DOCUMENTED.keys()
    assert {name: found for name, each in DOCUMENTED.items() if (found := faults(each))} == {}


def test_no_letter_follows_a_closing_backtick():
    """Sphinx would show the text up to the next backtick as code, and give no warning."""
    for name, each in DOCUMENTED.items():
        outside = (each.__doc__ or "").split("`")[2::2]
        assert [text for text in outside if text[:1].isalnum()] == [], name


def test_a_stale_docstring_is_found():
    def stale(kept, added, **options) -> int:
        """A summary.

        Args:
            kept, removed: two at once, over
                added: two lines.
            kept: again.
        """

    assert faults(stale) == [
        "Args lacks added",
        "Args lacks options",
        "removed is no argument",
        "kept is described twice",
        "it lacks Returns",
    ]


@pytest.mark.parametrize("name", [k for k, v in DOCUMENTED.items() if ">>>" in (v.__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {"np": np, "learners": learners, "lmmg_envs": lmmg_envs}
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, given, name, None, 0)
    report = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert result.attempted
    assert not result.failed, "".join(report)
