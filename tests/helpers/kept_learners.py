"""Comparing a loaded learner with the file that it came from."""

import numpy as np

ABOUT = {"format", "learner", "settings", "model"}


def assert_holds_all_of(learner, path):
    state = learner.get_state()
    with np.load(path) as file:
        kept = dict(file)
    if kept["format"] == 1:
        kept.pop("own.planner.ranges", None)  # it follows from the values
        if "own.confidence_set.waiting" in state:
            without_rewards = state["own.confidence_set.waiting"].reshape(-1, 6)[:, :5]
            np.testing.assert_equal(without_rewards.ravel(), kept.pop("own.waiting"))
    keys = kept.keys() - ABOUT
    np.testing.assert_equal({key: state[key] for key in keys}, {key: kept[key] for key in keys})
