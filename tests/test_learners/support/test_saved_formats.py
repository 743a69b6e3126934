"""The keys of a saved learner stay, and what an earlier release saved goes on as it began."""

import json

import numpy as np
import pytest
from helpers import kept_play
from helpers.dense import DATA, FOR_MIXTURES
from helpers.kept_learners import ABOUT, SINCE_FORMAT_3, assert_holds_all_of
from helpers.notes import unpaid_rewards

import lmmg_envs
from learners import NashUCRL, make_learner
from learners.experiments import self_play

pytestmark = unpaid_rewards

MIXTURE = DATA / "games-format-1" / "mixture.json"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("confidence", FOR_MIXTURES)
def test_a_kept_learner_opens_whole(confidence, version):
    path = DATA / f"nash-ucrl-format-{version}" / f"{confidence}.npz"
    assert_holds_all_of(NashUCRL.load(path, lmmg_envs.load(MIXTURE).model), path)


@pytest.mark.parametrize("confidence", FOR_MIXTURES)
def test_a_new_learner_is_saved_under_the_kept_keys(confidence):
    state = NashUCRL(lmmg_envs.load(MIXTURE).model, confidence).get_state()
    with np.load(DATA / "nash-ucrl-format-2" / f"{confidence}.npz") as kept:
        assert state.keys() - ABOUT - SINCE_FORMAT_3 == kept.keys() - ABOUT


@pytest.mark.parametrize("confidence", ["scaled", "tight"])
def test_format_1_goes_on_under_the_scaling_that_it_began_with(confidence):
    """The samples played 120 lazy episodes of a game with rewards near 0.9, which were not scaled
    then. next.json has the certificates logged in the 20 episodes that followed."""
    folder = DATA / "nash-ucrl-format-1" / "offset"
    game = lmmg_envs.load(folder / "game.json")
    learner = NashUCRL.load(folder / f"{confidence}.npz", game.model)
    assert learner.scaling.scale == 1 != NashUCRL(game.model).scaling.scale
    history = self_play(lmmg_envs.parallel_env(game), learner, 20).history
    expected = json.loads((folder / "next.json").read_text())[confidence]
    assert [record.certificate for record in history] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("key", kept_play.LEARNERS)
def test_a_kept_learner_goes_on_as_it_did_in_format_2(key, version):
    """next.json has the certificates that followed, from the release that wrote format 2."""
    game, (name, settings) = kept_play.game(), kept_play.LEARNERS[key]
    new, path = make_learner(name, game.model, **settings), DATA / f"learners-format-{version}"
    learner = type(new).load(path / f"{key}.npz", game.model)
    if version == 3:
        assert_holds_all_of(learner, path / f"{key}.npz")
        with np.load(path / f"{key}.npz") as kept:
            assert new.get_state().keys() - ABOUT == kept.keys() - ABOUT
    expected = json.loads((DATA / "learners-format-2" / "next.json").read_text())[key]
    assert kept_play.play(game, learner, 12) == pytest.approx(expected, rel=1e-6)
    assert learner.fits is (True if learner.guaranteed else None)


def test_format_2_keeps_the_starts_that_it_had_counted():
    game = lmmg_envs.load(MIXTURE)
    with np.load(DATA / "nash-ucrl-format-2" / "tight.npz") as kept:
        waiting = np.count_nonzero(kept["fit.waiting"][::6] == 0)
    learner = NashUCRL.load(DATA / "nash-ucrl-format-2" / "tight.npz", game.model)
    assert learner.get_state()["fit.evidence.starts"].sum() == learner.episodes - waiting > 0
