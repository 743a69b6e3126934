"""The check of a transition against a Model."""

import operator
from typing import Any

import numpy as np

from learners.errors import ModelMismatch
from lmmg_envs.errors import InputError, shown
from lmmg_envs.model import Model

_REWARD_TOLERANCE = 1e-6  # relative; environments often pay in float32


def as_integers(*given: Any) -> tuple[int, ...]:
    try:
        return tuple(map(operator.index, given))
    except TypeError:
        raise InputError(
            f"steps, states and actions must be integers, not {shown(given)}"
        ) from None


def same_reward(observed: float, expected: float, scale: float) -> bool:
    return abs(observed - expected) <= _REWARD_TOLERANCE * max(scale, abs(expected))


def check_transition(
    model: Model, scale: float, step: int, state: int, a: int, b: int, reward: float, after: int
) -> None:
    where = f"at step {step}, in state {state}, after actions ({a}, {b})"
    unrolled = model.unrolled
    if unrolled.node(step, state) < 0:
        raise unreachable(step, state)
    inside = 0 <= a < model.num_actions[0] and 0 <= b < model.num_actions[1]
    if not (inside and model.legal_max[state, a] and model.legal_min[state, b]):
        raise ModelMismatch(f"the actions ({a}, {b}) are not legal in state {state}")
    cell = (state * model.num_actions[0] + a) * model.num_actions[1] + b
    states, extras, phi = model.outcomes(cell)
    possible = (states == after) & phi.any(axis=1)
    if not possible.any():
        raise ModelMismatch(f"{where}, the next state was {after}, which it calls impossible")
    allowed = model.rewards[step, state, a, b] + extras[possible]
    expected = float(allowed[np.abs(allowed - reward).argmin()])
    if not same_reward(reward, expected, scale):
        says = "the model says" if len(allowed) == 1 else "the nearest that the model allows is"
        raise ModelMismatch(f"{where}, the reward was {reward:.9g}; {says} {expected:.9g}")


def unreachable(step: int, state: int) -> ModelMismatch:
    return ModelMismatch(f"state {state} came up at step {step}, which it calls impossible")
