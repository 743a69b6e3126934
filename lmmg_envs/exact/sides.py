"""The two sides of any policy in a game, and which method answers a question about them."""

import math
from collections.abc import Sequence

import numpy as np

from lmmg_envs.errors import InputError
from lmmg_envs.exact.augmented_game import AugmentedGame, StationaryPlay, augmented_game
from lmmg_envs.exact.backup import CentredBackup, unrolled_of
from lmmg_envs.exact.bounds import BUDGET, Answer, WorkBudget, between, difference, ends
from lmmg_envs.exact.history_dependent import Response, StationaryResponse, walked_return
from lmmg_envs.exact.state_graph import BeliefGraph, MarkovGraph, StateGraph, depth
from lmmg_envs.exact.transitions import SUMMED, TransitionProbabilities
from lmmg_envs.exact.values import markov_response, markov_response_values, markov_return
from lmmg_envs.game import Game
from lmmg_envs.policy import Policy, rows_by_step
from lmmg_envs.population import AnyPolicy, strategy_of
from lmmg_envs.strategies import Markov, Strategy, any_play, members_of
from lmmg_envs.support.arrays import Floats

_LEAST_PASS = 500  # what a step of any pass costs, in the budget's units, however small it is


class Sides:
    """The max side's and the min side's `strategies` in a game. Each answer has its own budget."""

    def __init__(self, game: Game, strategies: Sequence[Strategy], budget: int) -> None:
        self.game, self.strategies, self.budget = game, strategies, WorkBudget(budget).total

    @classmethod
    def of(cls, game: Game, policy: AnyPolicy, budget: int) -> "Sides":
        unrolled_of(game)
        if isinstance(policy, Policy):
            return cls(game, [Markov(rows) for rows in rows_by_step(policy, game.model)], budget)
        return cls(game, [strategy_of(game.model, policy, side) for side in (0, 1)], budget)

    def rows(self) -> tuple[Floats, Floats] | None:
        """Both sides' play by node, if neither depends on the past."""
        x, y = self.strategies
        if isinstance(x, Markov) and isinstance(y, Markov):
            return x.rows, y.rows
        return None

    def require_walkable(self) -> None:
        who = "the walk that scores populations and policies with memory"
        self.game.model.require_only(who, *SUMMED)

    def augmented(self, backup: CentredBackup) -> AugmentedGame | None:
        """With no horizon, if a share of the budget finds all that they can remember."""
        self.require_walkable()
        if not backup.unrolled.infinite_horizon:
            return None
        budget = WorkBudget(self.budget // 4)  # a walk may have to follow
        return augmented_game(backup, TransitionProbabilities(self.game), self.strategies, budget)

    def stationary(self, backup: CentredBackup) -> StationaryPlay | None:
        """With no horizon: their play as Markov play, in this game or in an augmented one."""
        if rows := self.rows():
            play = StationaryPlay(backup, rows, np.arange(len(rows[0])))
            return play if backup.unrolled.infinite_horizon else None
        augmented = self.augmented(backup)
        return augmented.play if augmented else None

    def response(self, backup: CentredBackup, side: int) -> Response | StationaryResponse:
        if augmented := self.facing(side).augmented(backup):
            return StationaryResponse(backup.unrolled, augmented, side)
        faced, transitions = self.strategies[1 - side], TransitionProbabilities(self.game)
        return Response(backup, transitions, faced, side, WorkBudget(self.budget))

    def graph(self, backup: CentredBackup, subject: str) -> StateGraph:
        """All the states of play that is not `stationary`, for a `subject` that has no bounds."""
        transitions, unrolled = TransitionProbabilities(self.game), backup.unrolled
        if rows := self.rows():
            return MarkovGraph(backup, transitions, rows)
        graph = BeliefGraph(backup, transitions, self.strategies, WorkBudget(self.budget))
        if graph.frontier is None or len(graph.levels) == depth(unrolled):
            return graph
        raise InputError(f"{subject} would take more than the budget; give a larger one")

    def response_values(self, backup: CentredBackup) -> tuple[Answer, Answer]:
        """V^{*,ν} and V^{π,*}, less the offset."""
        if rows := self.rows():
            return markov_response_values(backup, rows)
        upper, lower = (
            self.response(backup, side).value()
            if (rows := self.facing(side).rows()) is None
            else markov_response(backup, rows, side)[0]
            for side in (0, 1)
        )
        return upper, lower

    def facing(self, side: int) -> "Sides":
        """With `side`, which is about to be replaced, as a table."""
        _require_seen(self.game, self.strategies[1 - side])
        strategies = list(self.strategies)
        strategies[side] = any_play(self.game.model.unrolled, side)
        return Sides(self.game, strategies, self.budget)

    def pairings(self) -> list[tuple[float, "Sides"]]:
        """Each pair of members with its chance, the likeliest first; or if those would take
        more than the budget even without memory, the two whole sides."""
        members = [members_of(strategy) for strategy in self.strategies]
        count, unrolled = len(members[0]) * len(members[1]), self.game.model.unrolled
        if not unrolled.infinite_horizon and count * _LEAST_PASS * unrolled.horizon > max(
            self.budget, BUDGET
        ):
            return [(1.0, self)]
        pairs = [
            (p * q, Sides(self.game, (x, y), self.budget // count))
            for p, x in members[0]
            for q, y in members[1]
        ]
        return sorted(pairs, key=lambda pair: -pair[0])

    def expected_return(self) -> Answer:
        terms = [(chance, ends(pair._own_return())) for chance, pair in self.pairings()]
        low, high = (math.fsum(chance * both[end] for chance, both in terms) for end in (0, 1))
        return between(low, high)

    def _own_return(self) -> Answer:
        backup = CentredBackup(self.game)
        if rows := self.rows():
            return markov_return(backup, rows) + backup.offset
        if play := self.stationary(backup):
            return markov_return(play.backup, play.rows) + play.offset + backup.offset
        value = walked_return(
            backup, TransitionProbabilities(self.game), self.strategies, WorkBudget(self.budget)
        )
        return difference(value, -backup.offset)


def _require_seen(game: Game, faced: Strategy) -> None:
    """A best response sees the whole past, which a player of an imported environment may not."""
    native = game.model.native_observations
    if native is None or native.unseen is None or isinstance(faced, Markov):
        return
    if native.unseen == "states" or len(members_of(faced)) > 1:
        what = (
            "the other's actions" if native.unseen == "actions" else "the moves between its turns"
        )
        raise InputError(
            f"a player of {game.name} cannot always work out {what}, so the best response to "
            "play that depends on the past would see more than a real opponent does. Score a "
            "policy with no memory, or show every action in the observations"
        )
