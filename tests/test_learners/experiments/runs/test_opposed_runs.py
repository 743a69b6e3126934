"""Run folders, sweeps and reports against an opponent."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.run_helpers import results, sample

import lmmg_envs
from learners.experiments import resume, train
from learners.experiments.reports.writer import report
from learners.experiments.runs import metrics, training
from learners.experiments.sweeps.driver import sweep
from learners.experiments.sweeps.study import read_study
from lmmg_envs import InputError, Policy, Population

SMALL = {"states": 3, "actions": 2, "dimension": 2, "horizon": 3}
SET = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
GAME = lmmg_envs.load("random_mixture", **SMALL)
UNIFORM, NASH = Policy.uniform(GAME.model), lmmg_envs.solve(GAME).policy
TINY_AVERAGE = {"states": 2, "criterion": "average"}
FAILING = """
from learners.baselines.q_learning import QLearning

class Tires(QLearning):
    def choose(self, step, state):
        return super().choose(step, state) if self.episodes < 8 else 5

def lowest(observations, masks):
    assert observations.ndim == 1
    return masks.argmax(axis=1)
"""
STUDY = """
game = { name = "random_mixture", params = { states = 3, actions = 2, dimension = 2, horizon = 3 } }
learner = "v-learning"
episodes = 30
seeds = 2
[[grid]]
[[grid]]
side = "max"
opponent = ["poor.npz", { name = "q-learning", settings = { exploration = 0.5 } }]
"""


@pytest.fixture(autouse=True)
def _in_empty_folder_without_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "_plot", lambda *_: None)


def highest(observations, masks):
    return np.ones(len(masks), dtype=int)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "settings", "opponent", "game", "params"),
    [
        ("nash-ucrl", {}, "best-response", GAME, {}),
        ("nash-ucrl", {"confidence": "tight"}, Population([UNIFORM, NASH]), GAME, {}),
        ("exploiter", {"floor": -1.0}, "uniform", GAME, {}),
        ("omni-vi", {}, "v-learning", GAME, {}),
        ("v-learning", {}, "exploiter", GAME, {}),
        ("q-learning", {}, highest, GAME, {}),
        (
            "minimax-q",
            {"decay": 0.999, "replan": "step"},
            "q-learning",
            "soccer",
            {"width": 2, "discount": 0.9},
        ),
        ("minimax-q", {}, None, "soccer", {"width": 2, "discount": 0.9}),
        ("ucsg", {}, "uniform", "tabular", TINY_AVERAGE),
        ("ucsg", {}, None, "tabular", TINY_AVERAGE),
    ],
)
def test_a_resumed_run_is_the_unbroken_one(learner, settings, opponent, game, params):
    options = {"params": params, "learner": learner, "settings": settings, "opponent": opponent}
    options["side"] = opponent and "min"
    stop, last = (1, 2) if learner == "ucsg" else (5, 12)
    whole = train(game, last, out="whole", **options)
    train(game, stop, out="parts", **options)
    parts = resume("parts", last, opponent=opponent if callable(opponent) else None)
    assert results("parts") == results("whole")
    assert parts | {"seconds": 0, "folder": 0} == whole | {"seconds": 0, "folder": 0}


def test_the_command_reports_exact_figures(capsys):
    NASH.save("nash.npz")
    options = ["--side", "min", "--opponent", "nash.npz", "--confidence", "likelihood"]
    said = lmmg(capsys, "train", "random_mixture", *SET, *options, "--episodes", 9, "--out", "a")
    assert said.status == 0
    assert all(word in said.out for word in ("exploitability", "floor", "against nash.npz"))
    Path("nash.npz").unlink()  # the run has its own copy
    summary = json.loads(lmmg(capsys, "train", "--resume", "a", "--episodes", 20, "--json").out)
    score = lmmg_envs.score(GAME, Policy.load("a/policy.npz"))
    assert summary["exploitability"] == pytest.approx(score.min_exploitability)
    assert summary["side_value"] == pytest.approx(-score.value)
    assert summary["floor"] <= -score.value - score.min_exploitability
    assert summary["regret"] >= -1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--side", "max"], "a side needs an opponent"),
        (["--opponent-option", "delta=0.1"], "settings need an opponent"),
        (["--option", "side=max"], "side belongs to the run"),
        (["--opponent", "nash", "--side", "left"], "side 'left'"),
        (["--opponent", "best-responce"], "best-response"),
        (["--opponent", "nash-vi"], "the opponent nash-vi: nash-vi must drive both players"),
        (["--opponent", "nash", "--learner", "certified"], "certified must drive both players"),
        (["--opponent", "nash", "--opponent-option", "delta=0.1"], "it has no settings"),
        (["--opponent", "nash", "--floor", "0"], "setting of nash-ucrl 'floor'"),
        (["--opponent", "other.npz"], "the opponent other.npz: the policy's max has shape"),
        (["--opponent", "missing.npz"], "missing.npz"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(capsys, options, message):
    Policy.uniform(lmmg_envs.load("tabular").model).save("other.npz")
    said = lmmg(capsys, "train", "random_mixture", *SET, *options, "--out", "a")
    assert (said.status, message in said.err) == (2, True), said.err
    assert not Path("a").exists()


@pytest.mark.filterwarnings("default")
def test_an_opponent_that_fails_is_named_and_the_run_is_kept(capsys):
    Path("tiring.py").write_text(FAILING)
    start = ["train", "random_mixture", *SET, "--episodes", 20, "--opponent"]
    said = lmmg(capsys, *start, "tiring:Tires", "--out", "a")
    assert said.status == 1
    assert "the opponent tiring:Tires: its action 5 is illegal" in said.err
    assert metrics.read(Path("a/metrics.csv"))[:, 0].tolist() == [*range(1, 8)]
    assert Policy.load("a/policy.npz").max.shape == (3, 3, 2)
    function = ["tiring:lowest", "--opponent-option", "observation=index"]
    assert lmmg(capsys, *start, *function, "--out", "b").status == 0


def test_a_run_goes_on_only_against_its_own_opponent():
    train(GAME, 3, out="a", opponent=highest)
    with pytest.raises(InputError, match="highest was a Python object"):
        resume("a", 5)
    with pytest.raises(InputError, match="plays <highest>"):
        resume("a", 5, opponent="uniform")
    train(GAME, 3, out="b", opponent=NASH)
    UNIFORM.save("b/opponent-copy.npz")
    with pytest.raises(InputError, match="another side or opponent"):
        resume("b", 5)


def test_a_one_sided_run_starts_from_a_log(capsys):
    lmmg(capsys, "collect", "random_mixture", *SET, "--episodes", 300, "--out", "log.csv")
    options = {"opponent": "uniform", "settings": {"confidence": "likelihood"}}
    taught, fresh = train(GAME, 1, from_log="log.csv", **options), train(GAME, 1, **options)
    assert fresh["floor"] < taught["floor"] <= taught["side_value"] - taught["exploitability"]


@pytest.mark.filterwarnings("ignore:the run began under")
def test_the_kept_sample_opens_and_goes_on():
    kept = sample("run-format-2", ".")
    options = {"learner": "exploiter", "settings": {"floor": -1.2}, "side": "min"}
    whole = train("random_mixture", 20, params=SMALL, opponent="minimax-q", **options)
    resumed = resume(kept, 20)
    for key in ("regret", "exploitability", "floor"):
        assert resumed[key] == pytest.approx(whole[key], abs=1e-6)


@pytest.mark.filterwarnings("ignore:the run began under")
def test_a_kept_run_against_nash_goes_on_against_another_equilibrium():
    kept = sample("run-format-2-nash", ".")
    before = json.loads((kept / "summary.json").read_text(encoding="utf-8"))
    rows = (kept / "metrics.csv").read_text(encoding="utf-8")
    resumed = resume(kept, 20)
    assert resumed["episodes"] == 20
    assert resumed["side_value"] == pytest.approx(before["side_value"], abs=1e-12)
    assert resumed["regret"] >= before["regret"]
    assert (kept / "metrics.csv").read_text(encoding="utf-8").startswith(rows)


@pytest.mark.slow
def test_a_sweep_keeps_opponents_apart_from_self_play():
    worst = np.nan_to_num(lmmg_envs.action_values(GAME, UNIFORM)).mean(axis=2).argmax(axis=2)
    Policy(NASH.max, np.eye(2)[worst]).save("poor.npz")
    Path("study.toml").write_text(STUDY)
    assert sweep("study.toml", "out", workers=1)["finished"] == 6
    with open(report("out")["final_csv"], encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    contests = [row["game"].partition(", ")[2] for row in rows]
    assert contests == ["", "as max against poor.npz", "as max against q-learning exploration=0.5"]
    assert {row["runs"] for row in rows} == {"2"}
    assert float(rows[1]["regret_low"]) < float(rows[1]["regret"]) < 0 < float(rows[0]["regret"])
    assert "Exploitability" in Path("out/report/report.html").read_text(encoding="utf-8")
    assert sweep("study.toml", "out", workers=1)["already_finished"] == 6
    UNIFORM.save("poor.npz")
    with pytest.raises(InputError, match=r"poor\.npz has changed"):
        sweep("study.toml", "out", workers=1)


@pytest.mark.parametrize(
    ("line", "message"),
    [('side = "min"', "needs an opponent"), ("opponent = 3", "opponent must be a name")],
)
def test_a_mistake_in_a_study_is_named(line, message):
    Path("study.toml").write_text(f'game = "nim"\n{line}\n')
    with pytest.raises(InputError, match=message):
        read_study("study.toml")


def test_lmmg_play_takes_a_best_response(capsys):
    Policy(*(np.tile(row, (1, 3, 1)) for row in np.eye(2)[[0, 0]])).save("first.npz")
    options = ["random_mixture", *SET[:-1], "horizon=1", "--max", "best-response", "--json"]
    shown = json.loads(lmmg(capsys, "play", *options, "--min", "first.npz").out)
    rewards = lmmg_envs.load("random_mixture", **SMALL | {"horizon": 1}).model.rewards
    assert shown["return"] == pytest.approx(rewards[0, shown["states"][0], :, 0].max())
    assert "needs a policy" in lmmg(capsys, "play", *options, "--min", "human").err


@pytest.mark.filterwarnings("ignore:the run began under")
def test_the_kept_sweep_opens_and_extends():
    kept = sample("sweep-format-2", ".")
    study, out = kept / "study.toml", kept / "out"
    assert sweep(study, out, workers=1)["already_finished"] == 1
    study.write_text(study.read_text().replace("episodes = 10", "episodes = 15"))
    assert sweep(study, out, workers=1)["finished"] == report(out)["finished"] == 1
    (folder,) = (out / "runs").iterdir()
    assert metrics.read(folder / "metrics.csv")[:, 0].tolist() == [5, 10, 15]
