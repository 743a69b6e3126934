"""What the environments have in common."""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.episode import Episode
from lmmg_envs.envs.observations import AGENTS, NATIVE, Decoded
from lmmg_envs.envs.rendering import RENDER_MODES, render
from lmmg_envs.errors import InputNote, shown
from lmmg_envs.game import Game
from lmmg_envs.support.checks import choice, flag
from lmmg_envs.support.fixed import fixed

ANOTHER = "an environment keeps the one that it was made with. Make another environment"


def render_metadata() -> dict[str, Any]:
    return {"render_modes": list(RENDER_MODES), "render_fps": 2}


def checked_render_mode(mode: str | None) -> str | None:
    return mode and choice("render_mode", mode, RENDER_MODES)


def note_unused_options(options: Any, *used: str) -> None:
    """For `reset`. A note and no refusal, as libraries hand their options to every environment."""
    if options is None:
        return
    unused = [options]
    if isinstance(options, Mapping):
        unused = [key for key in options if key not in used]
        if unused == ["options"] and np.array_equal(options["options"], 1):
            return  # PettingZoo's API tests pass this, and need no effect
    if unused:
        message = (
            f"reset() ignores {', '.join(map(shown, unused))} in options: an environment keeps the "
            "weights and other parameters that it was made with. Make another environment"
        )
        warnings.warn(message, InputNote, stacklevel=3)


def is_native(env: Any) -> bool:
    """Whether `env`, bare or wrapped, is one of ours with `observation="native"`."""
    bare = getattr(env, "unwrapped", env)
    return isinstance(bare, Adapter) and bare._episode.observer.form == NATIVE


class Adapter:
    """Rendering and decoding around one `Episode`."""

    game: Game | Any = fixed(ANOTHER)  # or an Ensemble, which code for one game need not test for
    strict: bool = fixed(ANOTHER)

    def __init__(
        self,
        game: Game | Ensemble,
        *,
        observation: str = "box",
        strict: bool = False,
        render_mode: str | None = None,
        max_cycles: int | None = None,
        show_weights: bool = False,
        episodes_per_member: int = 1,
    ) -> None:
        self.game = game
        self.strict = flag("strict", strict)
        self._episode = Episode(
            game, observation, self.strict, max_cycles, show_weights, episodes_per_member
        )
        self.render_mode = checked_render_mode(render_mode)
        self.metadata = {"name": game.name, **render_metadata()}

    def decode(self, observation: Any, agent: str | None = None) -> Decoded:
        """The inverse of `encode`.

        Args:
            observation: one, in this environment's form. A native one that does not tell the state
                is refused.
            agent: who saw it, which may help a native one to tell the state.

        Returns:
            Its `state`, `step` and `agent`. A native one may not tell the last two, which are then
            None.
        """
        return self._episode.decode(observation, agent)

    def encode(
        self,
        state: ArrayLike,
        step: ArrayLike,
        agent: ArrayLike,
        *,
        member: ArrayLike | None = None,
    ) -> Any:
        """The inverse of `decode`.

        Args:
            state, step, agent: two indices, and "max_0" or "min_0"; or arrays of them, which
                broadcast. A game with no horizon shows no step.
            member: whose weights to show, if the environment shows an Ensemble's.

        Returns:
            What `agent` observes there. For arrays, a batch with their shape as its first axes.
        """
        return self._episode.encode(state, step, agent, member)

    def render(self, mode: Any = None) -> Any:
        """Render in `render_mode`. RLlib passes an argument, which is ignored."""
        episode = self._episode
        if self.render_mode is not None:
            episode.require_reset()
        return render(self.game, episode.step, episode.state, self.render_mode)

    def close(self) -> None:
        """There is nothing to release."""


class TwoAgentAdapter(Adapter):
    """The agents, spaces and state of the parallel and AEC environments."""

    def __init__(self, game: Game | Ensemble, **options: Any) -> None:
        super().__init__(game, **options)
        self.possible_agents = list(AGENTS)
        self.agents: list[str] = []
        observer, space = self._episode.observer, self._episode.space
        self.observation_spaces = {
            agent: space(observer.space(at)) for at, agent in enumerate(AGENTS)
        }
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            agent: observer.action_space(player) for player, agent in enumerate(AGENTS)
        }
        self.state_space = space(observer.box_space())

    @property
    def max_cycles(self) -> int:
        """The horizon, or where a game with none is truncated."""
        return self._episode.max_cycles

    @max_cycles.setter
    def max_cycles(self, cycles: int) -> None:
        # PettingZoo's parallel_api_test assigns this to every environment, and needs no effect.
        by_test = sys._getframe(1).f_globals.get("__name__", "").startswith("pettingzoo.test")
        if cycles != self.max_cycles and not by_test:
            message = f"max_cycles stays {self.max_cycles}: {ANOTHER}"
            warnings.warn(message, InputNote, stacklevel=2)

    @property
    def np_random(self) -> np.random.Generator:
        """The generator behind the environment's chance."""
        return self._episode.random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._episode.use(generator)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> NDArray[np.float32]:
        return self._episode.global_state()
