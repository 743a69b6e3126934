"""The Gymnasium vector environments: many games stepped as arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import ArrayLike

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.adapter import (
    ANOTHER,
    checked_render_mode,
    note_unused_options,
    render_metadata,
)
from lmmg_envs.envs.batch import Batch
from lmmg_envs.envs.members import Choice
from lmmg_envs.envs.observations import Decoded
from lmmg_envs.envs.rendering import render
from lmmg_envs.errors import InputError, shown
from lmmg_envs.game import Game
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, Ints, numeric
from lmmg_envs.support.checks import choice, flag, whole_number
from lmmg_envs.support.fixed import fixed
from lmmg_envs.support.streams import combined_seed

Infos = dict[str, Any]


class VectorGameEnv(VectorEnv[Any, Any, Any]):
    """Each game has a slot for each of `players`: with both, max's is even and min's is odd."""

    game: Game | Any = fixed(ANOTHER)  # or an Ensemble, which code for one game need not test for
    strict: bool = fixed(ANOTHER)
    autoreset_mode: AutoresetMode = fixed(ANOTHER)
    _players: tuple[int, ...] = (0, 1)

    def __init__(
        self,
        game: Game | Ensemble,
        num_games: int,
        *,
        observation: str = "box",
        strict: bool = False,
        render_mode: str | None = None,
        max_cycles: int | None = None,
        show_weights: bool = False,
        episodes_per_member: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.game, self.strict = game, flag("strict", strict)
        self.num_games = whole_number("num_games", num_games, 1, limits.ENTRIES // 100)
        self.num_envs = self.num_games * len(self._players)
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.render_mode = checked_render_mode(render_mode)
        self.metadata = {"name": game.name, "autoreset_mode": self.autoreset_mode}
        self.metadata |= render_metadata()
        self._batch = Batch(
            game,
            self.num_games,
            observation,
            self.strict,
            max_cycles,
            show_weights,
            episodes_per_member,
        )
        self._all: Ints = np.arange(self.num_games)
        self._every_slot = np.ones(self.num_envs, dtype=bool)
        observer = self._batch.observer
        weights = 0 if (display := self._batch.display) is None else display.rows.shape[1]
        widest = max(observer.width() + weights, observer.actions)
        limits.check_entries(f"a batch of {self.num_games:,} games", self.num_envs, widest)
        own, *others = (
            (self._batch.space(observer.space(each)), observer.action_space(each))
            for each in self._players
        )
        if others not in ([], [own]):
            raise InputError(
                "the slots of a vector environment need the same spaces, and the two players' "
                'native ones differ. Give player="max" or "min", or another observation'
            )
        self.single_observation_space, self.single_action_space = own
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def max_cycles(self) -> int:
        """The horizon, or where a game with none is truncated."""
        return self._batch.max_cycles

    @property
    def recorder(self) -> Any:
        """What is told of every move, if anything."""
        return self._batch.recorder

    @recorder.setter
    def recorder(self, recorder: Any) -> None:
        self._batch.recorder = recorder

    @property
    def np_random(self) -> np.random.Generator:
        """The one generator behind the chance of all the games."""
        return self._batch.random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._batch.use(generator)

    @property
    def np_random_seed(self) -> int:
        return self._batch.seed

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Infos]:
        """Begin every game anew, or those whose slots are true in `options["reset_mask"]`.

        With an Ensemble, `options["member"]` is a member, one for each game, or "keep".
        """
        note_unused_options(options, "reset_mask", *self._batch.reset_options)
        members = self._batch.chosen_members(options, len(self._players))
        games = self._all
        if isinstance(options, Mapping) and "reset_mask" in options:
            self._batch.require_reset()
            games = self._masked(options["reset_mask"])
        self._batch.seed_for_reset(self._one_seed(seed))
        self._begin(games, members)
        return self._seen(np.zeros(self.num_envs, dtype=bool))

    def step(self, actions: ArrayLike) -> tuple[Any, Floats, Bools, Bools, Infos]:
        batch, given = self._batch, self._checked_actions(actions)
        batch.require_reset()
        (resting,) = batch.over.nonzero()
        if len(resting) and self.autoreset_mode is not AutoresetMode.NEXT_STEP:
            raise RuntimeError(f"game {resting[0]} is over: reset it with options['reset_mask']")
        played, illegal = batch.legal_actions(given, self._players)
        paid = (
            self._play_or_begin(played, resting) if len(resting) else self._play(self._all, played)
        )
        rewards = np.empty(given.shape)
        for column, player in enumerate(self._players):
            rewards[:, column] = 0.0 - paid if player else paid
        terminated = over = self._by_slot(batch.over)
        truncated = np.zeros(self.num_envs, dtype=bool)  # reaching a horizon is no truncation
        if batch.infinite_horizon:
            terminated = self._by_slot(self.game.model.terminal.take(batch.states))
            truncated = over & ~terminated
        illegal, finals = illegal.ravel(), {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and len(ended := batch.over.nonzero()[0]):
            finals = self._finals(ended, over, illegal)
            self._begin(ended)
            illegal &= ~over
        observations, infos = self._seen(illegal)
        return observations, rewards.ravel(), terminated, truncated, infos | finals

    def action_masks(self) -> Bools:
        """The legal actions of every slot, as booleans."""
        self._batch.require_reset()
        return self._masks().astype(bool)

    def decode(self, observation: Any, agent: str | None = None) -> Decoded:
        """The (state, step, agent) that one slot's observation stands for."""
        return self._batch.decode(observation, agent)

    def encode(
        self,
        state: ArrayLike,
        step: ArrayLike,
        agent: ArrayLike,
        *,
        member: ArrayLike | None = None,
    ) -> Any:
        """The inverse of `decode`, for arrays too, as in the other environments."""
        return self._batch.encode(state, step, agent, member)

    def render(self) -> Any:
        """A frame for each slot; the slots of one game show the same."""
        batch = self._batch
        if self.render_mode is None:
            return render(self.game, 0, 0, None)
        batch.require_reset()
        moments = zip(batch.steps.tolist(), batch.states.tolist(), strict=True)
        frames = [render(self.game, step, state, self.render_mode) for step, state in moments]
        if self.render_mode == "human":
            return None
        return tuple(frame for frame in frames for _ in self._players)

    def _begin(self, games: Ints, members: Choice = None) -> None:
        self._batch.begin(games, members)

    def _play(self, games: Ints, actions: Ints) -> Floats:
        """One step of these games, from their slots' legal actions; the max player's rewards."""
        return self._batch.advance(games, actions)

    def _play_or_begin(self, actions: Ints, resting: Ints) -> Floats:
        (games,), paid = (~self._batch.over).nonzero(), np.zeros(self.num_games)
        if len(games):
            paid[games] = self._play(games, actions.take(games, axis=0))
        self._begin(resting)
        return paid

    def _observations(self, games: Ints | slice) -> Any:
        batch, members = self._batch, self._batch.members
        steps, states = batch.steps[games], batch.states[games]
        if members is None or (display := members.display) is None:
            return batch.observer.encode_both(steps, states)
        observations = batch.observer.encode_both(steps, states, room=display.rows.shape[1])
        display.fill(observations, self._by_slot(members.numbers[games]))
        return observations

    def _masks(self) -> Any:
        batch = self._batch
        masks = batch.observer.all_masks.take(batch.states, axis=0)
        return masks.reshape(-1, batch.observer.actions)

    def _by_slot(self, by_game: Any) -> Any:
        return by_game.repeat(len(self._players))

    def _seen(self, illegal: Bools) -> tuple[Any, Infos]:
        if self.render_mode == "human":
            self.render()
        return self._observations(slice(None)), self._infos(illegal, self._every_slot)

    def _infos(self, illegal: Bools, present: Bools) -> Infos:
        infos = {
            "action_mask": self._masks(),
            "_action_mask": present.copy(),
            "illegal_action": illegal,
            "_illegal_action": present.copy(),
        }
        if (members := self._batch.members) is not None:
            infos["member"], infos["_member"] = self._by_slot(members.numbers), present.copy()
        return infos

    def _finals(self, ended: Ints, over: Bools, illegal: Bools) -> Infos:
        """The last observations and infos of the slots that are `over`, as Gymnasium lays them."""
        last = self._observations(ended)
        if not isinstance(last, np.ndarray):
            last = list(iterate(self.observation_space, last))
        observations = np.empty(self.num_envs, dtype=object)
        observations[over] = np.fromiter(last, dtype=object, count=len(last))
        return {
            "final_obs": observations,
            "_final_obs": over.copy(),
            "final_info": self._infos(illegal & over, over),
            "_final_info": over.copy(),
        }

    def _checked_actions(self, actions: ArrayLike) -> Ints:
        """(games, players)."""
        array = actions if isinstance(actions, np.ndarray) else numeric(actions)
        if array is None or array.dtype.kind not in "iu" or array.shape != (self.num_envs,):
            got = shown(actions) if array is None else f"{array.dtype} of shape {array.shape}"
            raise InputError(f"actions must be {self.num_envs} integers, one a slot, not {got}")
        return array.reshape(self.num_games, -1)

    def _masked(self, reset_mask: ArrayLike) -> Ints:
        mask = np.asarray(reset_mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {shown(mask)}")
        by_game = mask.reshape(self.num_games, -1)
        if (by_game != by_game[:, :1]).any():
            raise InputError("reset_mask must be the same for both slots of a game")
        return np.flatnonzero(by_game[:, 0])

    def _one_seed(self, seed: Any) -> Any:
        """Gymnasium also allows a seed for each slot. Together they seed the one generator."""
        if not isinstance(seed, list | tuple | np.ndarray) or np.ndim(seed) == 0:
            return seed
        if len(seed) != self.num_envs:
            raise InputError(f"a list of seeds must have {self.num_envs}, not {len(seed)}")
        seeds = [whole_number("seed", each) for each in seed if each is not None]
        return combined_seed(seeds, np.uint64) if seeds else None


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if isinstance(mode, AutoresetMode):
        return mode
    return AutoresetMode(choice("autoreset_mode", mode, (each.value for each in AutoresetMode)))
