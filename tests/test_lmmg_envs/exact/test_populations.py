"""Populations, against a walk over whole histories, closed forms and OpenSpiel."""

import pickle
import warnings

import numpy as np
import pytest
from helpers.dense import DATA, FAMILIES, infinite_horizon_game, paying_game, remade
from helpers.histories import (
    always,
    holds,
    mean_return,
    pennies,
    random_policy,
    random_population,
    response_value,
    sides_of,
    small_game,
)
from helpers.notes import equal_returns, unpaid_rewards
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

import lmmg_envs
from lmmg_envs import (
    Bounds,
    Game,
    InputError,
    InputNote,
    Policy,
    Population,
    best_response,
    duality_gap,
    expected_return,
    score,
)

pytestmark = [unpaid_rewards, equal_returns]


def test_heads_or_tails_for_ever_is_beaten_for_four_and_its_average_for_nothing():
    found = score(pennies(), Population([always(1), always(0)]))
    assert (found.max_exploitability, found.min_exploitability, found.gap) == (4, 4, 8)
    assert duality_gap(pennies(), always(0.5)) == 0


@pytest.mark.parametrize("turns", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000))
def test_answers_are_those_of_whole_histories(family, turns, seed):
    game, transitions = small_game(seed, family, turns=turns)
    population = random_population(game.model, seed)
    sides = sides_of(population)
    values = [response_value(game.model, transitions, sides[1 - side], side) for side in (0, 1)]
    assert duality_gap(game, population) == pytest.approx(values[0] - values[1], abs=1e-9)
    for player, value in zip(("max", "min"), values, strict=True):
        reply = best_response(game, population, player)
        assert reply.value == pytest.approx(value, abs=1e-9)
        assert expected_return(game, reply.policy) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_outcome_rewards_and_a_discount_are_those_of_whole_histories(seed):
    game, transitions, means = paying_game(seed, FAMILIES[seed])
    game = remade(game, discount=0.7).with_horizon(2)
    population = random_population(game.model, seed, 2)
    sides = sides_of(population)
    value = response_value(game.model, transitions, sides[0], 1, means)
    assert best_response(game, population, "min").value == pytest.approx(value, abs=1e-9)
    assert expected_return(game, population) == pytest.approx(mean_return(game, *sides), abs=1e-9)


def test_equal_posteriors_merge_so_that_a_long_game_is_exact():
    rounds, expected = 120, 0.0
    for seen in range(rounds):  # the reply guesses the likelier side, after `heads` of `seen`
        heads = np.arange(seen + 1)
        expected += (
            np.abs(0.4 * binom.pmf(heads, seen, 0.7) - 0.2 * binom.pmf(heads, seen, 0.4)).sum() / 2
        )
    population = Population([always(0.7, rounds), always(0.4, rounds)])
    reply = best_response(pennies(rounds), population, "max", budget=200_000)
    assert reply.value == pytest.approx(expected, abs=1e-9)


def test_a_population_of_one_is_that_policy():
    game = lmmg_envs.load("soccer")
    policy, other = random_policy(game.model, 0), random_policy(game.model, 1)
    for one in (Population([policy]), Population([other, policy], [0, 1], [0, 1])):
        assert score(game, one, budget=0) == score(game, policy)
        assert expected_return(game, one) == expected_return(game, policy)
        assert best_response(game, one, "min").value == best_response(game, policy, "min").value


@pytest.mark.parametrize("seed", range(6))
def test_past_the_budget_every_answer_is_bounds_that_hold_the_exact_one(seed):
    game, _ = small_game(seed, FAMILIES[seed % 4], plain=seed < 3)
    population = random_population(game.model, seed)
    exact, value = score(game, population), best_response(game, population, "max").value
    for budget in (0, 300, 1_000, 3_000):
        with warnings.catch_warnings(record=True, action="always") as notes:
            found = score(game, population, budget=budget)
            reply = best_response(game, population, "max", budget=budget)
        assert budget or isinstance(found.gap, Bounds)
        assert isinstance(found.gap, Bounds) == any("the score" in str(n.message) for n in notes)
        for key in ("gap", "max_exploitability", "min_exploitability"):
            assert holds(getattr(found, key), getattr(exact, key))
        assert holds(reply.value, value)
        assert holds(reply.value, expected_return(game, reply.policy))


def test_a_population_among_the_members_stands_for_its_own():
    inner = Population([always(1), always(0)], [1, 0], [0.5, 0.5])
    expected = Population([always(1), always(0), always(0.5)], [0.5, 0, 0.5], [0.125, 0.125, 0.75])
    assert Population([inner, always(0.5)], None, [0.25, 0.75]) == expected


