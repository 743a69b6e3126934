"""`probe`: correct trainers pass, each planted bug fails its own probe, and faults stay apart."""

import itertools
import json
import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.measure import measurement
from helpers.trainers import minimax_q, mirror_descent
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from learners.experiments import probe
from learners.experiments.probes.diagnosis import MIXED_BADLY, TOO_SOFT
from learners.experiments.probes.games import PROBES
from lmmg_envs import InputError, Policy


def nash(game, steps, seed):
    return lmmg_envs.solve(game).policy


def failed(report):
    return [result.name for result in report.failures]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_a_correct_trainer_passes(seed):
    report = probe(mirror_descent, seed=seed)
    assert report.ok, report
    assert [result.name for result in report.results] == list(PROBES)


def test_a_correct_trainer_of_another_kind_passes():
    report = probe(partial(minimax_q, exploration=0.1))
    assert report.ok, report
    assert probe(partial(minimax_q, exploration=0.5), only="exploration")


NOT_IN_MINIMAX_Q = ("learning", "opponents_turn", "moving_twice", "cycling")
PLANTED = [
    *((mirror_descent, bug, bug) for bug in PROBES),
    *((minimax_q, bug, bug) for bug in PROBES if bug not in NOT_IN_MINIMAX_Q),
    (minimax_q, "masks_in_target", "masks"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("trainer", "bug", "name"), PLANTED)
def test_a_planted_bug_fails_the_probe_that_names_it(trainer, bug, name):
    for seed in range(2):
        (result,) = probe(partial(trainer, bug=bug), seed=seed, only=name).results
        assert result.status == "failed"
        assert result.cause == PROBES[name].cause
        assert f"Likely cause: {result.cause}" in result.detail
        if bug != "masks":  # there the environment raises
            assert result.gap >= 0.99 * PROBES[name].bug_gap


# A policy that spirals out does not mix either, and one that never explores fails at random.
@pytest.mark.slow
@pytest.mark.parametrize("bug", [bug for bug in PROBES if bug not in ("cycling", "exploration")])
def test_a_whole_run_blames_the_planted_bug_and_no_other(bug):
    first, *later = probe(partial(mirror_descent, bug=bug), steps=20_000).failures
    assert (first.name, "Likely cause" in first.detail) == (bug, True)
    assert [each.name for each in later if f"Mend {bug} first" not in each.detail] == []


def test_a_trace_of_exploration_fails_no_other_probe():
    assert failed(probe(partial(minimax_q, exploration=0.01))) == ["exploration"]


def test_no_exploration_at_all_is_named_beside_each_probe_that_it_fails():
    report = probe(partial(minimax_q, bug="exploration"), steps=10_000)
    *others, last = report.failures
    assert (last.name, "Likely cause" in last.detail) == ("exploration", True)
    blamed = [each for each in others if "Likely cause" in each.detail]
    assert "moving_twice" in [each.name for each in blamed]
    assert [each.name for each in blamed if "exploration failed too" not in each.detail] == []


def test_assuming_that_turns_alternate_fails_no_other_probe():
    only = ["moving_twice", "exploration"]
    assert failed(probe(partial(mirror_descent, bug="moving_twice"), only=only)) == only[:1]


@pytest.mark.parametrize("form", [Policy, lmmg_envs.Population])
def test_a_policy_that_is_right_but_soft_is_not_blamed_on_any_probes_bug(form):
    def soft(game, steps, seed):
        best, uniform = nash(game, steps, seed), Policy.uniform(game.model)
        if form is Policy:
            return Policy(0.4 * best.max + 0.6 * uniform.max, 0.4 * best.min + 0.6 * uniform.min)
        return form([best, uniform], [0.4, 0.6], [0.4, 0.6])

    report = probe(soft, skip=["mixing", "cycling"])
    assert [each.cause for each in report.failures] == [TOO_SOFT] * 9


@pytest.mark.parametrize(
    ("row", "cause", "lead"),
    [([0, 0.85, 0.15], MIXED_BADLY, "Likely"), ([0, 0.95, 0.05], PROBES["mixing"].cause, "Mend")],
)
def test_a_policy_that_mixes_is_not_told_that_it_never_does(row, cause, lead):
    def train(game, steps, seed):
        return Policy([row] * 2, [row] * 2) if game.name == "mixing" else Policy.uniform(game.model)

    report = probe(train, only=["mixing", "cycling"])
    assert report["mixing"].gap == pytest.approx(2 * (row[1] - row[2]))
    assert report["mixing"].cause == cause
    assert f"threshold 0.25. {lead}" in report["cycling"].detail


@pytest.mark.parametrize("rounding", [0, 1e-12])
def test_one_wrong_choice_in_four_fails_whichever_way_it_rounds(rounding):
    def train(game, steps, seed):
        best = nash(game, steps, seed)
        table = best.max.copy()
        table[0, 0] = (1 - rounding) * table[0, 0, ::-1] + rounding * table[0, 0]
        return Policy(table, best.min)

    result = probe(train, only="learning")["learning"]
    assert (result.status, result.gap) == ("failed", pytest.approx(result.threshold))


@pytest.mark.parametrize("name", PROBES)
def test_nash_play_passes_and_neither_uniform_nor_any_constant_play_does(name):
    assert probe(nash, only=name)[name].gap == pytest.approx(0, abs=1e-6)
    assert not probe(lambda game, *_: Policy.uniform(game.model), only=name)
    game = PROBES[name].build()
    for pair in itertools.product(*map(range, game.model.num_actions)):
        functions = [lambda seen, masks, a=a: np.full(len(masks), a) for a in pair]
        policy = lmmg_envs.policy_from_function(game, *functions)
        assert lmmg_envs.duality_gap(game, policy) > PROBES[name].threshold
    assert name not in lmmg_envs.names()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_no_policy_that_is_blind_to_the_step_beats_the_stated_gap(seed):
    game = PROBES["step"].build()
    blind = Policy(*np.random.default_rng(seed).dirichlet([0.3] * 3, (2, 1)))
    assert lmmg_envs.score(game, blind).min_exploitability == pytest.approx(PROBES["step"].bug_gap)


def test_every_environment_of_the_truncation_probe_is_cut_at_two_steps():
    game = pickle.loads(pickle.dumps(PROBES["truncation"].build()))
    for env in (lmmg_envs.parallel_env(game), lmmg_envs.parallel_env(game, max_cycles=50)):
        env.reset(seed=0)
        cuts = [env.step({"max_0": 0, "min_0": 0})[3]["max_0"] for _ in range(2)]
        assert (cuts, env.max_cycles) == ([False, True], 2)
    assert lmmg_envs.env(game).unwrapped.max_cycles == lmmg_envs.vector_env(game, 2).max_cycles == 2
    assert pytest.importorskip("lmmg_envs.jax").make(game).max_cycles == 2


def test_every_environment_of_the_masks_probe_refuses_an_illegal_action():
    def careless(game, steps, seed):
        env = lmmg_envs.env(game, strict=False)
        env.reset(seed=seed)
        while True:
            env.step(env.infos[env.agent_selection]["action_mask"].argmin())

    result = probe(careless, only="masks")["masks"]
    assert (result.gap, result.cause) == (None, PROBES["masks"].cause)


@pytest.mark.parametrize("form", ["table", "function", "population"])
def test_a_little_probability_on_illegal_actions_fails_though_the_gap_is_small(form):
    def leaky(game, steps, seed):
        best = nash(game, steps, seed)
        tables = [0.96 * side + 0.01 for side in (best.max, best.min)]
        by_index = np.stack(tables, axis=2).reshape(-1, 4)
        if form == "population":
            return lmmg_envs.Population([best, Policy(*tables)])
        return Policy(*tables) if form == "table" else lambda seen, masks: by_index[seen]

    result = probe(leaky, only="masks", observation="index")["masks"]
    assert (result.status, result.cause) == ("failed", PROBES["masks"].cause)
    assert result.gap < result.threshold


def raising(*_):
    raise RuntimeError("the loss is NaN")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (raising, "RuntimeError: the loss is NaN"),
        (lambda *_: exit(3), "SystemExit"),
        (lambda *_: None, "must return a Policy"),
        (lambda *_: lambda seen, masks: np.ones((len(masks), 7)) / 7, "of shape"),
        (lambda *_: Policy([[1.0]], [[1.0]]), "shape"),
        (lambda *_: lmmg_envs.Population([Policy([[1.0]], [[1.0]])]), "shape"),
        (lambda *_: lambda seen, masks: masks * np.nan, "holds nan"),
        (lambda *_: lambda seen: seen, "function(observations, masks), given"),
        (lambda *_: lambda seen, masks: np.eye(99)[seen], "observation='box', raised IndexError"),
    ],
)
def test_a_fault_fails_that_probe_alone_with_its_message(fault, message):
    where = "masks"  # where an error might be taken for an illegal action
    report = probe(lambda game, *rest: (fault if game.name == where else nash)(game, *rest))
    assert (failed(report), len(report.results)) == ([where], len(PROBES))
    assert message in report[where].detail
    assert "runner.py" not in report[where].detail
    assert report[where].gap is report[where].cause is None


