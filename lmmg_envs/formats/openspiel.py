"""OpenSpiel games as mixtures: exact, or with a hidden chance that each player's hand trembles."""

import itertools
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lmmg_envs.envs.rendering import printable
from lmmg_envs.errors import InputError, shown, unknown
from lmmg_envs.formats.openspiel_guard import (
    native_errors_held,
    native_errors_held_if_alone,
    require_survivable,
)
from lmmg_envs.formats.openspiel_walk import (
    TERMINAL,
    WAIT,
    SpielEnumerator,
    require_small,
)
from lmmg_envs.formats.size_limit import MAX_STATES, SizeLimit
from lmmg_envs.game import Game, View
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.support.checks import real_number, unwrapped, whole_number
from lmmg_envs.support.extras import missing_extra

PREFIX = "openspiel:"
_ACTION_IDS = 100_000  # most may be unused, but a board this large is slow even to sample
_FINAL_CELLS = 2_000_000  # past this, final positions are not worth keeping apart just to show
_ENTRIES_A_STATE = 200  # of the trembling kernels, for each state that `max_states` allows


def is_openspiel(source: object) -> bool:
    """Whether `source` is "openspiel:<game string>" or a pyspiel game."""
    if isinstance(source, str):
        return source.startswith(PREFIX)
    return isinstance(source, getattr(sys.modules.get("pyspiel"), "Game", ()))


def import_game(
    source: Any, tremble: float | Sequence[float] | None = None, max_states: int = MAX_STATES
) -> Game:
    """The game that "openspiel:<game string>" names, or a pyspiel game. Player 0 is the max player.

    Args:
        tremble: the chance that a player's action is replaced by a uniformly random legal one:
            one number for both, or [max, min]. The four kernels are then: neither trembles, the
            min player does, the max player does, both do. The model is the same for every value.
        max_states: refuse a game with more positions than this.
    """
    weights = _weights(tremble)
    limit = SizeLimit(whole_number("max_states", max_states, 1, limits.STATES))
    string = str(source).removeprefix(PREFIX).strip().replace("\\n", "\n")
    try:
        import pyspiel
    except ImportError as error:
        raise missing_extra("OpenSpiel games need pyspiel", "openspiel") from error
    try:
        with native_errors_held():
            original = _loaded(pyspiel, string) if isinstance(source, str) else source
            _require_suitable(pyspiel, original)
        with native_errors_held_if_alone():
            require_small(original, limit)
            walk = SpielEnumerator(original, limit)
        game = _as_game(walk, weights, limit)
    # OpenSpiel's own errors are RuntimeErrors; the others are how C++ exceptions arrive.
    except (RuntimeError, ValueError, IndexError, MemoryError, OverflowError) as error:
        reason = printable(" ".join(str(error).split())[:400]) or type(error).__name__
        raise InputError(f"cannot import {shown(str(source))}: {reason}") from error
    game.name = PREFIX + string.replace("\n", "\\n")
    game.view = View(text=printable, labels=game.model.state_names)
    return game


def _weights(tremble: Any) -> Floats:
    if tremble is None:
        return np.ones(1)
    tremble = unwrapped(tremble)
    pair = tremble if isinstance(tremble, list | tuple | np.ndarray) else (tremble, tremble)
    if len(pair) != 2:
        raise InputError(f"tremble must be one number, or two as [max, min], not {shown(tremble)}")
    of_max, of_min = (real_number("tremble", chance, 0, 1) for chance in pair)
    return np.outer([1 - of_max, of_max], [1 - of_min, of_min]).ravel()


def _loaded(pyspiel: Any, string: str) -> Any:
    name = string.partition("(")[0]
    if name not in pyspiel.registered_names():
        raise unknown("OpenSpiel game", name, _candidates(pyspiel))
    if (file := re.search(r"\bfilename=([^,()]+)\)", string)) and not os.path.isfile(file[1]):
        raise InputError(f"there is no file {shown(file[1])}")
    require_survivable(string)
    return pyspiel.load_game(string)


def _require_suitable(pyspiel: Any, game: Any) -> None:
    kind, kinds = game.get_type(), pyspiel.GameType
    if game.num_players() != 2 or kind.dynamics == kinds.Dynamics.MEAN_FIELD:
        raise InputError(f"it is a {game.num_players()}-player game, not a two-player one")
    if kind.utility != kinds.Utility.ZERO_SUM:
        utility = kind.utility.name.lower().replace("_", "-")
        raise InputError(f"it is not zero-sum: OpenSpiel gives its utility as {utility}")
    if kind.information == kinds.Information.IMPERFECT_INFORMATION:
        raise InputError("it has imperfect information, and here both players see the state")
    if kind.chance_mode == kinds.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError("it samples its chance moves without giving their probabilities")
    if game.num_distinct_actions() > _ACTION_IDS:
        raise InputError(f"too large: it has over {_ACTION_IDS:,} action ids")


def _candidates(pyspiel: Any) -> list[str]:
    """The games that are worth suggesting."""
    return sorted(
        kind.short_name
        for kind in pyspiel.registered_games()
        if kind.min_num_players <= 2 <= kind.max_num_players
        and kind.utility == pyspiel.GameType.Utility.ZERO_SUM
        and kind.information != pyspiel.GameType.Information.IMPERFECT_INFORMATION
    )


