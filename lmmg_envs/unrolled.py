"""A model laid out over time: only the states that some theta can reach, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.features import Features
from lmmg_envs.objective import Objective
from lmmg_envs.outcomes import OutcomeTable
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.transitions import mix, weights_at

_KEPT_ENTRIES = 10_000_000  # of per-step copies of the feature table; later ones are remade


class NoDynamicsError(InputError):
    """Play can reach a cell for which the features give no next state."""


@dataclass(frozen=True)
class Layer:
    """The n states that can be played at one step, and their playable cells."""

    places: Ints  # (n,)
    legal_max: Bools  # (n, A)
    legal_min: Bools  # (n, B)
    cells: Ints | slice  # where the playable cells lie in a flattened (n, A, B)
    blocks: Ints  # each playable cell's block of theta
    table: sparse.csr_array  # `width` rows for each playable cell
    rows: Ints  # each playable cell's row
    reward_phi: Floats | None  # (cells, width): raw features of the outcome's expected reward

    @cached_property
    def turn_based(self) -> Bools:
        """(n,) whether at most one player has a choice."""
        return one_chooses(self.legal_max, self.legal_min)

    def part(self, start: int, stop: int) -> "Layer":
        """The layer of its states start:stop alone."""
        pairs, cells = self.legal_max.shape[1] * self.legal_min.shape[1], self.cells
        first, last = start * pairs, min(stop, len(self.places)) * pairs
        if not isinstance(cells, slice):
            size, (first, last) = last - first, cells.searchsorted([first, last])
            cells = slice(None) if last - first == size else cells[first:last] - start * pairs
        table, width = self.table, self.table.shape[0] // len(self.rows)
        starts = table.indptr[first * width : last * width + 1]
        entries = slice(starts[0], starts[-1])  # SciPy's own slicing is several times slower
        lines = (table.data[entries], table.indices[entries], starts - starts[0])
        return Layer(
            self.places[start:stop],
            self.legal_max[start:stop],
            self.legal_min[start:stop],
            cells,
            self.blocks[first:last],
            sparse.csr_array(lines, shape=(len(starts) - 1, table.shape[1])),
            self.rows[first:last],
            None if self.reward_phi is None else self.reward_phi[first:last],
        )


def one_chooses(legal_max: Bools, legal_min: Bools) -> Bools:
    return np.minimum(legal_max.sum(axis=1), legal_min.sum(axis=1)) == 1


class Unrolled:
    """Index tables that make the cost of a backward pass follow the reachable part of a game.

    docs/architecture.md defines its index spaces: cells, places, nodes and rows. Value functions
    are (U,) arrays by place, zero at terminal states. Step h has the nodes offsets[h]:offsets[h+1].

    An `infinite_horizon` game has one step, which follows itself: `horizon` is 1, and
    every non-terminal state that can ever be reached is a node.

    Attributes:
        states: (U,) the state at each place.   place_of: (S,) the reverse, or -1.
        places: (N,) the place of each node.    node_of: (H, U) the reverse, or -1.
        row_of: (U, A, B) the row of each cell, or -1.   cells, blocks: the cell and block by row.
        table, summary: raw phi_V of every row is table @ (summary @ V), as in `Features`.
        rewards: (1 or H, U, A, B), zero where a cell cannot be played. They are not discounted.
        outcomes: by row and with places for states, if outcomes pay on top of that; else None.
        start: the initial distribution over the nodes of step 0.
        may_end: (H,) whether the state after each step can be one whose value is zero.
    """

    def __init__(
        self,
        features: Features,
        paid: tuple[Floats, OutcomeTable | None],
        objective: Objective,
        initial: Floats,
        legal: tuple[Bools, Bools],
        terminal: Bools,
    ) -> None:
        rewards, outcomes = paid
        self.horizon = horizon = objective.horizon or 1
        self.infinite_horizon, self.discount = objective.horizon is None, objective.discount
        self.until_end = objective.criterion == "until_end"
        self.actions = features.shape[1:]
        self.width = features.width
        played, self.states, self.may_end = (
            _ever_reachable(features, initial, legal, terminal)
            if self.infinite_horizon
            else _reachable(features, horizon, initial, legal, terminal)
        )
        self.place_of = np.full(features.shape[0], -1, dtype=np.int32)
        self.place_of[self.states] = np.arange(len(self.states))
        self.offsets = np.cumsum([0] + [len(states) for states in played])
        self.places = np.empty(self.offsets[-1], dtype=np.int32)
        self.node_of = np.full((horizon, len(self.states)), -1, dtype=np.int32)
        for step, states in enumerate(played):  # all at once would take three times the memory
            nodes = self.nodes(step)
            self.places[nodes] = places = self.place_of[states]
            self.node_of[step, places] = np.arange(nodes.start, nodes.stop)
        self.start = initial[played[0]]
        self.legal_max, self.legal_min = legal[0][self.states], legal[1][self.states]

        playable = self.legal_max[:, :, None] & self.legal_min[:, None, :]
        playable[self.node_of.max(axis=0) < 0] = False
        self.cells = _cells(self.states, playable)
        self.blocks = features.block_of(self.cells).astype(np.int64, copy=False)
        self.row_of = np.full(playable.shape, -1, dtype=np.int32)
        self.row_of[playable] = np.arange(len(self.cells))
        by_step = rewards.reshape(-1, *features.shape)
        self.rewards = np.ascontiguousarray(np.where(playable, by_step[:, self.states], 0.0))
        self.summary = None if features.summary is None else features.summary[:, self.states]
        table = features.rows(self.cells)
        columns = self.place_of[table.indices] if self.summary is None else table.indices
        self.table = sparse.csr_array(
            (table.data, columns.astype(np.int32, copy=False), table.indptr.astype(np.int32)),
            shape=(table.shape[0], len(self.states) if self.summary is None else table.shape[1]),
        )
        self.outcomes = outcomes and outcomes.restricted(self.cells, self.place_of)
        self._layers: dict[bytes, Layer] = {}
        self._kept_entries = 0

    @cached_property
    def steps(self) -> Ints:
        """(N,) the step of each node."""
        return np.repeat(np.arange(self.horizon, dtype=np.int32), np.diff(self.offsets))

    def arrivals(self, features: Features, legal: tuple[Bools, Bools]) -> Iterator[Ints]:
        """The states that play can be in at each step from 0 to H, terminal ones too."""
        defined = features.defined()
        yield self.states[self.places[self.nodes(0)]]
        for step in range(self.horizon):
            if len(played := self.states[self.places[self.nodes(step)]]):
                yield _successors(features, defined, legal, played, step)

    def nodes(self, step: int) -> slice:
        return slice(self.offsets[step], self.offsets[step + 1])

    def node(self, step: int, state: int) -> int:
        """The node of (step, state), or -1 if there is none."""
        if self.infinite_horizon and step > 0:
            step = 0
        if not (0 <= step < self.horizon and 0 <= state < len(self.place_of)):
            return -1
        place = self.place_of.item(state)
        return -1 if place < 0 else self.node_of.item(step, place)

    def playable_cells(self, step: int) -> Ints:
        rows = self.row_of[self.places[self.nodes(step)]]
        return self.cells[rows[rows >= 0]]

    def all_play_pays_alike(self, weights: Floats) -> bool:
        """Whether every episode has one return under `weights`, (1 or H, blocks, width).

        It follows play only until two rewards of one step differ, which is usually at once.
        """
        places, may_be_over = self.places[self.nodes(0)], False
        for step in range(self.horizon):
            rows = self.row_of[places]
            paid = self.rewards[step % len(self.rewards), places][rows >= 0]
            if paid.size == 0:
                break
            if (paid != (0.0 if may_be_over else paid[0])).any():
                return False
            if self.outcomes and self.outcomes.size_phi[rows[rows >= 0]].any():
                return False
            if step + 1 < self.horizon:
                rows = rows[rows >= 0]
                mixed = weights_at(self, weights[step % len(weights)], rows)
                flow = mix(self.table, rows, mixed, np.array([0, len(rows)])).toarray()[0]
                arrivals = np.flatnonzero(
                    (flow if self.summary is None else flow @ self.summary) > 0
                )
                places = arrivals[self.node_of[step + 1, arrivals] >= 0]
                may_be_over |= len(places) < len(arrivals)
        return True

    def pays_before_the_end(self) -> bool:
        """With no horizon: whether, under some weights, a move can pay and leave play going on."""
        known, going_on = self.rewards[0][self.row_of >= 0], self.node_of[0] >= 0
        if (outcomes := self.outcomes) is not None:
            return bool((known[outcomes.rows] + outcomes.rewards)[going_on[outcomes.states]].any())
        onward = going_on if self.summary is None else abs(self.summary) @ going_on
        return bool(known[(abs(self.table) @ onward).reshape(len(known), -1).any(axis=1)].any())

    def _table(self, rows: Ints) -> sparse.csr_array:
        return self.table[(rows[:, None] * self.width + np.arange(self.width)).ravel()]

    def layer(self, step: int) -> Layer:
        places = self.places[self.nodes(step)]
        key = places.tobytes()  # steps that reach the same states share a layer
        if key in self._layers:
            return self._layers[key]
        rows = self.row_of[places].ravel()
        cells = slice(None) if (rows >= 0).all() else np.flatnonzero(rows >= 0)
        rows = rows[cells]
        if len(rows) == len(self.cells):
            table, entries = self.table, 0
        else:
            table = self._table(rows)
            entries = table.nnz
        legal_max, legal_min = self.legal_max[places], self.legal_min[places]
        paid = None if self.outcomes is None else self.outcomes.reward_phi[rows]
        layer = Layer(places, legal_max, legal_min, cells, self.blocks[rows], table, rows, paid)
        if self._kept_entries + entries <= _KEPT_ENTRIES or entries == 0:
            self._kept_entries += entries
            self._layers[key] = layer
        return layer

    def phi(self, layer: Layer, values: Floats) -> Floats:
        """Raw phi_V at a layer's playable cells, (k, cells, width), for values (k, U)."""
        result = np.empty((len(values), layer.table.shape[0]))
        for index, vector in enumerate(values):
            result[index] = layer.table @ (
                vector if self.summary is None else self.summary @ vector
            )
        return result.reshape(len(values), -1, self.width)

    def target_phi(self, layer: Layer, values: Floats) -> Floats:
        """Like `phi`, for all that an outcome brings: its own reward, and the discounted V."""
        phi = self.phi(layer, values)
        if self.discount != 1:
            phi *= self.discount
        if layer.reward_phi is not None:
            phi += layer.reward_phi
        return phi

    def spread(self, layer: Layer, by_cell: Floats) -> Floats:
        """Numbers for a layer's playable cells, (k, cells), as (k, n, A, B), zero elsewhere."""
        shape = (len(by_cell), len(layer.places), *self.actions)
        if isinstance(layer.cells, slice):
            return by_cell.reshape(shape)
        result = np.zeros(shape)
        result.reshape(len(by_cell), -1)[:, layer.cells] = by_cell
        return result


