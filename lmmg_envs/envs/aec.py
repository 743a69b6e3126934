"""The PettingZoo AEC environment."""

from collections.abc import Mapping
from typing import Any

from pettingzoo import AECEnv

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.adapter import TwoAgentAdapter, note_unused_options
from lmmg_envs.envs.observations import AGENTS
from lmmg_envs.game import Game


class AECGameEnv(TwoAgentAdapter, AECEnv):
    """Agents act one at a time.

    In a simultaneous game max_0 commits, unseen, and then min_0 acts. In a turn-based game only
    the player with a choice is asked; where neither has one, the turn passes to the other player.
    """

    agent_selection: str

    def __init__(self, game: Game | Ensemble, **options: Any) -> None:
        super().__init__(game, **options)
        self.metadata["is_parallelizable"] = not game.model.turn_based

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> None:
        note_unused_options(options, *self._episode.reset_options)
        self._episode.reset(seed, options)
        self.agents = list(AGENTS)
        self.rewards = dict.fromkeys(AGENTS, 0.0)
        self._cumulative_rewards = dict.fromkeys(AGENTS, 0.0)
        self._illegal = [False, False]
        self._committed = 0
        self._skip_agent_selection = None
        self._publish(last_mover=1)

    def observe(self, agent: str) -> Any:
        self._episode.require_reset()
        return self._episode.observe(AGENTS.index(agent))

    def step(self, action: Any) -> None:
        episode = self._episode
        if not self.agents:
            raise RuntimeError("no episode is running: call reset() first")
        if episode.over:
            self._was_dead_step(action)
            return
        player = AGENTS.index(self.agent_selection)
        action, self._illegal[player] = episode.legal_action(player, action)
        self._cumulative_rewards[self.agent_selection] = 0.0
        if self.game.model.turn_based:
            joint = [episode.lowest_legal(0), episode.lowest_legal(1)]
            joint[player] = action
        elif player == 1:
            joint = [self._committed, action]
        else:
            self._committed = action
            self.rewards = dict.fromkeys(AGENTS, 0.0)
            self.infos = self._infos()
            self.agent_selection = AGENTS[1]
            return
        reward = episode.advance(*joint)
        self.rewards = {AGENTS[0]: reward, AGENTS[1]: 0.0 - reward}
        self._accumulate_rewards()
        self._publish(last_mover=player)

    def _publish(self, last_mover: int) -> None:
        episode = self._episode
        self.terminations = dict.fromkeys(AGENTS, episode.over and not episode.truncated)
        self.truncations = dict.fromkeys(AGENTS, episode.truncated)
        self.infos = self._infos()
        mover = 1 - last_mover
        if self.game.model.turn_based and not episode.over and episode.choices(last_mover) > 1:
            mover = last_mover
        self.agent_selection = AGENTS[mover]
        if self.render_mode == "human":
            self.render()

    def _infos(self) -> dict[str, dict[str, Any]]:
        return {
            agent: self._episode.info(player, self._illegal[player])
            for player, agent in enumerate(AGENTS)
        }
