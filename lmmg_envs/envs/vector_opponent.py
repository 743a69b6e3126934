"""The vector environment of one side against a fixed opponent."""

from typing import Any

import numpy as np

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.adapter import ANOTHER
from lmmg_envs.envs.members import Choice
from lmmg_envs.envs.opponents import OpponentLike, as_opponent
from lmmg_envs.envs.playing import forced_states
from lmmg_envs.envs.vector import VectorGameEnv
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy
from lmmg_envs.strategies import SIDES
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.checks import choice
from lmmg_envs.support.fixed import fixed


class OpponentVectorEnv(VectorGameEnv):
    """One slot a game. A step runs on to the agent's next choice, as in `SingleAgentEnv`."""

    player: str = fixed(ANOTHER)

    def __init__(
        self,
        game: Game | Ensemble,
        num_games: int,
        player: str,
        opponent: OpponentLike,
        **options: Any,
    ) -> None:
        self.player = choice("player", player, SIDES)
        self._side = SIDES.index(player)
        self._players = (self._side,)
        super().__init__(game, num_games, **options)
        model, form = game.model, self._batch.observer.form
        self._opponent = as_opponent(
            game,
            opponent,
            1 - self._side,
            observation=form,
            slots=self.num_games,
            members=self._batch.members,
        )
        self._only_action = (model.legal_max, model.legal_min)[self._side].argmax(axis=1)
        self._runs_on = forced_states(model, self._side)
        self._owed = np.zeros(self.num_games)

    @property
    def opponent(self) -> AnyPolicy:
        return self._opponent.policy

    @property
    def optimal_return(self) -> Any:
        """The largest expected return that any agent can get here, or `Bounds` on it."""
        return self._opponent.optimal_return()

    def _begin(self, games: Ints, members: Choice = None) -> None:
        super()._begin(games, members)
        self._opponent.begin(games, self._batch.random)
        self._owed[games] = 0.0
        self._run_on(games, opening=True)

    def _play(self, games: Ints, actions: Ints) -> Floats:
        self._move(games, actions[:, 0])
        self._run_on(games, opening=False)
        paid = self._owed[games]
        self._owed[games] = 0.0
        return paid

    def _run_on(self, games: Ints, *, opening: bool) -> None:
        """An opening can report no ending, so it stops before a move that might end the game."""
        batch = self._batch
        while True:
            games = games[self._runs_on[batch.states[games]] & ~batch.over[games]]
            if opening:
                games = games[~self.game.model.unrolled.may_end[batch.steps[games]]]
            if not len(games):
                return
            self._move(games, self._only_action[batch.states[games]])

    def _move(self, games: Ints, actions: Ints) -> None:
        batch, opponent = self._batch, self._opponent
        replies = opponent.act(games, batch.steps[games], batch.states[games], batch.random)
        joint = (replies, actions) if self._side else (actions, replies)
        rewards = batch.advance(games, np.column_stack(joint).astype(np.intp, copy=False))
        self._owed[games] += rewards
        if opponent.observes:
            opponent.observe(games, *joint, rewards, batch.states[games])

    def _observations(self, games: Ints | slice) -> Any:
        batch, members = self._batch, self._batch.members
        observations = batch.observer.encode(batch.steps[games], batch.states[games], self._side)
        if members is None or members.display is None:
            return observations
        return members.display.added(observations, members.numbers[games])

    def _masks(self) -> Any:
        return self._batch.observer.masks(self._batch.states, self._side)