def test_with_no_horizon_heads_or_tails_is_beaten_in_every_round_but_the_first():
    game = lmmg_envs.load(pennies(), discount=0.9)
    population = Population([Policy([row], [row]) for row in np.eye(2)])
    reply = best_response(game, population, "max")
    assert reply.value == pytest.approx(9, abs=1e-8)
    assert expected_return(game, reply.policy) == pytest.approx(9, abs=1e-8)
    with pytest.raises(InputError, match=r"populations.*average"):
        duality_gap(lmmg_envs.load(pennies(), criterion="average"), population)


def test_no_horizon_is_the_limit_of_long_ones():
    game = lmmg_envs.load("soccer", width=2, discount=0.5)
    long = lmmg_envs.load("soccer", width=2, discount=0.5, horizon=40)
    tables = [random_policy(long.model, seed, deterministic=True) for seed in range(3)]
    population = Population([Policy(each.max[0], each.min[0]) for each in tables])
    gap = duality_gap(long, population)
    assert duality_gap(game, population) == pytest.approx(gap, abs=1e-9)
    with pytest.warns(InputNote, match="bounds"):
        assert holds(duality_gap(game, population, budget=1_000), gap)


def test_bounds_cannot_pass_for_a_number():
    bounds = Bounds(0.12345678, 0.98765401)
    assert f"{bounds:.2f}" == "between 0.123456 and 0.987655"
    with pytest.raises(InputError, match="known only to be between"):
        float(bounds)
    with pytest.raises(TypeError):
        assert bounds < 1


def test_penalties_that_cancel_get_a_note():
    game = Game.from_transitions(np.ones((1, 2, 3, 1)), [[[1e13, 1, 2], [-1e13, 3, 0.5]]], 1)
    members = [Policy([[[p, 1 - p]]], [[[1, 0, 0]]]) for p in (0.3, 0.7)]
    with pytest.warns(InputNote, match="settled only to within"):
        best_response(game, Population(members), "min")


def test_huge_outcome_rewards_that_cancel_get_a_note():
    paid = np.broadcast_to([7e14, -3e14], (2, 2, 2, 2))
    moves = np.broadcast_to([0.3, 0.7], (2, 2, 2, 2))
    game = Game.from_transitions(moves, [[[1, -1], [-1, 2]]] * 2, 2, transition_rewards=paid)
    members = [Policy([row] * 2, [row] * 2) for row in np.eye(2)]
    with pytest.warns(InputNote, match="settled only to within"):
        best_response(game, Population(members), "max")


def test_the_gap_is_openspiels_nash_conv_of_the_aggregated_policy():
    pyspiel = pytest.importorskip("pyspiel")
    from open_spiel.python import policy as their_policy
    from open_spiel.python.algorithms import exploitability, policy_aggregator

    theirs = pyspiel.load_game("nim(pile_sizes=1;2;3)")
    game = lmmg_envs.load(theirs)
    # Random members would lose every game. These blunder at different rates, which play reveals.
    nash, noise = lmmg_envs.solve(game).policy, Policy.uniform(game.model)
    blends = [
        Policy((1 - rate) * nash.max + rate * noise.max, (1 - rate) * nash.min + rate * noise.min)
        for rate in (0, 0.3, 0.9)
    ]
    population = Population(blends, [0.5, 0.2, 0.3], [0.2, 0.3, 0.5])

    class Member(their_policy.Policy):
        def __init__(self, policy):
            super().__init__(theirs, [0, 1])
            self.tables = (policy.max, policy.min)

        def action_probabilities(self, state, player_id=None):
            step, mover = state.move_number(), state.current_player()
            index = lmmg_envs.state_index(game, str(state), step)
            row = self.tables[mover][step, index]
            legal = (game.model.legal_max, game.model.legal_min)[mover][index]
            return dict(zip(state.legal_actions(), row[legal], strict=True))

    members = list(map(Member, population.policies))
    weights = [population.max_weights.tolist(), population.min_weights.tolist()]
    aggregated = policy_aggregator.PolicyAggregator(theirs).aggregate(
        [0, 1], [members] * 2, weights
    )
    expected = exploitability.nash_conv(theirs, aggregated)
    assert duality_gap(game, population) == pytest.approx(expected, abs=1e-9)
    tables = ([getattr(each, side) for each in population.policies] for side in ("max", "min"))
    averaged = Policy(*map(np.tensordot, weights, tables, (1, 1)))
    assert abs(duality_gap(game, averaged) - expected) > 0.01


