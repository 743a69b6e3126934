"""Payoffs of very different sizes: the answer is right, or comes with the gap that is left."""

import json

import numpy as np
import pytest
from helpers import rational
from helpers.command import lmmg
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import Game, InputNote, Policy
from lmmg_envs.dynamic.matrix_games import solve as stage_solver

seeds = st.integers(0, 10**6)
penalties = st.sampled_from([1e6, 1e13, 1e17, 1e100, 1e290])
# Good play meets ±1e20, which cancel.
CANCELLING = [[2e20, -1e20, 3], [-2e20, 1e20, 3], [-1, -2, 0.5]]


def one_shot(payoffs):
    payoffs = np.asarray(payoffs, dtype=float)
    return Game.from_transitions(np.ones((1, *payoffs.shape, 1)), payoffs[None], 1)


def in_fractions(transitions, rewards, horizon, stage):
    """The value of state 0, where `stage(step, state, Q)` gives V."""
    transitions, values = rational.exact(transitions), rational.exact(np.zeros(len(rewards)))
    transitions /= transitions.sum(axis=-1, keepdims=True)
    for step in reversed(range(horizon)):
        q = rational.exact(rewards) + transitions @ values
        values = np.array([stage(step, state, each) for state, each in enumerate(q)])
    return values[0]


def secured(tables, policy):
    def bracket(step, state, q):
        return rational.bracket(q, policy.max[step, state], policy.min[step, state])

    return [in_fractions(*tables, lambda *at, i=i: bracket(*at)[i]) for i in (0, 1)]


def test_a_huge_penalty_on_a_useless_action_changes_no_value():
    assert lmmg_envs.solve(one_shot([[1, -1], [-1, 1], [-1e13, -1e13]])).value == 0
    plain = np.random.default_rng(0).uniform(-1, 1, (30, 31))
    solution = lmmg_envs.solve(one_shot(np.vstack([plain, np.full(31, -1e9)])))
    assert solution.value == pytest.approx(lmmg_envs.solve(one_shot(plain)).value, abs=1e-12)
    assert solution.policy.max[0, 0, -1] == 0


@given(st.sampled_from(rational.KINDS), st.integers(3, 7), penalties, seeds, st.booleans())
def test_the_value_is_that_of_exact_fractions(kind, size, penalty, seed, tied):
    matrix = rational.penalised(kind, size, penalty, seed, tied)
    game = one_shot(matrix)
    score = lmmg_envs.score(game, lmmg_envs.solve(game).policy)
    assert score.value == pytest.approx(float(rational.value(matrix)), abs=1e-10)
    assert score.gap < 1e-7


@given(seeds, penalties, st.sampled_from([1, 1e-3, None]), st.sampled_from([-1, 1]))
def test_penalties_that_lie_behind_later_steps_and_rare_transitions(seed, penalty, chance, sign):
    random = np.random.default_rng(seed)
    transitions, rewards = np.zeros((3, 3, 3, 3)), random.uniform(-1, 1, (3, 3, 3))
    transitions[:2, ..., :2] = random.dirichlet([1, 1], (2, 3, 3))
    transitions[2, ..., 2], rewards[2] = 1, sign * penalty
    chance = chance or 1 / penalty
    transitions[:2, 2, 2] *= 1 - chance
    transitions[:2, 2, 2, 2] = chance
    tables = transitions, rewards, 3
    solution = lmmg_envs.solve(Game.from_transitions(*tables))
    value = float(in_fractions(*tables, lambda step, state, q: rational.value(q)))
    assert [solution.value, *secured(tables, solution.policy)] == pytest.approx(
        [value] * 3, abs=1e-9
    )


@given(seeds, st.sampled_from([1e9, -1e12, 1e15]))
def test_a_common_offset_changes_no_gap(seed, offset):
    random = np.random.default_rng(seed)
    transitions = random.dirichlet([1, 1], (2, 3, 3))
    rewards = random.integers(-4, 5, (2, 3, 3)) * 1.0
    plain, moved = (Game.from_transitions(transitions, rewards + c, 4) for c in (0, offset))
    uniform = Policy.uniform(plain.model)
    expected, score = lmmg_envs.score(plain, uniform), lmmg_envs.score(moved, uniform)
    assert (score.gap, score.max_exploitability) == pytest.approx(
        (expected.gap, expected.max_exploitability), abs=1e-10
    )
    assert score.value == pytest.approx(expected.value + 4 * offset, rel=1e-15)
    assert lmmg_envs.duality_gap(plain, lmmg_envs.solve(moved).policy) < 1e-10
    reply = lmmg_envs.best_response(moved, uniform, "max")
    assert lmmg_envs.expected_return(moved, reply.policy) == pytest.approx(reply.value, rel=1e-15)
    best = lmmg_envs.best_response(plain, uniform, "max").value
    assert lmmg_envs.expected_return(plain, reply.policy) == pytest.approx(best, abs=1e-10)


def test_an_offset_is_not_paid_after_the_end():
    transitions = [[[[0, 1]], [[1, 0]]], [[[0, 1]], [[0, 1]]]]  # stop, or go on
    rewards = [[[-1e9 - 1], [-1e9]], [[0], [0]]]
    game = Game.from_transitions(transitions, rewards, 3, terminal=[1])
    assert lmmg_envs.solve(game).value == -1e9 - 1


@pytest.mark.parametrize(
    "answer",
    [
        lambda game, _: lmmg_envs.solve(game),
        lmmg_envs.score,
        lmmg_envs.duality_gap,
        lmmg_envs.expected_return,
        lambda game, policy: lmmg_envs.best_response(game, policy, "max"),
    ],
)
def test_huge_payoffs_that_cancel_get_a_note(answer):
    with pytest.warns(InputNote, match="only to within a gap of"):
        answer(one_shot(CANCELLING), Policy([[[0.5, 0.5, 0]]], [[[1 / 3, 2 / 3, 0]]]))


def test_an_offset_that_cannot_be_taken_off_gets_a_note():
    game = one_shot(np.array([[3, -1], [-2, 1], [-1e13, -1e13]]) + 1e13)
    with pytest.warns(InputNote, match="the duality gap could be settled only"):
        lmmg_envs.duality_gap(game, Policy([[[0.3, 0.7, 0]]], [[[0.3, 0.7]]]))


def test_a_game_that_no_method_settles_gets_a_note_with_its_gap(monkeypatch):
    monkeypatch.setattr(stage_solver, "_attempts", lambda *_: [])
    with pytest.warns(InputNote, match="within a gap of 2,") as notes:
        lmmg_envs.solve(one_shot([[1, -1], [-1, 1], *(-1e13 * np.arange(1, 21).reshape(10, 2))]))
    assert notes[0].message.gap == pytest.approx(2)


@pytest.mark.filterwarnings("default::lmmg_envs.InputNote")
@pytest.mark.parametrize(("payoffs", "noted"), [(CANCELLING, True), ([[1, 0], [-1e20, 2]], False)])
def test_the_commands_state_the_gap_that_is_left(payoffs, noted, tmp_path, capsys):
    game, policy = tmp_path / "game.json", tmp_path / "nash.npz"
    lmmg_envs.save_game(one_shot(payoffs), game)
    for args in (["solve", game, "--out", policy], ["score", game, policy]):
        status, out, err = lmmg(capsys, *args, "--json")
        fields = json.loads(out)
        assert (status, "unresolved_gap" in fields, "within a gap of" in err) == (0, noted, noted)
        error = abs(fields["value"] - rational.value(np.array(payoffs, dtype=float)))
        assert error <= fields.get("unresolved_gap", 1e-15)