def test_the_trainer_gets_the_steps_and_the_seed_and_may_return_a_population():
    calls = []

    def train(game, steps, seed):
        calls.append((game.name, steps, seed))
        return lmmg_envs.Population([Policy([row] * 2, [row] * 2) for row in np.eye(3)[1:]])

    assert probe(train, steps=7, seed=3, only=["mixing"])
    assert calls == [("mixing", 7, 3)]


def test_a_pair_of_functions_plays_one_side_each_in_the_form_asked_for():
    def train(game, steps, seed):
        best, decode = nash(game, steps, seed), lmmg_envs.env(game, observation="index").decode

        def function(table):
            return lambda seen, masks: np.array([table[0, decode(one).state] for one in seen])

        return function(best.max), function(best.min)

    result = probe(train, only="cycling", observation="index")["cycling"]
    assert result.gap == pytest.approx(0, abs=1e-6)


def test_a_warning_is_reported_once_and_fails_nothing():
    def train(game, steps, seed):
        warnings.warn("an old release", stacklevel=1)
        return nash(game, steps, seed)

    report = probe(train, only=["learning", "mixing"])
    assert (report.ok, report.warnings) == (True, ("an old release",))


def test_a_skipped_probe_is_reported_and_not_trained_on():
    def finite(game, steps, seed):
        return (nash if game.model.horizon else raising)(game, steps, seed)

    report = probe(finite, skip="truncation")
    assert (report.ok, report["truncation"].status) == (True, "skipped")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": "mask"}, "masks"),
        ({"skip": ["mask"]}, "masks"),
        ({"only": []}, "no probe"),
        ({"only": "step", "skip": "step"}, "no probe"),
        ({"steps": 0}, "steps"),
        ({"seed": -1}, "seed"),
        ({"observation": "x"}, "observation"),
        ({"train": 3}, "not 3"),
        ({"train": lambda game, steps: None}, "too many"),
        ({"train": lambda game, seed, steps: None}, "has steps in the place of seed"),
    ],
)
def test_bad_input_is_refused_before_any_training(options, message):
    with pytest.raises(InputError, match=message):
        probe(**{"train": raising} | options)


