"""The Gymnasium environment: one side of a game against a fixed opponent."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.adapter import ANOTHER, Adapter, note_unused_options, render_metadata
from lmmg_envs.envs.make import load_with_cycles
from lmmg_envs.envs.opponents import ONLY_SLOT, OpponentLike, as_opponent
from lmmg_envs.envs.playing import forced_states
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy
from lmmg_envs.registry import Source, entry, names
from lmmg_envs.strategies import SIDES
from lmmg_envs.support.checks import choice
from lmmg_envs.support.fixed import FixedAttributeError, fixed


def single_agent_env(
    source: Source | Ensemble,
    *,
    player: str = "max",
    opponent: OpponentLike = "uniform",
    observation: str = "box",
    strict: bool = False,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    show_weights: bool = False,
    episodes_per_member: int = 1,
    **params: Any,
) -> "SingleAgentEnv":
    """One side of a game against an opponent. A step runs on to the agent's next choice.

    Under a discount or the average criterion, one step is one of the game's.

    Args:
        source, observation, strict, render_mode, max_cycles, params: as for `parallel_env`.
        player: the agent's side, "max" or "min". It gets its own rewards, so it always maximises.
        opponent: "uniform", "nash", a Policy, a Population, the path of either, a policy with
            memory, a `function(observations, masks)`, or a learner of the other side, which goes on
            learning.
        show_weights, episodes_per_member: as for `parallel_env`.

    Returns:
        A Gymnasium `Env`. Its `optimal_return` is that of a best response to the opponent.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[3, -1], [-1, 1]]], 1)
        >>> env = lmmg_envs.single_agent_env(game, player="min", opponent="nash")
        >>> round(env.optimal_return, 3)
        -0.333
    """
    game = load_with_cycles(source, max_cycles, params)
    return SingleAgentEnv(
        game,
        player,
        opponent,
        observation=observation,
        strict=strict,
        render_mode=render_mode,
        max_cycles=max_cycles,
        show_weights=show_weights,
        episodes_per_member=episodes_per_member,
    )


class SingleAgentEnv(Adapter, gymnasium.Env[Any, Any]):
    """Each step runs on to the agent's next choice, and pays all the rewards on the way.

    Under a discount or an average, one step is one of the game's.
    """

    player: str = fixed(ANOTHER)

    def __init__(
        self, game: Game | Ensemble, player: str, opponent: OpponentLike, **options: Any
    ) -> None:
        super().__init__(game, **options)
        self.player = choice("player", player, SIDES)
        self._side = SIDES.index(player)
        self.observation_space = self._episode.space(self._episode.observer.space(self._side))
        self.action_space = self._episode.observer.action_space(self._side)
        form = self._episode.observer.form
        self._opponent = as_opponent(
            game, opponent, 1 - self._side, observation=form, members=self._episode.members
        )
        self._runs_on = forced_states(game.model, self._side)
        self._owed = 0.0

    @property
    def opponent(self) -> AnyPolicy:
        """What the opponent plays; for a function, its Policy at this moment."""
        return self._opponent.policy

    @opponent.setter
    def opponent(self, _: object) -> None:
        raise FixedAttributeError(f"opponent cannot be assigned: {ANOTHER}")

    @property
    def optimal_return(self) -> Any:
        """The largest expected return that any agent can get here, or `Bounds` on it."""
        return self._opponent.optimal_return()

    @property
    def _np_random(self) -> np.random.Generator:
        """Gymnasium's `np_random` and its checker look for the generator under this name."""
        return self._episode.random

    @_np_random.setter
    def _np_random(self, generator: np.random.Generator) -> None:
        self._episode.use(generator)

    @property
    def _np_random_seed(self) -> int:
        return self._episode.seed

    @_np_random_seed.setter
    def _np_random_seed(self, seed: int | None) -> None:
        self._episode.seed = -1 if seed is None else seed

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        episode, side = self._episode, self._side
        note_unused_options(options, *episode.reset_options)
        episode.reset(seed, options)
        self._opponent.begin(ONLY_SLOT, episode.random)
        # reset() can report neither a reward nor an ending. So the first step() pays what the
        # opponent's opening earns, and the opening stops before a move that might end the game.
        self._owed = 0.0
        may_end = self.game.model.unrolled.may_end
        while self._runs_on[episode.state] and not may_end[episode.step]:
            self._owed += self._play(episode.lowest_legal(side))
        self._show()
        return episode.observe(side), episode.info(side)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        episode, side = self._episode, self._side
        action, illegal = episode.legal_action(side, action)
        reward, self._owed = self._owed + self._play(action), 0.0
        while not episode.over and self._runs_on[episode.state]:
            reward += self._play(episode.lowest_legal(side))
        self._show()
        info = episode.info(side, illegal)
        ended = episode.over and not episode.truncated
        return episode.observe(side), self._own(reward), ended, episode.truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """The agent's legal actions, under the name that sb3-contrib's MaskablePPO calls."""
        self._episode.require_reset()
        return self._episode.info(self._side)["action_mask"].astype(bool)

    def _play(self, action: int) -> float:
        episode = self._episode
        reply = self._opponent.act_alone(episode.step, episode.state, episode.random)
        move = (reply, action) if self._side else (action, reply)
        reward = episode.advance(*move)
        self._opponent.observe_alone(*move, reward, episode.state)
        return reward

    def _own(self, max_reward: float) -> float:
        return 0.0 - max_reward if self._side else max_reward

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()


# gymnasium.make reads this from the entry point, and then offers rgb_array_list and ansi_list.
vars(single_agent_env)["metadata"] = render_metadata()
_ENTRY_POINT = f"{__name__}:{single_agent_env.__name__}"
gymnasium.register("lmmg/SingleAgent-v0", _ENTRY_POINT)
for _name in names():
    gymnasium.register(entry(_name).env_id, _ENTRY_POINT, kwargs={"source": _name})
