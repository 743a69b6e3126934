"""policy_from_function: the Policy must be what the function really plays."""

import numpy as np
import pytest
from helpers.env_cases import (
    FORMS,
    aec_return,
    assert_mean_is,
    awkward,
    awkward_tables,
    built_in,
    line,
    parallel_return,
)
from helpers.notes import equal_returns
from scipy.special import softmax

import lmmg_envs
from lmmg_envs import InputError, Policy, policy_from_function

WEIGHTS = np.random.default_rng(0).normal(0, 1.5, (14, 3)).astype(np.float32)


def logits(observations, masks):
    return observations @ WEIGHTS


def unmasked(observations, masks):
    """A float32 network for the awkward games, which knows nothing of masks or padding."""
    return softmax(logits(observations, masks), axis=-1)


def uniform(observations, masks):
    return masks / masks.sum(axis=1, keepdims=True)


@pytest.mark.slow
@pytest.mark.parametrize("turn_based", [False, True])
@pytest.mark.parametrize(
    ("make", "play"), [(lmmg_envs.parallel_env, parallel_return), (lmmg_envs.env, aec_return)]
)
def test_the_exact_return_is_what_the_environments_pay(turn_based, make, play):
    game, random = awkward(turn_based), np.random.default_rng(0)
    env = make(game)
    env.reset(seed=0)

    def act(observation, mask):  # the Gumbel trick samples from the softmax
        return np.argmax(logits(observation, mask) + random.gumbel(size=3))

    totals = [play(env, act)["max_0"] for _ in range(6000)]
    assert_mean_is(totals, lmmg_envs.expected_return(game, policy_from_function(game, unmasked)))
    # The sample is large enough to tell the rule for illegal actions from renormalising.
    masked = policy_from_function(game, lambda o, m: uniform(o, unmasked(o, m) * m))
    with pytest.raises(AssertionError):
        assert_mean_is(totals, lmmg_envs.expected_return(game, masked))


def test_illegal_and_padding_probability_goes_to_the_lowest_legal_action():
    policy = policy_from_function(awkward(False), lambda o, m: [[0.5, 0.3, 0.2]] * len(m))
    assert policy.max[1, :3] == pytest.approx(np.array([[0.7, 0.3], [0.7, 0.3], [0, 1]]))
    assert policy.min[1, 2:5] == pytest.approx(np.array([[0, 0.8, 0.2], [0.8, 0, 0.2], [0, 0, 1]]))


