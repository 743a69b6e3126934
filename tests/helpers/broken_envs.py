"""Sound environments that owe nothing to lmmg, and copies of them with one fault each."""

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv


class Pennies(ParallelEnv):
    """Repeated matching pennies, for a stake that is drawn at each step."""

    metadata = {"name": "pennies", "render_modes": ["ansi"]}  # noqa: RUF012

    def __init__(self, max_cycles=6, render_mode=None):
        self.limit, self.render_mode = max_cycles, render_mode
        self.possible_agents = ["even_0", "odd_0"]
        self.state_space = self.sights = spaces.Box(0, 2, (2,), np.float32)
        self.choices = {agent: spaces.Discrete(2) for agent in self.possible_agents}
        self.random = np.random.default_rng()

    def observation_space(self, agent):
        return self.sights

    def action_space(self, agent):
        return self.choices[agent]

    def reset(self, seed=None, options=None):
        if seed is not None:
            self.random = np.random.default_rng(seed)
        self.agents, self.time, self.stake = list(self.possible_agents), 0, self.random.random()
        return self.each(self.observe), self.each(self.info)

    def step(self, actions):
        won = self.stake * (1 if actions["even_0"] == actions["odd_0"] else -1)
        self.time, self.stake = self.time + 1, self.random.random()
        if self.is_over():
            self.agents = []
        ends = self.each(lambda: False), self.each(self.is_over)
        return self.each(self.observe), self.pay(won), *ends, self.each(self.info)

    def each(self, part):
        return {agent: part() for agent in self.possible_agents}

    def state(self):
        return np.array([self.stake, 1], np.float32)

    def observe(self):
        return Pennies.state(self)

    def info(self):
        return {"action_mask": np.ones(2, np.int8)}

    def pay(self, won):
        return {"even_0": won, "odd_0": -won}

    def is_over(self):
        return self.time >= self.limit

    def render(self):
        return f"stake {self.stake}"


class NewSpaceEachTime(Pennies):
    def observation_space(self, agent):
        return spaces.Box(0, 2, (2,), np.float32)


class WrongDtype(Pennies):
    def observe(self):
        return super().observe().astype(np.float64)


class IgnoresSeed(Pennies):
    def reset(self, seed=None, options=None):
        return super().reset()


class RemembersLastEpisode(Pennies):
    steps_ever = 0

    def pay(self, won):
        self.steps_ever += 1
        return super().pay(won * self.steps_ever)


class StateEscapes(Pennies):
    def state(self):
        return super().state() + 3 * self.time


class RendersNothing(Pennies):
    def render(self):
        return None


class OneStepTooMany(Pennies):
    def is_over(self):
        return self.time > self.limit


class OneStepTooFew(Pennies):
    def is_over(self):
        return self.time >= self.limit - 1


class TerminatesOneStepEarly(OneStepTooFew):
    def step(self, actions):
        observations, rewards, terminations, truncations, infos = super().step(actions)
        return observations, rewards, truncations, terminations, infos


class LastObservationEscapes(Pennies):
    def observe(self):
        return super().observe() + 5 * self.is_over()


class RewardsLeak(Pennies):
    def pay(self, won):
        return {"even_0": won, "odd_0": -won - 1e-4 * (self.time == 5)}


class PaysNan(Pennies):
    def pay(self, won):
        return super().pay(np.nan)


class EmptyMask(Pennies):
    def info(self):
        return {"action_mask": np.full(2, self.time != 3, np.int8)}


class FloatMask(Pennies):
    def info(self):
        return {"action_mask": np.ones(2)}


class LongMask(Pennies):
    def info(self):
        return {"action_mask": np.ones(3, np.int8)}


class NoMaskAtReset(Pennies):
    def info(self):
        return super().info() if self.time else {}


class HoldsALambda(Pennies):
    def __init__(self):
        super().__init__()
        self.hook = lambda: None


class CopyForgetsItsLimit(Pennies):
    def __getstate__(self):
        return vars(self) | {"limit": 2}


class OneEmptyMask(Pennies):
    def step(self, actions):
        *results, infos = super().step(actions)
        infos["odd_0"]["action_mask"][:] = self.time != 3
        return *results, infos


class OneBuffer(Pennies):
    def __init__(self):
        super().__init__()
        self.buffer = np.zeros(2, np.float32)

    def observe(self):
        self.buffer[:] = super().observe()
        return self.buffer


class Sticks(AECEnv):
    """Take one, two or three sticks in turn. Whoever takes the last wins; illegal moves raise."""

    metadata = {"name": "sticks", "render_modes": ["ansi"]}  # noqa: RUF012

    def __init__(self, max_cycles=20, render_mode=None):
        self.limit, self.render_mode = 2 * max_cycles, render_mode
        self.possible_agents = ["first_0", "second_0"]
        self.state_space = self.sights = spaces.Discrete(40)
        self.choices = spaces.Discrete(3, start=1)
        self.random = np.random.default_rng()

    def observation_space(self, agent):
        return self.sights

    def action_space(self, agent):
        return self.choices

    def reset(self, seed=None, options=None):
        if seed is not None:
            self.random = np.random.default_rng(seed)
        self.agents, self.time = list(self.possible_agents), 0
        self.left = int(self.random.integers(20, 40))
        self._cumulative_rewards = dict.fromkeys(self.agents, 0)
        self.publish(dict.fromkeys(self.agents, 0))

    def step(self, action):
        mover = self.agent_selection
        if self.terminations[mover] or self.truncations[mover]:
            return self._was_dead_step(action)
        if action not in self.legal():
            raise ValueError(f"cannot take {action}")
        self.left, self.time = self.left - int(action), self.time + 1
        self.collect(mover)
        return self.publish({agent: self.pay(agent == mover) for agent in self.agents})

    def publish(self, rewards):
        self.rewards, self.agent_selection = rewards, self.agents[self.time % 2]
        self._accumulate_rewards()
        self.terminations = dict.fromkeys(self.agents, self.left == 0)
        self.truncations = dict.fromkeys(self.agents, self.time >= self.limit)
        self.infos = {agent: self.info(agent) for agent in self.agents}

    def legal(self):
        return [take for take in (1, 2, 3) if take <= self.left and take != 1 + self.left % 4] or [
            1
        ]

    def collect(self, mover):
        self._cumulative_rewards[mover] = 0

    def pay(self, moved):
        return (self.left == 0) * (1 if moved else -1)

    def info(self, agent):
        legal = self.legal() if agent == self.agent_selection else []
        return {"action_mask": np.isin([1, 2, 3], legal).astype(np.int8)}

    def state(self):
        return self.left

    def observe(self, agent):
        return self.left

    def render(self):
        return "|" * self.left
