import numpy as np
import pytest
from helpers.dense import DATA, FAMILIES, VALUES, backward, nash_value, random_game, response_values
from helpers.notes import unpaid_rewards
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import Game, InputError, Policy
from lmmg_envs.dynamic.matrix_games import solve as stage_solver

pytestmark = unpaid_rewards

games = st.builds(
    random_game, st.integers(0, 10**6), st.sampled_from(FAMILIES), turns=st.booleans()
)


def matrix_game(matrix, **options):
    matrix = np.array(matrix, dtype=float)
    return Game.from_kernels(np.ones((1, 1, *matrix.shape, 1)), [1], matrix[None], 1, **options)


def random_policy(model, seed):
    random = np.random.default_rng(seed)
    sides = [
        random.random((model.horizon, *legal.shape)) * legal
        for legal in (model.legal_max, model.legal_min)
    ]
    return Policy(*(side / side.sum(axis=-1, keepdims=True) for side in sides))


def test_benchmark_value_and_uniform_gap():
    game = lmmg_envs.load(DATA / "benchmark.json")
    assert lmmg_envs.solve(game).value == pytest.approx(VALUES["benchmark"]["value"], abs=1e-12)
    gap = lmmg_envs.duality_gap(game, Policy.uniform(game.model))
    assert gap == pytest.approx(VALUES["benchmark"]["uniform_gap"], abs=1e-12)


@pytest.mark.parametrize("case", VALUES["degenerate_matrices"])
def test_degenerate_matrices(case):
    game = matrix_game(case["matrix"])
    solution = lmmg_envs.solve(game)
    assert solution.value == pytest.approx(case["value"], abs=1e-10)
    assert lmmg_envs.duality_gap(game, solution.policy) < 1e-10


@given(games)
def test_solve_agrees_with_a_dense_solver(drawn):
    game, transitions = drawn
    solution = lmmg_envs.solve(game)
    assert solution.value == pytest.approx(nash_value(game.model, transitions), abs=1e-7)
    assert response_values(game.model, transitions, solution.policy) == pytest.approx(
        (solution.value, solution.value), abs=1e-9
    )


@given(games, st.integers(0, 100))
def test_scores_agree_with_a_dense_evaluation(drawn, seed):
    game, transitions = drawn
    model, policy = game.model, random_policy(game.model, seed)
    upper, lower = response_values(model, transitions, policy)
    assert lmmg_envs.duality_gap(game, policy) == pytest.approx(upper - lower, abs=1e-9)
    score = lmmg_envs.score(game, policy)
    assert score.max_exploitability == pytest.approx(score.value - lower, abs=1e-9)
    assert score.min_exploitability == pytest.approx(upper - score.value, abs=1e-9)

    def on_path(h, s, q):
        return policy.max[h, s, model.legal_max[s]] @ q @ policy.min[h, s, model.legal_min[s]]

    expected = backward(model, transitions, on_path)
    assert lmmg_envs.expected_return(game, policy) == pytest.approx(expected, abs=1e-9)
    for player, value in (("max", upper), ("min", lower)):
        response = lmmg_envs.best_response(game, policy, player)
        assert response.value == pytest.approx(value, abs=1e-9)
        assert lmmg_envs.expected_return(game, response.policy) == pytest.approx(value, abs=1e-9)


def test_a_wrong_answer_from_the_lp_solver_is_not_used(monkeypatch):
    monkeypatch.setattr(stage_solver, "_linear_program", lambda _: np.full((2, 1, 2), 0.5))
    assert lmmg_envs.solve(matrix_game([[3, -1], [-2, 1]])).value == pytest.approx(1 / 7, abs=1e-15)


def test_small_payoffs_survive_beside_a_huge_one():
    game = matrix_game([[3e-3, -1e-3], [-2e-3, 1e-3], [-1e6, -1e6]])
    assert lmmg_envs.solve(game).value == pytest.approx(1e-3 / 7, rel=1e-5)


def test_an_illegal_action_counts_as_the_lowest_legal_one():
    game = matrix_game([[9, 9], [1, 2], [5, 5]], legal_max=[[False, True, True]])
    policy = Policy([[[1, 0, 0]]], [[[0, 1]]])
    assert lmmg_envs.expected_return(game, policy) == 2
    assert lmmg_envs.duality_gap(game, policy) == 5 - 1


def test_a_policy_must_fit_the_game_and_cover_what_can_be_reached():
    game = matrix_game([[1, 2], [3, 4]])
    with pytest.raises(InputError, match=r"shape \(2, 1, 2\)"):
        lmmg_envs.duality_gap(game, Policy(np.full((2, 1, 2), 0.5), np.full((2, 1, 2), 0.5)))
    with pytest.raises(InputError, match=r"min\[0\]\[0\] sums to 0"):
        lmmg_envs.duality_gap(game, Policy([[[1, 0]]], [[[0, 0]]]))
    with pytest.raises(InputError, match="need a Game"):
        lmmg_envs.solve(game.model)


def test_the_kept_policy_file_opens():
    policy = Policy.load(DATA / "policy-format-1.npz")
    assert policy == Policy([[[0.25, 0.75]]], [[[0.5, 0.5, 0.0]]])


def test_a_policy_survives_saving(tmp_path):
    policy = lmmg_envs.solve(random_game(1)[0]).policy
    policy.save(tmp_path / "nash.npz")
    assert Policy.load(tmp_path / "nash.npz") == policy
