"""Discounts and criteria as users ask for them, and the games of the literature."""

import json
import pickle

import gymnasium
import numpy as np
import pytest
from helpers.command import lmmg
from helpers.dense import DATA, remade

import lmmg_envs
from lmmg_envs import Game, InputError, InputNote, Outcome, Policy
from lmmg_envs.games.soccer import GOALS, Position

KEPT = DATA / "games-format-2"


def objective(source, **params):
    return tuple(lmmg_envs.load(source, **params).model.objective)


def test_a_discount_replaces_the_horizon_unless_that_is_given_too():
    endless = lmmg_envs.load("big_match", discount=0.9)
    weighed = lmmg_envs.load("big_match", discount=0.9, horizon=7)
    average = lmmg_envs.load("big_match", criterion="average")
    assert objective(endless) == objective(weighed, horizon=None) == (None, 0.9, "total")
    assert objective(average, discount=0.5) == (None, 0.5, "total")
    assert objective(weighed, discount=0.5) == (7, 0.5, "total")
    assert lmmg_envs.load(endless, horizon=7) == weighed
    assert lmmg_envs.load(weighed, criterion="average") == average
    plain = lmmg_envs.load("big_match")
    assert (
        lmmg_envs.load(average, horizon=5)
        == plain
        == lmmg_envs.load(endless, discount=1, horizon=5)
    )
    with pytest.warns(InputNote, match="keeps horizon=5"):
        assert lmmg_envs.load("big_match", discount=1) == plain
    assert [game.model.traits for game in (plain, weighed, endless, average)] == [
        set(),
        {"discount"},
        {"discounted_forever"},
        {"average"},
    ]


def test_a_long_discounted_horizon_nears_the_game_with_none():
    values = (
        lmmg_envs.solve(lmmg_envs.load("river_swim", discount=0.5, horizon=horizon)).value
        for horizon in (40, None)
    )
    assert next(values) == pytest.approx(next(values), abs=1e-11)


def counter(**options):
    return lmmg_envs.from_function(
        lambda count, a, b: [count + 1],
        lambda count, a, b: float(a),
        start=0,
        actions=([0, 1], [0]),
        weights=[1],
        max_states=50,
        **options,
    )


@pytest.mark.parametrize(
    ("source", "params", "message"),
    [
        ("pig", {"discount": 0.9}, "cannot lose its horizon: its weights differ.*horizon=10"),
        ("pig", {"criterion": "until_end"}, "Give noise=0, or one list of weights"),
        ("random_mixture", {"criterion": "until_end"}, "Give stationary=true, or"),
        ("pig", {"target": 100, "criterion": "until_end"}, "from_function.*max_states"),
        (counter(horizon=3), {"discount": 0.9}, "cannot lose.*max_states.*must not count steps"),
        (pickle.loads(pickle.dumps(counter(horizon=3))), {"discount": 0.9}, "made for 3 steps"),
        (
            Game.from_transitions(np.ones((1, 2, 1, 1)), [[[[0], [1]]], [[[2], [0]]]], 2),
            {"criterion": "average"},
            "its rewards differ by step",
        ),
        ("soccer", {"discount": 0.9, "criterion": "average"}, "discount cannot be given with"),
        ("soccer", {"horizon": 5, "criterion": "average"}, "horizon cannot be given with"),
        ("soccer", {"discount": -0.5}, "discount must be above 0 and at most 1"),
        ("soccer", {"discount": 1.5, "horizon": 3}, "discount must be above 0 and at most 1"),
        ("soccer", {"discount": float("nan")}, "discount must be finite"),
        (KEPT / "discounted.json", {"discount": 1}, "unless the game has a discount below 1"),
    ],
)
def test_what_cannot_be_is_refused_with_its_reason(source, params, message):
    with pytest.raises(InputError, match=message):
        lmmg_envs.load(source, **params)


def test_a_builder_keeps_a_discount_parameter_of_its_own():
    def sale(discount=0.0):
        return Game.from_transitions(np.ones((1, 2, 1, 1)), [[[1 - discount], [0]]], 2)

    from lmmg_envs.registry import _build

    assert lmmg_envs.solve(_build(sale, {"discount": 0.25})).value == 1.5


