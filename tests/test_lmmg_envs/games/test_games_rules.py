"""The games against published values, closed forms and positions worked by hand."""

import json
import math

import numpy as np
import pytest
from helpers.dense import DATA
from helpers.notes import equal_returns
from scipy import stats

from lmmg_envs import InputError, Policy, duality_gap, expected_return, load, score, solve
from lmmg_envs.games.nim import Heaps
from lmmg_envs.games.pig import Table
from lmmg_envs.games.pursuit import Chase
from lmmg_envs.games.soccer import Position

VALUES = json.loads((DATA / "values.json").read_text())
CLASSIC = VALUES["classic"]
OPENSPIEL = {row["game"]: row for row in VALUES["openspiel"]["games"]}


def value(name, **params):
    return solve(load(name, **params)).value


def play(game, label, a, b, kernel):
    """The reward, and the chance of each next state, when all the weight is on one kernel."""
    model, labels = game.model, game.view.labels
    move = (labels.index(label), model.max_actions.index(a), model.min_actions.index(b))
    assert model.legal_max[move[0], move[1]]
    assert model.legal_min[move[0], move[2]]
    states, chances = game.with_weights(np.eye(model.dimension)[kernel]).transition(0, *move)
    return model.rewards[0][move], {labels[s]: p for s, p in zip(states, chances, strict=True)}


def squares(drawing, *marks):
    """Where each mark is in a grid whose rows are parted by slashes."""
    rows = drawing.split("/")
    return [(r, row.index(mark)) for mark in marks for r, row in enumerate(rows) if mark in row]


@pytest.mark.parametrize("actions", [2, 3])
@pytest.mark.parametrize("stages", [1, 2, 5, 20])
def test_big_match_is_worth_its_share_of_the_stages(stages, actions):
    assert value("big_match", horizon=stages, actions=actions, noise=0) == pytest.approx(
        stages / actions
    )


def test_only_the_final_call_ends_the_big_match():
    game = load("big_match")
    after = [
        [play(game, "open", "call 0", b, k)[1] for k in range(3)] for b in ("call 0", "call 1")
    ]
    won, lost, still_open = {"won for good": 1}, {"lost for good": 1}, {"open": 1}
    assert after == [[won, still_open, won], [lost, lost, still_open]]
    assert play(game, "open", "call 1", "call 1", 0) == (1, still_open)


@pytest.mark.parametrize(("sizes", "expected"), CLASSIC["inspection"]["by_n_m"].items())
def test_inspection_has_the_reference_values(sizes, expected):
    n, m = map(int, sizes.split(","))
    assert value("inspection", periods=n, inspections=m, noise=0) == pytest.approx(expected)


@pytest.mark.parametrize(("n", "m"), [(1, 0), (1, 1), (4, 0), (4, 4), (9, 4)])
def test_inspection_follows_its_closed_form(n, m):
    expected = -math.comb(n - 1, m) / sum(math.comb(n, i) for i in range(m + 1))
    assert value("inspection", periods=n, inspections=m, noise=0) == pytest.approx(expected)


def test_inspection_under_each_fault():
    assert value("inspection", weights=[0, 1, 0]) == pytest.approx(-1)  # never caught
    assert value("inspection", weights=[0, 0, 1]) == pytest.approx(0)  # so nobody violates


@pytest.mark.parametrize(("horizon", "expected"), CLASSIC["river_swim"]["by_horizon"].items())
def test_river_swim_has_the_reference_values(horizon, expected):
    assert value("river_swim", horizon=int(horizon), noise=0) == pytest.approx(expected, abs=1e-12)


def test_a_working_sluice_makes_rapids_and_slack_water():
    game, north = load("river_swim"), "open north sluice"
    assert play(game, 2, "swim north bank", north, 1) == (0, {1: 0.4, 2: 0.6})
    assert play(game, 2, "swim south bank", north, 1) == (0, {3: 1})
    assert play(game, 5, "swim south bank", north, 1) == (1, {5: 1})
    assert play(game, 2, "swim north bank", north, 2) == (0, {1: 0.05, 2: 0.6, 3: 0.35})
    assert play(game, 2, "drift", north, 1) == (0, {1: 1})


@pytest.mark.parametrize(
    ("row", "name", "params"),
    [
        ("pig(winscore=6,horizon=6)", "pig", {"target": 6, "faces": 6, "horizon": 6}),
        ("nim(pile_sizes=1;2;3,is_misere=False)", "nim", {"piles": [1, 2, 3]}),
    ],
)
def test_turn_based_games_agree_with_openspiel(row, name, params):
    game = load(name, noise=0, **params)
    assert solve(game).value == pytest.approx(OPENSPIEL[row]["value"], abs=1e-12)
    gap = duality_gap(game, Policy.uniform(game.model))
    assert gap == pytest.approx(OPENSPIEL[row]["uniform_gap"], abs=1e-12)


