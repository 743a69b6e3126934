"""Other people's environments: the sound ones pass, and a fault in the same kind is still found."""

import importlib
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium import logger, spaces
from helpers.broken_envs import OneEmptyMask, Pennies, Sticks
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.utils.conversions import turn_based_aec_to_parallel

import lmmg_envs
from lmmg_envs import check
from lmmg_envs.conformance.actions import legal_action, mask_fault
from lmmg_envs.conformance.runner import CHECKS, run_one
from lmmg_envs.conformance.subject import subject_of


def converted(make):
    return lambda **options: turn_based_aec_to_parallel(make(**options))


class PlainIntegers(Pennies):
    def __init__(self, **options):
        super().__init__(**options)
        self.sights = spaces.Discrete(10)

    def observe(self):
        return int(10 * self.stake)


class Nested(Pennies):
    def __init__(self, **options):
        super().__init__(**options)
        parts = spaces.Discrete(9), spaces.MultiDiscrete([9, 2]), spaces.Text(5), self.sights
        self.sights = spaces.Dict(observation=spaces.Dict(parts=spaces.Tuple(parts)))

    def observe(self):
        return {"observation": {"parts": (self.time, np.int32([self.time, 1]), "a", self.inner())}}

    def inner(self):
        return super().observe()


class UnlikeAgents(Pennies):
    count = spaces.Discrete(9)

    def observation_space(self, agent):
        return self.count if agent == "even_0" else self.sights

    def each(self, part):
        return super().each(part) | ({"even_0": self.time} if part == self.observe else {})


class RefusesIllegalMoves(Pennies):
    def info(self):
        return {"action_mask": np.int8([self.time % 2, 1 - self.time % 2])}

    def step(self, actions):
        if self.time % 2 in actions.values():
            raise ValueError("masked out")
        return super().step(actions)


class TwoPartActions(Pennies):
    """Only [1, 0] and [1, 2] are legal. All instances share the space."""

    pairs = spaces.MultiDiscrete([2, 3])

    def action_space(self, agent):
        return self.pairs

    def info(self):
        return {"action_mask": self.mask()}

    def mask(self):
        return np.int8([0, 1]), np.int8([1, 0, 1])

    def step(self, actions):
        if any(list(action) not in ([1, 0], [1, 2]) for action in actions.values()):
            raise ValueError("masked out")
        return super().step({agent: action[1] for agent, action in actions.items()})


class MasksEndToEnd(TwoPartActions):
    def mask(self):
        return np.concatenate(super().mask())


class MaskOfWholeActions(TwoPartActions):
    def mask(self):
        return np.outer(*super().mask())


class PositiveBids(Pennies):
    bids = spaces.Box(1, 2, (1,))

    def action_space(self, agent):
        return self.bids

    def step(self, actions):
        if not all(map(self.bids.contains, actions.values())):
            raise ValueError("no such bid")
        return super().step({agent: bid[0] > 1.5 for agent, bid in actions.items()})


class Note:
    def __init__(self, time):
        self.times = np.full(2, time)


class OddInfos(Pennies):
    def info(self):
        return super().info() | {"mean": np.full(2, np.nan), "note": Note(self.time)}

    def each(self, part):
        return super().each(part) | ({"common": {}} if part in (self.info, self.observe) else {})

    def pay(self, won):
        return super().pay(np.array(won))


class SharesWhatNeverChanges(Pennies):
    shared = {"action_mask": np.ones(2, np.int8)}  # noqa: RUF012

    def info(self):
        return self.shared


class NewSpacesAtReset(Pennies):
    def reset(self, seed=None, options=None):
        self.choices = {agent: spaces.Discrete(2) for agent in self.possible_agents}
        return super().reset(seed)


class ParallelTurns(Pennies):
    def each(self, part):
        parts = super().each(part)
        if part == self.info:
            parts[self.waiting()]["action_mask"][:] = 0
        return parts

    def waiting(self):
        return self.possible_agents[self.time % 2]

    def step(self, actions):
        return super().step(actions | {self.waiting(): 0})


class OnlyTheMoverIsTold(Sticks):
    def info(self, agent):
        return super().info(agent) if agent == self.agent_selection else {}

    def observe(self, agent):
        return self.left if agent == self.agent_selection else None


class CountsSingleMoves(Sticks):
    def __init__(self, max_cycles=40):
        super().__init__()
        self.limit = max_cycles


