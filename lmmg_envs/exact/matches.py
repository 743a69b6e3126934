"""A tournament: every policy's max side against every policy's min side."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.dynamic.matrix_games import solve_matrix_games
from lmmg_envs.errors import InputError, shown
from lmmg_envs.exact.backup import unrolled_of
from lmmg_envs.exact.bounds import BUDGET, Bounds, WorkBudget, between, ends, note_bounds
from lmmg_envs.exact.named_policies import named_policies
from lmmg_envs.exact.return_distribution import ReturnDistribution
from lmmg_envs.exact.sides import Sides
from lmmg_envs.exact.transitions import TransitionProbabilities
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.progress import working
from lmmg_envs.support.storage import PathLike, naming

Entrant = AnyPolicy | PathLike

_SETTLED = 1e-9  # the gap, as a share of the table's returns, within which it counts as solved
_PROBABILITY_ROUNDING = 1e-12  # of a sum of chances


def match(
    game: Game, policies: Iterable[Entrant] | Mapping[str, Entrant], *, budget: int = BUDGET
) -> "Match":
    """Play all `policies` against each other and themselves, exactly, on both sides.

    Args:
        game: as `load` returns.
        policies: a list, or a dict by name. Each is a Policy, a Population, a policy with memory,
            "uniform", "nash" or a path.
        budget: as for `duality_gap`, for each entry of a table.

    Returns:
        A `Match`, with the `returns` and the chances of winning in each pairing.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[3, -1], [-1, 1]]], 1)
        >>> lmmg_envs.match(game, ["uniform", "nash"]).returns.round(3).tolist()
        [[0.5, 0.333], [0.333, 0.333]]
    """
    unrolled_of(game)
    if isinstance(policies, str) or not isinstance(policies, Iterable):
        raise InputError(f"policies must be a list or a dict of policies, not {shown(policies)}")
    given: list[Any] = list(policies.values() if isinstance(policies, Mapping) else policies)
    if not given:
        raise InputError("policies is empty; a match needs at least one")
    given = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in given]
    loaded = named_policies(game, "policy", [each for each in given if isinstance(each, str)])
    names = [each if isinstance(each, str) else str(number) for number, each in enumerate(given)]
    if isinstance(policies, Mapping):
        names = list(map(str, policies))
    entrants = []
    for name, each in zip(names, given, strict=True):
        with naming(f"policy {shown(name)}"):
            entrants.append(Sides.of(game, loaded[each] if isinstance(each, str) else each, budget))
    return Match(names, entrants)


class Match:
    """Tables (n, n), with policy i as the max player in row i and j as the min player in column j.

    An entry past the budget is `Bounds`, and its table then has the dtype object.

    Attributes:
        names: of the n policies.
        returns: the max player's expected returns.
        wins, draws, losses: the chances that its return is above, at and below 0.
        max_weights, min_weights, value: an equilibrium of `returns` as a matrix game. If that has
            bounds, each side's weights are the best against the ends that are worse for it.
    """

    def __init__(self, names: Sequence[str], entrants: Sequence[Sides]) -> None:
        self.names = tuple(names)
        self._game, self._budget = entrants[0].game, entrants[0].budget
        self._pairs = [
            Sides(self._game, (row.strategies[0], column.strategies[1]), self._budget)
            for row in entrants
            for column in entrants
        ]
        limits = np.zeros((len(self._pairs), 2))
        with working("playing the match") as show:
            for number, pair in enumerate(self._pairs):
                show(f"{number} of {len(limits)} pairings")
                limits[number] = ends(pair.expected_return())
        low, high = limits.T.reshape(2, len(names), len(names))
        self.returns = _table(low, high)
        self.max_weights, self.min_weights, self.value = _equilibrium(low, high)
        note_bounds("a return of the match", self._budget, *self.returns.flat)

    @property
    def wins(self) -> NDArray[Any]:
        return self._chances[0]

    @property
    def draws(self) -> NDArray[Any]:
        return self._chances[1]

    @property
    def losses(self) -> NDArray[Any]:
        return self._chances[2]

    @cached_property
    def _chances(self) -> list[NDArray[Any]]:
        """Worked out only if asked for: they can cost far more than the returns."""
        who = "the chances of winning a match"
        self._game.model.require_only(who, "transition_rewards", "discount")
        distribution, found = (
            ReturnDistribution(TransitionProbabilities(self._game)),
            np.zeros((len(self._pairs), 4)),
        )
        with working(f"finding {who}") as show:
            for number, pair in enumerate(self._pairs):
                show(f"{number} of {len(found)} pairings")
                for chance, members in pair.pairings():
                    budget = WorkBudget(members.budget)
                    found[number] += chance * distribution.chances(members.strategies, budget)
        *settled, unsettled = found.T.reshape(4, *self.returns.shape)
        margin = np.where(unsettled > _PROBABILITY_ROUNDING, _PROBABILITY_ROUNDING, 0.0)
        tables = [
            _table(
                (low - margin).clip(0, 1), (low + (unsettled + margin) * (margin > 0)).clip(0, 1)
            )
            for low in settled
        ]
        note_bounds("a chance of winning", self._budget, *tables[0].flat)
        return tables

    def __repr__(self) -> str:
        return f"Match({shown(list(self.names))}, value={self.value!r})"


def _table(low: Floats, high: Floats) -> NDArray[Any]:
    return low if (low == high).all() else np.asarray(np.frompyfunc(between, 2, 1)(low, high))


def _equilibrium(low: Floats, high: Floats) -> tuple[Floats, Floats, Any]:
    exact = bool((low == high).all())
    tables = low[None] if exact else np.array([low, high])
    legal = np.ones(tables.shape[:2], dtype=bool)
    rows, columns = solve_matrix_games(tables, legal, legal, quick=False)
    x, y = rows[0], columns[-1]
    floor, ceiling = float((x @ low).min()), float((high @ y).max())
    if exact and ceiling - floor <= _SETTLED * np.abs(low).max():
        return x, y, float(x @ low @ y)
    return x, y, Bounds(floor, ceiling)