def test_it_saves_loads_and_pickles(tmp_path):
    population = random_population(lmmg_envs.load("nim").model, 0)
    population.save(tmp_path / "p.npz")
    assert (
        Population.load(tmp_path / "p.npz") == population == pickle.loads(pickle.dumps(population))
    )
    assert population != Population(population.policies)
    always(1).save(tmp_path / "one.npz")
    assert Population.load(tmp_path / "one.npz") == Population([always(1)])


def test_the_kept_file_still_opens():
    kept = Population.load(DATA / "population-format-1.npz")
    assert kept == Population([always(1), always(0)], [0.5, 0.5], [0.25, 0.75])
    assert duality_gap(pennies(), kept) == 4 + 4.5


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"format": 2}, "format is 2"),
        ({"max_1": always(1).max}, "'min_1' is missing"),
        ({"weights": [1.0]}, "'weights' is left over"),
        ({"min_0": always(1).min * 2}, r"policies\[0\].*sums to 2"),
        ({"max_weights": [0.5, 0.5]}, "max_weights has shape"),
    ],
)
def test_a_bad_file_is_named(tmp_path, arrays, message):
    np.savez(tmp_path / "bad.npz", **{"max_0": always(1).max, "min_0": always(1).min} | arrays)
    with pytest.raises(InputError, match=rf"bad\.npz: .*{message}"):
        Population.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "at least one"),
        ((always(1),), "must be a list"),
        (([always(1), "nash"],), r"policies\[1\] is 'nash'"),
        (([always(1), always(1, 4)],), r"policies\[1\].*shape of one game"),
        (([always(1)] * 2, [0.5, 0.6]), "max_weights sums to 1.1"),
        (([always(1)] * 2, None, [1.5, -0.5]), r"min_weights\[1\].*negative"),
        (([always(1)] * 2, [1]), "max_weights has shape"),
        (([always(1)] * 2, [np.nan, 1]), "finite"),
    ],
)
def test_bad_members_and_weights_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Population(*arguments)


def test_members_of_another_game_and_a_bad_budget_are_named():
    with pytest.raises(InputError, match=r"policies\[0\] of the population.*this game needs"):
        duality_gap(pennies(4), Population([always(1), always(0)]))
    with pytest.raises(InputError, match="budget must be at least 0"):
        duality_gap(pennies(), always(1), budget=-1)


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_the_augmented_game_agrees_with_the_walk_of_a_long_horizon(seed, family):
    game, *_ = infinite_horizon_game(seed, family, discount=0.3)
    long = lmmg_envs.load(game, discount=0.3, horizon=25)
    tables = [random_policy(long.model, seed + each, deterministic=True) for each in range(3)]
    population = Population([Policy(each.max[0], each.min[0]) for each in tables])
    for player in ("max", "min"):
        reply = best_response(game, population, player)
        assert reply.value == pytest.approx(best_response(long, population, player).value, abs=1e-9)
        assert expected_return(game, reply.policy) == pytest.approx(reply.value, abs=1e-9)


def test_probabilities_that_a_solver_left_just_outside_their_range_are_repaired():
    members = [always(1), always(0)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Population(members, [1 + 1e-6, -1e-6]).max_weights.tolist() == [1, 0]
        assert Policy([[-1e-6, 1 + 1e-6]], [[1]]).max.tolist() == [[0, 1]]
    with pytest.warns(InputNote, match=r"min_weights\[0\] is -0.0002.*taken as 0"):
        assert Population(members, None, [-2e-4, 1]).min_weights.tolist() == [0, 1]
    with pytest.raises(InputError, match=r"max_weights\[0\] is -0.01, a negative probability"):
        Population(members, [-0.01, 1.01])


@pytest.mark.parametrize("saved", [always(1), Population([always(1), always(0)])])
def test_a_saved_file_with_the_name_of_another_format_gets_a_note(saved, tmp_path):
    for name in ("policy.csv", "policy.JSON", "policy.txt"):
        with pytest.warns(lmmg_envs.InputNote, match=r"is written as \.npz data"):
            saved.save(tmp_path / name)
        assert type(saved).load(tmp_path / name) == saved
    for name in ("policy", "policy-0.5", "policy.ckpt", "policy.zip"):
        saved.save(tmp_path / name)
        assert type(saved).load(tmp_path / name) == saved
