"""The driver for games with no horizon, as a learner would use it."""

import numpy as np
import pytest
from helpers import dense
from helpers.notes import unpaid_rewards

import lmmg_envs
from lmmg_envs import Game, InputError
from lmmg_envs.dynamic.backups import WeightedBackup
from lmmg_envs.dynamic.drivers import backward, fixed_point
from lmmg_envs.dynamic.stage_rules import Maximin

pytestmark = unpaid_rewards


def parts(game):
    unrolled = game.model.unrolled
    return unrolled, WeightedBackup(unrolled, game.weight_blocks()), Maximin(unrolled)


@pytest.mark.parametrize("family", dense.FAMILIES)
def test_its_bounds_hold_the_values_wherever_it_stops(family):
    game, *_ = dense.infinite_horizon_game(4, family, discount=0.8)
    unrolled = game.model.unrolled
    values = lmmg_envs.solve(game).values[unrolled.states[unrolled.places]]
    for sweeps in (1, 3, 10, 1000):
        found = fixed_point(*parts(game), tolerance=1e-6, sweeps=sweeps)
        assert (found.values + found.low <= values + 1e-12).all()
        assert (found.values + found.high >= values - 1e-12).all()
    assert found.high - found.low <= 1e-6


def test_an_optimistic_backup_raises_the_gain_of_a_periodic_game_by_its_bonus():
    transitions = np.eye(2)[::-1].reshape(2, 1, 1, 2)
    game = Game.from_transitions(transitions, [[[1]], [[4]]], criterion="average")
    unrolled, backup, rule = parts(game)
    found = fixed_point(unrolled, lambda *given: backup(*given) + 0.25, rule, tolerance=1e-9)
    assert [*found.low, *found.high] == pytest.approx([2.75, 2.75])


def test_each_driver_refuses_the_games_of_the_other():
    with pytest.raises(InputError, match="no horizon"):
        backward(*parts(lmmg_envs.load("big_match", discount=0.5)))
    with pytest.raises(InputError, match="no horizon"):
        fixed_point(*parts(lmmg_envs.load("big_match")))
