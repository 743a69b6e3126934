import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers.ending_games import (
    FROZEN_LAKE,
    UNTIL_END,
    by_hand,
    holds_serve,
    lake,
    looping_game,
    shapley,
    stopping_tables,
    tennis,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import linalg

import lmmg_envs
from lmmg_envs import (
    Game,
    InputError,
    Model,
    Outcome,
    Policy,
    Population,
    expected_return,
    load,
    solve,
)
from lmmg_envs import duality_gap as gap

DATA = Path(__file__).parents[2] / "data"
SEEDS = st.integers(0, 10**6)


def pure(game, actions, side=0):
    """Action 0, but for those that `actions` gives by state."""
    rows = [np.eye(count)[[0] * game.model.num_states] for count in game.model.num_actions]
    for label, action in actions.items():
        rows[side][lmmg_envs.state_index(game, label)] = np.eye(rows[side].shape[1])[action]
    return Policy(*rows)


@pytest.mark.parametrize("p", [0.0, 0.01, 0.35, 0.5, 0.64, 0.999, 1.0])
def test_tennis_has_its_closed_form(p):
    assert solve(tennis(p)).value == pytest.approx(holds_serve(p), abs=1e-12)


def test_visits_to_deuce_and_its_value():
    game, p = tennis(0.6), 0.6
    policy, deuce = Policy.uniform(game.model), lmmg_envs.state_index(game, (3, 3))
    visits = 20 * (p * (1 - p)) ** 3 / (1 - 2 * p * (1 - p))
    assert lmmg_envs.occupancy(game, policy)[deuce] == pytest.approx(visits, abs=1e-12)
    held = p**2 / (1 - 2 * p * (1 - p))
    assert lmmg_envs.state_values(game, policy)[deuce] == pytest.approx(held, abs=1e-12)
    assert lmmg_envs.action_values(game, policy)[deuce, 0, 0] == pytest.approx(held, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_stopping_game_agrees_with_shapleys_iteration_in_every_family(seed):
    kernels, weights, rewards = stopping_tables(seed, states=3)
    transitions, options = np.tensordot(weights, kernels, 1), {"terminal": [3], **UNTIL_END}
    values = shapley(transitions, rewards)
    signed = np.array([kernels[0], kernels[1] - kernels[0]])
    mu = transitions.reshape(*rewards.shape, 4)
    for game in (
        Game.from_kernels(kernels, weights, rewards, **options),
        Game.from_transitions(transitions, rewards, **options),
        Game(
            Model(lmmg_envs.GeneralFeatures(signed, bound=2), rewards, **options), [1, weights[1]]
        ),
        Game(
            Model(lmmg_envs.FactoredFeatures(np.eye(4), mu, bound=2), rewards, **options),
            np.ones(4),
        ),
    ):
        solution = solve(game)
        assert solution.values[:3] == pytest.approx(values[:3], abs=1e-8)
        assert solution.value == pytest.approx(values[0], abs=1e-8)
        assert gap(game, solution.policy) < 1e-11


@settings(max_examples=8, deadline=None, derandomize=True)
@given(SEEDS)
def test_a_chance_of_stopping_is_a_discount(seed):
    kernels, weights, rewards = stopping_tables(seed)
    stopping = Game.from_kernels(kernels, weights, rewards, terminal=[4], **UNTIL_END)
    kernels[..., -1] -= 0.1
    discounted = Game.from_kernels(
        (kernels / 0.9).clip(0), weights, rewards, terminal=[4], discount=0.9
    )
    random = np.random.default_rng(seed)
    policy = Policy(random.dirichlet(np.ones(2), 5), random.dirichlet(np.ones(3), 5))

    def answers(game):
        score, losses = lmmg_envs.score(game, policy), lmmg_envs.explain(game, policy)
        shares = [sum(loss.share for loss in side) for side in losses]
        visits = lmmg_envs.occupancy(game, policy)
        return [*vars(score).values(), expected_return(game, policy), *shares, *visits]

    assert answers(stopping) == pytest.approx(answers(discounted), abs=1e-9)


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(SEEDS, st.booleans())
def test_games_with_loops_agree_with_trying_every_pure_pair(seed, costs):
    with warnings.catch_warnings(action="ignore", category=lmmg_envs.InputNote):
        game, movers, returns = looping_game(seed, costs=costs)
    value = returns.min(axis=tuple(np.flatnonzero(movers)), keepdims=True).max()
    if value < -1e5:
        with pytest.raises(InputError, match="for ever through state"):
            solve(game)
        return
    solution = solve(game)
    assert solution.value == pytest.approx(value, abs=1e-6)
    assert gap(game, solution.policy) < 1e-10

    first = pure(game, {})
    best = returns[tuple(slice(None) if mover == 0 else 0 for mover in movers)].max()
    reply = lmmg_envs.best_response(game, first, "max")
    assert reply.value == pytest.approx(best, abs=1e-6)
    assert expected_return(game, reply.policy) == pytest.approx(best, abs=1e-6)
    if not costs:
        worst = returns[tuple(slice(None) if mover else 0 for mover in movers)].min()
        assert gap(game, first) == pytest.approx(best - worst, abs=1e-6)
        shares = [sum(loss.share for loss in side) for side in lmmg_envs.explain(game, first)]
        assert shares == pytest.approx([value - worst, best - value], abs=1e-6)


def test_frozen_lake_is_crossed_and_not_just_survived():
    game = lake(FROZEN_LAKE)
    solution = solve(game)
    assert solution.value == pytest.approx(14 / 17, abs=1e-12)
    assert expected_return(game, solution.policy) == pytest.approx(14 / 17, abs=1e-12)

    stalling = pure(game, {})  # north keeps to the top row, and no step of it is a mistake
    assert gap(game, stalling) == pytest.approx(14 / 17, abs=1e-12)
    (loss,) = lmmg_envs.explain(game, stalling).max
    assert (loss.state, loss.share) == (0, pytest.approx(14 / 17))
    with pytest.raises(InputError, match=r"occupancy is infinite.*'\(0, 0\)'"):
        lmmg_envs.occupancy(game, stalling)


def test_a_goal_that_can_be_put_off_for_ages_is_still_reached():
    game = lake(["F" * 25] * 24 + ["F" * 24 + "G"], weights=(0.85, 0.05, 0.05, 0.05))
    assert solve(game).value == pytest.approx(1, abs=1e-10)


def test_a_shortest_path_where_each_lap_costs():
    game = lake(["SFFF", "FFFF", "FFFG"], weights=(1, 0, 0, 0), cost=0.5)
    assert solve(game).value == pytest.approx(1 - 5 * 0.5, abs=1e-12)
    with pytest.raises(InputError, match=r"for ever through state '\(0, 0\)'"):
        gap(game, pure(game, {}))


def test_a_long_fair_walk_lasts_the_product_of_its_distances():
    """More states than one factorisation takes, in many components and in one."""

    def walk(successors):
        return lmmg_envs.from_function(
            successors,
            lambda state, a, b: float(0 < state < 1500),
            start=500,
            actions=([0], [0]),
            weights=[0.5, 0.5],
            terminal=lambda state: state in (0, 1500),
            **UNTIL_END,
        )

    with warnings.catch_warnings(action="ignore", category=lmmg_envs.InputNote):
        assert solve(walk(lambda s, a, b: [s - 1, s + 1])).value == pytest.approx(500_000)
    game = walk(lambda s, a, b: [s + 1, s - 1 if s % 2 or s == 1 else max(s + 1, 501)])
    assert solve(game).value == pytest.approx(500 * 4)


@pytest.mark.parametrize(
    ("moves", "value"),
    [
        ({"start": [[(0, "start")], [(-1, "end")]]}, 0),  # resting beats losing
        ({"start": [[(0, "start"), (1, "end")]]}, 0),
        ({"start": [[(1, "start"), (5, "end")]]}, 5),  # each lap costs the one who can stay
        ({"start": [[(3, "rest")]], "rest": [[(0, "rest")]]}, 3),
        ({"start": [[(9, "trap")], [(2, "end")]], "trap": [[(-1e-3, "trap")]]}, 2),
        ({"start": [[(1, "back")], [(0, "end")]], "back": [[(-1.001, "start")]]}, 0),
        ({"start": [[(1, {"start": 1 - 2**-40, "end": 2**-40})]]}, 2**40),
        ({"start": [[(1, "end"), (0, "start")], [(0, "start"), (-1, "end")]]}, 0),
        ({"start": [[(-1e12, "end")], [(0.25, {"start": 0.5, "end": 0.5})]]}, 0.5),
    ],
)
def test_loops_by_hand(moves, value):
    assert solve(by_hand(moves)).value == pytest.approx(value, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize(
    "loop",
    [
        [[(1, "loop")], [(5, "end")]],
        [[(1e-13, "loop")], [(5, "end")]],
        [[(1, "back")], [(0, "end")]],  # the sum swings between 1 and 0
        [[(0, {Outcome("loop", 1): 0.5, Outcome("loop", -1): 0.5})], [(0.5, "end")]],
        [[(1, "loop"), (-1, "loop")], [(-1, "loop"), (1, "loop")]],
        [[(-1, "loop")]],
    ],
)
def test_a_sum_with_no_limit_is_refused_by_a_state_on_its_loop(loop):
    game = by_hand({"start": [[(1, "loop")]], "loop": loop, "back": [[(-1, "loop")]]})
    with pytest.raises(InputError, match=r"until_end has no proven answer.*state '(loop|back)'"):
        solve(game)


def test_a_large_game_that_runs_away_is_refused_in_few_solves(monkeypatch):
    """Every move costs, and the min player can keep all but a few states from the end."""
    random, size, solves = np.random.default_rng(0), 3000, []
    landings = (np.arange(8 * size) // 2, random.integers(size, size=8 * size))
    kernel = sparse.csr_array((np.full(8 * size, 0.5), landings), shape=(4 * size, size))
    rewards = -random.random((size, 2, 2)) * (np.arange(size) > 1)[:, None, None]
    features = lmmg_envs.MixtureFeatures([kernel], actions=(2, 2))
    game = Game(Model(features, rewards, terminal=[0, 1], initial_state=9, **UNTIL_END), [1.0])

    def counted(*arguments, krylov=linalg.gcrotmk, **options):
        solves.append(None)
        assert len(solves) < 50
        return krylov(*arguments, **options)

    monkeypatch.setattr(linalg, "gcrotmk", counted)
    monkeypatch.delattr(linalg, "spilu")  # which would fill up
    with pytest.raises(InputError, match="for ever through state"):
        solve(game)


def test_a_value_that_no_policy_attains_is_right_or_refused():
    """Hide or run, against wait or throw. Its value is 1, which running seldom only nears."""
    game = by_hand({"start": [[(0, "start"), (1, "end")], [(1, "end"), (0, "end")]]})
    with pytest.warns(lmmg_envs.InputNote, match="only to within") as notes:
        value = solve(game).value
    assert abs(value - 1) <= notes[0].message.gap <= 1e-6


def test_an_evader_who_can_always_escape_takes_no_risk():
    """The solvers leave chances of 1e-33, and in play without end those are taken for certain."""
    game = load("pursuit", noise=0, **UNTIL_END)
    assert solve(load(game, horizon=30)).value == pytest.approx(0, abs=1e-12)
    solution = solve(game)
    assert (solution.value, gap(game, solution.policy)) == (0, 0)


@pytest.mark.slow
def test_littmans_soccer_is_solved_with_no_discount():
    game = load("soccer", width=5, height=4, noise=0, **UNTIL_END)
    solution = solve(game)
    assert solution.value == pytest.approx(0, abs=1e-9)  # by symmetry
    assert gap(game, solution.policy) < 1e-9


def test_a_draw_is_exactly_zero():
    game = by_hand({"start": [[(0, "end")], [(-1, "end")]]})
    assert solve(game).value == expected_return(game, pure(game, {})) == 0


def test_a_population_is_scored_if_its_memory_is_finite():
    moves = [[(1, {"start": 0.5, "end": 0.5}), (0, "end")], [(0, "end"), (1, "end")]]
    game = by_hand({"start": moves})
    crowd = Population([pure(game, {}), pure(game, {"start": 1})])
    # Against action 0 the first member earns 2 and the second nothing; against 1, 0 and 1.
    assert expected_return(game, crowd) == pytest.approx(1.0)
    assert lmmg_envs.best_response(game, crowd, "min").value == pytest.approx(0.5)
    mixed = Policy(np.tile([0.3, 0.7, 0], (2, 1))[:, :3], pure(game, {}).min)
    with pytest.raises(InputError, match="until_end, a population"):
        gap(game, Population([Policy.uniform(game.model), mixed]), budget=10_000)


def test_any_source_takes_it_and_gives_it_up():
    game = load("nim", **UNTIL_END)
    assert (game.model.horizon, game.model.discount) == (None, 1)
    assert solve(game).value == pytest.approx(solve(load("nim")).value, abs=1e-12)
    assert load(game, discount=1) == load(game, discount=1, **UNTIL_END) == game
    assert load(game, discount=0.5).model.objective == (None, 0.5, "total")
    assert load(game, horizon=6).model.objective == (6, 1, "total")
    for key, value in (("horizon", 3), ("discount", 0.9)):
        with pytest.raises(InputError, match=f"{key} cannot be given with criterion=until_end"):
            load("nim", **UNTIL_END, **{key: value})
    with pytest.raises(InputError, match="the game never ends"):
        solve(load("random_mixture", stationary=True, **UNTIL_END))


def test_a_discount_of_one_points_here():
    with pytest.raises(InputError, match="criterion=until_end"):
        load("nim", discount=1, horizon=None)
    with pytest.warns(lmmg_envs.InputNote, match="criterion=until_end"):
        load("nim", discount=1)


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_files_are_of_format_3(tmp_path, suffix):
    kept = load(DATA / "games-format-3" / f"tennis{suffix}")
    assert solve(kept).value == pytest.approx(holds_serve(0.6), abs=1e-12)
    lmmg_envs.save_game(kept, path := tmp_path / f"game{suffix}")
    assert load(path) == kept == tennis(0.6)
    assert (json.loads(path.read_text()) if suffix == ".json" else np.load(path))["format"] == 3


def test_the_environments_end_with_the_game_and_pass_the_checks():
    game = tennis(0.6)
    env, returns = lmmg_envs.parallel_env(game), []
    for seed in range(1000):
        env.reset(seed=seed)
        returns.append(0.0)
        while env.agents:
            _, rewards, ended, cut, _ = env.step(dict.fromkeys(env.agents, 0))
            returns[-1] += rewards["max_0"]
        assert (ended["max_0"], cut["max_0"]) == (True, False)
    assert np.mean(returns) == pytest.approx(holds_serve(0.6), abs=0.05)
    assert lmmg_envs.check(game).ok
