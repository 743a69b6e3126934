import importlib.util
import json
import math
import multiprocessing
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.command import LMMG, lmmg, posix_only, process, wait_for
from helpers.dense import DATA
from helpers.run_helpers import TURNS, results, sample, snapshot
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from learners.catalogue import LEARNERS
from learners.experiments import resume, train
from learners.experiments.runs import metrics, run, training
from learners.nash_ucrl import CONFIDENCES
from lmmg_envs import InputError, InputNote

WANDERER = "helpers.run_helpers:Wanderer"
SMALL = {"states": 3, "actions": 2, "dimension": 2, "horizon": 3}
BACKENDS = ["cvxpy", *(["compiled"] if importlib.util.find_spec("numba") else [])]


@pytest.fixture(autouse=True)
def _in_empty_folder_without_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "_plot", lambda *_: None)


@pytest.fixture
def checkpoint_every_episode(monkeypatch):
    monkeypatch.setattr(training, "STRETCH_SECONDS", 0)
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(training, "_CHECKPOINT_SHARE", math.inf)


def comparable(summary):
    return summary | {"seconds": None, "folder": None}


def unbroken(episodes, **options):
    return results(train(TURNS, episodes, learner=WANDERER, **options)["folder"])


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("learner", "chosen"),
    [("nash-ucrl", {"confidence": name}) for name in CONFIDENCES]
    + [(name, {}) for name in LEARNERS if name != "nash-ucrl"],
    ids=str,
)
def test_an_extended_run_is_the_unbroken_one(learner, chosen, backend):
    options = {"params": SMALL, "learner": learner, "settings": chosen | {"backend": backend}}
    game = "random_mixture"
    if chosen == {"confidence": "counts"}:
        game, options["params"] = "tabular", {}
    if chosen == {"confidence": "unknowns"}:
        game, options["params"] = "intrusion", {"hosts": 2, "horizon": 3}
    whole = train(game, 135, out="whole", seed=3, **options)
    train(game, 17, out="parts", seed=3, **options)
    resume("parts", 103)  # not a logged episode
    assert comparable(resume("parts", 135)) == comparable(whole)
    assert results("parts") == results("whole")


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(st.integers(1, 120), min_size=2, max_size=4), st.sampled_from([None, 1, 7, 500]))
def test_breaks_anywhere_change_nothing(stops, log_every):
    first, *later = sorted(stops)
    folder = train(TURNS, first, learner=WANDERER, log_every=log_every)["folder"]
    for stop in later:
        resume(folder, stop)
    assert results(folder) == unbroken(later[-1], log_every=log_every)


def test_a_lower_target_goes_on_to_where_it_would_have_stopped():
    options = {"settings": {"confidence": "likelihood"}}
    whole = train(TURNS, 5000, out="whole", target_gap=0.5, **options)
    early = train(TURNS, 5000, out="parts", target_gap=1.0, **options)
    assert comparable(resume("parts")) == comparable(early)
    assert comparable(resume("parts", target_gap=0.5)) == comparable(whole)
    assert early["episodes"] < whole["episodes"] < 5000
    assert results("parts") == results("whole")


def train_until_line(lines, out):
    """Train, and SIGKILL this process at the given line of the code that handles files."""
    watched = ("training.py", "folder.py", "folders.py", "metrics.py", "storage.py")

    def count(frame, event, _):
        nonlocal lines
        if not frame.f_code.co_filename.endswith(watched) or frame.f_code.co_name == "digest":
            return None
        lines -= event == "line" and os.path.isdir(out)
        if lines == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return count

    sys.settrace(count)
    train(TURNS, 5, out=out, learner=WANDERER, log_every=2)


