"""CertifiedNash: its guarantee, its two goals, and going on after a save or an interruption."""

import copy
import itertools

import numpy as np
import pytest
from helpers.cutting import cut_at
from helpers.dense import DATA, FAMILIES, random_game
from helpers.kept_learners import assert_holds_all_of
from helpers.notes import unpaid_rewards
from helpers.two_tosses import two_tosses

import lmmg_envs
from learners import CertifiedNash, NashUCRL
from learners.certified import GOALS
from learners.experiments import self_play
from learners.experiments.play.self_play import audit
from learners.planning.first_order import FirstOrderBackup
from lmmg_envs import Game, InputError, Policy

pytestmark = unpaid_rewards


def play(game, learner, episodes, target_gap=None):
    env = lmmg_envs.parallel_env(game, observation="index")
    return self_play(env, learner, episodes, game=game, target_gap=target_gap)


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS)
def test_every_family_is_covered(goal):
    for seed, family in zip(range(8), itertools.cycle(FAMILIES)):
        game, _ = random_game(seed, family, plain=seed % 5 == 0, turns=seed % 3 == 0)
        learner = CertifiedNash(game.model, goal=goal, backend="compiled", seed=seed)
        assert not audit(game, learner, 60).failed
        assert learner.guaranteed
        assert learner.confidence == {"mixture": "likelihood", "one_hot": "counts"}.get(
            family, "tight"
        )


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("delay", [0, 1])
def test_coverage_fails_without_the_second_order_terms(goal, delay, monkeypatch):
    game = two_tosses(0.8, delay)

    def exceeded():
        learners = (CertifiedNash(game.model, goal=goal, seed=seed) for seed in range(3))
        return [audit(game, learner, 15).exceeded for learner in learners]

    assert not any(exceeded())
    monkeypatch.setattr(FirstOrderBackup, "_second_order", lambda _, x: np.zeros(x.shape[:2]))
    assert all(exceeded())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "target", "limit"),
    [("nim", 0.01, 500), (DATA / "benchmark.json", 0.2, 1_500)],
    ids=["pure", "mixed"],
)
def test_a_proof_comes_long_before_nash_ucrls(source, target, limit):
    game = lmmg_envs.load(source)
    result = play(game, CertifiedNash(game.model, backend="compiled"), limit, target)
    assert result.gap <= result.certificate <= target
    rival = play(game, NashUCRL(game.model, "likelihood", "compiled"), result.episodes)
    assert rival.certificate > 1.5 * target


def test_it_opens_the_lock_with_little_regret():
    game = lmmg_envs.load("combination_lock")
    result = play(game, CertifiedNash(game.model), 300)
    assert result.gap < 1e-9
    assert result.regret < 0.15 * 300 * lmmg_envs.duality_gap(game, Policy.uniform(game.model))


def test_a_value_targeted_set_does_not_leave_it_stuck_on_a_wrong_estimate():
    """Here the estimate settles at a gap of 0.1, until its own return is known well enough."""
    game = lmmg_envs.load("tabular", seed=3)
    result = play(game, CertifiedNash(game.model, backend="compiled"), 3_000)
    assert min(record.gap for record in result.history[-20:]) < 0.05


def test_a_target_implies_the_goal_unless_one_was_chosen(tmp_path):
    game = two_tosses(0.8)
    for chosen, goals in [({}, GOALS), ({"goal": "regret"}, ("regret", "regret"))]:
        CertifiedNash(game.model, **chosen).save(tmp_path / "learner.npz")
        learner = CertifiedNash.load(tmp_path / "learner.npz", game.model)
        for target, goal in zip((None, 0.01), goals, strict=True):
            play(game, learner, 1, target)
            assert learner.settings["goal"] == goal
    with pytest.raises(InputError, match="goal"):
        CertifiedNash(game.model, goal="proof")


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("family", ["mixture", "general"])
def test_a_saved_learner_goes_on_exactly(goal, family, tmp_path):
    game, _ = random_game(4, family)
    learner = CertifiedNash(game.model, goal=goal, backend="compiled")
    play(game, learner, 30)  # the next episode is between two plans
    learner.save(tmp_path / "learner.npz")
    loaded = CertifiedNash.load(tmp_path / "learner.npz", game.model)
    assert play(game, loaded, 15).history == play(game, learner, 15).history
    np.testing.assert_equal(loaded.get_state(), learner.get_state())


def test_a_kept_learner_opens_whole():
    path = DATA / "certified-format-2.npz"
    game = lmmg_envs.load(DATA / "games-format-1" / "mixture.json")
    assert_holds_all_of(CertifiedNash.load(path, game.model), path)


@pytest.mark.parametrize("goal", GOALS)
def test_a_game_that_always_ends_early(goal):
    kernels = np.zeros((2, 2, 2, 2, 2))
    kernels[..., 1] = 1
    game = Game.from_kernels(kernels, [0.5, 0.5], [np.eye(2), np.zeros((2, 2))], 3, terminal=[1])
    assert play(game, CertifiedNash(game.model, goal=goal), 2).certificate < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS)
def test_after_an_exception_it_is_right_or_refuses(goal):
    game = two_tosses(0.8)
    start = CertifiedNash(game.model, goal=goal)
    play(game, start, 1)
    went_on = 0
    for line in itertools.count(1, 7):
        learner = copy.deepcopy(start, {id(game.model): game.model})
        if not cut_at(line, learner.begin_episode):
            break
        assert lmmg_envs.duality_gap(game, learner.policy) <= learner.certificate + 1e-9
        try:
            policy, certificate = learner.begin_episode()
        except InputError:
            assert not learner.confidence_set.whole
            continue
        went_on += 1
        assert lmmg_envs.duality_gap(game, policy) <= certificate + 1e-9
        assert policy.max[0, 0, learner.act(0, 0)[0]] > 0
    assert went_on > 50
