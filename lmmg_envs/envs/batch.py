"""Many running games, as arrays."""

from typing import Any

import numpy as np

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.members import Choice
from lmmg_envs.envs.playing import Playing
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Bools, Floats, Ints, first


class Batch(Playing):
    """`count` games. Methods take `games`, the sorted numbers of those that they concern."""

    def __init__(self, game: Game | Ensemble, count: int, *options: Any) -> None:
        super().__init__(game, count, *options)
        self.steps = np.zeros(count, dtype=np.intp)
        self.states = np.full(count, -1, dtype=np.intp)  # until the first reset
        self.over = np.ones(count, dtype=bool)

    def begin(self, games: Ints, choice: Choice = None) -> None:
        if self.members is not None:
            self.members.begin(games, choice)
        self.states[games] = self._tables.sampler.starts(len(games), self.random)
        self.steps[games] = 0
        self.over[games] = False

    def legal_actions(self, given: Ints, players: tuple[int, ...]) -> tuple[Ints, Bools]:
        """For actions (count, players): what will be played, and which stand in for illegal ones.

        In a game that is over, any action inside the space will do.
        """
        choices = self.observer.actions
        width, start = self.observer.widths[players[0]], self.observer.starts[players[0]]
        numbers = given.astype(np.intp) - start if start else given
        cells = numbers.astype(np.intp)
        if cells.view(np.uintp).max() >= width:  # a negative action looks huge
            where = first((numbers < 0) | (numbers >= width))
            raise self._outside(players[where[1]], given[where])
        firsts = self.states * (2 * choices)
        for column, player in enumerate(players):
            own = cells[:, column]
            own += firsts + choices if player else firsts
        played = self._tables.played.take(cells).astype(np.intp)
        illegal = played != numbers
        illegal[self.over.nonzero()[0]] = False
        if self.strict and illegal.any():
            where = first(illegal)
            raise self._illegal(players[where[1]], given[where], self.states[where[0]])
        return played, illegal

    def advance(self, games: Ints, actions: Ints) -> Floats:
        """Play legal `actions` (n, 2); return the max player's rewards."""
        steps, states = self.steps.take(games), self.states.take(games)
        members = None if self.members is None else self.members.numbers.take(games)
        arrivals, rewards = self._tables.sampler.moves(steps, states, actions, self.random, members)
        if self.recorder is not None:
            self.recorder.moves(games, steps, states, *actions.T, rewards, arrivals)
        later = steps + 1
        which = slice(None) if len(games) == len(self.over) else games  # a slice is quicker
        self.steps[which], self.states[which] = later, arrivals
        self.over[which] = self.game.model.terminal.take(arrivals) | (later == self.max_cycles)
        return rewards

    def require_reset(self) -> None:
        if self.states[0] < 0:
            raise RuntimeError("no episode has begun: call reset() first")
