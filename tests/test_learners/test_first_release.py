"""Programs and runs of the first release, which later ones must not break."""

import inspect
import json
import shutil

import pytest
from helpers.dense import DATA
from helpers.own_learners import Dyna

import lmmg_envs
from learners import Learner, NashUCRL, OneSidedLearner, VLearning, make_learner
from learners.experiments import resume, self_play, train

TURNS = DATA / "turns.json"


def play(learner, episodes):
    return self_play(lmmg_envs.parallel_env(TURNS), learner, episodes)


def test_a_kept_learner_of_a_users_own_goes_on():
    learner = Dyna.load(DATA / "own-learner-format-1.npz", lmmg_envs.load_model(TURNS))
    assert (learner.episodes, learner.moves, learner.fits) == (3, 27, 3)
    assert play(learner, 2).fits is None
    assert learner.moves == 45  # each of 3 moves an episode, and twice again


def test_it_may_save_itself_while_it_plans_and_learns(tmp_path):
    model, path = lmmg_envs.load_model(TURNS), str(tmp_path / "auto.npz")
    play(Dyna(model, autosave=path), 2)
    assert Dyna.load(path, model).moves == 18


def test_a_run_takes_its_settings_for_settings(tmp_path):
    settings = {"fits": False, "takes": 1}
    out = tmp_path / "run"
    train(TURNS, 2, out=out, learner="helpers.own_learners:Dyna", settings=settings)
    summary = resume(out, 4)
    assert (summary["episodes"], summary["fits"]) == (4, None)
    assert (
        settings.items() <= json.loads((out / "run.json").read_text())["config"]["settings"].items()
    )


def test_moves_that_it_shows_itself_are_no_evidence_against_the_model():
    class Proven(Dyna):
        guaranteed = True

    learner = Proven(lmmg_envs.load_model(TURNS), takes=40)
    result = play(learner, 30)
    assert (result.fits, result.guaranteed, learner.fits) == (True, True, 3)


@pytest.mark.parametrize("value", [3, None, "all", lambda self: 3, property(lambda self: 3)])
def test_a_class_may_have_its_own_takes_and_fits(value):
    own = type("Own", (NashUCRL,), {"takes": value, "fits": value})
    assert play(own(lmmg_envs.load_model(TURNS), "tight"), 2).fits is True
    own(lmmg_envs.load_model(TURNS, discount=0.9, horizon=3))
    with pytest.raises(lmmg_envs.InputError, match="Own cannot take"):
        own(lmmg_envs.load_model("unending_tug"))


def test_a_nash_ucrl_of_a_users_own_may_keep_an_epsilon():
    class Exploring(NashUCRL):
        _epsilon = 0.1

    model = lmmg_envs.load_model(TURNS)
    assert play(Exploring(model), 5).history == play(NashUCRL(model), 5).history


def test_the_interface_takes_no_more_plain_names():
    """A new one could be a name that some user's subclass already has."""
    first = {"act", "backend", "begin_episode", "certificate", "current", "episodes", "get_state"}
    first |= {"guaranteed", "learn", "load", "model", "node", "observe", "plan", "policy", "random"}
    first |= {"save", "saved", "scaling", "seed", "set_state", "settings"}
    names = dir(make_learner("uniform", lmmg_envs.load_model(TURNS)))
    assert {name for name in names if name[0] != "_"} == first | {"fits", "takes"}
    assert not inspect.isdatadescriptor(vars(Learner)["fits"])


def test_a_side_of_a_users_own_has_the_settings_of_what_it_extends():
    class Side(OneSidedLearner, VLearning):
        def __init__(self, model, *, side, mood="calm", **settings):
            super().__init__(model, side=side, **settings)
            self.mood = mood

    model = lmmg_envs.load_model(TURNS)
    expected = {"side": "min", "mood": "calm"} | VLearning(model, seed=4).settings
    assert Side(model, side="min", seed=4).settings == expected


def test_a_run_on_1000_by_100_actions_resumes(tmp_path):
    folder = shutil.copytree(DATA / "run-format-1-wide", tmp_path / "run")
    summary = resume(folder, 3)
    assert (summary["episodes"], summary["gap"]) == (3, 0)
