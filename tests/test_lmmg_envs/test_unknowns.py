"""Named unknowns in rules and files."""

import json
import math
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.ending_games import holds_serve
from helpers.notes import equal_returns
from helpers.unknown_games import (
    LAWS,
    OBJECTIVES,
    SERVES,
    one_move,
    random_game,
    random_ranges,
    random_values,
    tennis,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import InputError, InputNote, Model, Outcome, Policy, Unknown, load, save_game, solve
from lmmg_envs.exact.sensitivity import value_curves
from lmmg_envs.unknowns import algebra
from lmmg_envs.unknowns.expression import terms_of, written
from lmmg_envs.unknowns.parsing import parsed

pytestmark = pytest.mark.filterwarnings("ignore:weights has values for")
DATA = Path(__file__).parents[1] / "data" / "games-format-3"
P, Q = Unknown("p"), Unknown("q", 0.2, 0.6)


def some_game(seed, **options):
    random = np.random.default_rng(seed)
    ranges = random_ranges(random, 0.5)
    options |= {"turns": seed % 3 == 0, **OBJECTIVES[seed % 4]}
    return random_game(seed, ranges, random_values(random, ranges), **options)


def paying(*chances):
    return {Outcome(0, float(at)): chance for at, chance in enumerate(chances)}


@pytest.mark.parametrize("seed", range(8))
def test_a_game_plays_as_its_rules_do_in_plain_numbers(seed):
    game, plain = some_game(seed), some_game(seed, in_numbers=True)
    assert solve(game).value == pytest.approx(solve(plain).value, abs=1e-9)
    gaps = [lmmg_envs.duality_gap(each, Policy.uniform(each.model)) for each in (game, plain)]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-9)
    for move in np.ndindex(4, 1, 1):
        for ours, theirs in zip(game.outcomes(0, *move), plain.outcomes(0, *move), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-14)


def test_tennis_has_its_closed_form_under_any_values():
    game = tennis().with_weights(dict.fromkeys(SERVES, 0.62))
    assert solve(game).value == pytest.approx(holds_serve(0.62), abs=1e-9)


@pytest.mark.slow
def test_it_passes_the_checks():
    report = lmmg_envs.check(some_game(1))
    assert report.ok, report


@pytest.mark.parametrize("law", LAWS)
def test_a_law_over_a_box_is_a_mean_of_its_corners(law):
    random = np.random.default_rng(0)
    ranges = random_ranges(random, 0.3)
    game = random_game(0, ranges, random_values(random, ranges), laws=[law], horizon=1)
    space, laws = game.model.features.space, game.model.features.polynomials
    for batch in laws.batches:
        corners = batch.corners(space.low, space.high)
        directions = random.normal(size=(batch.size, 50))
        for _ in range(30):
            values = np.array(
                list(game.with_weights(random_values(random, ranges)).unknowns.values())
            )
            assert (
                batch.at(values) @ directions <= (corners @ directions).max(axis=1) + 1e-12
            ).all()


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from("+-*"), st.integers(0, 2), st.floats(-3, 3)), max_size=8))
def test_arithmetic_is_that_of_numbers_and_text_reads_back(steps):
    symbols, point = [P, Q, Unknown("a host [2]")], {"p": 0.3, "q": 0.5, "a host [2]": 0.9}
    expression, number = P, 0.3
    for sign, which, shift in steps:
        operation = {"+": lambda x, y: x + y, "-": lambda x, y: y - x, "*": lambda x, y: x * y}[
            sign
        ]
        expression = operation(expression, shift + symbols[which])
        number = operation(number, shift + point[symbols[which].name])
    terms = terms_of(expression)
    assert algebra.value(terms, point) == pytest.approx(number, abs=1e-8)
    again = terms_of(parsed(written(terms), {each.name: each for each in symbols}.get))
    assert algebra.total([again]) == algebra.total([terms])