@pytest.mark.parametrize(
    ("name", "value"),
    [("discounted.json", 4), ("average.json", 11.375), ("weighed.npz", 1.75 * 11.375)],
)
def test_kept_files_open(name, value):
    assert lmmg_envs.solve(lmmg_envs.load(KEPT / name)).value == pytest.approx(value)


def test_a_kept_model_and_a_kept_stationary_policy_open():
    model = lmmg_envs.load_model(KEPT / "model.json")
    assert model == lmmg_envs.load_model(KEPT / "average.json", discount=0.5)
    policy = Policy.load(DATA / "policy-format-2.npz")
    game = lmmg_envs.load("big_match", noise=0, discount=0.9)
    assert lmmg_envs.expected_return(game, policy) == pytest.approx(5)
    assert lmmg_envs.expected_return(game.with_horizon(2), policy) == pytest.approx(0.95)


def test_a_game_with_no_horizon_refuses_a_policy_by_step():
    by_step = Policy.uniform(lmmg_envs.load("big_match").model)
    with pytest.raises(InputError, match=r"\[S\]\[actions\] = \(3, 2\), as it has no horizon"):
        lmmg_envs.duality_gap(lmmg_envs.load("big_match", discount=0.9), by_step)


@pytest.mark.parametrize("setting", ["discount=0.9", "criterion=average"])
def test_the_command_solves_saves_and_scores(capsys, tmp_path, setting):
    game, path = ("river_swim", "--set", setting, "--json"), tmp_path / "nash.npz"
    solved = json.loads(lmmg(capsys, "solve", *game, "--out", path).out)
    assert solved["horizon"] is None
    assert np.load(path)["max"].shape == (6, 3)
    scored = json.loads(lmmg(capsys, "score", game[0], path, *game[1:]).out)
    assert (scored["gap"], scored["value"]) == pytest.approx((0, solved["value"]), abs=1e-12)


@pytest.mark.parametrize("name", ["FrozenLake", "Taxi", "CliffWalking"])
def test_gymnasium_tables_agree_with_a_plain_value_iteration(name):
    newest = max(key for key in gymnasium.registry if key.startswith(f"{name}-v"))
    env = gymnasium.make(newest).unwrapped

    def successors(state, action, _):
        chances = {}
        for chance, after, reward, done in env.P[state][action]:
            outcome = Outcome("over" if done else after, reward)
            chances[outcome] = chances.get(outcome, 0) + chance
        return [chances]

    game = lmmg_envs.from_function(
        successors,
        start={s: chance for s, chance in enumerate(env.initial_state_distrib) if chance},
        actions=(range(env.action_space.n), ["wait"]),
        weights=[1],
        terminal=lambda state: state == "over",
        discount=0.9,
    )
    moves = [(s, a, *row) for s in env.P for a in env.P[s] for row in env.P[s][a]]
    states, actions, chances, after, rewards, done = map(np.array, zip(*moves, strict=True))

    def iterated(discount, steps):
        values = np.zeros(len(env.P))
        for _ in range(steps):
            q = np.zeros((len(env.P), env.action_space.n))
            np.add.at(q, (states, actions), chances * (rewards + discount * ~done * values[after]))
            values = q.max(axis=1)
        return pytest.approx(env.initial_state_distrib @ values, abs=1e-10)

    assert lmmg_envs.solve(game).value == iterated(0.9, 300)
    assert lmmg_envs.solve(lmmg_envs.load(game, discount=1, horizon=20)).value == iterated(1, 20)


def test_littmans_soccer_has_its_known_value_whenever_a_goal_is_paid():
    late = lmmg_envs.load("soccer", width=5, height=4, noise=0, discount=0.9)
    kick_off = late.view.labels[0]
    assert kick_off == Position((2, 1), (1, 3), holder=0)
    assert lmmg_envs.solve(late).values[0] == pytest.approx(0.9 * 0.218484, abs=5e-7)
    # The same pitch, with a goal paid on the way to a state that ends the game.
    goals = {late.view.labels.index(goal): reward for goal, reward in GOALS.items()}
    moves = np.unique(late.model.features.parts()["sparse_kernels"][:, 1:5], axis=0)
    at_once = remade(
        late,
        rewards=None,
        terminal=[*goals, late.view.labels.index("over")],
        sparse_transition_rewards=[[*move, goals.get(move[-1], 0)] for move in moves],
    )
    assert lmmg_envs.solve(at_once).values[0] == pytest.approx(0.218484, abs=5e-7)
