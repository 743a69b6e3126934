"""The loop's chance is independent of its players, and its seeded results stay as released."""

import numpy as np
import pytest
from pettingzoo.utils.wrappers import BaseParallelWrapper

import lmmg_envs
from learners import Learner, Plan, make_learner
from learners.experiments import play_against, self_play, train
from learners.experiments.runs import training
from lmmg_envs import Policy

pytestmark = pytest.mark.filterwarnings("ignore:there is no exact regret")
COIN = lmmg_envs.Game.from_transitions(np.full((2, 2, 2, 2), 0.5), [[[0, 0], [1, 1]]] * 2, 60)


class Watcher(Learner):
    saved = ()
    fits = None  # a setting, as in a program that knows nothing of the test of fit

    def __init__(self, model, seed=0, fits=3, takes="all"):
        super().__init__(model, seed=seed)
        self.fits, self.takes, self.arrivals = fits, takes, []

    def plan(self):
        return Plan(Policy.uniform(self.model))

    def learn(self, step, state, max_action, min_action, reward, after):
        self.arrivals.append(after)


def late_bet(wait):
    """Max takes 0.5, or bets. If min then plays 0, the bet wins 1 with chance 0.4 after a wait."""

    def successors(state, a, b):
        if state in ("won", "out") or (state == 0 and (a, b) != (0, 0)):
            return ["out", "out"]
        return ["won", "out"] if state == wait else [state + 1] * 2

    def reward(state, a, b):
        return (0.5 if a else 0.9 * b) if state == 0 else float(state == "won")

    return lmmg_envs.from_function(
        successors, reward, start=0, actions=([0, 1], [0, 1]), weights=[0.4, 0.6], horizon=wait + 2
    )


def sampling(seed, first_action_if):
    random = np.random.default_rng(seed)
    return lambda observations, masks: np.full(
        len(masks), int(not first_action_if(random.random()))
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_a_run_against_a_function_that_samples_with_its_seed_is_certified_truly(
    seed, tmp_path, monkeypatch
):
    """Tabulating the function puts its generator two draws ahead: at the bet's own toss."""
    monkeypatch.setattr(training, "_plot", lambda *_: None)
    options = {"settings": {"confidence": "likelihood"}, "seed": seed, "out": tmp_path}
    summary = train(late_bet(2), 300, opponent=sampling(seed, lambda u: u >= 0.6), **options)
    assert summary["guaranteed"]
    assert summary["gap"] <= summary["certificate"] + 1e-9


def test_a_function_that_samples_with_the_seed_does_not_foretell_the_environment():
    learner, moves = make_learner("q-learning", COIN.model, side="max"), []
    learner.learn = lambda *move: moves.append((move[3], move[5]))
    play_against(lmmg_envs.parallel_env(COIN), learner, sampling(0, lambda u: u < 0.5), 5)
    assert len(moves) == 300
    assert np.mean([b == after for b, after in moves]) == pytest.approx(0.5, abs=0.12)


def test_self_play_keeps_its_chance_unless_a_wrapper_may_share_it():
    bare, wrapped = Watcher(COIN.model), Watcher(COIN.model)
    self_play(lmmg_envs.parallel_env(COIN), bare, 1, seed=4)
    self_play(BaseParallelWrapper(lmmg_envs.parallel_env(COIN)), wrapped, 1, seed=4)
    assert bare.arrivals == (np.random.default_rng(4).random(60) >= 0.5).tolist()
    assert wrapped.arrivals != bare.arrivals


def test_a_learners_own_fits_is_not_taken_for_the_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_plot", lambda *_: None)
    assert self_play(lmmg_envs.parallel_env(COIN), Watcher(COIN.model), 1).fits is None
    summary = train(COIN, 2, out=tmp_path, learner=f"{__name__}:Watcher", settings={"fits": False})
    assert (summary["fits"], summary["refutation"]) == (None, None)