class CopiesItsInfo(Sticks):
    def last(self, observe=True):
        *rest, info = super().last(observe)
        return *rest, {"action_mask": info["action_mask"].copy()}


class OneLeavesFirst(Sticks):
    """At its second move the first player retires, and the second plays on alone."""

    def publish(self, rewards):
        if self.time < 3:
            return super().publish(rewards)
        self.rewards = dict.fromkeys(self.agents, 0)
        self.agent_selection = "second_0"
        self.terminations = {agent: agent == "first_0" or self.time > 4 for agent in self.agents}
        self.infos = {agent: self.info(agent) for agent in self.agents}
        return self._deads_step_first()

    def __init__(self):
        super().__init__()


SOUND = [
    PlainIntegers,
    Nested,
    UnlikeAgents,
    RefusesIllegalMoves,
    TwoPartActions,
    MasksEndToEnd,
    MaskOfWholeActions,
    PositiveBids,
    OddInfos,
    SharesWhatNeverChanges,
    NewSpacesAtReset,
    ParallelTurns,
    Sticks,
    converted(Sticks),
    OnlyTheMoverIsTold,
    CountsSingleMoves,
    CopiesItsInfo,
    OneLeavesFirst,
]


@pytest.mark.slow
@pytest.mark.parametrize("make", SOUND)
def test_a_sound_environment_passes(make):
    report = check(make)
    assert report.ok, report


def test_an_aec_environment_takes_every_check_that_needs_no_model_or_parallel_form():
    passed = {result.name for result in check(Sticks).results if result.status == "passed"}
    assert passed == {
        *("aec_api", "aec_seed", "state", "render", "episode_length", "observations"),
        *("zero_sum", "masks", "overwriting", "replay", "pickling"),
    }


def test_a_games_aec_environment_keeps_its_model():
    report = check(lambda: lmmg_envs.env("nim"))
    assert report.ok, report
    assert report["kernels"].status == "passed"