def _cells(states: Ints, playable: Bools) -> Ints:
    pairs = playable.shape[1] * playable.shape[2]
    index, pair = np.divmod(np.flatnonzero(playable), pairs)
    return states[index].astype(np.intp, copy=False) * pairs + pair


def _reachable(
    features: Features, horizon: int, initial: Floats, legal: tuple[Bools, Bools], terminal: Bools
) -> tuple[list[Ints], Ints, Bools]:
    """The states played at each step, all states ever reached, and where an episode may end."""
    defined = features.defined()
    arrivals: Ints = np.flatnonzero(initial).astype(np.int32)
    seen = initial > 0
    played: list[Ints] = []
    may_end = np.ones(horizon, dtype=bool)
    known: dict[bytes, Ints] = {}
    nodes = 0
    for step in range(horizon):
        states = arrivals[~terminal[arrivals]]
        played.append(played[-1] if played and np.array_equal(played[-1], states) else states)
        nodes += len(states)
        limits.check_entries("a plan (reachable states × A × B)", nodes, *features.shape[1:])
        if states.tobytes() not in known:
            successors = _successors(features, defined, legal, states, step)
            known[states.tobytes()] = successors.astype(np.int32)
        arrivals = known[states.tobytes()]
        seen[arrivals] = True
        may_end[step] = step == horizon - 1 or len(arrivals) == 0 or terminal[arrivals].any()
    return played, np.flatnonzero(seen), may_end


