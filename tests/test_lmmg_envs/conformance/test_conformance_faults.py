"""For each check, something broken on purpose that it must catch."""

import math
from collections import Counter
from functools import partial

import numpy as np
import pytest
from helpers import broken_envs as broken
from helpers.notes import equal_returns, unpaid_rewards
from scipy import stats

from lmmg_envs import FactoredFeatures, Game, GeneralFeatures, Model, load
from lmmg_envs.conformance import sampling
from lmmg_envs.conformance.linearity import distinct_thetas
from lmmg_envs.conformance.runner import CHECKS, run_one
from lmmg_envs.conformance.subject import Subject, subject_of
from lmmg_envs.envs.aec import AECGameEnv
from lmmg_envs.envs.episode import Episode
from lmmg_envs.envs.parallel import ParallelGameEnv


def verdict(name, source, seed=0):
    one = next(one for one in CHECKS if one.__name__ == name)
    if isinstance(source, Subject):
        return run_one(one, source)
    with subject_of(source, {}, seed) as subject:
        return run_one(one, subject)


def coin(heads=0.5, horizon=4):
    """Two states and 2 × 2 actions. Kernel i leads to state i."""
    kernels = np.zeros((2, 2, 2, 2, 2))
    kernels[0, ..., 0] = kernels[1, ..., 1] = 1
    weights = np.stack([heads, 1 - np.asarray(heads)], axis=-1)
    return Game.from_kernels(kernels, weights, np.arange(8.0).reshape(2, 2, 2), horizon)


def factored_coin():
    psi, mu = [[0.5, 0.5], [0.5, -0.5]], np.ones((2, 1, 1, 2))
    return Game(Model(FactoredFeatures(psi, mu, bound=3), np.zeros((2, 1, 1)), 3), [1, 0.2])


def claiming(claimed, actual):
    """A factory of environments that play `actual` and say that they are `claimed`."""

    def make():
        env = ParallelGameEnv(actual)
        vars(env)["game"] = claimed
        return env

    return make


def changed(game, **parts):
    model = game.model
    return Game(Model(model.features, **(model.parts() | parts)), game.weights[0])


def past_validation(game, weights):
    game._weights = np.array(weights, dtype=float)
    return game


def bad_kernels():
    """Their even mixture is still a distribution."""
    game = coin()
    game.model.features._table.data[:2] = 1.2, 0.8
    return game


def scaled_too_little():
    game = coin()
    game.model.features.scale *= 0.999
    return game


def two_versions_of_phi():
    game = coin()
    game.model.features.successors = lambda cell: (np.arange(2), np.eye(2)[::-1])
    return game


class OppositeAEC(AECGameEnv):
    def step(self, action):
        super().step(1 - action)


def aec_plays_other_actions():
    game = coin()
    return Subject("coin", 0, partial(ParallelGameEnv, game), partial(OppositeAEC, game), game)


def fixed(factory):
    return lambda: factory


FAULTS = [
    ("parallel_api", fixed(broken.NewSpaceEachTime), "exact same space"),
    ("aec_api", fixed(broken.WrongDtype), "observation"),
    ("parallel_seed", fixed(broken.IgnoresSeed), "Incorrect observations"),
    ("aec_seed", fixed(broken.IgnoresSeed), "Incorrect observation"),
    ("state", fixed(broken.StateEscapes), "outside"),
    ("render", fixed(broken.RendersNothing), "render_test.py"),
    ("max_cycles", fixed(broken.OneStepTooMany), "do not last 4 cycles"),
    ("max_cycles", fixed(broken.OneStepTooFew), "do not last 4 cycles"),
    ("episode_length", fixed(broken.OneStepTooMany), "goes on after step 1"),
    ("episode_length", fixed(broken.OneStepTooFew), "truncated after step 3"),
    ("episode_length", fixed(broken.TerminatesOneStepEarly), "no episode lasts 4 steps"),
    ("episode_length", lambda: claiming(coin(), coin(horizon=5)), "goes on after step 4"),
    ("episode_length", lambda: claiming(coin(), changed(coin(), terminal=[1])), "ends after"),
    ("observations", fixed(broken.LastObservationEscapes), "outside Box"),
    ("zero_sum", fixed(broken.RewardsLeak), "after step 5"),
    ("zero_sum", fixed(broken.PaysNan), "nan"),
    ("masks", fixed(broken.EmptyMask), "allows no action after step 3"),
    ("masks", fixed(broken.FloatMask), "float64"),
    ("masks", fixed(broken.LongMask), "for 2 actions"),
    ("masks", fixed(broken.NoMaskAtReset), "no action_mask at reset"),
    ("overwriting", fixed(broken.OneBuffer), "handed out at reset, was overwritten"),
    ("replay", fixed(broken.RemembersLastEpisode), "differ in rewards"),
    ("pickling", fixed(broken.HoldsALambda), "cannot be pickled"),
    ("pickling", fixed(broken.CopyForgetsItsLimit), "differ in live"),
    ("rules", lambda: claiming(coin(), changed(coin(), rewards=np.ones((2, 2, 2)))), "was paid"),
    ("rules", lambda: claiming(coin(), changed(coin(), legal_min=[[1, 1], [0, 1]])), "mask"),
    ("apis_agree", aec_plays_other_actions, "AEC pays"),
    ("kernels", bad_kernels, "kernel 0 sums to 1.2"),
    ("kernels", lambda: past_validation(coin(), [0.5, 0.499]), "sums to 0.999"),
    ("kernels", lambda: past_validation(coin(), [1.1, -0.1]), "weight -0.1"),
    ("kernels", lambda: past_validation(coin(), [[0.5, 0.5]] * 3 + [[1, 1]]), "step 3 sums to 2"),
    ("kernels", lambda: past_validation(factored_coin(), [1, 2]), "probability -0.5"),
    ("kernels", two_versions_of_phi, "phi_V is not"),
    ("feature_norm", scaled_too_little, "‖phi_V‖ = 1.001"),
    ("theta_norm", lambda: past_validation(factored_coin(), [1, 3]), "but B ="),
    ("theta_norm", lambda: past_validation(coin(), [np.nan, 1]), "nan"),
    ("transitions", lambda: claiming(coin(1.0), coin(0.999)), "of probability 0"),
    ("transitions", lambda: claiming(coin(0.5), coin(0.55)), "p ≤"),
    ("transitions", lambda: claiming(coin([0.5] * 3 + [1]), coin([0.6, 0.4, 0.5, 1])), "at step"),
    (
        "transitions",
        lambda: claiming(*(changed(coin(), initial_state=[p, 1 - p]) for p in (0.5, 0.6))),
        "at reset",
    ),
]