@pytest.mark.slow
@pytest.mark.parametrize("convert", [False, True])
@pytest.mark.parametrize("name", ["tictactoe", "connect_four", "rps"])
def test_pettingzoos_classics_pass(name, convert, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    make = importlib.import_module(f"pettingzoo.classic.{name}.{name}").env
    report = check(converted(make) if convert else make)
    assert report.ok, report
    assert "not human" in report["render"].detail


def test_gymnasiums_warnings_lose_their_colour():
    def make():
        logger.warn("plain")
        return Pennies()

    with pytest.warns(UserWarning, match="plain"), subject_of(make, {}, 0) as subject:
        assert run_one(CHECKS[0], subject).warnings == ("WARN: plain",)


def variant(base, **methods):
    return type(base.__name__, (base,), methods)


def buffer(env, value, slot=0):
    """`value`, written into an array that the environment keeps."""
    kept = vars(env).setdefault(f"buffer_{slot}", np.array(value))
    kept[...] = value
    return kept


def updated(env, **info):
    vars(env).setdefault("kept", {}).update(info)
    return env.kept


class WipesAtReset(Pennies):
    def observe(self):
        self.latest = super().observe()
        return self.latest

    def reset(self, seed=None, options=None):
        getattr(self, "latest", np.zeros(2))[:] = 0
        return super().reset(seed)


class OneDictOfObservations(Pennies):
    def each(self, part):
        return updated(self, **super().each(part)) if part == self.observe else super().each(part)


class AgentsShareABuffer(Sticks):
    """The buffer is new at each step, so only the other agent's observe() overwrites it."""

    def observe(self, agent):
        return buffer(self, self.agents.index(agent), (self.time, self.left))


class RunsOneMoveOver(Sticks):
    def __init__(self, max_cycles=20):
        super().__init__(max_cycles + 0.5)


class StopsOneCycleShort(Sticks):
    def __init__(self, max_cycles=20):
        super().__init__(max(1, max_cycles - 1))


class NeverEnds(Pennies):
    def is_over(self):
        return False


def nothing(env, agent=None):
    return {"action_mask": np.zeros(3, np.int8)}


def reused_mask(env, agent):
    return {"action_mask": buffer(env, Sticks.info(env, agent)["action_mask"], agent)}


FAULTS = [
    ("aec_api", variant(PlainIntegers, observe=lambda env: 10), "Out of bounds"),
    ("aec_api", variant(Pennies, observe=lambda env: np.int8([1, 1])), "dtype"),
    ("observations", variant(Nested, inner=lambda env: np.float32([3, 3])), "outside"),
    ("parallel_api", variant(RefusesIllegalMoves, info=Pennies.info), "masked out"),
    ("parallel_seed", variant(OddInfos, info=lambda env: {"at": Note(id(env))}), "infos"),
    ("max_cycles", NeverEnds, "do not last 4"),
    ("masks", variant(MasksEndToEnd, mask=lambda env: np.ones(4, np.int8)), "does not fit"),
    ("masks", variant(MasksEndToEnd, mask=lambda env: np.ones(5)), "float64"),
    ("masks", variant(MasksEndToEnd, mask=lambda env: np.int8([0, 0, 1, 1, 1])), "masked out"),
    ("masks", OneEmptyMask, "after step 3, though its action changes the game"),
    ("masks", variant(ParallelTurns, waiting=lambda env: "odd_0"), "odd_0's mask never"),
    ("masks", variant(Sticks, info=nothing, legal=lambda env: [1]), "first_0's mask allows no"),
    ("masks", converted(variant(Sticks, info=nothing, legal=lambda env: [1])), "allows no"),
    ("aec_api", variant(Sticks, _accumulate_rewards=lambda env: None), "accumulated"),
    ("aec_api", variant(Sticks, _was_dead_step=lambda env, action: None), ""),
    ("aec_seed", variant(Sticks, reset=lambda env, **_: Sticks.reset(env)), "Incorrect"),
    ("state", variant(Sticks, state=lambda env: env.left - 1), "outside"),
    ("render", variant(Sticks, render=lambda env: None), "render_test.py"),
    ("episode_length", RunsOneMoveOver, "goes on after step 16"),
    ("episode_length", StopsOneCycleShort, "truncated after step 14"),
    ("episode_length", converted(StopsOneCycleShort), "truncated after step 14"),
    ("observations", variant(Sticks, observe=lambda env, agent: env.left - 1), "outside"),
    ("observations", variant(Sticks, observe=lambda env, agent: None), "no observation"),
    ("zero_sum", variant(Sticks, pay=lambda env, moved: moved * (env.left == 0)), "sum to zero"),
    *(
        ("overwriting", make, cause)
        for make, cause in [
            (variant(Nested, inner=lambda env: buffer(env, env.state())), "['parts'][3]"),
            (variant(Pennies, info=lambda env: updated(env, time=env.time)), "['time']"),
            (variant(Pennies, info=lambda env: updated(env, active_agent=env.time)), "active"),
            (
                variant(Pennies, info=lambda env: {"a": [SimpleNamespace(b=env.state(), c=env)]}),
                "['a'][0].c",
            ),
            (variant(Pennies, observe=lambda env: buffer(env, env.state(), env.time)), "at reset"),
            (WipesAtReset, "after step 6"),
            (OneDictOfObservations, "observations['even_0']"),
            (variant(Sticks, observe=lambda env, agent: buffer(env, env.left, agent)), "observe("),
            (AgentsShareABuffer, "observe("),
            (variant(Sticks, info=reused_mask), "infos['first_0']['action_mask']"),
            (converted(variant(Sticks, info=reused_mask)), "['action_mask']"),
        ]
    ),
]


@pytest.mark.parametrize(("name", "make", "cause"), FAULTS)
def test_a_fault_of_the_same_kind_is_caught(name, make, cause):
    with subject_of(make, {}, 0) as subject:
        result = run_one(next(one for one in CHECKS if one.__name__ == name), subject)
    assert result.status == "failed", result
    assert cause in result.detail


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.booleans(), min_size=1, max_size=4).filter(any), min_size=2, max_size=3)
)
def test_drawn_actions_obey_a_nested_mask(allowed):
    first, *rest = (np.int8(part) for part in allowed)
    many = spaces.MultiDiscrete([len(part) for part in rest])
    one = spaces.Tuple([spaces.Discrete(len(first), start=-2), spaces.Box(1, 2)])
    space, mask = spaces.Dict(one=one, many=many), {"one": (first, None), "many": tuple(rest)}
    action = legal_action(space, mask, np.random.default_rng(0))
    assert mask_fault(space, mask) is None
    assert space.contains(action)
    assert first[action["one"][0] + 2]
    assert all(part[index] for part, index in zip(rest, action["many"], strict=True))
