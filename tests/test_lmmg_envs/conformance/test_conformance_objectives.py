"""The checks on games with rewards on transitions, and on games with no horizon."""

import pytest
from helpers import dense
from helpers.notes import unpaid_rewards
from test_conformance_faults import claiming, verdict

import lmmg_envs
from lmmg_envs import Outcome
from lmmg_envs.envs.episode import Episode

pytestmark = unpaid_rewards


def noisy(high=0.5, prize=1.0, **objective):
    """One state, so that only the rewards show what was drawn."""
    outcomes = {Outcome(0, prize): high, Outcome(0, 0.3): 0.1, Outcome(0, 0.1 + 0.2): 0.9 - high}
    return lmmg_envs.from_function(
        lambda *_: [outcomes],
        lambda state, a, b: 1.0 + a,  # which rounds the last two outcomes to one reward
        start=0,
        actions=([0, 1], [0, 1]),
        weights=[1],
        **objective or {"horizon": 4},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: noisy(criterion="average"),
        lambda: dense.paying_game(1, "factored")[0],
        lambda: dense.infinite_horizon_game(2, "one_hot", turns=True, discount=0.9)[0],
    ],
)
def test_a_right_environment_passes(make):
    report = lmmg_envs.check(make())
    assert report.ok, report


def test_a_reward_drawn_too_often_is_caught():
    result = verdict("transitions", claiming(noisy(), noisy(high=0.56)))
    assert result.status == "failed"
    assert "reward" in result.detail


def test_a_reward_that_no_outcome_has_is_caught():
    result = verdict("rules", claiming(noisy(), noisy(prize=1.5)))
    assert result.status == "failed"
    assert "the model's rewards for that are" in result.detail


def test_an_infinite_horizon_game_that_terminates_at_max_cycles_is_caught(monkeypatch):
    monkeypatch.setattr(Episode, "truncated", property(lambda _: False, lambda *_: None), False)
    result = verdict("episode_length", noisy(discount=0.9))
    assert result.status == "failed"
    assert "max_cycles is a truncation" in result.detail