def test_each_sides_exploitability_in_matching_pennies():
    game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[1, -1], [-1, 1]]], 1)
    policy = policy_from_function(game, lambda o, m: [[0.75, 0.25]], lambda o, m: [1])
    score = lmmg_envs.score(game, policy)
    assert (score.gap, score.max_exploitability, score.min_exploitability) == pytest.approx(
        (1.5, 0.5, 1.0)
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_nash_policy_read_through_observations_has_no_gap(form, tmp_path):
    game = built_in("soccer")
    nash, decode = lmmg_envs.solve(game).policy, lmmg_envs.env(game, observation=form).decode

    def look_up(observations, masks):
        rows = observations["observation"] if form == "dict" else observations
        return [getattr(nash, agent[:3])[step, state] for state, step, agent in map(decode, rows)]

    policy_from_function(game, look_up, observation=form).save(tmp_path / "policy.npz")
    assert lmmg_envs.duality_gap(game, Policy.load(tmp_path / "policy.npz")) < 1e-8


@equal_returns
def test_it_asks_only_where_play_can_be_and_there_is_a_choice():
    game, asked = line(["min", "max", "nobody"], [0, 0, 0]), []

    def record(observations, masks):
        asked.extend(map(lmmg_envs.env(game).decode, observations))
        assert masks.dtype == np.int8
        return uniform(observations, masks)

    policy_from_function(game, record)
    assert sorted(set(asked)) == [(0, 0, "min_0"), (1, 1, "max_0")]


def test_many_batches_land_in_the_right_rows_though_the_function_spoils_its_input():
    game, sizes = built_in("random_mixture", states=600, horizon=6), []

    def by_state(observations, masks):
        sizes.append(len(masks))
        masks[:] = 0
        return observations // 2 % 600 % 3

    policy = policy_from_function(game, by_state, observation="index")
    assert max(sizes) == 1024
    table = np.tile(np.eye(3)[np.arange(600) % 3], (6, 1, 1))
    assert np.array_equal(policy.at_nodes(game.model), Policy(table, table).at_nodes(game.model))


@pytest.mark.parametrize(
    "dress", [lambda a: a, lambda a: a[:, None], lambda a: np.eye(3, dtype=bool)[a], list]
)
def test_actions_in_any_dress_are_a_deterministic_policy(dress):
    game = awkward(False)
    policy = policy_from_function(game, lambda o, m: dress(np.full(len(m), 2, dtype=np.uint8)))
    legal = awkward_tables(False)["legal_min"][:6]
    assert policy.min[1, :6].argmax(axis=1).tolist() == [2 if row[2] else 1 for row in legal]
    assert np.isin(policy.min[1, :6], (0, 1)).all()


def test_the_side_with_fewer_actions_may_leave_out_the_padding():
    game = awkward(False)
    policy = policy_from_function(game, lambda o, m: uniform(o, m[:, :2]), uniform)
    assert policy == Policy.uniform(game.model)


def test_float32_rounding_passes_in_silence_and_is_normalised():
    for side in policy_from_function(awkward(False), unmasked).at_nodes(awkward(False).model):
        assert np.abs(side.sum(axis=1) - 1).max() < 1e-12


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (logits, "max_0 at step 0, state 0 holds -.*softmax"),
        (lambda o, m: np.exp(logits(o, m)), "sums to .*softmax"),
        (lambda o, m: np.where(m, 0.0, -np.inf), "-inf.*softmax"),
        (lambda o, m: unmasked(o, m) * m, "sums to"),
        (lambda o, m: np.zeros(m.shape), "sums to 0"),
        (lambda o, m: np.full(m.shape, np.nan), "holds nan"),
        (lambda o, m: unmasked(o, m).T, r"shape \(3, 10\).*shape \(10, 3\)"),
        (lambda o, m: unmasked(o, m)[0], "shape"),
        (lambda o, m: np.ones(len(m)), "float64.*integer actions"),
        (lambda o, m: np.full(len(m), 3), r"action 3, outside Discrete\(3\)"),
        (lambda o, m: np.full(len(m), -1), "action -1"),
        (lambda o, m: (np.zeros(len(m), dtype=int), None), "one array of numbers"),
        (lambda o, m: None, "one array of numbers"),
        ({"max_0": uniform}, "callable"),
    ],
)
def test_a_wrong_output_is_named(function, message):
    with pytest.raises(InputError, match=message):
        policy_from_function(awkward(False), function)


def test_sampled_actions_are_refused_rather_than_scored_as_a_pure_policy():
    random = np.random.default_rng(0)
    with pytest.raises(InputError, match="must return their probabilities"):
        policy_from_function(awkward(False), lambda o, m: random.integers(2, size=len(m)))


def test_it_needs_a_game():
    with pytest.raises(InputError, match="need a Game"):
        policy_from_function("soccer", uniform)


def impure_functions():
    random, memory = np.random.default_rng(0), {"calls": 0, "last": 0.0}

    def drifting(o, m):
        memory["calls"] += 1
        return softmax(logits(o, m) * (1 + 1e-4 * memory["calls"]), axis=1)

    def frame_stacked(o, m):
        before, memory["last"] = memory["last"], o[-1]
        return unmasked(o + before, m)

    return {
        "drifting": drifting,
        "frame_stacked": frame_stacked,
        "recurrent": lambda o, m: unmasked(np.cumsum(o, axis=0), m),
        "batch_norm": lambda o, m: unmasked(o - o.mean(axis=0), m),
        "dropout": lambda o, m: unmasked(o * (random.random(o.shape) > 0.1), m),
        "exploring": lambda o, m: np.eye(3)[1 * (random.random(len(m)) < 0.05)],
    }


@pytest.mark.parametrize("kind", impure_functions())
def test_memory_and_chance_are_refused(kind):
    with pytest.raises(InputError, match=r"max_0 at step .* changed between two calls"):
        policy_from_function(awkward(False), impure_functions()[kind], uniform)


def test_rounding_that_varies_with_the_batch_is_no_memory():
    def network(o, m):
        noise = np.random.default_rng(len(o)).normal(0, 1e-4, m.shape).astype(np.float32)
        return softmax(logits(o, m) + noise, axis=1)

    rough, plain = (policy_from_function(awkward(False), one) for one in (network, unmasked))
    assert rough.max == pytest.approx(plain.max, abs=1e-3)


def test_a_probability_that_a_solver_left_just_below_zero_is_repaired():
    game = lmmg_envs.load("inspection")
    with pytest.warns(lmmg_envs.InputNote, match="sums to 1.00001"):
        policy = policy_from_function(game, lambda o, m: np.tile([1 + 1e-5, -1e-5], (len(m), 1)))
    assert policy.max[0, game.model.initial.argmax()].tolist() == [1, 0]
