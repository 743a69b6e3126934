"""A run that starts from a log."""

import json
from pathlib import Path

import pytest
from helpers.command import lmmg

from lmmg_envs import Policy

GAME = ("random_mixture", "--set", "states=3", "--set", "horizon=3")
TRAIN = ("train", *GAME, "--confidence", "likelihood", "--json")


@pytest.fixture(autouse=True)
def _with_a_log(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lmmg(capsys, "collect", *GAME, "--episodes", 1000, "--out", "log.csv")


def result(capsys, *arguments):
    said = lmmg(capsys, *arguments)
    assert said.status == 0, said.err
    summary = json.loads(said.out)
    return summary["certificate"], summary["regret"], Policy.load(f"{summary['folder']}/policy.npz")


def test_it_starts_ahead_and_resumes_exactly(capsys):
    from_log = (*TRAIN, "--from-log", "log.csv")
    whole = result(capsys, *from_log, "--episodes", 12, "--out", "whole")
    assert whole[0] < result(capsys, *TRAIN, "--episodes", 12, "--out", "fresh")[0] / 3
    result(capsys, *from_log, "--episodes", 5, "--out", "part")
    Path("whole/checkpoint.npz").unlink()
    assert result(capsys, "train", "--resume", "whole", "--json") == whole

    Path("log.csv").write_text("spoiled")
    assert result(capsys, "train", "--resume", "part", "--episodes", 12, "--json") == whole
    Path("part/checkpoint.npz").unlink()
    assert "log.csv has changed" in lmmg(capsys, "train", "--resume", "part").err


def test_a_bad_log_starts_no_run(capsys):
    said = lmmg(capsys, "train", "soccer", "--from-log", "log.csv", "--out", "run")
    assert (said.status, "log.csv: line 2" in said.err, Path("run").exists()) == (2, True, False)
