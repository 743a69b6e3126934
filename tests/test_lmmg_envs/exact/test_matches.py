"""Tournaments, against whole histories and closed forms."""

import runpy

import numpy as np
import pytest
from helpers.dense import FAMILIES, ROOT, paying_game, remade
from helpers.histories import (
    always,
    episodes,
    holds,
    pennies,
    random_population,
    sides_of,
    small_game,
)
from helpers.notes import equal_returns, unpaid_rewards

import lmmg_envs
from lmmg_envs import Bounds, Game, InputError, InputNote, Policy, Population, match

pytestmark = [unpaid_rewards, equal_returns]


def by_histories(game, row, column):
    returns = episodes(game, sides_of(row)[0], sides_of(column)[1])[0]
    totals, chances = np.array(list(returns.items())).T
    return totals @ chances, *(chances[np.sign(totals) == sign].sum() for sign in (1, 0, -1))


@pytest.mark.parametrize("seed", range(4))
def test_every_table_is_that_of_whole_histories(seed):
    if seed % 2:
        game = remade(paying_game(seed, FAMILIES[seed])[0], discount=0.5).with_horizon(2)
    else:
        game = small_game(seed, FAMILIES[seed])[0]
        game = remade(game, rewards=np.round(game.model.rewards / 20))  # so that some draw
    entrants = [random_population(game.model, seed + size, size) for size in (1, 2)]
    found = match(game, entrants)
    expected = [[by_histories(game, row, column) for column in entrants] for row in entrants]
    tables = np.stack([found.returns, found.wins, found.draws, found.losses], axis=2)
    assert tables == pytest.approx(np.array(expected), abs=1e-9)


def test_rock_paper_scissors_with_a_double_stake():
    payoffs = np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])
    game = Game.from_transitions(np.ones((1, 3, 3, 1)), [payoffs], 1)
    found = match(game, dict(zip("rps", (Policy([[x]], [[x]]) for x in np.eye(3)), strict=True)))
    assert found.names == ("r", "p", "s")
    assert np.array_equal(found.returns, payoffs)
    assert np.array_equal(found.draws, np.eye(3))
    assert found.max_weights == pytest.approx([0.25, 0.5, 0.25])
    assert found.value == pytest.approx(0, abs=1e-12)


def test_a_return_that_is_zero_but_for_rounding_is_a_draw():
    rewards = np.array([[0.1, 1], [0.2, 1], [-0.3, 1]]).reshape(3, 1, 2, 1)
    game = Game.from_transitions(np.ones((1, 2, 1, 1)), rewards, 3)
    assert match(game, ["uniform"]).draws[0, 0] == 1 / 8


def test_too_many_different_returns_give_bounds_on_the_chances():
    game = lmmg_envs.load("random_mixture", states=3, horizon=3)
    game = remade(game, rewards=game.model.rewards - game.model.rewards.mean())
    exact = match(game, ["uniform"]).wins[0, 0]
    with pytest.warns(InputNote, match="chance of winning.*bounds"):
        bounded = match(game, ["uniform"], budget=5_000).wins[0, 0]
    assert isinstance(bounded, Bounds)
    assert holds(bounded, exact)
    assert bounded.high - bounded.low < 0.2


def test_returns_past_the_budget_make_the_value_bounds():
    reply = lmmg_envs.best_response(pennies(), Population([always(1), always(0)]), "max").policy
    exact = match(pennies(), [reply, always(1)])
    with pytest.warns(InputNote, match="return of the match"):
        found = match(pennies(), [reply, always(1)], budget=0)
    assert found.returns[1, 1] == 5
    assert all(map(holds, found.returns.flat, exact.returns.flat))
    assert isinstance(found.value, Bounds)
    assert holds(found.value, exact.value)


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ([], "at least one"),
        ("nash", "must be a list or a dict"),
        (["Nash"], "Did you mean 'nash'"),
        ({"short": always(1, 2)}, "policy 'short'.*this game needs"),
        ([always(1), 3], "policy '1'.*must be a Policy"),
    ],
)
def test_bad_entrants_are_named(policies, message):
    with pytest.raises(InputError, match=message):
        match(pennies(), policies)


def test_psro_closes_its_gap(capsys):
    game = Game.from_transitions(np.ones((1, 2, 2, 1)), [[[3, -1], [-1, 1]]], 2)
    runpy.run_path(str(ROOT / "scripts" / "psro.py"))["psro"](game, 20)
    gaps = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert gaps[0] == 2
    assert gaps[-1] < 1e-9