@pytest.mark.slow
@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.usefixtures("checkpoint_every_episode")
def test_sigkill_at_any_moment():
    expected, seen = unbroken(5, log_every=2), set()
    for lines in range(1, 10_000, 4):
        out = Path(f"killed-{lines}")
        child = multiprocessing.get_context("fork").Process(
            target=train_until_line, args=(lines, out)
        )
        child.start()
        child.join()
        if child.exitcode == 0:
            break
        assert child.exitcode == -signal.SIGKILL
        if (out / "run.json").exists():
            seen.add(((out / "checkpoint.npz").exists(), any(out.glob(".checkpoint*.partial"))))
            resume(out)
        else:
            train(TURNS, 5, out=out, learner=WANDERER, log_every=2)
        assert results(out) == expected
        assert not any(out.glob("*.partial"))
    # Before the first checkpoint, during it, between two, and during a later one.
    assert seen == {(False, False), (False, True), (True, False), (True, True)}


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15)])
def test_a_signal_saves_the_run_and_a_second_writer_is_refused(capsys, number, status):
    options = ["--option", "trouble=wait", "--option", "at=13", "--option", "unless=go"]
    command = [*LMMG, "train", TURNS, "--learner", WANDERER, *options, "--episodes", 10**9]
    # A shell's background job inherits an ignored SIGINT.
    with process(
        *command, "--out", "a", preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    ) as child:
        wait_for(Path("go.pid").exists, child)
        before = snapshot("a")
        for second in (["--resume", "a"], [TURNS, "--out", "a", "--overwrite"]):
            said = lmmg(capsys, "train", *second)
            assert said.status == 2
            assert "a is in use" in said.err
        assert snapshot("a") == before
        child.send_signal(number)  # in the middle of an episode
        Path("go").touch()
        _, err = child.communicate()
    assert child.returncode == status
    assert "lmmg train --resume a" in err
    assert "Traceback" not in err
    saved = json.loads(Path("a/summary.json").read_text())
    assert saved["episodes"] >= 13
    assert not saved["finished"]
    resume("a", saved["episodes"] + 9)
    assert results("a") == unbroken(saved["episodes"] + 9)


@posix_only
@pytest.mark.parametrize("spare", [-300, 100])
@pytest.mark.usefixtures("checkpoint_every_episode")
def test_a_full_disk_stops_the_run_and_loses_nothing(capsys, spare):
    import resource

    train(TURNS, 10, out="a", learner=WANDERER)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    limit = Path("a/checkpoint.npz").stat().st_size + spare
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        said = lmmg(capsys, "train", "--resume", "a", "--episodes", 40)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert said.status == 1
    assert "cannot write a/checkpoint.npz" in said.err
    assert "lmmg train --resume a" in said.err
    resume("a")
    assert results("a") == unbroken(40)


@pytest.mark.parametrize("kept", [3, 1000])
@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:-9], lambda text: text + b"21,0.4", lambda text: text + b"\0" * 99],
    ids=["cut", "half a row more", "zeros"],
)
def test_a_half_written_last_line_is_mended(monkeypatch, damage, kept):
    monkeypatch.setattr(run, "_KEPT_RECORDS", kept)
    train(TURNS, 20, out="a", learner=WANDERER)
    path = Path("a/metrics.csv")
    path.write_bytes(damage(path.read_bytes()))
    assert len(metrics.read(path)) in (19, 20)
    resume("a", 25)
    assert results("a") == unbroken(25)


def refused(capsys, *args):
    before = snapshot(".")
    said = lmmg(capsys, "train", *args)
    assert (said.status, said.out) == (2, "")
    assert snapshot(".") == before
    return said.err


def test_lost_rows_that_the_checkpoint_does_not_hold_are_named(capsys, monkeypatch):
    monkeypatch.setattr(run, "_KEPT_RECORDS", 3)
    train(TURNS, 20, out="a", learner=WANDERER)
    lines = Path("a/metrics.csv").read_text().splitlines(keepends=True)
    Path("a/metrics.csv").write_text("".join(lines[:5] + lines[6:]))
    assert "metrics.csv: the row of episode 5 is missing" in refused(capsys, "--resume", "a")


