"""Whether environments follow the known part of their game: its rewards and legal actions."""

import contextlib

import numpy as np

from lmmg_envs.conformance.contents import same
from lmmg_envs.conformance.report import Failed, Skipped
from lmmg_envs.conformance.rollouts import (
    STEPS,
    advance,
    begin,
    calls_a_step,
    decoded,
    from_zero,
    moments,
)
from lmmg_envs.conformance.subject import Subject
from lmmg_envs.envs.adapter import is_native
from lmmg_envs.envs.observations import AGENTS
from lmmg_envs.errors import shown
from lmmg_envs.formats.pettingzoo_play import masks_in
from lmmg_envs.model import Model

MAX, MIN = AGENTS


def rules(subject: Subject) -> str:
    """Observations tell the step and the agent; masks and rewards are the model's."""
    model = subject.require_game().model
    env = subject.parallel()
    state = -1
    for moment in moments(subject, env):
        before, (state, _) = state, decoded(env, moment)
        if moment.calls:
            move = (before, *from_zero(env, moment.actions))
            _require_reward(
                model, (moment.calls - 1) % model.layers, move, state, moment.rewards[MAX]
            )
        for agent, legal in zip(AGENTS, (model.legal_max, model.legal_min), strict=True):
            due, observation = (
                (state, moment.calls if model.horizon else 0, agent),
                moment.observations[agent],
            )
            if is_native(env):
                if not same(observation, env.encode(*due)):
                    raise Failed(
                        f"{agent}'s observation {moment.when} is not that of state {state}"
                    )
            elif (seen := env.decode(observation)) != due:
                raise Failed(f"{agent}'s observation in state {state} {moment.when} reads {seen}")
            expected = np.flatnonzero(legal[state]).tolist()
            for mask in masks_in(None if is_native(env) else observation, moment.infos[agent]):
                if np.flatnonzero(mask).tolist() != expected:
                    raise Failed(
                        f"{agent}'s mask in state {state} allows {np.flatnonzero(mask).tolist()}, "
                        f"but the legal actions are {expected}"
                    )
    return (
        f"rewards, masks and observations match the model for {subject.affordable(STEPS):,} steps"
    )


def _require_reward(
    model: Model, step: int, move: tuple[int, ...], after: int, paid: float
) -> None:
    known = model.rewards[step, *move]
    if "transition_rewards" in model.traits:
        states, rewards, _ = model.outcomes(int(np.ravel_multi_index(move, model.features.shape)))
        due = (known + rewards[states == after]).tolist()
        if paid not in due:
            raise Failed(
                f"{MAX} was paid {paid} for going from state {move[0]} by actions {move[1:]} to "
                f"state {after}, but the model's rewards for that are {shown(due)}"
            )
    elif paid != known:
        raise Failed(f"{MAX} was paid {paid}, but the model's rewards{[step, *move]} is {known}")


def apis_agree(subject: Subject) -> str:
    """With one seed and the same actions, the AEC environment plays the parallel one's episode."""
    if not subject.has_both_apis:
        raise Skipped("the environment has one API only")
    env, calls = subject.parallel(), calls_a_step("AEC", subject.require_game().model)
    with contextlib.closing(subject.aec()) as aec:
        for moment in moments(subject, env):
            if not moment.calls:
                turn = begin(aec, moment.seed)
            else:
                paid = 0.0
                for _ in range(calls):
                    if turn.live:
                        turn = advance(aec, turn, moment.actions)
                        paid += turn.rewards[MAX]
                if paid != moment.rewards[MAX]:
                    raise Failed(
                        f"AEC pays {paid} and parallel {moment.rewards[MAX]} {moment.when}"
                    )
            if decoded(aec, turn) != decoded(env, moment):
                raise Failed(
                    f"AEC is at (state, step) {decoded(aec, turn)} and parallel at "
                    f"{decoded(env, moment)} {moment.when}"
                )
    return f"the same states and rewards for {subject.affordable(STEPS):,} steps"
