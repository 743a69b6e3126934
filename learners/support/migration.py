"""Bringing the state of a learner that an earlier release saved up to the present format."""

from typing import Any

import numpy as np

from learners.confidence.fit import FitTest
from learners.data import Transitions, outcome_shape, sums_by
from learners.support import stored_keys
from learners.support.state import State, Stored, collect
from lmmg_envs.model import Model


def upgraded(state: State, learner: Any) -> State:
    model, version = learner.model, int(state.get("format", 1))
    if version == 1:
        # Format 1 had no test of the Model's fit, so that starts from the data to come.
        state = state | _scaling_of_format_1(model) | collect(FitTest(model))
        if "own.waiting" in state and any(key.startswith("own.confidence_set.") for key in state):
            state |= _data_of_format_1(state, model)
    if version == 2:
        state = collect(FitTest(model)) | state | _starts_of_format_2(state, model)
    if version <= 2:
        state |= _parts_of_format_2(state, model, learner.saved or ())
    return state


def _starts_of_format_2(state: State, model: Model) -> State:
    """Its test of fit counted the starts with the moves of step 0. It marked no times for drift."""
    unrolled = model.unrolled
    if unrolled.infinite_horizon or "fit.evidence.keys" not in state:
        return {}
    steps, rows, ends = np.unravel_index(state["fit.evidence.keys"], outcome_shape(unrolled))
    nodes = Transitions(steps, rows, ends, np.zeros(0)).moves(unrolled)[0][steps == 0]
    counts = state["fit.evidence.counts"][steps == 0]
    return {"fit.evidence.starts": sums_by(nodes, counts, len(unrolled.start))}


def _parts_of_format_2(state: State, model: Model, saved: tuple[str | Stored, ...]) -> State:
    """The plan's values served as targets, the lower game had keys of its own, and the tabular
    baselines' transitions waited as (node, max action, min action, next state)."""
    unrolled = model.unrolled
    parts = {
        key.replace("own.lower.", "own.planner.lower."): array
        for key, array in state.items()
        if key.startswith("own.lower.")
    }
    if Stored("targets", "_targets") in saved and "own.planner.values" in state:
        parts["own.targets"] = state["own.planner.values"]
    if set(stored_keys.COUNTING_LEARNER) <= set(saved) and "own.waiting" in state:
        nodes, a, b, after = state["own.waiting"].astype(np.int64).reshape(-1, 4).T
        steps, states = unrolled.steps[nodes], unrolled.states[unrolled.places[nodes]]
        rewards = model.rewards[steps, states, a, b]
        parts["own.waiting"] = np.column_stack([steps, states, a, b, after, rewards]).ravel()
    return parts


def _scaling_of_format_1(model: Model) -> State:
    """Format 1 stored no scaling, but learned under this one, which counts unpaid rewards too."""
    unrolled = model.unrolled
    rewards = unrolled.rewards[:, unrolled.row_of >= 0]
    low, high = float(rewards.min()), float(rewards.max())
    shift, scale = 0.0, 1.0
    if not 0.5 <= max(-low, high) <= 1:
        shift = 0.0 if unrolled.may_end[:-1].any() else float(np.clip(0.0, low, high))
        scale = max(high - shift, shift - low) or 1.0
    return {"scaling.shifts": np.array([shift]), "scaling.scale": np.array(scale)}


def _data_of_format_1(state: State, model: Model) -> State:
    """Its transitions waited without rewards, and it counted episodes in place of samples."""
    waiting = state["own.waiting"].astype(np.int64).reshape(-1, 5)
    rewards = model.rewards[*waiting.T[:4]]
    taken_in = max(int(state.get("episodes", 0)) - np.count_nonzero(waiting[:, 0] == 0), 0)
    return {
        "own.confidence_set.waiting": np.column_stack([waiting, rewards]).ravel(),
        "own.confidence_set.samples": np.full(model.horizon, taken_in),
    }