@pytest.mark.slow
@equal_returns
@unpaid_rewards
@pytest.mark.parametrize(("name", "source", "cause"), FAULTS)
def test_the_fault_is_caught(name, source, cause):
    result = verdict(name, source())
    assert result.status == "failed", result
    assert cause in result.detail


def test_every_check_has_a_fault():
    assert {fault[0] for fault in FAULTS} == {one.__name__ for one in CHECKS}


@pytest.mark.parametrize("name", ["kernels", "feature_norm", "theta_norm", "rules", "transitions"])
@pytest.mark.parametrize("game", [coin, factored_coin])
def test_the_same_games_pass_unbroken(name, game):
    assert verdict(name, claiming(game(), game())).status == "passed"


def test_copies_that_share_their_chance_are_caught(monkeypatch):
    monkeypatch.setattr(Episode, "__getstate__", lambda self: vars(self))
    assert "repeats the original's chance" in verdict("pickling", coin()).detail


def test_a_copy_that_loses_its_place_is_caught(monkeypatch):
    sound = Episode.__getstate__
    monkeypatch.setattr(Episode, "__getstate__", lambda self: sound(self) | {"step": 0})
    assert "mid-episode" in verdict("pickling", coin()).detail


def test_a_norm_that_is_true_but_not_provable_is_not_failed():
    # phi_V = (V0 + V1, V0 − V1) / 2 has norm at most 1, though each coordinate can reach 1.
    phi = np.broadcast_to(np.reshape([[0.5, 0.5], [0.5, -0.5]], (2, 1, 1, 1, 2)), (2, 2, 1, 1, 2))
    game = Game(Model(GeneralFeatures(phi, bound=2), np.zeros((2, 1, 1)), 2), [1, 0])
    game.model.features.scale = 1.0
    result = verdict("feature_norm", game)
    assert result.status == "passed"
    assert "1.41421" in result.warnings[0]


def test_slightly_wrong_weights_are_caught_though_cells_seldom_repeat():
    game = load("soccer")
    wrong = game.with_weights(0.9 * game.weights[0] + 0.1 / game.model.dimension)
    assert verdict("transitions", claiming(game, wrong)).status == "failed"


@equal_returns
def test_one_wrong_cell_is_caught():
    table = np.full((4, 2, 2, 4), 0.25)
    wrong = table.copy()
    wrong[2, 1, 0] = 0.1, 0.4, 0.4, 0.1
    games = [Game.from_transitions(one, np.zeros((4, 2, 2)), 10) for one in (table, wrong)]
    assert "state 2, actions (1, 0)" in verdict("transitions", claiming(*games)).detail


@pytest.mark.parametrize("heads", [0.3, [0.3, 0.9, 0.5, 0.5]])
def test_the_bets_are_fair_so_the_false_alarm_rate_holds(heads):
    """Ville's inequality needs a mean wealth of at most 1. Here it is summed over all outcomes."""
    game = coin(heads)
    thetas = distinct_thetas(game)
    origins = [sampling._Origin(0, 0), sampling._Origin(min(1, len(thetas) - 1), 5)]
    chances = [game.weights[origin.step, 0] for origin in origins]
    mean = 0.0
    for counts in np.ndindex(7, 7):
        draws = {o: +Counter({0: k, 1: 6 - k}) for o, k in zip(origins, counts, strict=True)}
        wealth = sum(math.exp(bet.log_wealth) for bet in sampling._bets(game, [thetas], draws))
        mean += wealth * stats.binom.pmf(counts, 6, chances).prod()
    # Two cells hold 1/4 and 1/12. Trends hold a half, less the shares of two unplayed steps.
    assert mean == pytest.approx(1 / 4 + 1 / 12 + (1 / 2 if len(thetas) == 1 else 3 / 8))
