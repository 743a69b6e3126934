"""Comparing a loaded learner with the file that it came from."""

import numpy as np

ABOUT = {"format", "learner", "settings", "model"}
SINCE_FORMAT_3 = {
    "fit.unproven",
    "own.targets",
    *(f"fit.evidence.{key}" for key in ("starts", "marks", "marked_counts", "marked_weights")),
}


def assert_holds_all_of(learner, path):
    state = learner.get_state()
    with np.load(path) as file:
        kept = dict(file)
    if kept["format"] == 1:
        kept.pop("own.planner.ranges", None)  # it follows from the values
        if "own.confidence_set.waiting" in state:
            without_rewards = state["own.confidence_set.waiting"].reshape(-1, 6)[:, :5]
            np.testing.assert_equal(without_rewards.ravel(), kept.pop("own.waiting"))
    if kept["format"] <= 2 and "own.counts.visits" in kept:  # (node, a, b, next state) waited
        unrolled, waiting = learner.model.unrolled, state["own.waiting"].reshape(-1, 6)
        nodes = [unrolled.node(int(step), int(at)) for step, at in waiting[:, :2]]
        by_node = np.column_stack([nodes, waiting[:, 2:5]])
        np.testing.assert_equal(by_node.ravel(), kept.pop("own.waiting"))
    keys = kept.keys() - ABOUT
    np.testing.assert_equal({key: state[key] for key in keys}, {key: kept[key] for key in keys})
