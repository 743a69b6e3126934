"""What Model and Game take, refuse and remark on."""

import copy
import itertools
import json
import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from helpers.env_cases import built_in
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import lmmg_envs
from lmmg_envs import FactoredFeatures, Game, GeneralFeatures, InputError, InputNote, Model, load


def one_shot(payoffs, **options):
    return Game.from_transitions(np.ones((1, *np.shape(payoffs), 1)), [payoffs], 1, **options)


@pytest.mark.parametrize("name", ["model", "weights", "theta", "fingerprint"])
def test_a_game_refuses_assignment(name):
    game, other = one_shot([[1, 2]]), one_shot([[3, 4]])
    with pytest.raises(InputError, match=f"{name} cannot be assigned"):
        setattr(game, name, getattr(other, name))
    game.name = "renamed"
    assert game == one_shot([[1, 2]])


def test_a_model_and_its_copies_refuse_every_assignment():
    for model in (built_in("nim").model, copy.deepcopy(built_in("nim").model)):
        for name in [*(key for key in vars(model) if key[0] != "_"), "rewards", "fingerprint"]:
            with pytest.raises(AttributeError, match="never changes"):
                setattr(model, name, object())
        with pytest.raises(ValueError, match="read-only"):
            model.legal_max[0, 0] = False


def signed(family, psi, bound):
    """Two states and one action each, with phi(s'|s) = psi[s']."""
    if family == "factored":
        return FactoredFeatures(psi, np.ones((2, 1, 1, len(psi[0]))), bound=bound)
    table = np.transpose(psi)[:, None, None, None]
    return GeneralFeatures(np.repeat(table, 2, axis=1), bound=bound)


@pytest.mark.parametrize("family", ["general", "factored"])
@pytest.mark.parametrize(
    ("psi", "least"),
    [
        ([[1, 0], [0, 1]], 0.5**0.5),  # theta = (1/2, 1/2)
        ([[2, 1], [-1, -1]], 2**0.5),  # the sums need theta_0 = 1, the signs theta_1 ≤ −1
    ],
)
def test_a_bound_is_refused_just_when_no_distribution_meets_it(family, psi, least):
    Model(signed(family, psi, least), np.zeros((2, 1, 1)), 2)
    with pytest.raises(InputError, match=f"too small.*at least {least:.6g}"):
        Model(signed(family, psi, least * 0.999), np.zeros((2, 1, 1)), 2)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_least_bound_is_that_of_a_quadratic_programme(seed):
    random = np.random.default_rng(seed)
    kernels, basis = random.dirichlet([0.3] * 5, (4, 5, 3, 3)), random.normal(size=(4, 4))
    phi = np.tensordot(basis, kernels, 1)
    flat, inside = phi.reshape(4, -1).T, np.linalg.solve(basis.T, np.full(4, 0.25))
    constraints = [
        {"type": "eq", "fun": lambda x: x @ basis.sum(axis=1) - 1},
        {"type": "ineq", "fun": lambda x: flat @ x},
    ]
    least = minimize(lambda x: x @ x, inside, constraints=constraints, tol=1e-12).fun ** 0.5
    Model(GeneralFeatures(phi, bound=least * 1.001), np.zeros((5, 3, 3)), 2)
    with pytest.raises(InputError, match="too small"):
        Model(GeneralFeatures(phi, bound=least * 0.999), np.zeros((5, 3, 3)), 2)


def test_each_step_may_need_its_own_theta():
    features = GeneralFeatures(np.reshape([[0, 1], [0, 2]], (1, 2, 1, 1, 2)), bound=1)
    Game(Model(features, np.zeros((2, 1, 1)), 2), [[1], [0.5]])
    with pytest.raises(InputError, match=r"no theta.*state 0.*state 1"):
        Model(features, np.zeros((2, 1, 1)), 2, stationary=True)


