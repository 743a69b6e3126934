"""The PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any

from pettingzoo import ParallelEnv

from lmmg_envs.envs.adapter import TwoAgentAdapter, note_unused_options
from lmmg_envs.envs.observations import AGENTS
from lmmg_envs.errors import InputError

MAX, MIN = AGENTS
ByAgent = dict[str, Any]


class ParallelGameEnv(TwoAgentAdapter, ParallelEnv):
    """Both agents act at every step; in a turn-based game the one who waits has one legal action.

    Reaching the horizon is termination, not truncation: nothing follows it to bootstrap from.
    Only a game with no horizon is truncated, at `max_cycles`.
    """

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        episode = self._episode
        note_unused_options(options, *episode.reset_options)
        episode.reset(seed, options)
        self.agents = [MAX, MIN]
        if self.render_mode == "human":
            self.render()
        return (
            {MAX: episode.observe(0), MIN: episode.observe(1)},
            {MAX: episode.info(0), MIN: episode.info(1)},
        )

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        episode = self._episode
        try:
            max_given, min_given = actions[MAX], actions[MIN]
        except KeyError as missing:
            if episode.over and not actions:
                return {}, {}, {}, {}, {}  # as PettingZoo's own environments answer
            raise InputError(f"step() got no action for {missing}") from None
        max_action, max_illegal = episode.legal_action(0, max_given)
        min_action, min_illegal = episode.legal_action(1, min_given)
        reward = episode.advance(max_action, min_action)
        terminated = truncated = False
        if episode.over:
            self.agents = []
            terminated, truncated = not episode.truncated, episode.truncated
        if self.render_mode == "human":
            self.render()
        return (
            {MAX: episode.observe(0), MIN: episode.observe(1)},
            {MAX: reward, MIN: 0.0 - reward},
            {MAX: terminated, MIN: terminated},
            {MAX: truncated, MIN: truncated},
            {MAX: episode.info(0, max_illegal), MIN: episode.info(1, min_illegal)},
        )