def test_the_manual_lists_every_probe_and_its_script_renews_one_row():
    script = measurement("probes")
    page = script.PAGE.read_text("utf-8")
    rows = [f"| `{name}` | {each.threshold:g} |" for name, each in PROBES.items()]
    assert [row for row in rows if row not in page] == []
    report = probe(lambda game, *_: Policy.uniform(game.model), only="mixing")
    changed = set(script.with_row(page, "PPO", report).splitlines()) - set(page.splitlines())
    assert changed == {"| PPO | `mixing` 0.67/0.5 |"}


def test_the_command_exits_by_the_verdict_and_keeps_its_json_clean(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "probed_trainers.py").write_text(
        "import lmmg_envs\n"
        "def good(game, steps, seed):\n"
        "    print('training')\n"
        "    return lmmg_envs.solve(game).policy\n"
        "def lazy(game, steps, seed):\n"
        "    return lambda seen, masks: masks / masks.sum(axis=1, keepdims=True)\n"
    )
    good = lmmg(capsys, "probe", "probed_trainers:good", "--json")
    assert (good.status, len(json.loads(good.out)["checks"])) == (0, len(PROBES))
    lazy = lmmg(capsys, "probe", "probed_trainers:lazy", "--only", "mixing")
    assert lazy.status == 1
    assert f"gap 0.667, threshold 0.5. Likely cause: {MIXED_BADLY}" in lazy.out
    skipping = lmmg(capsys, "probe", "probed_trainers:good", "--skip", "step", "--only", "step")
    assert (skipping.status, "no probe" in skipping.err) == (2, True)
    assert lmmg(capsys, "probe", "probed_trainers:absent").status == 2
