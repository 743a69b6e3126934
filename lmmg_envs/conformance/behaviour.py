"""What PettingZoo's tests miss, as far as it can be seen without a model."""

import contextlib
import copy
import math
import pickle
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv
from pettingzoo.utils.wrappers import BaseWrapper

from lmmg_envs.conformance.contents import contents, same
from lmmg_envs.conformance.report import Failed, Skipped
from lmmg_envs.conformance.rollouts import (
    SHORT,
    STEPS,
    Moment,
    advance,
    begin,
    calls_a_step,
    coverage,
    decoded,
    moments,
    random_actions,
    takes_turns,
)
from lmmg_envs.conformance.subject import Subject
from lmmg_envs.errors import shown
from lmmg_envs.support.importing import described, raised_at

_RECENT = 6  # of the things kept, those that are looked at after every step


def observations(subject: Subject) -> str:
    """Every observation lies in its space, and the last is the same once the other has left."""
    for api, form, env in subject.in_every_form():
        for moment in moments(subject, env, SHORT if form else STEPS):
            for agent in env.possible_agents:
                _require_inside(api, env.observation_space(agent), moment, agent)
            _require_same_after_leaving(env, moment)
    if subject.game is None and "AEC" in subject.makers():
        with contextlib.suppress(Skipped):  # random play may never reach the end of a long game
            subject.require_option("max_cycles", 4)
            for moment in moments(subject, env := subject.aec(max_cycles=4), SHORT):
                _require_same_after_leaving(env, moment)
    return coverage(subject)


def _require_same_after_leaving(env: Any, moment: Moment) -> None:
    """At the end of an AEC episode, each agent in turn takes its last look and leaves."""
    if moment.live or not isinstance(env, AECEnv) or len(env.agents) != 2:
        return
    stayer = next(agent for agent in env.agents if agent != env.agent_selection)
    leaver, before = env.agent_selection, _view(env.observe(stayer))
    # An observation may show whose turn it is, so look also as if the turn had passed.
    in_turn, again = _views_in_turn(env, stayer)
    env.step(None)
    if env.agents != [stayer]:
        return
    last = env.last()[0]
    left = moment._replace(observations={} if last is None else {stayer: last})
    _require_inside("AEC", env.observation_space(stayer), left, stayer)
    if in_turn == again and _view(last) not in (before, in_turn):  # else observations are noisy
        raise Failed(
            f"AEC: {stayer}'s last observation, {moment.when}, changes to {shown(last)} when "
            f"{leaver} leaves; if observe() reads `agents`, which shrinks, read `possible_agents`"
        )


def _view(observation: Any) -> dict[str, Any]:
    """Less its mask, which a finished agent has no use for."""
    if isinstance(observation, Mapping):
        observation = {key: part for key, part in observation.items() if key != "action_mask"}
    return contents(observation)


def _views_in_turn(env: Any, agent: Any) -> list[dict[str, Any]]:
    """Two looks by `agent`, made the selected one for as long as they take, if it can be."""
    inner = env
    while isinstance(inner, BaseWrapper):
        inner = inner.env
    selected = inner.agent_selection
    try:
        inner.agent_selection = agent
    except AttributeError:  # a property with no setter
        return [_view(env.observe(agent)) for _ in range(2)]
    views = [_view(env.last()[0]) for _ in range(2)]
    inner.agent_selection = selected
    return views


def zero_sum(subject: Subject) -> str:
    """The two rewards are finite and cancel at every step."""
    for api, make in subject.makers().items():
        for moment in moments(subject, make()):
            rewards = {agent: np.asarray(paid).item() for agent, paid in moment.rewards.items()}
            size = sum(abs(paid) for paid in rewards.values())
            # Rewards in float32 cancel only to that precision.
            if not (math.isfinite(size) and abs(sum(rewards.values())) <= 2e-7 * size):
                raise Failed(f"{api}: the rewards {rewards} do not sum to zero {moment.when}")
    return coverage(subject)


