import json
import shlex
import sys
from importlib import metadata

import pytest
from helpers.command import lmmg
from helpers.dense import ROOT

import learners
import lmmg_envs
from lmmg_envs.support.extras import missing_extra

METADATA = """Name: lmmg
Requires-Dist: numpy>=2.2
Requires-Dist: numba>=0.61; extra == 'fast'
Requires-Dist: other; extra == 'faster'
"""
GIT = {"url": "https://example.org/lmmg.git", "vcs_info": {"vcs": "git", "commit_id": "abc"}}


@pytest.fixture
def hint(tmp_path, monkeypatch):
    """The suggested command, after an installation from `origin`."""
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(metadata, "distribution", lambda _: metadata.PathDistribution(tmp_path))
    (tmp_path / "METADATA").write_text(METADATA)

    def after(origin):
        if origin:
            (tmp_path / "direct_url.json").write_text(json.dumps(origin))
        return shlex.split(str(missing_extra("it needs numba", "fast")).partition("it: ")[2])

    return after


@pytest.mark.parametrize(
    ("name", "kind", "flags"),
    [
        ("my checkout", {"dir_info": {"editable": True}}, ["--editable"]),
        ("my checkout", {"dir_info": {}}, []),
        ("lmmg-0.1.0-py3-none-any.whl", {"archive_info": {}}, []),
    ],
)
def test_a_local_source_is_named_while_it_is_there(hint, tmp_path, name, kind, flags):
    source = tmp_path / name
    origin = {"url": source.as_uri()} | kind
    assert hint(origin)[1:] == ["-m", "pip", "install", "numba>=0.61"]
    source.touch()
    assert hint(origin)[1:] == ["-m", "pip", "install", *flags, f"{source}[fast]"]


def test_git_and_an_unknown_source(hint, tmp_path):
    assert hint(None)[4:] == ["numba>=0.61"]
    assert hint(GIT)[4:] == ["lmmg[fast] @ git+https://example.org/lmmg.git@abc"]
    (tmp_path / "INSTALLER").write_text("uv")
    assert hint(GIT)[:3] == ["uv", "pip", "install"]


def test_an_environment_of_the_scripts_is_extended_by_them(hint, tmp_path, monkeypatch):
    (tmp_path / ".lmmg-installed").touch()
    monkeypatch.chdir(ROOT)
    assert hint(None) == ["scripts/setup", str(tmp_path), "fast"]


def test_there_is_one_version(capsys):
    assert (
        learners.__version__ == lmmg_envs.__version__ == lmmg(capsys, "--version").out.split()[-1]
    )
