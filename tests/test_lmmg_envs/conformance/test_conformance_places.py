"""What `check` says of an episode's last observations, and of where the user's code raised."""

import inspect
import json
import sys

import numpy as np
import pytest
from gymnasium import spaces
from helpers.broken_envs import Pennies
from pettingzoo import AECEnv
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

import lmmg_envs
from lmmg_envs import InputError, check, registry
from lmmg_envs.conformance import behaviour, pettingzoo_tests
from lmmg_envs.conformance.runner import run_one
from lmmg_envs.conformance.subject import subject_of


def result(one, factory):
    with subject_of(factory, {}, 0) as subject:
        return run_one(one, subject)


class Relay(AECEnv):
    """Two runners take turns, and see `look(env, agent)`."""

    def __init__(self, look, length=3, max_cycles=10**6):
        self.metadata, self.possible_agents = {}, ["near_0", "far_0"]
        self.look, self.length, self.limit = look, length, 2 * max_cycles
        self.small, self.noise = spaces.Discrete(3), np.random.default_rng(0)
        self.sight = spaces.Dict(observation=spaces.Discrete(10**9), action_mask=self.small)

    def observation_space(self, agent):
        return self.sight

    def action_space(self, agent):
        return self.small

    def observe(self, agent):
        return {"observation": self.look(self, agent), "action_mask": len(self.agents)}

    def reset(self, seed=None, options=None):
        self.agents, self.agent_selection, self.moves = list(self.possible_agents), "near_0", 0
        self.rewards, self._cumulative_rewards, self.terminations, self.truncations = (
            dict.fromkeys(self.agents, False) for _ in range(4)
        )
        self.infos = {agent: {} for agent in self.agents}

    def step(self, action):
        if action is None:
            return self._was_dead_step(action)
        self.moves += 1
        self.agent_selection = self.possible_agents[self.moves % 2]
        self.terminations = dict.fromkeys(self.agents, self.moves == self.length)
        self.truncations = dict.fromkeys(self.agents, self.moves == self.limit)


def relay(look, length):
    return lambda **options: OrderEnforcingWrapper(Relay(look, length, **options))


@pytest.mark.parametrize(
    ("look", "length", "phrase"),
    [
        (lambda env, agent: env.agents.index(agent), 4, "far_0's last observation, after step 4"),
        (lambda env, agent: len(env.rewards), 3, "changes to"),
        (lambda env, agent: len(env.agents), 10**6, "after step 8, changes"),  # only ever truncated
        (lambda env, agent: len(env.agents) - 2, 3, "is outside"),
        (lambda env, agent: len(env.agents[1]), 3, f"({__file__}, line"),
    ],
)
def test_a_last_observation_that_depends_on_who_is_left_fails(look, length, phrase):
    found = result(behaviour.observations, relay(look, length))
    assert (found.status, phrase in found.detail) == ("failed", True), found


@pytest.mark.parametrize(
    "look",
    [
        lambda env, agent: env.possible_agents.index(agent),
        lambda env, agent: int(env.agent_selection == agent),
        lambda env, agent: int(env.noise.integers(10**9)),
    ],
    ids=["seat", "turn", "noise"],
)
@pytest.mark.parametrize("length", [3, 4])
def test_a_sound_last_observation_passes(look, length):
    assert result(behaviour.observations, relay(look, length)).status == "passed"


FAULTS = {
    "own": lambda *_, **__: 1 / 0,
    "in a library": lambda *_, **__: json.loads("{"),
    "in numpy": lambda *_, **__: np.stack([]),
    "in lmmg": lambda *_, **__: lmmg_envs.load("no_such_game"),
    "an argument": lambda *_, **__: json.loads(),
    "an exit": lambda *_, **__: sys.exit(0),
}
faults = pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)


def place(fault):
    return f"({__file__}, line {inspect.getsourcelines(fault)[1]})"


@faults
def test_a_fault_before_the_checks_is_placed(fault, monkeypatch):
    monkeypatch.setitem(registry._entries, "mine", registry.Entry("mine", lambda: fault(), True, 0))
    for source in (fault, type("Env", (Pennies,), {"close": fault}), "mine"):
        with pytest.raises(InputError) as caught:
            check(source)
        assert str(caught.value).endswith(place(fault))


@faults
def test_a_fault_in_a_check_is_placed(fault):
    def cannot_render(render_mode=None):
        return fault() if render_mode else Pennies()

    for one, factory in [
        (behaviour.zero_sum, type("Env", (Pennies,), {"step": fault})),
        (pettingzoo_tests.parallel_api, type("Env", (Pennies,), {"step": fault})),
        (behaviour.pickling, type("Env", (Pennies,), {"__reduce_ex__": fault})),
        (pettingzoo_tests.render, cannot_render),
    ]:
        found = result(one, factory)
        assert (found.status, place(fault) in found.detail) == ("failed", True), found


def test_a_fault_of_an_import_is_placed_in_the_users_file(tmp_path, monkeypatch):
    (tmp_path / "bad_settings.py").write_text("import json\njson.loads('{')\n")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"bad_settings\.py, line 2\)$"):
        check("bad_settings:make")