def flip_a_bit(data):
    with np.load("a/checkpoint.npz") as arrays:
        at = data.index(arrays["recent"].tobytes()) + 9
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda data: data[: len(data) // 2],
        lambda _: b"",
        lambda _: Path("a/policy.npz").read_bytes(),
        lambda _: Path("other/checkpoint.npz").read_bytes(),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_the_advice_works(capsys, damage):
    train(TURNS, 9, out="a", learner=WANDERER)
    train(TURNS, 9, out="other", learner=WANDERER, seed=1)
    path = Path("a/checkpoint.npz")
    path.write_bytes(damage(path.read_bytes()))
    assert str(path) in refused(capsys, "--resume", "a", "--episodes", 12)
    path.unlink()
    resume("a", 12)
    assert results("a") == unbroken(12)


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ('"format": 1', '"format": 2', "format is 2"),
        ('"delta": 0.05', '"delta": 0.5', "another configuration"),
        ('"seed"', '"sead"', "Did you mean 'seed'"),
        ('"fingerprint"', '"other"', "'fingerprint' is missing"),
    ],
)
def test_an_edited_configuration_is_refused(capsys, old, new, phrase):
    train(TURNS, 3, out="a")
    Path("a/run.json").write_text(Path("a/run.json").read_text().replace(old, new))
    assert phrase in refused(capsys, "--resume", "a")


def test_what_cannot_be_resumed_is_named(capsys):
    train(TURNS, 9, out="a")
    assert "already played 9" in refused(capsys, "--resume", "a", "--episodes", 8)
    assert "--seed cannot go with" in refused(capsys, "--resume", "a", "--seed", 0)
    assert "holds no run" in refused(capsys, "--resume", "nowhere")
    assert not os.path.exists("nowhere")
    with pytest.warns(InputNote, match="cannot be resumed"):
        assert train(TURNS, 3, out="b", learner="helpers.run_helpers:Unsaved")["episodes"] == 3
    assert "cannot be resumed" in refused(capsys, "--resume", "b")


def test_a_game_file_is_followed_and_a_change_to_it_is_refused(capsys, monkeypatch, tmp_path):
    shutil.copy(TURNS, "mine.json")
    train("mine.json", 4, out="a", learner=WANDERER)
    os.mkdir("elsewhere")
    os.rename("a", "elsewhere/moved")
    monkeypatch.chdir("elsewhere")
    game = json.loads(TURNS.read_text())
    (tmp_path / "mine.json").write_text(json.dumps(game), encoding="utf-16")
    resume("moved", 6)

    (tmp_path / "mine.json").write_text(json.dumps(game | {"weights": [0.5, 0.5]}))
    assert "mine.json has changed" in refused(capsys, "--resume", "moved", "--episodes", 8)
    resume("moved", 8, game="moved/game-copy.json")
    (tmp_path / "mine.json").unlink()
    resume("moved", 10)
    assert results("moved") == unbroken(10)


def test_a_game_object_resumes_from_its_copy():
    train(lmmg_envs.load(TURNS), 4, out="a", learner=WANDERER, params={"horizon": 2})
    resume("a", 8)
    assert results("a") == unbroken(8, params={"horizon": 2})
    with pytest.raises(InputError, match="has changed"):
        resume("a", game=DATA / "chain.json")


@pytest.mark.filterwarnings("ignore:the run began under")
def test_the_kept_run_of_format_1_opens_and_extends():
    folder = sample("run-format-1", ".")
    before = metrics.read(folder / "metrics.csv")
    again = shutil.copytree(folder, "again")
    resume(folder, 60)
    resume(again, 33)
    resume(again, 60)
    assert results(folder) == results(again)
    after = metrics.read(folder / "metrics.csv")
    assert before[:, 0].tolist() == [10, 20, 25]
    assert after[:, 0].tolist() == [10, 20, 30, 40, 50, 60]
    assert np.array_equal(after[:2], before[:2])
    assert after[2, 2] < before[0, 2]  # what it had learned is still there
    assert after[2, 3] >= before[2, 3] > 0
