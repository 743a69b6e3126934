"""Minimax-Q and plain Q-learning, with no horizon, a discount, or rewards on outcomes."""

import numpy as np
import pytest
from helpers.measure import measurement
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import lmmg_envs
from learners import MinimaxQ, make_learner
from learners.experiments import play_against, self_play
from lmmg_envs import Game, InputError, Policy
from lmmg_envs.dynamic.matrix_games import single

TOURNAMENT = vars(measurement("tournament"))
MATRIX = np.array([[1.0, -0.5], [-0.5, 0.5]])  # its value is 0.1
LITTMAN = {"learning_rate": 1, "initial_value": 1, "replan": "step"}


def repeated(matrix=MATRIX, **objective):
    return Game.from_transitions(np.ones((1, 2, 2, 1)), matrix[None], **objective)


def test_littmans_update_by_hand():
    learner = MinimaxQ(repeated(discount=0.9).model, decay=0.5, **LITTMAN)
    learner.begin_episode()
    learner.observe(0, 0, 0, 1, -0.5, 0)  # α = 1 and V = 1
    assert learner.q[0] == pytest.approx(np.array([[1, 0.4], [1, 1]]))
    learner.observe(1, 0, 1, 1, 0.5, 0)  # α = ½, and the second row still holds V at 1
    assert learner.q[0, 1, 1] == pytest.approx(1.2)
    learner.observe(2, 0, 1, 0, -0.5, 0)  # α = ¼
    assert learner.q[0, 1, 0] == pytest.approx(0.75 + 0.25 * 0.4)
    # Without a saddle point, the first row has the chance (d − c)/(a − b − c + d).
    assert learner.policy.max[0] == pytest.approx([0.35 / 0.95, 0.6 / 0.95])


@pytest.mark.parametrize("side", ["max", "min"])
@pytest.mark.parametrize("objective", [{"discount": 0.5}, {"discount": 0.5, "horizon": 2}])
def test_plain_q_starts_at_the_initial_value_in_the_games_units(side, objective):
    model = repeated(10 * MATRIX + 100, **objective).model
    learner = make_learner("q-learning", model, side=side, initial_value=7, decay=1)
    learner.observe(0, 0, 0, 0, 110.0, 0)
    scaling, sign = learner.scaling, learner.sign
    own = learner.q[0] * scaling.scale + sign * scaling.offset
    assert own == pytest.approx([sign * 110 + 0.5 * 7, 7])


@pytest.mark.parametrize("options", [{}, {"replan": "every"}, LITTMAN | {"decay": 0.999}])
def test_minimax_q_learns_a_discounted_game(options):
    game = lmmg_envs.load("tabular", discount=0.6)
    env = lmmg_envs.parallel_env(game, max_cycles=400)
    result = self_play(env, MinimaxQ(game.model, exploration=0.5, **options), 10, game=game)
    assert result.gap < 0.15 * lmmg_envs.duality_gap(game, Policy.uniform(game.model))


@pytest.mark.parametrize("name", ["minimax-q", "q-learning"])
@pytest.mark.parametrize(("discount", "best"), [(0.3, 0), (0.9, 1)])
def test_both_weigh_drawn_rewards_by_the_discount(name, discount, best):
    # The first action pays 0 or 2 now, by a coin. The second leads to a state that pays 2.
    moves, paid = np.zeros((4, 2, 1, 4)), np.zeros((4, 2, 1, 4))
    moves[0, 0, 0, 2:], moves[0, 1, 0, 1], moves[1:, :, 0, 3] = 0.5, 1, 1
    paid[0, 0, 0, 2] = paid[1, :, 0, 3] = 2
    game = Game.from_transitions(moves, None, 2, transition_rewards=paid, discount=discount)
    learner = make_learner(name, game.model, side="max", exploration=1, learning_rate=1)
    result = play_against(lmmg_envs.parallel_env(game), learner, "uniform", 150)
    assert result.policy.max[0, 0, best] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [({"decay": 0}, "decay"), ({"decay": 2}, "decay"), ({"replan": "now"}, "replan")],
)
def test_a_bad_setting_is_named(options, message):
    with pytest.raises(InputError, match=message):
        MinimaxQ(repeated(discount=0.9).model, **options)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 5, 14]), st.sampled_from([0, 1, 9]))
def test_a_lone_game_agrees_with_a_linear_program(seed, size, digits):
    random = np.random.default_rng(seed)
    payoffs = random.normal(size=(size, size)).round(digits)  # few digits make ties
    rows, columns = (sorted({0, *np.flatnonzero(random.random(size) < 0.9).tolist()}) for _ in "ab")
    x, y = np.eye(size)[[0, 0]]
    value = single.renew(payoffs, rows, columns, x, y)
    legal = payoffs[np.ix_(rows, columns)]
    lifted = linprog(-np.ones(len(columns)), legal + 10, np.ones(len(rows)))
    assert value == pytest.approx(-1 / lifted.fun - 10, abs=1e-7)
    assert (x[rows].sum(), y[columns].sum()) == pytest.approx((1, 1))
    assert (x[rows] @ legal).min() >= value - 1e-8
    assert (legal @ y[columns]).max() <= value + 1e-8


def test_the_tournament_scores_known_policies():
    game = TOURNAMENT["littman_soccer"]()
    greedy = lmmg_envs.best_response(game, Policy.uniform(game.model), "max").policy
    # The first two come from a plain value iteration on the same rules.
    won, games, won_against_challenger, _ = TOURNAMENT["results"](game, greedy)
    assert (round(won, 2), round(games)) == (99.36, 11_325)
    assert won_against_challenger == pytest.approx(0, abs=1e-6)


def test_only_minimax_q_stands_up_to_a_challenger():
    game = repeated(discount=0.5)
    minimax, plain = (
        lmmg_envs.score(game, TOURNAMENT["trained"](game, name, False, 3_000, 0))
        for name in ("minimax-q", "q-learning")
    )
    assert minimax.max_exploitability < 0.01
    assert plain.max_exploitability == pytest.approx(2 * (0.1 + 0.5))  # either pure action's
