"""The exact gap in each member of an ensemble."""

from typing import Any

import numpy as np

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.function_policy import PolicyFunction, policy_from_function
from lmmg_envs.envs.members import WeightDisplay
from lmmg_envs.errors import InputError, shown
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.bounds import BUDGET, Bounds, difference
from lmmg_envs.exact.sides import Sides
from lmmg_envs.population import AnyPolicy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.progress import working


def ensemble_gaps(
    ensemble: Ensemble,
    policy: AnyPolicy | PolicyFunction,
    min_function: PolicyFunction | None = None,
    *,
    observation: str | None = None,
    budget: int = BUDGET,
) -> Floats:
    """The exact duality gap in each member, against best responses that know the member.

    Args:
        ensemble: the K games.
        policy: any that `duality_gap` takes, which is played in every member. Or a
            `function(observations, masks)` as for `policy_from_function`, whose observations show
            the weights, as with `show_weights=True`. For a network that does not see them, give
            `policy_from_function(ensemble, network)`.
        min_function: plays the min side, if that has a function of its own.
        observation: the form that the functions see; "box" by default.
        budget: as in `duality_gap`, for each member. Play that needs more is refused.

    Returns:
        (K,) gaps.
    """
    if not isinstance(ensemble, Ensemble):
        raise InputError(f"ensemble_gaps needs an Ensemble, not {type(ensemble).__name__}")
    form = "box" if observation is None else observation
    if isinstance(policy, AnyPolicy):
        if min_function is not None or observation is not None:
            raise InputError("min_function and observation go with a function, not with a policy")
        display = None
    else:
        functions = [policy] if min_function is None else [policy, min_function]
        for function in functions:
            if not callable(function):
                raise InputError(
                    "ensemble_gaps needs a policy, or a function(observations, masks), "
                    f"not {shown(function)}"
                )
        display = WeightDisplay(ensemble, form)
    gaps = np.empty(len(ensemble))
    with working("scoring"):
        for member, game in enumerate(ensemble):
            played: Any = policy
            if display is not None:
                seeing = [_seeing(function, display, member) for function in functions]
                played = policy_from_function(game, *seeing, observation=form)
            values = Sides.of(game, played, budget).response_values(CentredBackup(game))
            gap = difference(*values, at_least=0.0)
            if isinstance(gap, Bounds):
                raise InputError(
                    f"the gap in member {member} takes more than budget={budget:,}. Raise that, or "
                    "take bounds from duality_gap(ensemble[k], policy)"
                )
            gaps[member] = gap
    return gaps


def _seeing(function: PolicyFunction, display: WeightDisplay, member: int) -> PolicyFunction:
    return lambda observations, masks: function(display.added(observations, member), masks)
