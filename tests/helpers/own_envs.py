"""Small PettingZoo environments, written as their users would write them."""

import threading
from typing import ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.utils import EzPickle
from pettingzoo import AECEnv, ParallelEnv


class Rounds(ParallelEnv):
    """`rule(env, a, b)` gives the first agent's reward, and may set `env.shown` or `env.over`."""

    metadata: ClassVar = {"name": "rounds"}
    render_mode = None

    def __init__(self, rule, steps=2, actions=(2, 2), start=0, begin=None):
        self.rule, self.steps, self.counts, self.start, self.begin = (
            rule,
            steps,
            actions,
            start,
            begin,
        )
        self.possible_agents = ["zed", "amy"]

    def observation_space(self, agent):
        return spaces.Discrete(1_000)

    def action_space(self, agent):
        return spaces.Discrete(self.counts[agent == "amy"], start=self.start)

    def reset(self, seed=None, options=None):
        self.agents, self.time, self.shown, self.over = self.possible_agents[:], 0, (0, 0), False
        self.generator, self.hidden = np.random.default_rng(seed), 0
        if self.begin:
            self.begin(self, seed)
        return self._seen(), {agent: {} for agent in self.agents}

    def step(self, actions):
        assert all(actions[agent] in self.action_space(agent) for agent in self.agents)
        paid = self.rule(self, actions["zed"], actions["amy"])
        rewards = dict(
            zip(self.agents, paid if type(paid) is tuple else (paid, -paid), strict=True)
        )
        self.time += 1
        flags = [dict.fromkeys(self.agents, each) for each in (self.over, self.time == self.steps)]
        infos = {agent: {} for agent in self.agents}
        if self.over or self.time == self.steps:
            self.agents = []
        return self._seen(), rewards, *flags, infos

    def _seen(self):
        return dict(zip(self.possible_agents, self.shown, strict=True))


class Tree(AECEnv, EzPickle):
    """A game tree of (mover, {action: (rewards, subtree or None)}). `show(agent, past)` is seen.

    It cannot be copied whole, fills one buffer again and again, and has its masks in the infos.
    """

    def __init__(self, tree, show=None, start=0, parallelizable=False):
        EzPickle.__init__(self, tree, show, start)
        self.tree, self.show, self.start = tree, show or whole_past, start
        self.possible_agents = ["zed", "amy"]
        self.metadata = {"name": "tree", "is_parallelizable": parallelizable}
        self.buffer, self.lock = np.zeros(1, dtype=np.float32), threading.Lock()

    def observation_space(self, agent):
        return spaces.Box(0, 1e6, (1,), np.float32)

    def action_space(self, agent):
        return spaces.Discrete(3, start=self.start)

    def observe(self, agent):
        self.buffer[0] = self.show(self.possible_agents.index(agent), self.past)
        return self.buffer

    def reset(self, seed=None, options=None):
        self.agents, self.past = self.possible_agents[:], ()
        self.rewards = dict.fromkeys(self.agents, 0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0)
        self.truncations = dict.fromkeys(self.agents, False)
        self._arrive(self.tree)

    def step(self, action):
        if self.node is None:
            return self._was_dead_step(action)
        paid, after = self.node[1][action - self.start]
        self.past += (action - self.start,)
        self._cumulative_rewards[self.agent_selection] = 0
        self.rewards = dict(
            zip(self.agents, paid if type(paid) is tuple else (paid, -paid), strict=True)
        )
        self._accumulate_rewards()
        return self._arrive(after)

    def _arrive(self, node):
        self.node = node
        self.terminations = dict.fromkeys(self.agents, node is None)
        mask = np.array([bool(node) and action in node[1] for action in range(3)], dtype=np.int8)
        self.infos = {agent: {"action_mask": mask} for agent in self.agents}
        if node:
            self.agent_selection = self.agents[node[0]]


def whole_past(player, past):
    return sum((action + 1) * 4**place for place, action in enumerate(past))


def matrix(payoffs, first=0):
    """A matrix game as two turns."""
    table = np.array(payoffs).T if first else np.array(payoffs)
    return first, {
        a: (0, (1 - first, {b: (paid, None) for b, paid in enumerate(row.tolist())}))
        for a, row in enumerate(table)
    }


def pennies(env, a, b):
    """Matching pennies in which heads pays double. Each sees both last actions."""
    a, b = a - env.start, b - env.start
    env.shown = (1 + 2 * a + b,) * 2
    return [[2, -1], [-1, 1]][a][b]


def repeated_pennies(steps=2):
    return Rounds(pennies, steps)


def hidden_count(env):
    return env.hidden


def counting():
    """Pennies, with a bonus at the end for each earlier match, which is not shown again."""

    def rule(env, a, b):
        bonus = env.hidden * (env.time == 2)
        env.hidden += a == b
        return pennies(env, a, b) + bonus

    return Rounds(rule, 3)
