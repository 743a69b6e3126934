"""Each compiled kernel against the NumPy code that it stands in for."""

import importlib.util
from unittest import mock

import numba
import numpy as np
import pytest
from helpers.dense import FAMILIES, FOR_MIXTURES, ONLY_FAMILY, random_game
from helpers.notes import unpaid_rewards
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from learners import NashUCRL
from learners.backends.compiled import gap_function, jit, sweep
from learners.experiments import self_play
from learners.nash_ucrl import CONFIDENCES
from learners.planning.schedule import LEAST_EPSILON
from lmmg_envs.unrolled import one_chooses

pytestmark = unpaid_rewards


@st.composite
def twins(draw, confidences=tuple(CONFIDENCES)):
    """A game, a compiled learner part of the way through it, and its copy on cvxpy."""
    confidence = draw(st.sampled_from(confidences))
    family = ONLY_FAMILY.get(confidence) or draw(st.sampled_from(FAMILIES))
    seed, plain, turns = draw(st.integers(0, 10**6)), draw(st.booleans()), draw(st.booleans())
    game, _ = random_game(seed, family, plain=plain, turns=turns)
    compiled = NashUCRL(game.model, confidence, "compiled", replan="lazy")
    self_play(lmmg_envs.parallel_env(game), compiled, draw(st.sampled_from([1, 20, 405])))
    reference = NashUCRL(game.model, confidence, "cvxpy", replan="lazy")
    reference.set_state(compiled.get_state())
    return game, compiled, reference


def replan(learner, epsilon):
    with mock.patch("learners.nash_ucrl.cce_epsilon", return_value=max(epsilon, LEAST_EPSILON)):
        return learner._replan(learner.episodes)


@pytest.mark.slow
@given(twins())
def test_planning(drawn):
    _, compiled, reference = drawn
    plan = replan(compiled, 0.0)
    # Equilibria need not be unique, so cvxpy is offered the compiled ones. It must keep them.
    first, kept = compiled._joint_plan, reference._joint_plan.play
    for name in ("joint", "max_rows", "min_rows"):
        getattr(kept, name)[:] = getattr(first.play, name)
    expected = replan(reference, 1e-5)
    second, unrolled = reference._joint_plan, compiled.model.unrolled
    assert plan.certificate == pytest.approx(expected.certificate, abs=1e-8)
    for name in ("values", "residuals"):
        assert getattr(first, name) == pytest.approx(getattr(second, name), abs=1e-9)
    simultaneous = ~one_chooses(unrolled.legal_max, unrolled.legal_min)[unrolled.places]
    assert np.array_equal(first.play.joint[simultaneous], second.play.joint[simultaneous])


@given(twins(FOR_MIXTURES))
def test_regression(drawn):
    _, *learners = drawn
    for learner in learners:
        learner.confidence_set.take_in(learner._joint_plan.values)
    compiled, reference = (learner.confidence_set for learner in learners)
    assert compiled.information() == pytest.approx(reference.information(), abs=1e-8)
    first, second = compiled.region(), reference.region()
    assert first.center == pytest.approx(second.center, abs=1e-7)
    assert abs(first.factor) == pytest.approx(abs(second.factor), abs=1e-8)  # a row's sign is free
    assert not np.triu(first.factor, 1).any()


@given(twins())
def test_scoring(drawn):
    game, learner, _ = drawn
    gap = gap_function(game.model.unrolled, game.weight_blocks())
    for policy in (learner.policy, lmmg_envs.Policy.uniform(game.model)):
        expected = lmmg_envs.duality_gap(game, policy)
        assert gap(*policy.at_nodes(game.model)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("missed_step", [0, 2, 4])
def test_cvxpy_takes_over_a_step_that_the_compiled_solver_missed(monkeypatch, missed_step):
    game = lmmg_envs.load("random_mixture")
    learner = NashUCRL(game.model, "tight", "compiled")
    self_play(lmmg_envs.parallel_env(game), learner, 500)
    expected, whole = replan(learner, 0.0), sweep.sweep

    def missing(first_step, *bundles):
        outcome = whole(first_step, *bundles)
        if first_step < missed_step:
            return outcome
        stages = bundles[-2]
        stages.values[:, : missed_step + 1] = 0
        stages.joint[game.model.unrolled.nodes(missed_step)] = 1 / 9
        return missed_step, True

    monkeypatch.setattr(sweep, "sweep", missing)
    assert replan(learner, 0.0).certificate == pytest.approx(expected.certificate, abs=1e-5)


def test_without_numba_the_message_names_the_extra(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(lmmg_envs.InputError, match="extra 'fast'"):
        NashUCRL(lmmg_envs.load("random_mixture").model, backend="compiled")


def test_without_a_writable_cache_it_compiles_anyway(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    monkeypatch.setattr(jit, "_can_cache", jit._can_cache.__wrapped__)
    with pytest.warns(lmmg_envs.InputNote, match="NUMBA_CACHE_DIR"):
        double = jit.kernel("f")(lambda x: 2 * x)
    assert double(1.5) == 3
