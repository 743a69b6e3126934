"""scripts/self_play_jax.py learns from the weights, and its recordings make the manual's table."""

import importlib
import json
import sys

import jax
import numpy as np
import pytest
from helpers.ensemble_cases import doors
from helpers.measure import SCRIPTS, measurement

import lmmg_envs
from learners.experiments.recording import Recording, recording_files
from lmmg_envs import InputError

jax.config.update("jax_disable_most_optimizations", True)  # compiling is most of these tests


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module("self_play_jax")


def run(script, *flags):
    script.main(script.parser().parse_args(list(map(str, flags))))


@pytest.mark.slow
def test_each_seed_learns_to_read_weights_that_it_never_played(script):
    """Door 0 hides the prize with chance p. Play that ignores p loses 0.3 on average."""
    train, held_out = (doors(p, 1 - p) for p in (0.9, 0.8))
    env = lmmg_envs.jax.make(train, show_weights=True)
    settings = script.Settings(updates=300, batch=64, hidden=16)
    *earlier, (steps, policies, over) = script.train(env, [0, 1], 6_100, settings)
    assert (steps, over, [each[2] for each in earlier]) == (6_100, True, [False] * 4)
    gaps = np.array([lmmg_envs.ensemble_gaps(held_out, policy) for policy in policies])
    assert gaps.max() < 0.05
    assert (gaps[0] != gaps[1]).any()


@pytest.mark.slow
def test_its_recordings_make_the_table(script, tmp_path, capsys, monkeypatch):
    """One step of training leaves the first policy, which is uniform, nearly as it was."""
    run(
        script,
        "nim-small",
        "--weights=hidden",
        "--steps=1",
        "--seed=3",
        "--json",
        "--out",
        tmp_path,
    )
    (kept,) = map(Recording.read, recording_files(tmp_path))
    printed = {"game": "nim-small", "seed": 3, "steps": 1, "gap": kept.gaps[-1]}
    assert json.loads(capsys.readouterr().out) == printed
    assert kept.gaps[-1] == pytest.approx(kept.baseline.uniform_gap, rel=0.2)

    page = tmp_path / "page.md"
    page.write_text("<!-- table: generalisation -->\n| old |\n")
    monkeypatch.setattr(sys, "argv", ["measure", f"--runs={tmp_path}", f"--page={page}"])
    measurement("generalisation").main()
    figures = " | ".join(f"{gap:.2f}" for gap in kept.generalisation.gaps[-1])
    assert page.read_text().endswith(f"| Q-MMD, weights hidden | {figures} | 0 of 1 |\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["unending_tug", "--steps=9"], "average reward"),
        (["soccer"], "needs --steps"),
        (["soccer-large", "--weights=shown"], "task with fixed weights"),
        (["small", "--steps=0"], "--steps must be"),
        (["small", f"--seed={2**32}"], "--seed must be"),
    ],
)
def test_what_it_cannot_train_is_refused(script, tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        run(script, *flags, "--out", tmp_path)
    assert not recording_files(tmp_path)