def test_any_kind_of_number_goes_with_an_unknown():
    assert np.float64(0.5) * P == Fraction(1, 2) * P == P / 2 == P - np.float32(0.5) * P
    assert (np.int64(1) - P) ** 2 == 1 - 2 * P + P * P
    assert (P - P, P**0, Unknown("p")) == (0, 1, P)
    assert pickle.loads(pickle.dumps(P * Q)) == Q * P


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: 1 / P, "cannot divide by p"),
        (lambda: Q / (1 - P), "cannot divide by 1 - p"),
        (lambda: P / 0, "divided by zero"),
        (lambda: P > 0.5, "cannot compare or test p"),
        (lambda: P == 1, "cannot compare or test p"),
        (lambda: min(P, Q), "cannot compare or test"),
        (lambda: 1 if Q else 0, "cannot compare or test q"),
        (lambda: math.sqrt(P), "p is unknown, and takes only"),
        (lambda: P**0.5, "whole number"),
        (lambda: P**-1, "the power of p must be from 0"),
        (lambda: P * math.nan, "not finite"),
        (
            lambda: Q + Unknown("q"),
            r"'q' is given the range \[0.2, 0.6\], and also the range \[0, 1",
        ),
        (lambda: Unknown("p", 0.7, 0.2), "the high end of the unknown 'p'"),
        (lambda: Unknown("p", 0, 2), "the high end of the unknown 'p'"),
        (lambda: Unknown(3), "must be text"),
        (lambda: Unknown.distribution("die", [1, "1"]), "outcomes that all differ"),
        (lambda: Unknown.distribution("die", 6), "must be a list"),
        (lambda: Unknown.distribution("die", range(10**9)), "'die' has over 1,024 outcomes"),
        (lambda: (P**12) ** 12, r"an expression in \['p'\]"),
        (lambda: sum(Unknown(f"p{i}") for i in range(10**6)), "at most 8 unknowns"),
        (lambda: math.prod(1 - Unknown(f"p{i}") for i in range(40)), "at most 8 unknowns"),
    ],
)
def test_what_an_unknown_cannot_do_is_refused_by_its_name(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


MANY = sum(Unknown(f"p{i}") for i in range(9)) / 9
DIE = Unknown.distribution("die", [1, 2])
FACE = Unknown.distribution("three", [1, 2, 3])[1]


def volleys(shots, p, r):
    """The chances of each number of hits for two sides."""
    hits = [
        [math.comb(shots, k) * x**k * (1 - x) ** (shots - k) for k in range(shots + 1)]
        for x in (p, r)
    ]
    return [x * y for x in hits[0] for y in hits[1]]


@pytest.mark.parametrize(
    ("chances", "weights", "message"),
    [
        (paying(P, 1 - Q), {}, r"successors\(0, 0, 0\) sums to 1 \+ p - q"),
        (paying(P, 0.9 - P), {}, r"successors\(0, 0, 0\) sums to 0.9"),
        (
            paying(P, Q, 1 - P - Q),
            {},
            r"0\) has the chance 1 - p - q, which is -0.6 at p = 1, q = 0.6",
        ),
        (paying(2 * P, -P, 1 - P), {}, "one is negative"),
        (paying(4.1 * P * (1 - P), 1 - 4.1 * P * (1 - P)), {}, "which is -0.025 at p = 0.5"),
        (paying(Q, 1 - Unknown("q")), {}, "the unknown 'q' is given the range"),
        (paying(MANY, 1 - MANY), {}, "at most 8 unknowns"),
        (paying(P**12 * P, 1 - P**12 * P), {}, "powers of at most 12"),
        (paying(*volleys(12, P, Unknown("r"))), {}, "rounding would spoil them"),
        (paying(4.1 * FACE * (1 - FACE), 1 - 4.1 * FACE * (1 - FACE)), {}, "which is -0.0"),
        (paying((P - Q) ** 2, 1 - (P - Q) ** 2), {}, "cannot be shown to be at least 0"),
        ({P: 1, 1 - P: 0}, {"p": 0.5}, "gives p as a next state"),
        (paying(P, 1 - P), {"P": 0.5}, r"no value for the unknown 'p', but has \['P'\]"),
        (paying(Q, 1 - Q), {"q": 0.7}, r"'q' the value 0.7, outside its range \[0.2, 0.6\]"),
        (paying(Q, 1 - Q), {"q": "high"}, r"weights\['q'\] must be a number"),
        (paying(*DIE.values()), {"die": {1: 0.5, 2: 0.6}}, r"weights\['die'\] sums to 1.1"),
        (paying(*DIE.values()), {"die": {1: 0.5}}, r"no value for the unknown 'die\[2\]'"),
        (paying(*DIE.values()), {"die": [0.5, 0.5]}, "must be a dict with the keys"),
        (paying(P, 1 - P), [0.5], "give weights as a dict"),
        ([paying(P, 1 - P)], [1.0], "an unknown can only be a chance in the one dict"),
        ([0, 0], {"p": 0.5}, "is a list"),
        (Outcome(0, P), {"p": 0.5}, "an unknown can only be a chance"),
        ({}, {}, "sums to 0"),
    ],
)
def test_faulty_rules_and_values_are_refused_by_the_move_or_the_unknown(chances, weights, message):
    with pytest.raises(InputError, match=message):
        one_move(chances, weights)


def test_the_ranges_decide_whether_rules_are_a_distribution():
    p = Unknown("p", 0.1, 0.4)
    game = one_move(paying(p, Q, 1 - p - Q), {"p": 0.25, "q": 0.5})
    assert solve(game).value == pytest.approx(0.5 + 2 * 0.25)


def test_a_chance_that_bends_in_a_distribution_is_shown_to_be_positive():
    chance = 3.6 * FACE * (1 - FACE)
    game = one_move(paying(1 - chance, chance), {"three": {1: 0.5, 2: 0.2, 3: 0.3}})
    assert solve(game).value == pytest.approx(0.9)


@pytest.mark.parametrize("hit", [0.7, 0.95, 0.99])
def test_the_largest_terms_that_are_allowed_keep_the_chances_precise(hit):
    game = one_move(paying(*volleys(7, 0.97 * P, Unknown("r"))), {"p": hit, "r": hit})
    _, paid, chances = game.outcomes(0, 0, 0, 0)
    found = np.bincount(paid.astype(int), chances, 64)
    np.testing.assert_allclose(found, volleys(7, 0.97 * hit, hit), rtol=0, atol=1e-9)


def test_weights_are_given_by_name_or_as_a_game_shows_them():
    game = load("intrusion")
    assert game.with_weights(game.unknowns) == game.with_weights(game.weights) == game
    assert load("intrusion", weights=game.unknowns | {"detect": 0.1}).unknowns["detect"] == 0.1
    with pytest.raises(InputError, match="must be a dict from their names"):
        game.with_weights(game.weights[0][::-1])
    with pytest.raises(InputError, match="In --set that is JSON"):
        load("intrusion", weights="block=0.5")
    with pytest.raises(InputError, match="has no named unknowns"):
        load("nim").with_weights({"p": 0.5})
    with pytest.warns(InputNote, match=r"\['spare'\], on which no move depends"):
        game.with_weights(game.unknowns | {"spare": 0.5})


@equal_returns
def test_a_longer_horizon_finds_the_unknowns_of_further_states():
    game = lmmg_envs.from_function(
        lambda s, a, b: {s + 1: Unknown(f"p{s}"), s: 1 - Unknown(f"p{s}")},
        lambda s, a, b: float(s == 2),
        start=0,
        actions=([0], [0]),
        weights={"p0": 0.5, "p1": 0.4, "p2": 0.3},
        horizon=1,
    )
    assert list(game.unknowns) == ["p0"]
    assert solve(game.with_horizon(3)).value == pytest.approx(0.2)


def test_a_model_needs_no_true_values():
    options = {"start": 0, "actions": ([0], [0]), "horizon": 1}
    for answer, weights in ((paying(P, 1 - P), {"p": 0.3}), (list(paying(0, 0)), [0.3, 0.7])):
        model = Model.from_function(lambda *_, answer=answer: answer, **options)
        assert lmmg_envs.Game(model, weights) == one_move(answer, weights)


@pytest.mark.parametrize("suffix", [".json", ".npz"])
@pytest.mark.parametrize("seed", range(4))
def test_it_loads_back_equal_with_or_without_its_values(tmp_path, suffix, seed):
    game, path = some_game(seed), tmp_path / f"game{suffix}"
    save_game(game, path)
    assert load(path) == game
    np.testing.assert_array_equal(load(path).weights, game.weights)
    save_game(game.model, path)
    assert lmmg_envs.load_model(path) == game.model
    with pytest.raises(InputError, match="'weights' is missing"):
        load(path)


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_the_kept_samples_open(suffix):
    game = load(DATA / f"unknowns{suffix}")
    assert game.unknowns == {"die[high]": 0.25, "die[low]": 0.75, "hit": 0.7, "miss twice": 0.5}
    # Going on pays hit·(high − low·twice²) = 0.04375, at each of two steps unless it ends the game.
    assert solve(game).value == pytest.approx(0.04375 * (1 + 0.3))


def test_an_npz_file_may_hold_its_expressions_as_an_array_of_texts(tmp_path):
    with np.load(DATA / "unknowns.npz") as file:
        content = dict(file)
    content["expressions"] = np.array(json.loads(content["expressions"].item()))
    np.savez(tmp_path / "game.npz", **content)
    assert load(tmp_path / "game.npz") == load(DATA / "unknowns.npz")


def written_file(tmp_path, **changes):
    content = json.loads((DATA / "unknowns.json").read_text()) | changes
    (tmp_path / "game.json").write_text(json.dumps(content))
    return tmp_path / "game.json"


@pytest.mark.parametrize(
    ("chance", "message"),
    [
        ("__import__('os').getcwd()", "unknown name '__import__'"),
        ("hti", "Did you mean 'hit'"),
        ("1 -", "a number or an unknown is needed before the end"),
        ("2 hit", "an operator is needed before 'hit'"),
        ("1 / hit", "cannot divide by hit"),
        ("1 / 0", "divides by zero"),
        ("hit ** 99999999", "a whole power of at most 12"),
        ("(" * 10_000, "is needed before"),
        ("1e999", "must be finite"),
        (None, "it must be"),
        (True, "must be a number"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_an_expression_in_a_file_is_parsed_and_never_evaluated(tmp_path, chance, message):
    with pytest.raises(InputError, match=rf"chances\[0\].*{message}"):
        load(written_file(tmp_path, chances=[[0, 0, 0, 0, chance]]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unknowns": {"hit": 0.5}}, r"unknowns\['hit'\] must be a range"),
        (
            {"chances": [[0, 0, 0, 0, "hit"], [0, 0, 0, 0, "1 - hit"]]},
            "lists the next state 0 twice",
        ),
        ({"chances": [[0, 0, 0, 7, 1]]}, r"chances\[0\]\[3\] is 7"),
        ({"chances": [[0, 0, 0, 0, 1]]}, r"state 0, actions \(1, 0\) sum to 0"),
        ({"weights": [0.5]}, "must be a dict"),
        ({"stationary": False}, "stationary is False"),
        ({"sparse_transition_rewards": [[0, 0, 0, 1, 1]]}, "list their own rewards"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load(written_file(tmp_path, **changes))


def test_a_distribution_of_one_outcome_cannot_be_varied():
    game = one_move({Outcome(0, 2.0): Unknown.distribution("sure", [1])[1]}, {})
    assert value_curves(game)[0].values.tolist() == [2] * 11


def test_solve_shows_how_the_value_moves(tmp_path, capsys):
    game, plot = DATA / "unknowns.json", tmp_path / "value.png"
    said = lmmg(capsys, "solve", game, "--vary", "hit", "--vary", "die", "--json", "--plot", plot)
    curves = json.loads(said.out)["sensitivity"]
    assert list(curves) == ["hit", "die[high]", "die[low]"]
    hit, high = (np.array(curves[name]["points"]) for name in ("hit", "die[high]"))
    assert hit[[0, -1]].tolist() == [0.6, 0.8]
    assert curves["hit"]["values"] == pytest.approx(hit * 0.0625 * (2 - hit))
    assert curves["die[high]"]["values"] == pytest.approx(0.91 * (1.25 * high - 0.25).clip(0))
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert " miss twice " in lmmg(capsys, "solve", game, "--sensitivity").out
    assert "named unknowns" in lmmg(capsys, "solve", "nim", "--sensitivity").err
