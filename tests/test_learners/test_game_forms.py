"""Learning games with rewards on transitions, with a discount, and with no horizon."""

import copy

import gymnasium
import numpy as np
import pytest
from helpers.dense import FAMILIES, infinite_horizon_game, paying_game, remade
from helpers.notes import equal_returns, unpaid_rewards
from helpers.random_sets import around, random_policy
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo import ParallelEnv

import lmmg_envs
from learners import CertifiedNash, ModelMismatch, NashUCRL, make_learner
from learners.backends import backend_named
from learners.confidence.regression import TargetSamples
from learners.data import Transitions
from learners.experiments import self_play
from learners.planning import first_order, infinite_horizon
from learners.planning.proof import prove
from learners.support.scaling import RewardScaling
from lmmg_envs import Game, InputError, InputNote, Outcome

pytestmark = unpaid_rewards

FORMS = ("paying", "discount", "both", "no horizon", "no horizon and paying")


def game_of(form, seed, family="mixture"):
    options = {"plain": seed % 4 == 0, "turns": seed % 3 == 0}
    if "no horizon" in form:
        game = infinite_horizon_game(seed, family, discount=0.7, **options)[0]
    else:
        game = paying_game(seed, family, **options)[0]
    if form in ("discount", "no horizon"):
        game = remade(game, sparse_transition_rewards=None)
    return remade(game, discount=0.7) if form in ("discount", "both") else game


def run(game, learner, episodes, **options):
    cut = {} if game.model.horizon else {"max_cycles": 10}
    env = lmmg_envs.parallel_env(game, observation="index", **cut)
    return self_play(env, learner, episodes, game=game, **options)


def exact(game, policy):
    upper, lower = (lmmg_envs.best_response(game, policy, side).value for side in ("max", "min"))
    own = lmmg_envs.expected_return(game, policy)
    return upper - lower, lower, upper, own, own


@pytest.mark.slow
@pytest.mark.parametrize("tables", [30_000_000, 0], ids=["first order", "intervals"])
@settings(max_examples=80)
@given(
    st.sampled_from(FORMS),
    st.sampled_from(FAMILIES),
    st.integers(0, 10**6),
    st.sampled_from([1e-13, 1e-4, 0.02, 0.2, 3.0]),
)
def test_every_bound_holds_with_theta_on_the_edge_of_the_set(tables, form, family, seed, size):
    game, random = game_of(form, seed, family), np.random.default_rng(seed)
    policy = random_policy(game.model, random)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(first_order, "_MOST_ENTRIES", tables)
        proof = prove(RewardScaling(game.model), around(game, size, random, seed % 2), policy)
    truth = exact(game, policy)
    margins = np.subtract(proof, truth) * [1, -1, 1, -1, 1]
    assert margins.min() >= -1e-8
    if size < 1e-12:  # with no horizon, the sweeps stop within a share of the gap
        assert margins.max() <= 1e-6 + ("no horizon" in form) * 0.01 * truth[0]


@pytest.mark.slow
@pytest.mark.parametrize("extrapolations", [600, 30, 4], ids=lambda count: f"{count} sweeps")
@settings(max_examples=20)
@given(
    st.sampled_from(FAMILIES),
    st.integers(0, 10**6),
    st.sampled_from([0.995, 0.9999]),
    st.sampled_from([1e-13, 1e-6, 1e-3, 0.05]),
)
def test_near_a_discount_of_one_too_however_the_extrapolation_went(
    extrapolations, family, seed, discount, size
):
    game = infinite_horizon_game(seed, family, discount=discount, plain=seed % 4 > 0)[0]
    random, stakes = np.random.default_rng(seed), 1 / (1 - discount)
    policy = random_policy(game.model, random)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(infinite_horizon, "_MOST_EXTRAPOLATIONS", extrapolations)
        proof = prove(RewardScaling(game.model), around(game, size, random, True), policy)
    margins = np.subtract(proof, exact(game, policy)) * [1, -1, 1, -1, 1]
    assert margins.min() >= -1e-8 * stakes
    if size < 1e-12 and extrapolations == 600:
        assert margins.max() <= 1e-3 * stakes