def _as_game(walk: SpielEnumerator, weights: Floats, limit: SizeLimit) -> Game:
    """A state is a position and a reward that is still owed.

    Rewards may depend on neither chance nor theta. So a move pays at once only if all that can
    come of it pays the same; otherwise the state that it leads to pays, one step later.
    """
    trembling = len(weights) > 1
    ids = [sorted(names, key=lambda action: (action == WAIT, action)) for names in walk.names]
    ended = np.array([position.mover == TERMINAL for position in walk.positions])
    if ended[walk.successors[: walk.first_outcome[1]]].any():
        raise InputError("it can end before either player has moved")
    legal = [_legal_table(walk, side, ids[side]) for side in (0, 1)]
    paid, owed = _split_rewards(walk, trembling)

    successors, ends = np.asarray(walk.successors), np.flatnonzero(ended)
    texts = [one.text.rstrip() for one in walk.positions]
    if len(ends) * len(ids[0]) * len(ids[1]) > _FINAL_CELLS:
        successors, ends = np.where(ended[successors], ends[0], successors), ends[:1]
        texts[ends[0]] = "game over"

    # Every terminal position also gets a state that owes nothing, for its debts to end in.
    pairs = np.concatenate([successors, ends]) + 0j
    pairs.imag[: len(owed)] = owed
    states, state_of = np.unique(pairs, return_inverse=True)  # sorts faster than rows do
    position, debt = states.real.astype(np.int64), states.imag
    terminal = ended[position] & (debt == 0)
    steps = np.array([one.step for one in walk.positions])[position]
    horizon, shape = int(steps[~terminal].max()) + 1, (len(states), len(ids[0]), len(ids[1]))
    limit.require(horizon, len(states), len(paid), list(shape[1:]))

    outcomes = (np.asarray(walk.chances), state_of[: len(owed)], np.asarray(walk.first_outcome))
    by_move = sparse.csr_array(outcomes, shape=(len(paid), len(states)))
    by_move.sum_duplicates()
    # Paying a debt at a terminal position is one more move, which leads to the settled state.
    settling = sparse.eye_array(len(states), format="csr")[state_of[len(owed) :]]
    by_move = sparse.vstack([by_move, settling], format="csr")
    paid = np.concatenate([paid, np.zeros(len(ends))])
    first_move = np.array(walk.first_move[:-1])
    first_move[ends] = len(paid) - len(ends) + np.arange(len(ends))

    playable = legal[0][position][:, :, None] & legal[1][position][:, None, :]
    playable[terminal] = False
    cells = np.flatnonzero(playable)
    state = cells // (shape[1] * shape[2])
    moves = first_move[position[state]] + np.arange(len(cells)) - np.searchsorted(state, state)
    rewards = np.zeros(shape)
    rewards.reshape(-1)[cells] = paid[moves] + debt[state]
    kernels = _kernels(by_move[moves], cells, shape, limit, trembling)
    return Game.from_kernels(
        kernels,
        weights,
        rewards,
        horizon,
        initial_state=by_move[[0]].toarray()[0],
        legal_max=legal[0][position],
        legal_min=legal[1][position],
        terminal=np.flatnonzero(terminal),
        state_names=[
            texts[index] + (f"\n(pays {owes:g} next)" if owes else "")
            for index, owes in zip(position.tolist(), debt.tolist(), strict=True)
        ],
        max_actions=[walk.names[0][action] for action in ids[0]],
        min_actions=[walk.names[1][action] for action in ids[1]],
    )


def _legal_table(walk: SpielEnumerator, side: int, ids: list[int]) -> Bools:
    """(positions, actions). At a terminal position only the last action is legal."""
    columns = {action: column for column, action in enumerate(ids)}
    table = np.zeros((len(walk.positions), len(ids)), dtype=bool)
    for row, legal in zip(table, walk.legal, strict=True):
        row[[columns[action] for action in legal[side]] or -1] = True
    return table


def _split_rewards(walk: SpielEnumerator, trembling: bool) -> tuple[Floats, Floats]:
    """What each move pays at once, and what each of its outcomes still owes."""
    rewards, first_outcome = np.asarray(walk.rewards), np.asarray(walk.first_outcome)
    # Under a tremble, a move can come to anything that its position can.
    groups = np.unique([0, *walk.first_move]) if trembling else np.arange(len(first_outcome))
    starts = first_outcome[groups[:-1]]
    lowest, highest = np.minimum.reduceat(rewards, starts), np.maximum.reduceat(rewards, starts)
    paid = np.repeat(np.where(lowest == highest, lowest, 0.0), np.diff(groups))
    paid[0] = 0.0  # the start of the game is no step
    return paid, rewards - np.repeat(paid, np.diff(first_outcome))


def _kernels(
    exact: sparse.csr_array, cells: Ints, shape: tuple[int, ...], limit: SizeLimit, trembling: bool
) -> list[sparse.csr_array]:
    """Each kernel as (S·A·B, S), from the exact rows of the playable `cells`."""
    state, max_action, min_action = np.unravel_index(cells, shape)
    rows = np.arange(len(cells))
    kernels, entries = [], 0
    for max_trembles, min_trembles in itertools.product(range(1 + trembling), repeat=2):
        # Cells that differ only in a trembling player's action share the mean of their rows.
        kept = (state, max_action * (1 - max_trembles), min_action * (1 - min_trembles))
        _, group, sizes = np.unique(
            np.ravel_multi_index(kept, shape), return_inverse=True, return_counts=True
        )
        means = sparse.csr_array((1 / sizes[group], (group, rows))) @ exact
        entries += int(np.diff(means.indptr) @ sizes)
        limit.spend(entries, _ENTRIES_A_STATE, "non-zero probabilities")
        placing = (np.ones(len(cells)), (cells, group))
        kernels.append(sparse.csr_array(placing, shape=(np.prod(shape), len(sizes))) @ means)
    return kernels