@pytest.mark.parametrize("rewards", [[[[0]], [[2]]], [[[[0]], [[0]]], [[[0]], [[2]]]]])
def test_a_reward_on_a_terminal_state_gets_a_note(rewards):
    with pytest.warns(InputNote, match=r"\[1\]\[0\]\[0\] is 2, but the state is terminal"):
        Game.from_transitions([[[[0, 1]]], [[[0, 1]]]], rewards, 2, terminal=[1])


@pytest.mark.parametrize("filler", [-np.inf, np.inf, np.nan, np.finfo(float).min])
def test_an_illegal_action_may_have_any_reward(filler, tmp_path):
    rewards, masks = [[1, filler], [filler, filler]], {"legal_max": [[1, 0]], "legal_min": [[1, 0]]}
    content = {"horizon": 1, "rewards": [rewards], "transitions": [[[[1]] * 2] * 2], **masks}
    (tmp_path / "game.json").write_text(json.dumps(content))
    np.savez(tmp_path / "game.npz", **content)
    clean = one_shot([[1, 0], [0, 0]], **masks)
    assert one_shot(rewards, **masks) == clean
    assert load(tmp_path / "game.json") == load(tmp_path / "game.npz") == clean
    mixture = Game.from_kernels(np.ones((1, 1, 2, 2, 1)), [1], [[rewards]], 1, **masks)
    assert lmmg_envs.solve(mixture).value == 1
    with pytest.raises(InputError, match=r"rewards\[0\]\[0\]\[1\] is"):
        one_shot(rewards, legal_max=[[1, 0]])


def test_fractions_and_decimals_are_numbers():
    thirds = np.full((3, 1, 2, 3), Fraction(1, 3))
    game = Game.from_transitions(thirds, [[[Decimal("0.5"), Fraction(1, 4)]]] * 3, 2)
    assert lmmg_envs.solve(game).value == pytest.approx(0.5)
    assert lmmg_envs.Policy(thirds[:, 0], thirds[:, 0]).max[0, 0, 0] == 1 / 3
    with pytest.raises(InputError, match=r"\[1\] is '2'"):
        one_shot(np.array([[Fraction(1), "2"]], dtype=object))


def test_an_index_is_in_range_and_may_be_a_0d_array():
    game = built_in("soccer")
    for place, size in enumerate([5, 115, 5, 5]):
        for wrong in (-1, size, 0.5):
            with pytest.raises(InputError, match=r"^(step|state|m.._action) must be"):
                game.transition(*(wrong if i == place else 0 for i in range(4)))
    for show in (game.model.state_name, game.view.label):
        assert show(np.array(3)) == show(3)
        with pytest.raises(InputError, match="from 0 to 114"):
            show(-1)
    assert np.array_equal(
        game.transition(*map(np.array, (4, 1, 2, 3))), game.transition(4, 1, 2, 3)
    )


@pytest.mark.parametrize("name", lmmg_envs.names())
def test_built_in_games_give_no_note(name):
    with warnings.catch_warnings(record=True, action="always") as notes:
        load(name)
    assert notes == []


def test_a_pitch_too_wide_for_its_horizon_gets_a_note():
    with pytest.warns(InputNote, match="nothing can happen within horizon=5"):
        load("soccer", width=8, height=1)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_note_comes_just_when_all_episodes_pay_alike(seed):
    random = np.random.default_rng(seed)
    after, rewards = random.integers(5, size=(5, 2, 1)), 1.0 * (random.random((5, 2, 1)) < 0.15)
    rewards[4] = 0
    episodes = set()
    for actions in itertools.product(range(2), repeat=3):
        state, paid = 0, []
        for action in actions:
            paid.append(rewards[state, action, 0])
            state = state if state == 4 else after[state, action, 0]
        episodes.add(tuple(paid))
    with warnings.catch_warnings(record=True, action="always") as notes:
        Game.from_transitions(np.eye(5)[after], rewards, 3, terminal=[4])
    assert len(notes) == (len(episodes) == 1)


def test_a_horizon_that_no_episode_can_use_gets_a_note():
    with pytest.warns(InputNote, match="horizon=9 adds nothing"):
        built_in("nim").with_horizon(9)