CASES = [(form, "certified", {}) for form in FORMS] + [
    ("no horizon and paying", "certified", {"goal": "certificate"}),
    ("both", "certified", {"goal": "certificate"}),
    *(("both", "nash-ucrl", {"confidence": name}) for name in ("paper", "tight")),
]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("form", "name", "options"), CASES)
def test_certificates_hold_and_shrink_and_a_copy_goes_on_exactly(form, name, options, family):
    game = game_of(form, 1 + FAMILIES.index(family), family)
    learner = make_learner(name, game.model, backend="compiled", **options)
    first = run(game, learner, 15)
    twin = make_learner(name, game.model, backend="compiled", **options)
    twin.set_state(copy.deepcopy(learner.get_state()))
    assert run(game, twin, 5).history == run(game, learner, 5).history
    last = run(game, learner, 100)
    for record in [*first.history, *last.history, last]:
        assert record.gap <= record.certificate + 1e-9
    assert last.guaranteed
    assert learner.confidence_set.region().distance(game.weight_blocks()) <= 1
    if options.get("confidence") != "paper":
        assert last.certificate < first.history[0].certificate


def slot_machines(weights, **objective):
    """One state. Arm 0 pays 1 or 0, by the kernel; arm 1 pays 0.5."""

    def pull(state, arm, _):
        return [{Outcome(0, 0.5 if arm else prize): 1} for prize in (1.0, 0.0)]

    return lmmg_envs.from_function(
        pull, lambda *_: 0, start=0, actions=([0, 1], [0]), weights=weights, **objective
    )


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.25, 0.75])
@pytest.mark.parametrize(
    ("objective", "name", "options"),
    [
        ({"horizon": 1}, "nash-ucrl", {"confidence": "tight"}),
        ({"horizon": 1}, "nash-ucrl", {"confidence": "likelihood"}),
        ({"horizon": 1}, "nash-ucrl", {"bonus_scale": 0.003}),
        ({"horizon": 1}, "certified", {}),
        ({"discount": 0.5}, "certified", {}),
    ],
)
def test_rewards_alone_tell_the_kernels_apart(objective, name, options, chance):
    game = slot_machines([chance, 1 - chance], **objective)
    result = run(game, make_learner(name, game.model, **options), 3_000, target_gap=0.15)
    assert result.reached_target
    assert result.gap == pytest.approx(0, abs=1e-9)


def test_a_sample_by_hand():
    """Arm 0 pays ½ ± ½, and γV = 1. So the kernels give 1.5 and 0.5, and here the first paid."""
    unrolled = slot_machines([0.5, 0.5], horizon=2, discount=0.5).model.unrolled
    batch = Transitions.of(unrolled, [0, 0, 0, 0, 0, 1.0])
    sampler = TargetSamples(unrolled, backend_named("cvxpy"))
    x, y, spread = sampler(batch, np.full((1, 3, 1), 2.0), with_squares=True)
    assert x.tolist() == [[[1.5, 0.5]], [[2.25, 0.25]]]
    assert (y.tolist(), spread.tolist()) == ([[1.5], [2.25]], [[1], [2]])


def test_a_reward_that_no_outcome_pays_is_a_mismatch():
    learner = NashUCRL(slot_machines([0.5, 0.5], horizon=1).model)
    with pytest.raises(ModelMismatch, match=r"reward was 0.9; the nearest .* is 1"):
        learner.observe(0, 0, 0, 0, 0.9, 0)


def test_rewards_that_no_weights_explain_refute_the_model():
    """Both kernels pay 1 at least 80% of the time, and the data half of it."""
    game = lmmg_envs.from_function(
        lambda *_: [{Outcome(0, 1): p, Outcome(0, 0): 1 - p} for p in (0.8, 0.9)],
        lambda *_: 0,
        start=0,
        actions=([0], [0]),
        weights=[0.5, 0.5],
        horizon=1,
    )
    learner = CertifiedNash(game.model)
    with pytest.warns(InputNote, match="with the transition reward"):  # noqa: PT031
        for sample in range(300):
            learner.observe(0, 0, 0, 0, sample % 2, 0)
        assert (learner.fits, learner.guaranteed) == (False, False)


