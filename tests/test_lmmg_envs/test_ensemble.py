"""Ensemble, its gaps, and the benchmark's fixed weights."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from helpers.ensemble_cases import CASES, case
from helpers.unknown_games import one_move
from hypothesis import given
from hypothesis import strategies as st

import learners
import lmmg_envs
from lmmg_envs import Ensemble, InputError, Policy, Unknown, ensemble_gaps
from lmmg_envs.support.storage import digest


def doors(horizon=2):
    """Kernel i sends door i to a prize of 1, and the other door to nothing."""
    kernels = np.zeros((2, 3, 2, 1, 3))
    kernels[..., 2] = 1
    for door in (0, 1):
        kernels[door, 0, door, 0] = [0, 1, 0]
    rewards = np.zeros((3, 2, 1))
    rewards[1] = 1
    return lmmg_envs.Game.from_kernels(kernels, [0.5, 0.5], rewards, horizon)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=5), st.floats(0, 1))
def test_gaps_have_a_closed_form(chances, first):
    p = np.array(chances)
    ensemble = Ensemble(doors(), np.column_stack([p, 1 - p]))
    policy = Policy(np.tile([first, 1 - first], (3, 1)), np.ones((3, 1)))
    best = np.maximum(p, 1 - p)
    earned = first * p + (1 - first) * (1 - p)
    assert ensemble_gaps(ensemble, policy) == pytest.approx(best - earned, abs=1e-12)
    # Matching the weights that it is shown earns p² + (1 − p)².
    matching = ensemble_gaps(ensemble, lambda observations, masks: observations[:, -2:])
    assert matching == pytest.approx(best - p**2 - (1 - p) ** 2, abs=1e-6)


def test_a_function_sees_the_weights_in_each_form_that_has_room():
    ensemble = Ensemble(doors(), [[0.9, 0.1], [0.2, 0.8]])

    def greedy(observations, masks):
        vectors = observations["observation"] if isinstance(observations, dict) else observations
        return vectors[:, -2:].argmax(axis=1)

    for form in ("box", "dict", "coordinates"):
        assert ensemble_gaps(ensemble, greedy, observation=form) == pytest.approx([0, 0])
    with pytest.raises(InputError, match="'index' has no room"):
        ensemble_gaps(ensemble, greedy, observation="index")
    with pytest.raises(InputError, match="go with a function"):
        ensemble_gaps(ensemble, Policy.uniform(ensemble.model), observation="dict")
    with pytest.raises(InputError, match="needs an Ensemble, not Game"):
        ensemble_gaps(doors(), greedy)


@pytest.mark.parametrize("name", CASES)
def test_members_are_the_games_of_their_weights(name):
    ensemble = case(name)
    rebuilt = [
        lmmg_envs.Game(ensemble.model, game.unknowns or weights)
        for game, weights in zip(ensemble, ensemble.weights, strict=True)
    ]
    assert list(ensemble) == rebuilt
    assert len(set(rebuilt)) == 3
    policy = lmmg_envs.solve(ensemble.mean).policy
    gaps = [lmmg_envs.duality_gap(game, policy) for game in rebuilt]
    assert ensemble_gaps(ensemble, policy) == pytest.approx(gaps, abs=1e-9)
    assert pickle.loads(pickle.dumps(ensemble)) == copy.deepcopy(ensemble) == ensemble


def test_named_unknowns_are_shown_and_averaged_by_name():
    p, q = Unknown("p"), Unknown("q")
    game = lmmg_envs.from_function(
        lambda s, a, b: {1: p * q, 0: 1 - p * q},
        lambda s, a, b: s,
        start=0,
        actions=(["x"], ["y"]),
        weights={"p": 0.5, "q": 0.5},
        horizon=2,
    )
    ensemble = Ensemble(game, [{"q": 0.25, "p": 1.0}, {"p": 0.5, "q": 0.75}])
    assert ensemble.shown_weights.tolist() == [[1.0, 0.25], [0.5, 0.75]]
    assert ensemble.mean.unknowns == {"p": 0.75, "q": 0.5}
    assert ensemble.with_params(horizon=5)[1] == game.with_horizon(5).with_weights(
        {"p": 0.5, "q": 0.75}
    )
    with pytest.raises(InputError, match=r"member 1: .* no value for the unknown 'q'"):
        Ensemble(game, [{"p": 1, "q": 1}, {"p": 1}])


@pytest.mark.parametrize("kind", ["table", "file", "model"])
def test_a_source_needs_no_weights_of_its_own(kind, tmp_path):
    """A bet wins 1 with chance p, and a pass earns 0.5. Uniform play loses half the difference."""
    source = tmp_path / "bet.csv"
    source.write_text(
        "state,max_action,min_action,next_state,probability,reward\n"
        "s,bet,wait,won,p,1\ns,bet,wait,over,1-p,0\ns,pass,wait,over,1,0.5\n"
    )
    if kind != "table":
        source = lmmg_envs.load_model(source, horizon=1)
    if kind == "file":
        lmmg_envs.save_game(source, source := tmp_path / "bet.json")
    ensemble = Ensemble(source, [{"p": 0.5}, {"p": 0.1}, {"p": 0.7}], horizon=1)
    assert ensemble[0].name == ("game" if kind == "model" else "bet")
    assert ensemble_gaps(ensemble, Policy.uniform(ensemble.model)) == pytest.approx([0, 0.2, 0.1])


def test_a_drafted_table_has_no_ensemble(tmp_path):
    log = {"episode": [0, 1], "step": [0, 0], "state": ["s", "s"], "next_state": ["t", "t"]}
    log |= {"max_action": ["a", "b"], "min_action": ["c", "c"], "reward": [0, 1]}
    with warnings.catch_warnings(action="ignore", category=lmmg_envs.InputNote):
        lmmg_envs.draft(log, tmp_path / "game.csv", rewards=(0, 1))
    with pytest.raises(InputError, match="drafted table"):
        Ensemble(tmp_path / "game.csv", [{}], horizon=1)


def test_a_horizon_can_go_although_the_sources_own_weights_differ_by_step():
    game = lmmg_envs.load("pig", target=4)
    assert (game.weights != game.weights[0]).any()
    ensemble = Ensemble("pig", game.weights[:2], target=4, discount=0.9)
    assert list(ensemble) == [
        lmmg_envs.load("pig", target=4, discount=0.9, weights=each) for each in game.weights[:2]
    ]


def test_a_game_with_no_unknowns_has_no_weights_to_show():
    ensemble = Ensemble(one_move({0: 1.0}, {}), [{}, {}])
    with pytest.raises(InputError, match="no weights to show"):
        lmmg_envs.vector_env(ensemble, 2, show_weights=True)


def test_weights_by_step_are_all_shown_and_cut_with_the_horizon():
    ensemble = case("by step")
    assert np.allclose(ensemble.shown_weights, ensemble.weights.reshape(3, 20))
    assert np.array_equal(ensemble.with_params(horizon=2).weights, ensemble.weights[:, :2])
    with pytest.raises(InputError, match="differ by step"):
        ensemble.with_params(discount=0.9)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([], "at least one member"),
        ([0.5, 0.5], r"must be \[K\]\[d\] with d = 2"),
        ([[0.5, 0.5], [0.9, 0.9]], "member 1: weights sums to 1.8"),
        ([[1, 0, 0]], "member 0: weights has shape"),
        ([[1, 0], [np.nan, 1]], r"weights\[1\]\[0\] is nan"),
        ([[[1, 0], [0, 1]]], "the model is stationary"),
        ([{"p": 1}], "no named unknowns"),
        ({"p": 1}, "a dict for each member"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        Ensemble(doors(), weights)


def test_what_needs_fixed_weights_refuses_by_name(tmp_path):
    ensemble = case("mixture")
    policy = Policy.uniform(ensemble.model)
    scores = ("duality_gap", "score", "expected_return", "state_values", "explain", "occupancy")
    for refused in [
        *(lambda name=name: getattr(lmmg_envs, name)(ensemble, policy) for name in scores),
        lambda: lmmg_envs.solve(ensemble),
        lambda: lmmg_envs.best_response(ensemble, policy, "max"),
        lambda: lmmg_envs.match(ensemble, {"one": policy}),
        lambda: lmmg_envs.load(ensemble),
        lambda: lmmg_envs.save_game(ensemble, tmp_path / "game.json"),
        lambda: learners.certify(ensemble, tmp_path / "log.csv"),
        lambda: learners.NashUCRL(ensemble),
    ]:
        with pytest.raises(InputError, match="Ensemble"):
            refused()
    assert not list(tmp_path.iterdir())


PINNED = {
    "soccer-small": ["fa9ac7d878c6", "a0549e7652db"],
    "pursuit-small": ["b746b06acb32", "d3a11aa31385"],
    "nim-small": ["fbf2d58ec119", "a713638076b1"],
    "soccer-medium": ["8ca440c45f59", "c0244b2d535d"],
    "pursuit-medium": ["d7cab5335232", "1e967044d34c"],
    "pig-medium": ["c5d01e8e1762", "16e2db78285a"],
}


@pytest.mark.slow
@pytest.mark.parametrize("task", PINNED)
def test_the_benchmarks_weights_never_change(task):
    sets = [Ensemble.of_task(task, split).weights[:, 0] for split in ("train", "held-out")]
    assert [digest({"w": each})[:12] for each in sets] == PINNED[task]
    every = np.vstack(sets)
    assert len(np.unique(every, axis=0)) == 64 + 32
    # Under Dirichlet(1/2), a weight has this variance.
    d = every.shape[1]
    assert every.var() == pytest.approx((d - 1) / d**2 / (d / 2 + 1), rel=0.2)


def test_only_small_and_medium_tasks_have_fixed_weights():
    with pytest.raises(InputError, match="task with fixed weights 'pig-large'"):
        Ensemble.of_task("pig-large")
    with pytest.raises(InputError, match="Did you mean 'held-out'"):
        Ensemble.of_task("nim-small", "held_out")
