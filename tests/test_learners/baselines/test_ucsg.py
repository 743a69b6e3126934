import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import lmmg_envs
from learners import make_learner
from learners.baselines.transition_sets import TransitionSets
from learners.experiments import play_against, self_play
from lmmg_envs import InputError, Policy

GAME = lmmg_envs.load("unending_tug", places=2)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(1, 7),
    st.sampled_from([0, 1, 2, 30, 500, 10**5]),
    st.sampled_from([0.02, 1.0, 12.0]),
)
def test_the_inner_maximum_agrees_with_a_linear_program(seed, states, visits, confidence):
    random = np.random.default_rng(seed)
    counts = random.multinomial(visits, random.dirichlet(np.full(states, 0.5))).astype(float)
    sets, values = TransitionSets(counts, confidence, 1.0), random.normal(size=states).round(1)
    program = linprog(  # over what each chance gains, and what it loses
        np.concatenate([-values, values]),
        A_ub=np.ones((1, 2 * states)),
        b_ub=[sets.radius],
        A_eq=[np.repeat([1, -1], states)],
        b_eq=[0],
        bounds=[(0, most) for most in (*sets.up, *sets.down)],
    )
    assert sets.greatest(values) == pytest.approx(sets.centre @ values - program.fun, abs=1e-8)


def test_the_radii_by_hand():
    sets = TransitionSets(np.array([[200.0, 200, 0], [0, 0, 0]]), 8 - np.log(6), 1.0)
    assert sets.radius == pytest.approx([np.sqrt(6 * (8 - np.log(6)) / 400), 2])
    assert sets.up[0] == pytest.approx([0.1, 0.1, 56 / (3 * 399)])
    assert sets.greatest(np.array([1.0, 5, 2]))[1] == pytest.approx(5)


@pytest.mark.parametrize("places", [2, 3, 6])
def test_the_registered_game_is_fair_and_all_play_reaches_every_place(places):
    game = lmmg_envs.load("unending_tug", places=places, seed=places)
    assert lmmg_envs.solve(game).value == pytest.approx(0.5)
    for state, a, b in np.ndindex(places, 3, 3):
        states, chances = game.transition(0, state, a, b)
        place = game.view.label(state)
        reached = {game.view.label(s) for s, p in zip(states, chances, strict=True) if p > 0.09}
        assert {max(place - 1, 0), min(place + 1, places - 1)} <= reached


@pytest.mark.slow
@pytest.mark.parametrize("side", ["max", "min"])
def test_online_regret_against_a_best_response_slows_down(side):
    learner = make_learner("ucsg", GAME.model, side=side)
    env = lmmg_envs.parallel_env(GAME, max_cycles=2_000)
    result = play_against(env, learner, "best-response", 4, game=GAME)
    first, *_, before_last, last = (row.regret for row in result.history)
    assert 0 < last - before_last < first / 2
    assert learner.counts.sum() == 8_000


def test_offline_it_closes_the_gap_within_its_certificate():
    learner = make_learner("ucsg", GAME.model)
    result = self_play(lmmg_envs.parallel_env(GAME), learner, 10, game=GAME)
    assert result.gap < 0.25 * lmmg_envs.duality_gap(GAME, Policy.uniform(GAME.model))
    assert all(row.gap <= row.certificate for row in result.history)
    assert result.certificate < result.history[0].certificate
    assert not result.guaranteed


@pytest.mark.parametrize("side", [{}, {"side": "min"}])
@pytest.mark.parametrize("params", [{}, {"discount": 0.9}])
def test_it_refuses_any_other_criterion(side, params):
    with pytest.raises(InputError, match="UCSG"):
        make_learner("ucsg", lmmg_envs.load("tabular", **params).model, **side)
