"""The running game that every adapter wraps: state, chance, and what players see."""

from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.observations import AGENTS, NATIVE
from lmmg_envs.envs.playing import Playing
from lmmg_envs.errors import InputError, shown
from lmmg_envs.game import Game

_ONLY_GAME = np.zeros(1, dtype=np.intp)


class Episode(Playing):
    """Plays `game` one joint action at a time."""

    _first_layer = 0  # of the member that is played, among all members' steps

    def __init__(self, game: Game | Ensemble, *options: Any) -> None:
        super().__init__(game, 1, *options)
        self.step = 0
        self.state = -1  # until the first reset
        self.over = True
        self.truncated = False  # over only because `max_cycles` cut a game with no horizon short
        self._widths, self._starts = self.observer.widths, self.observer.starts
        self._is_dict = self.observer.form == "dict"
        self._is_native = self.observer.form == NATIVE
        self._is_index = self.observer.form == "index"
        # With nothing that depends on the step, one cached move serves all steps.
        rewards = game.model.rewards
        self._timed = game.weight_blocks().shape[-3] > 1 or (
            len(rewards) > 1 and rewards.strides[0] != 0
        )

    def reset(self, seed: int | None, options: Any = None) -> None:
        choice = self.chosen_members(options)
        self.seed_for_reset(seed)
        if self.members is not None:
            self.members.begin(_ONLY_GAME, choice)
            self._first_layer = self.members.numbers.item() * self.game.model.layers
        tables = self._tables
        states, thresholds = tables.starts
        self.state = states[bisect_right(thresholds, self.random.random()) if thresholds else 0]
        self.step = 0
        self.over = self.truncated = False
        first = (0, self.state)
        self._seen = tables.observations.get(first) or tables.cache_observation(*first)

    def legal_action(self, player: int, action: Any) -> tuple[int, bool]:
        """The action that will be played, and whether it stands in for an illegal one."""
        if self.over:
            raise RuntimeError("no episode is running: call reset() first")
        if type(action) is not int:
            action = _as_int(player, action)
        number = action - self._starts[player]
        if not 0 <= number < self._widths[player]:
            raise self._outside(player, action)
        legal = self._seen.legal[player]
        if legal[number]:
            return number, False
        if self.strict:
            raise self._illegal(player, action, self.state)
        return legal.index(1), True

    def choices(self, player: int) -> int:
        return sum(self._seen.legal[player])

    def lowest_legal(self, player: int) -> int:
        return self._seen.legal[player].index(1)

    def advance(self, max_action: int, min_action: int) -> float:
        """Play two legal actions; return the max player's reward."""
        step, tables = self.step, self._tables
        layer = self._first_layer + step if self._timed else self._first_layer
        key = (layer, self.state, max_action, min_action)
        rewards, states, thresholds, ends = tables.moves.get(key) or tables.cache_move(key)
        outcome = bisect_right(thresholds, self.random.random())
        state = states[outcome]
        if self.recorder is not None:
            self.recorder.move(step, self.state, max_action, min_action, rewards[outcome], state)
        self.state = state
        self.step = step = step + 1
        self.over = ends[outcome] or step == self.max_cycles
        if self.infinite_horizon:
            step, self.truncated = 0, self.over and not ends[outcome]
        self._seen = tables.observations.get((step, state)) or tables.cache_observation(step, state)
        return rewards[outcome]

    def observe(self, player: int) -> Any:
        if self._is_native:
            return self.observer.encode(self.step, self.state, player)
        observation = self._seen.observations[player]
        if self._is_index:
            return observation
        if self.members is not None:
            observation = self._with_weights(observation)
        if self._is_dict:
            mask = self._seen.masks[player]
            return {"observation": observation.copy(), "action_mask": mask.copy()}
        return observation.copy()

    def info(self, player: int, illegal: bool = False) -> dict[str, Any]:
        info = {"action_mask": self._seen.masks[player].copy(), "illegal_action": illegal}
        if self.members is not None:
            info["member"] = self.members.numbers.item()
        return info

    def global_state(self) -> NDArray[np.float32]:
        """The max player's box observation, which holds everything."""
        self.require_reset()
        box = self.observer.boxes(np.array([self.step]), np.array([self.state]), 0)[0]
        return self._with_weights(box)

    def _with_weights(self, vector: Any) -> Any:
        members = self.members
        if members is None or members.display is None:
            return vector
        return members.display.added(vector, members.numbers.item())

    def require_reset(self) -> None:
        if self.state < 0:
            raise RuntimeError("no episode has begun: call reset() first")


def _as_int(player: int, action: Any) -> int:
    if isinstance(action, np.integer):
        return int(action)
    array = np.asarray(action)
    if array.size != 1 or array.dtype.kind not in "iu":
        raise InputError(f"{AGENTS[player]}'s action must be an integer, not {shown(action)}")
    return array.item()
