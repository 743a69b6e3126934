"""The stage rules of exact answers: those of `dynamic`, for Q that lies action by action.

They work on whole slices of states, and keep pure play as one small number for each node.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.dynamic.matrix_games import solve_matrix_games, values_and_gaps
from lmmg_envs.dynamic.stage_rules import BestResponses, Follow, Maximin
from lmmg_envs.exact.table import TableLayer, TransitionTable
from lmmg_envs.policy import coded_rows
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.unrolled import Unrolled

_LONG_SLICE = 1_000  # states, from which a loop over the actions is quicker than argmax


class TableFollow(Follow):
    def __call__(self, step: int, layer: Any, q: Floats) -> Floats:
        nodes = self.unrolled.nodes(step)
        x, y = _by_action(self.max_rows[nodes]), _by_action(self.min_rows[nodes])
        by_row = np.einsum("kabn,bn->kan", q.transpose(0, 2, 3, 1), y)
        return np.einsum("kan,an->kn", by_row, x)


class TableBestResponses(BestResponses):
    def __init__(self, unrolled: Unrolled, max_rows: Floats, min_rows: Floats) -> None:
        self.unrolled, self.max_rows, self.min_rows = unrolled, max_rows, min_rows
        self.actions = _no_actions(unrolled)

    def __call__(self, step: int, layer: Any, q: Any) -> Floats:
        """`q` may also be an iterator, as from `CentredBackup.in_turn`."""
        nodes, both = self.unrolled.nodes(step), (each.transpose(1, 2, 0) for each in q)
        by_row = np.einsum("abn,bn->an", next(both), _by_action(self.min_rows[nodes]))
        by_column = np.einsum("abn,an->bn", next(both), _by_action(self.max_rows[nodes]))
        upper, self.actions[0, nodes] = _best(0, _masked(by_row, layer.legal_max, -np.inf))
        lower, self.actions[1, nodes] = _best(1, _masked(by_column, layer.legal_min, np.inf))
        return np.array([upper, lower])

    def play(self, function: int) -> tuple[Floats, Floats]:
        reply = _rows(self.unrolled, function, self.actions[function])
        return (self.max_rows, reply) if function else (reply, self.min_rows)


class TableMaximin(Maximin):
    """Finds saddle points for all states at once, and gives only the rest to the solvers.

    It takes the Q of `CentredBackup.covering`, and writes over it.
    """

    def __init__(self, unrolled: Unrolled, table: TransitionTable) -> None:
        self.unrolled, self.gap, self._table = unrolled, 0.0, table
        self._actions = _no_actions(unrolled)
        self._mixed: dict[int, tuple[Ints, Floats, Floats]] = {}  # by step: nodes, and their play
        self._play: tuple[Floats, Floats] | None = None

    def __call__(self, step: int, layer: Any, q: Floats) -> Floats:
        own = layer if isinstance(layer, TableLayer) else self._table.layer(step)
        nodes, part, payoffs = self.unrolled.nodes(step), own.part, q[0].transpose(1, 2, 0)
        if part.barriers is not None:
            payoffs += part.barriers
        self._play = None
        self._mixed.pop(step, None)
        self.gap = 0.0 if self.unrolled.infinite_horizon else self.gap
        if 1 in self.unrolled.actions:  # one side never chooses
            side = int(self.unrolled.actions[0] == 1)
            values, actions = _best(side, payoffs[0] if side else payoffs[:, 0])
            self._actions[side, nodes] = own.own(actions)
            return own.own(values)[None]
        values, rows = _best(0, payoffs.min(axis=1))
        upper, columns = _best(1, payoffs.max(axis=0))
        self._actions[0, nodes], self._actions[1, nodes] = own.own(rows), own.own(columns)
        values, upper = own.own(values), own.own(upper)
        if (mixed := np.flatnonzero(upper > values)).size:
            columns = mixed if own.columns is None else own.columns[mixed]
            legal = part.legal_max[:, columns].T, part.legal_min[:, columns].T
            games = payoffs.take(columns, axis=2).transpose(2, 0, 1).copy()
            values[mixed] = self._solved(step, nodes.start + mixed, games, *legal)
        return values[None]

    def _solved(
        self, step: int, nodes: Ints, games: Floats, legal_max: Bools, legal_min: Bools
    ) -> Floats:
        games[np.isinf(games)] = 0.0
        x, y = solve_matrix_games(games, legal_max, legal_min)
        self._mixed[step] = nodes, x, y
        values, gaps = values_and_gaps(games, x, y, legal_max, legal_min)
        self.gap += gaps.max(initial=0.0)
        return values

    def play(self, function: int) -> tuple[Floats, Floats]:
        if self._play is None:
            mixed = [np.concatenate(each) for each in zip(*self._mixed.values(), strict=True)]
            x, y = (
                _rows(self.unrolled, side, self._actions[side], *mixed[:1], *mixed[1 + side :][:1])
                for side in (0, 1)
            )
            self._play = x, y
        return self._play

    @property
    def max_rows(self) -> Floats:  # type: ignore[override]
        return self.play(0)[0]

    @property
    def min_rows(self) -> Floats:  # type: ignore[override]
        return self.play(0)[1]


def _no_actions(unrolled: Unrolled) -> NDArray[Any]:
    """(2, N), in the smallest type that holds an action."""
    return np.zeros((2, len(unrolled.places)), np.min_scalar_type(max(unrolled.actions) - 1))


def _rows(unrolled: Unrolled, side: int, actions: Ints, *mixed: Any) -> Floats:
    """Play by node. With no horizon there is one step's, which linear solves need in full."""
    rows = coded_rows(unrolled.actions[side], actions, *mixed)
    return np.asarray(rows) if unrolled.infinite_horizon else rows


def _by_action(rows: Floats) -> Floats:
    return np.ascontiguousarray(rows.T)


def _masked(by_action: Floats, legal: Bools, illegal: float) -> Floats:
    return by_action if legal.all() else np.where(legal.T, by_action, illegal)


def _best(side: int, by_action: Floats) -> tuple[Floats, Ints]:
    """The best of (actions, n) for `side` at each state, and the first action that has it."""
    best = by_action.min(axis=0) if side else by_action.max(axis=0)
    if len(best) < _LONG_SLICE:
        return best, by_action.argmin(axis=0) if side else by_action.argmax(axis=0)
    first = np.zeros(len(best), np.min_scalar_type(len(by_action) - 1))
    missed = np.ones(len(best), dtype=bool)
    for values in by_action[:-1]:
        missed &= values != best
        first += missed.view(np.uint8)
    return best, first