def replay(subject: Subject) -> str:
    """A seed and the actions decide an episode, whatever the environment played before."""
    for api, make in subject.makers().items():
        used = make()
        for _ in range(3):
            moment = begin(used, subject.seed + 1)
            advance(used, moment, random_actions(used, moment, subject.random()))
        _seed_actions(used)
        fresh = _seed_actions(make())
        plays = (moments(subject, env, STEPS // 2) for env in (fresh, used))
        _require_same(f"{api}: two environments with one seed", *plays)
    return f"{subject.affordable(STEPS // 2)} steps of random play, twice"


def pickling(subject: Subject) -> str:
    """A pickled copy plays as the original does."""
    for api, make in subject.makers().items():
        env = make()
        moment = begin(env, subject.seed)
        if subject.game is not None and subject.game.model.horizon != 1:
            moment = advance(env, moment, random_actions(env, moment, subject.random()))
        try:
            twin = pickle.loads(pickle.dumps(env))
        except Exception as error:
            cause = described(error) + raised_at(error)
            raise Failed(f"{api}: cannot be pickled: {cause}") from error
        if subject.game is not None:
            _require_faithful_copy(subject, api, env, twin, moment)
        plays = (moments(subject, _seed_actions(one), SHORT) for one in (env, twin))
        _require_same(f"{api}: the original and its pickled copy", *plays)
    if subject.game is None:
        return "a copy replays seeded episodes"
    return "a copy finishes the episode, replays seeded ones, and otherwise draws fresh entropy"


def episode_length(subject: Subject) -> str:
    """Episodes stop at `max_cycles`, and before it only by termination."""
    if subject.game is not None:
        return _game_length(subject)
    subject.require_option("max_cycles", 4)
    with contextlib.closing(subject.native()) as env:
        by_turns = takes_turns(env)
        in_cycles = getattr(env, "metadata", {}).get("is_parallelizable", False)
    try:
        _require_cycles(subject, 2 if by_turns else 1)
    except Failed as fault:
        if not by_turns or in_cycles:
            raise
        try:  # in a game of turns, max_cycles may count single moves
            _require_cycles(subject, 1)
        except Failed:
            raise fault from None
    return "episodes stop at max_cycles = 1, 4 and 8, and are not cut sooner"


def _require_cycles(subject: Subject, calls_a_cycle: int) -> None:
    reached: Counter[tuple[int, int]] = Counter()
    for limit in (8, 4, 1) if calls_a_cycle > 1 else (1, 4, 8):
        mover, last = None, limit * calls_a_cycle
        for moment in moments(subject, subject.native(max_cycles=limit)):
            again = moment.calls and moment.live and mover is not None and moment.mover == mover
            if again and calls_a_cycle > 1:
                raise Skipped("the agents do not take turns in order, so a cycle has no set length")
            mover = moment.mover
            reached[limit, moment.calls] += 1
            if moment.live and moment.calls >= last:
                raise Failed(f"with max_cycles={limit}, the episode goes on {moment.when}")
            if moment.truncated and moment.calls < last:
                raise Failed(f"with max_cycles={limit}, the episode is truncated {moment.when}")
    # A termination may be the game's own ending, unless a higher limit makes it go away.
    if reached[4, 4 * calls_a_cycle] == 0 and reached[8, 4 * calls_a_cycle] >= 30:
        raise Failed("with max_cycles=4 no episode lasts 4 steps, though with max_cycles=8 many do")


def _game_length(subject: Subject) -> str:
    model = subject.require_game().model
    infinite_horizon = model.horizon is None
    name = "max_cycles" if infinite_horizon else "horizon"
    settings: list[dict[str, int]] = [{}]
    if subject.has_both_apis and model.horizon != 1:
        settings.append({"max_cycles": 1 if model.horizon == 2 else 2})
    for api, make in subject.makers().items():
        for options in settings:
            env = make(**options)
            limit = options.get("max_cycles") or model.horizon or env.max_cycles
            for moment in moments(subject, env, SHORT):
                state, _ = decoded(env, moment)
                ended = bool(model.terminal[state])
                due = moment.calls == limit * calls_a_step(api, model) or ended
                if moment.truncated and (ended or not infinite_horizon):
                    ending = "a terminal state" if infinite_horizon else "the horizon"
                    raise Failed(f"{api}: truncated {moment.when}; {ending} is a termination")
                if len(moment.live) != (0 if due else 2):
                    raise Failed(
                        f"{api}: with {name} {limit}, the episode "
                        f"{'goes on' if due else 'ends'} {moment.when}, in state {state}"
                    )
                if infinite_horizon and due and not (ended or moment.truncated):
                    raise Failed(f"{api}: terminated {moment.when}; max_cycles is a truncation")
    if infinite_horizon:
        return "episodes terminate exactly at a terminal state, and are truncated at max_cycles"
    return "episodes end exactly at a terminal state or at the horizon"


def _require_inside(api: str, space: spaces.Space[Any], moment: Moment, agent: Any) -> None:
    if agent not in moment.observations:
        if agent in moment.live and (api == "parallel" or moment.mover in (agent, None)):
            raise Failed(f"{api}: {agent} is live but has no observation {moment.when}")
    elif not space.contains(seen := moment.observations[agent]):
        kind = f" ({seen.dtype}, {seen.shape})" if isinstance(seen, np.ndarray) else ""
        raise Failed(
            f"{api}: {agent}'s observation {shown(seen)}{kind} is outside {space} {moment.when}"
        )


def _require_faithful_copy(subject: Subject, api: str, env: Any, twin: Any, moment: Moment) -> None:
    """What lmmg's own environments promise beyond PettingZoo."""
    random, horizon = subject.random(), subject.require_game().model.horizon
    while moment.live and moment.calls <= (2 * horizon if horizon else SHORT):
        actions = random_actions(env, moment, random)
        copied, moment = advance(twin, moment, actions), advance(env, moment, actions)
        _require_same(f"{api}: the original and a copy made in mid-episode", [moment], [copied])
    for one in (env, twin):
        one.reset()
    if env.np_random.bytes(16) == twin.np_random.bytes(16):
        raise Failed(f"{api}: a copy repeats the original's chance after an unseeded reset")


def _seed_actions(env: Any) -> Any:
    for index, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(index)
    return env


def _require_same(who: str, first: Iterable[Moment], second: Iterable[Moment]) -> None:
    # Copies, in case an environment writes into the arrays that it has handed out.
    recorded = [copy.deepcopy(moment) for moment in first]
    for one, other in zip(recorded, second, strict=True):
        for field in ("observations", "rewards", "infos", "live"):
            if not same(getattr(one, field), getattr(other, field)):
                raise Failed(f"{who} differ in {field} {one.when}")


class _Kept(NamedTuple):
    name: str
    when: str
    value: Any
    was: dict[str, Any]


def overwriting(subject: Subject) -> str:
    """No later step, observe or reset changes an observation, an info or a mask in either."""
    for api, _, env in subject.in_every_form():
        kept: list[_Kept] = []
        for steps, moment in enumerate(moments(subject, env)):
            for name, value in _handed_out(env, moment):
                kept.append(_Kept(name, moment.when, value, contents(value)))
            _require_unchanged(api, env, kept[-_RECENT:])
            if not moment.calls and steps >= subject.affordable(SHORT):
                break
        _require_unchanged(api, env, kept)
    return "observations, infos and masks stay as they were handed out"


def _handed_out(env: Any, moment: Moment) -> Iterator[tuple[str, Any]]:
    if not isinstance(env, AECEnv):
        yield from (("observations", moment.observations), ("infos", moment.infos))
        return
    for agent in moment.observations:
        yield f"observe({agent!r})", env.observe(agent)
    if env.agents:
        observation, *_, info = env.last()
        yield f"observe({env.agent_selection!r})", observation
        yield f"infos[{env.agent_selection!r}]", info


def _require_unchanged(api: str, env: Any, kept: list[_Kept]) -> None:
    # PettingZoo's turn-based conversion itself writes this key into the infos of earlier steps.
    converted = isinstance(env.unwrapped, AECEnv) and env.unwrapped is not env
    for name, when, value, was in kept:
        now = contents(value)
        for path in now | was:
            if now.get(path) != was.get(path) and not (converted and "['active_agent']" in path):
                raise Failed(
                    f"{api}: {name}{path}, handed out {when}, was overwritten later; "
                    "hand out a copy"
                )
