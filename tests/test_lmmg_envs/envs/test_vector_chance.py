"""What the vector environments draw, against the model."""

import math
from collections import Counter, defaultdict

import numpy as np
import pytest
from helpers.env_cases import assert_mean_is, awkward, built_in
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import Policy, vector_env
from lmmg_envs.conformance import sampling
from lmmg_envs.conformance.linearity import distinct_thetas
from lmmg_envs.envs import observations, sampler
from lmmg_envs.population import Population

GAMES = 500


def signed_factors():
    """P = (0.5, 0.5, 0) + tilt · (0.25, −0.5, 0.25), with a tilt of 0 to 1 by cell."""
    mu = np.stack([np.ones((3, 2, 2)), np.linspace(0, 1, 12).reshape(3, 2, 2)], axis=-1)
    features = lmmg_envs.FactoredFeatures([[0.5, 0.25], [0.5, -0.5], [0, 0.25]], mu, bound=2)
    return lmmg_envs.Game(lmmg_envs.Model(features, mu[..., 1], 3), [1, 1])


CASES = {name: lambda name=name: built_in(name) for name in lmmg_envs.games.BUILT_IN}
CASES |= {"awkward": lambda: awkward(False), "signed factors": signed_factors}


def random_actions(infos, random):
    return (infos["action_mask"] * random.uniform(1, 2, infos["action_mask"].shape)).argmax(axis=1)


def refuted(game, played):
    """By the bettors of `check`, from what an environment of `played` shows."""
    model, thetas = game.model, distinct_thetas(game)
    envs = vector_env(played, GAMES, observation="index", autoreset_mode="SameStep")
    random, draws = np.random.default_rng(1), defaultdict(Counter)
    seen, infos = envs.reset(seed=0)
    over = np.ones(2 * GAMES, dtype=bool)
    for _ in range(20):
        steps, states = np.divmod(seen[::2] // 2, model.num_states)
        draws[sampling._RESET].update(states[over[::2]].tolist())
        actions = random_actions(infos, random)
        cells = np.ravel_multi_index((states, actions[::2], actions[1::2]), model.features.shape)
        seen, _, over, _, infos = envs.step(actions)
        arrivals = np.where(over, infos.get("final_obs", 0), seen)[::2] // 2 % model.num_states
        for step, cell, state in zip(steps % len(thetas), cells, arrivals, strict=True):
            draws[sampling._Origin(int(step), int(cell))][int(state)] += 1
    wealth = [bet.log_wealth for bet in sampling._bets(game, [thetas], draws)]
    return np.logaddexp.reduce([-np.inf, *wealth]) >= -math.log(sampling.FALSE_ALARM)


@pytest.mark.parametrize("name", CASES)
def test_transitions_follow_the_model(name):
    assert not refuted(CASES[name](), CASES[name]())


@pytest.mark.parametrize("name", ["lower_bound", "awkward", "signed factors", "low_rank"])
def test_a_game_too_large_for_tables_draws_and_shows_the_same(name, monkeypatch):
    def play():
        game = CASES[name]()
        monkeypatch.setattr("lmmg_envs.envs.tables._in_use", {})
        envs, random = vector_env(game, 50), np.random.default_rng(0)
        infos, seen = envs.reset(seed=0)[1], []
        for _ in range(12):
            *answer, infos = envs.step(random_actions(infos, random))
            seen.append(np.column_stack(answer))
        return np.array(seen)

    tabled = play()
    monkeypatch.setattr(sampler, "_TABLE_ENTRIES", 40)
    monkeypatch.setattr(observations, "_TABLE_ENTRIES", 0)
    assert (play() == tabled).all()


@pytest.mark.parametrize("name", ["pig", "soccer"])
def test_a_large_mixture_follows_the_model_by_drawing_a_kernel_first(name, monkeypatch):
    monkeypatch.setattr("lmmg_envs.envs.tables._in_use", {})
    monkeypatch.setattr(sampler, "_TABLE_ENTRIES", 40)
    assert not refuted(built_in(name), built_in(name))


def test_the_bettors_would_notice_other_weights():
    game = built_in("random_mixture")
    assert refuted(game, game.with_weights(0.7 * game.weights + 0.3 / game.model.dimension))


@pytest.mark.parametrize("turn_based", [False, True])
@pytest.mark.parametrize("player", ["max", "min"])
def test_against_a_fixed_opponent_the_mean_return_is_the_exact_one(turn_based, player):
    game = awkward(turn_based)
    uniform, nash = Policy.uniform(game.model), lmmg_envs.solve(game).policy
    pair = Policy(uniform.max, nash.min) if player == "max" else Policy(nash.max, uniform.min)
    envs = vector_env(game, 20_000, player=player, opponent="nash")
    random, (_, infos) = np.random.default_rng(0), envs.reset(seed=0)
    returns, live = np.zeros(envs.num_envs), np.ones(envs.num_envs, dtype=bool)
    while live.any():
        _, rewards, over, _, infos = envs.step(random_actions(infos, random))
        returns += live * rewards
        live &= ~over
    sign = 1 if player == "max" else -1
    assert_mean_is(returns, sign * lmmg_envs.expected_return(game, pair))
    assert envs.optimal_return == pytest.approx(sign * lmmg_envs.solve(game).value)


@given(st.lists(st.lists(st.integers(0, 3), min_size=9, max_size=9), min_size=1, max_size=5))
def test_a_lottery_gives_each_column_its_share_of_evenly_spaced_draws(rows):
    class Even:
        def random(self, count):
            return (np.arange(count) + 0.5) / count

    rows = np.array([*rows, [0] * 8 + [1]])
    categoricals = sampler.CategoricalSampler(rows)
    for number in np.flatnonzero(rows.any(axis=1)):
        drawn = categoricals.draw(np.full(rows[number].sum(), number), Even())
        assert np.bincount(drawn, minlength=9).tolist() == rows[number].tolist()


def test_each_game_draws_its_own_member_of_a_population_for_a_whole_episode():
    game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[0, 1], [0, 1]]], 4)
    members = [Policy(*[np.tile(row, (4, 1, 1))] * 2) for row in np.eye(2)]
    envs = vector_env(game, 2_000, opponent=Population(members, min_weights=[0.25, 0.75]))
    envs.reset(seed=0)
    returns = sum(envs.step(np.zeros(2_000, int))[1] for _ in range(4))
    assert set(returns) == {0, 4}
    assert_mean_is(returns, 3)