@pytest.mark.slow
def test_an_offset_in_the_rewards_of_outcomes_does_not_stop_learning():
    game = paying_game(4, plain=True)[0]
    rows = np.array(game.model.parts()["sparse_transition_rewards"])
    rows[:, -1] *= 0.01
    small = remade(game, rewards=0.9 + 0.01 * game.model.rewards, sparse_transition_rewards=rows)
    plain, moved = (run(each, CertifiedNash(each.model), 300).certificate for each in (game, small))
    assert moved < 0.03 * plain


class Lake(ParallelEnv):
    """Gymnasium's own FrozenLake, with an idle second player."""

    possible_agents = ("walker", "idle")

    def __init__(self):
        self.lake = gymnasium.make("FrozenLake-v1", max_episode_steps=20)

    def reset(self, seed=None, options=None):
        return dict.fromkeys(self.possible_agents, self.lake.reset(seed=seed)[0]), {}

    def step(self, actions):
        seen, reward, ended, cut, _ = self.lake.step(actions["walker"])
        seen, ended, cut = (dict.fromkeys(self.possible_agents, x) for x in (seen, ended, cut))
        return seen, {"walker": reward, "idle": -reward}, ended, cut, {}


def lake_game(env, *, tabular=False, **objective):
    """From the lake's own table: a kernel for each way to slip, or else nothing known."""
    kernels, paid = np.zeros((3, 16, 4, 1, 16)), np.zeros((16, 4, 1, 16))
    for state, moves in env.lake.unwrapped.P.items():
        for action, outcomes in moves.items():
            for kernel in range(3):
                _, after, reward, _ = outcomes[kernel % len(outcomes)]
                kernels[kernel, state, action, 0, after], paid[state, action, 0, after] = 1, reward
    options = objective | {"transition_rewards": paid, "terminal": [5, 7, 11, 12, 15]}
    if tabular:
        return Game.from_transitions(kernels.mean(axis=0), None, **options)
    return Game.from_kernels(kernels, [1 / 3] * 3, np.zeros((16, 4, 1)), **options)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["regret", "certificate"])
def test_the_real_frozen_lake_is_learned_as_a_plain_table(goal):
    env = Lake()
    game = lake_game(env, tabular=True, horizon=20)
    learner = CertifiedNash(game.model, goal=goal, backend="compiled")
    result = self_play(env, learner, 2_000, game=game, state_of=int)
    assert result.guaranteed
    assert result.gap <= 0.1 * lmmg_envs.solve(game).value
    assert result.gap <= result.certificate < 1


@pytest.mark.slow
@pytest.mark.parametrize("objective", [{"horizon": 20}, {"horizon": None, "discount": 0.8}])
def test_the_real_frozen_lake_is_learned(objective):
    env = Lake()
    game = lake_game(env, **objective)
    target = 0.2 * lmmg_envs.solve(game).value
    result = self_play(
        env, CertifiedNash(game.model), 5_000, game=game, state_of=int, target_gap=target
    )
    assert result.guaranteed
    assert result.gap <= result.certificate <= target


@equal_returns
def test_one_hot_cells_are_estimated_from_their_counts():
    """Arm 0 reaches the prize 3 times in 4, and arm 1 once. With V = 0 no regression could tell."""
    transitions = np.zeros((2, 2, 1, 2))
    transitions[..., 0] = 1
    model = Game.from_transitions(transitions, [[[0], [0]], [[1], [1]]], 2).model
    learner = CertifiedNash(model)
    for arm, after in [(0, 1), (0, 1), (0, 1), (0, 0), (1, 1), (1, 0), (1, 0), (1, 0)]:
        learner.observe(0, 0, arm, 0, 0, after)
    learner.begin_episode()
    estimate = learner.estimated_weights().estimate[0].reshape(4, 2)
    assert estimate[:2, 1] == pytest.approx([3.5 / 5, 1.5 / 5])


@pytest.mark.parametrize(
    ("name", "objective", "message"),
    [
        ("nash-ucrl", {"discount": 0.9}, "NashUCRL cannot .* no horizon; .*'certified'"),
        ("certified", {"criterion": "average"}, "CertifiedNash cannot .* average"),
        ("nash-vi", {"horizon": 2}, "NashVI cannot .* depend on the outcome"),
    ],
)
def test_the_rest_is_refused_by_name(name, objective, message):
    with pytest.raises(InputError, match=message):
        make_learner(name, slot_machines([0.5, 0.5], **objective).model)