@equal_returns
def test_pig_positions():
    game, table = load("pig"), Table((2, 0), 2, 1)
    assert play(game, table, "wait", "roll", 0) == (0, {Table((2, 0), 0, 0): 1})
    assert play(game, table, "wait", "roll", 1) == (0, {Table((2, 0), 4, 1): 1})
    assert play(game, table, "wait", "hold", 0) == (0, {Table((2, 2), 0, 0): 1})
    assert play(game, Table((2, 0), 5, 1), "wait", "hold", 0) == (-1, {"over": 1})


@equal_returns
@pytest.mark.parametrize("piles", [[1], [1, 1], [2, 2], [3, 4], [1, 2, 2], [1, 4, 5], [2, 3, 4]])
def test_nim_follows_boutons_theorem(piles):
    assert value("nim", piles=piles, noise=0) == (1 if np.bitwise_xor.reduce(piles) else -1)


@pytest.mark.parametrize(("meant", "left"), [(1, [2, 1, 2]), (2, [1, 0, 2]), (3, [0, 0, 1])])
def test_an_unsteady_hand_takes_at_least_one_and_at_most_the_pile(meant, left):
    game, move = load("nim"), f"take {meant} from pile 3"
    after = [play(game, Heaps((1, 2, 3), 0), move, "wait", kernel)[1] for kernel in range(3)]
    assert after == [{Heaps((1, 2, size), 1): 1} for size in left]


@pytest.mark.parametrize(
    ("before", "a", "b", "kernel", "after"),
    [
        ("P../.../..E", "east", "north", 0, ".P./..E/..."),
        ("P../.../..E", "north", "east", 0, "P../.../..E"),  # walls
        ("P../.../..E", "stand", "north", 1, "P.E/.../..."),  # a gust moves only the evader
        ("P../.../..E", "south", "stand", 4, ".../P../.E."),
        ("P../.../..E", "stand", "stand", 2, "P../.../..E"),
        ("P../..E/...", "stand", "west", 3, "P../.../.E."),
        ("P.E/.../...", "east", "west", 0, "caught"),
        ("PE./.../...", "east", "west", 0, "caught"),  # changing places
        ("PE./.../...", "east", "east", 4, "caught"),  # blown back
        ("PE./.../...", "east", "stand", 3, ".P./.E./..."),  # blown clear
    ],
)
def test_pursuit_positions(before, a, b, kernel, after):
    def state(drawing):
        return drawing if drawing == "caught" else Chase(*squares(drawing, "P", "E"))

    assert play(load("pursuit"), state(before), a, b, kernel) == (0, {state(after): 1})


def test_a_capture_is_paid_one_step_later():
    # In a corridor of three the evader is cornered after two moves.
    values = [value("pursuit", width=3, height=1, horizon=h, noise=0) for h in (2, 3, 9)]
    assert values == pytest.approx([0, 1, 1])


@pytest.mark.parametrize(
    ("before", "a", "b", "kernel", "after"),
    [  # a capital has the ball; kernels 0 to 2 move max first
        ("..b./.A..", "east", "west", 0, ".b../..A."),
        ("..b./.A..", "south", "north", 0, "..b./.A.."),  # the touchlines
        ("..b./.A..", "east", "south", 0, "..b./..A."),  # min runs into max
        ("..b./.A..", "east", "south", 3, "..../.aB."),  # max runs into min
        ("..B./.a..", "east", "south", 0, "..b./..A."),
        ("..b./.A..", "east", "west", 1, ".A../..b."),  # veering left
        ("..b./.A..", "north", "south", 2, ".b../..A."),  # veering right
        ("..b./...A", "east", "stand", 0, "max scored"),
        ("..B./...a", "east", "stand", 0, "..B./...a"),  # not without the ball
        ("B.../.a..", "stand", "west", 0, "min scored"),
        ("..b./A...", "west", "stand", 0, "..b./A..."),  # no own goals
    ],
)
def test_soccer_positions(before, a, b, kernel, after):
    def state(drawing):
        if "scored" in drawing:
            return drawing
        return Position(*squares(drawing.lower(), "a", "b"), int("B" in drawing))

    game = load("soccer", width=4, height=2, horizon=8)
    assert play(game, state(before), a, b, kernel) == (0, {state(after): 1})