def _ever_reachable(
    features: Features, initial: Floats, legal: tuple[Bools, Bools], terminal: Bools
) -> tuple[list[Ints], Ints, Bools]:
    """The same for the one step of a game with no horizon."""
    defined, seen = features.defined(), initial > 0
    states: Ints = np.flatnonzero(seen)
    step = 0
    while len(states):
        arrivals = _successors(features, defined, legal, states, step)
        states, step = arrivals[~seen[arrivals] & ~terminal[arrivals]], step + 1
        seen[arrivals] = True
    may_end = np.array([terminal[seen].any()])
    return [np.flatnonzero(seen & ~terminal)], np.flatnonzero(seen), may_end


def _successors(
    features: Features, defined: Bools, legal: tuple[Bools, Bools], states: Ints, step: int
) -> Ints:
    cells = _cells(states, legal[0][states][:, :, None] & legal[1][states][:, None, :])
    if not defined[cells].all():
        raise NoDynamicsError(
            f"the probabilities at {features.cell_name(cells[~defined[cells]][0])} sum "
            f"to 0, yet it can be played at step {step}"
        )
    table = features.rows(cells)
    columns = table.indices[table.data != 0]
    if features.summary is not None:
        columns = features.summary[np.unique(columns)].indices
    reached = np.zeros(features.shape[0], dtype=bool)
    reached[columns] = True
    return np.flatnonzero(reached)
