"""An earlier run stands until the one that replaces it has finished."""

import errno
import itertools
import json
import math
import os
import shutil
import signal
from pathlib import Path

import pytest
from helpers.command import lmmg
from helpers.notes import prints_notes
from helpers.run_helpers import TURNS, Wanderer, results, snapshot

from learners.experiments import RunFailed, resume, train
from learners.experiments.reports.run_index import read_index
from learners.experiments.runs import training
from learners.experiments.runs.folder import RunFolder
from lmmg_envs import InputError

NEW = {"learner": "helpers.run_helpers:Wanderer", "seed": 1}


@pytest.fixture(autouse=True)
def _beside_an_earlier_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "_plot", lambda *_: None)
    train(TURNS, 3, out="a")
    Path("a/notes.txt").write_text("mine")
    train(TURNS, 6, out="new", **NEW)


def top_files(folder):
    return {path.name: data for path, data in snapshot(folder).items() if len(path.parts) == 2}


def assert_replaced(folder):
    assert results(folder) == results("new")
    assert {*os.listdir(folder)} == {*os.listdir("new"), "notes.txt"}


@pytest.mark.parametrize("trouble", ["raise", "mismatch"])
@pytest.mark.parametrize("at", [1, 2, 6])
@pytest.mark.filterwarnings("ignore::lmmg_envs.InputNote")
def test_a_learner_that_fails_leaves_the_earlier_run(trouble, at):
    before = top_files("a")
    with pytest.raises(Exception, match="on purpose"):
        train(TURNS, 6, out="a", overwrite=True, settings={"trouble": trouble, "at": at}, **NEW)
    assert top_files("a") == before
    train(TURNS, 6, out="a", overwrite=True, **NEW)
    assert_replaced("a")


@prints_notes
def test_an_interrupted_replacement_is_resumed_into_place(capsys, monkeypatch):
    monkeypatch.setattr(training, "STRETCH_SECONDS", 0)
    monkeypatch.setattr(Wanderer, "_make_trouble", lambda _: signal.raise_signal(signal.SIGINT))
    before, handler = top_files("a"), signal.signal(signal.SIGINT, signal.default_int_handler)
    flags = ["--learner", NEW["learner"], "--seed", 1, "--episodes", 6, "--option", "at=3"]
    try:
        said = lmmg(capsys, "train", TURNS, *flags, "--out", "a", "--overwrite")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert (said.status, top_files("a")) == (130, before)
    waiting = os.path.join("a", ".replacement")
    assert f"--resume {waiting}" in said.err
    with pytest.warns(match="its unfinished replacement"):
        assert resume("a")["episodes"] == 3
    assert json.loads(lmmg(capsys, "train", "--resume", waiting, "--json").out)["folder"] == "a"
    assert_replaced("a")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lmmg_envs.InputNote")
def test_a_disk_that_fails_at_any_call_leaves_one_whole_run(monkeypatch):
    """From the nth call on nothing more reaches the disk, as after a kill."""
    monkeypatch.setattr(training, "_CHECKPOINT_SHARE", math.inf)
    before, ends = top_files("a"), set()

    def failing(function):
        def call(*args, **options):
            if next(calls) >= limit:
                raise OSError(errno.EIO, "Input/output error")
            return function(*args, **options)

        return call

    for limit in itertools.count():
        calls, out = itertools.count(), shutil.copytree("a", f"a{limit}")
        with monkeypatch.context() as patch:
            for name in ("fsync", "replace", "rename", "unlink", "mkdir"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                train(TURNS, 6, out=out, overwrite=True, **NEW)
                break
            except (InputError, RunFailed):
                pass
        (run,) = read_index(out)[1]
        ends.add(run.seed)
        if run.seed == 1:
            assert_replaced(out)
            continue
        assert top_files(out) == before
        if (waiting := RunFolder(out).replacement).started:
            resume(waiting.path)
            assert results(out) == results("new")
    assert ends == {0, 1}


@pytest.mark.parametrize("name", [".DS_Store", "Thumbs.db", "desktop.ini", "._a", "lost+found"])
def test_clutter_needs_no_overwrite(name):
    os.mkdir("b")
    Path("b", name).touch()
    train(TURNS, 6, out="b", **NEW)
    assert {*os.listdir("b")} == {*os.listdir("new"), name}