def test_soccer_goals():
    game = load("soccer", width=3, height=3, horizon=8)
    beside_the_goal, before_it = Position((0, 2), (2, 0), 0), Position((1, 2), (2, 0), 0)
    assert play(game, beside_the_goal, "east", "stand", 0) == (0, {beside_the_goal: 1})
    assert play(game, before_it, "east", "stand", 0) == (0, {"max scored": 1})
    assert play(game, "min scored", "stand", "stand", 0) == (-1, {"over": 1})


@equal_returns
@pytest.mark.parametrize(("width", "height"), [(2, 1), (4, 2), (3, 3)])
def test_classic_soccer_is_fair(width, height):
    assert value("soccer", width=width, height=height, noise=0) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("d", "horizon", "k"), [(2, 2, 1), (4, 5, 10), (5, 8, 4), (6, 12, 10**4)])
def test_lower_bound_follows_its_closed_form(d, horizon, k):
    def worth(p):
        return sum(p * (1 - p) ** step * (horizon - 1 - step) for step in range(horizon))

    game = load("lower_bound", dimension=d, horizon=horizon, episodes=k, seed=d)
    delta = math.sqrt(1 / (32 * horizon * k))
    best = 1 / horizon + (d - 1) * delta
    assert worth(best) == pytest.approx(horizon - (1 - (1 - best) ** horizon) / best)
    assert solve(game).value == pytest.approx(worth(best), abs=1e-12)
    uniform = expected_return(game, Policy.uniform(game.model))
    assert uniform == pytest.approx(worth(1 / horizon), abs=1e-12)
    for action, name in enumerate(game.model.max_actions):
        signs = [1 if sign == "+" else -1 for sign in name]
        states, chances = game.transition(1, 1, action, 0)
        to_goal = 1 / horizon + delta * np.sign(game.theta[1, 1:]) @ signs
        assert chances[states == horizon + 1].sum() == pytest.approx(to_goal, abs=1e-12)


def test_lower_bound_refuses_negative_probabilities():
    with pytest.raises(InputError, match=r"episodes must be at least .* = 4"):
        load("lower_bound", dimension=5, horizon=8, episodes=3)


@pytest.mark.parametrize(("horizon", "rate"), [(5, 1.5), (1, 0.001), (3, 4)])
def test_poisson_jump_is_cut_where_the_tail_falls_under_1e_12(horizon, rate):
    cut = load("poisson_jump", horizon=horizon, rate=rate).model.num_states - 1
    farthest = stats.poisson(horizon * rate * 4)
    assert farthest.sf(cut) < 1e-12 <= farthest.sf(cut - 1)


def test_poisson_jump_mixes_poisson_jumps():
    game = load("poisson_jump")
    size = game.model.num_states
    for state, a, b in [(0, 0, 0), (3, 1, 2), (size - 3, 2, 2), (size - 1, 1, 0)]:
        means = (a + b) * np.array([0.375, 0.75, 1.125, 1.5])
        expected = stats.poisson.pmf(np.arange(size)[:, None] - state, means) @ game.weights[2]
        expected[-1] = 1 - expected[:-1].sum()
        found = np.bincount(*game.transition(2, state, a, b), size)
        np.testing.assert_allclose(found, expected, atol=1e-14)
    assert game.model.rewards[0, 2, 2, 0] == pytest.approx(0.9 - 0.1)


def test_both_sides_can_exploit_uniform_play_in_poisson_jump():
    game = load("poisson_jump")
    result = score(game, Policy.uniform(game.model))
    assert min(result.max_exploitability, result.min_exploitability) > 0.2


@pytest.mark.parametrize(("dials", "actions"), [(1, 2), (4, 3), (9, 5)])
def test_the_lock_is_worth_the_prize_less_the_fines(dials, actions):
    assert value("combination_lock", dials=dials, actions=actions) == pytest.approx(0.8)


def test_no_fixed_digit_opens_the_lock():
    digits = [load("combination_lock", seed=seed).weights.argmax(axis=1) for seed in range(30)]
    assert all(set(at_dial) == {0, 1, 2} for at_dial in np.transpose(digits))


@pytest.mark.parametrize("landings", [2, 6, 25])
def test_low_rank_lands_on_few_states_and_keeps_theta_hidden(landings):
    features = load("low_rank", landings=landings).model.features
    assert np.count_nonzero(features.psi.any(axis=1)) == landings
    # That probabilities sum to 1 fixes one direction of theta for each factor, and no more.
    sums = features.phi_v(np.ones(200), np.arange(200)).reshape(-1, 6)
    assert np.linalg.matrix_rank(sums) == 3


def test_tabular_has_a_coordinate_for_each_transition():
    game = load("tabular", states=32, actions=5, stationary=False)
    assert (game.model.dimension, game.model.features.width) == (25_600, 32)
    assert not np.array_equal(game.weights[0], game.weights[1])
