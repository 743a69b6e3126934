"""Exact answers, against H bare products with the table of transitions, and against Storm.

Each time is the least of five, taken in turn with what it is set against. The one-player game is
three queues in a row, with four actions, and every step has all the states. Its peak memory is that
of a whole process, which also builds the game. The time of `solve` includes building the table.
`duality_gap` finds it built, as in training, and scores a random mixed policy.

The Storm rows are printed only where `stormpy` is installed. Only its checking is timed, with its
default method and a precision of 10⁻⁹, and its value must agree with ours.
"""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import sparse

import lmmg_envs
from lmmg_envs.transitions import mix
from measure.benchmark.timing import Row, apart, duration, in_turn, peak_megabytes

_LENGTHS = (50, 50, 60)  # of three queues in a row: 150,000 states
_HORIZON, _DISCOUNT, _PRECISION = 100, 0.95, 1e-9
_REPEATS = 5


def queues(**objective: Any) -> lmmg_envs.Game:
    """One player serves one of three queues in a row, or rests, and pays for all who wait.

    A step either brings a customer or ends a service. Play starts anywhere, so that every step
    has all the states.
    """
    waiting = np.indices(_LENGTHS).reshape(3, -1).T
    room, states = np.array(_LENGTHS) - 1, len(waiting)

    def after(change: tuple[int, int, int]) -> np.ndarray:
        moved = waiting + change
        possible = ((moved >= 0) & (moved <= room)).all(axis=1, keepdims=True)
        return np.ravel_multi_index(tuple(np.where(possible, moved, waiting).T), _LENGTHS)

    arrivals = [after((1, 0, 0))] * 4
    services = [after(change) for change in ((-1, 1, 0), (0, -1, 1), (0, 0, -1), (0, 0, 0))]
    stay = sparse.eye_array(states, format="csr")
    kernels = [stay[np.column_stack(each).ravel()] for each in (arrivals, services)]
    costs = (waiting @ [0.02, 0.01, 0.015])[:, None] + [0.03, 0.02, 0.05, 0]
    start = np.full(states, 1 / states)
    return lmmg_envs.Game.from_kernels(
        kernels, [0.3, 0.7], -costs[:, :, None], initial_state=start, **objective
    )


def exact() -> Iterator[Row]:
    yield from _soccer()
    yield from _one_player()


def _soccer() -> Iterator[Row]:
    game, random = lmmg_envs.load("soccer-large"), np.random.default_rng(0)
    shape = (game.model.horizon, game.model.num_states)
    policy = lmmg_envs.Policy(*(random.dirichlet(np.ones(5), shape) for _ in "ab"))
    # The gap finds the table built, as it does in training.
    gap, solved, bare = in_turn(
        lambda: lmmg_envs.duality_gap(game, policy),
        _first_solves(lambda: game.with_weights(game.hidden_part())),
        _products(game),
        repeats=_REPEATS,
    )
    against = f"{game.model.horizon} bare products, {duration(bare)}"
    yield Row("`duality_gap` on `soccer-large`", duration(gap), against, gap / bare, at_most=5)
    yield Row("`solve` on `soccer-large`", duration(solved), against, solved / bare, at_most=20)


def _one_player() -> Iterator[Row]:
    has_storm = importlib.util.find_spec("stormpy") is not None
    game = queues(horizon=_HORIZON)
    work = f"`solve`, one player, {game.model.num_states:,} states"
    works = [_first_solves(lambda: queues(horizon=_HORIZON)), _products(game)]
    works += [_values_alone(game), _storm(game)] if has_storm else []
    ours, bare, *others = in_turn(*works, repeats=_REPEATS)
    against = f"{_HORIZON} bare products, {duration(bare)}"
    yield Row(f"{work}, H = {_HORIZON}", duration(ours), against, ours / bare, at_most=3)
    peak = apart(_peak_of_solving)
    yield Row("The same: peak memory", f"{peak:.0f} MB", "400 MB", peak / 400, at_most=1)
    if not has_storm:
        return
    least, theirs = others
    yield _beside_storm("The same", ours, theirs, 1.5)
    yield _beside_storm("Its values alone, by a NumPy loop on a ready table", least, theirs)
    works = [_first_solves(lambda: queues(discount=_DISCOUNT)), _storm(queues(discount=_DISCOUNT))]
    yield _beside_storm(f"{work}, γ = {_DISCOUNT}", *in_turn(*works, repeats=_REPEATS), 2)


def _beside_storm(work: str, ours: float, theirs: float, target: float | None = None) -> Row:
    against = f"Storm {version('stormpy')}, {duration(theirs)}"
    return Row(work, duration(ours), against, ours / theirs, at_most=target)


def _first_solves(build: Callable[[], lmmg_envs.Game]) -> Callable[[], Any]:
    """Each call solves a game of its own, so it finds no table that an earlier one built."""
    games = [build() for _ in range(_REPEATS)]
    return lambda: lmmg_envs.solve(games.pop())


def _peak_of_solving() -> float:
    lmmg_envs.solve(queues(horizon=_HORIZON))
    return peak_megabytes()


def _table(game: lmmg_envs.Game) -> sparse.csr_array:
    unrolled = game.model.unrolled
    return mix(unrolled.table, np.arange(len(unrolled.cells)), game.weights[0])


def _products(game: lmmg_envs.Game) -> Callable[[], Any]:
    table = _table(game)
    values = np.random.default_rng(0).random(table.shape[1])
    return lambda: [(table @ values)[0] for _ in range(game.model.horizon)]


def _values_alone(game: lmmg_envs.Game) -> Callable[[], Any]:
    """The bare recursion, with no table to build, no policy and no checks."""
    model = game.model
    rewards = np.ascontiguousarray(model.rewards[0, :, :, 0].T)
    table = _table(game)[np.arange(rewards.size).reshape(model.num_states, -1).T.ravel()]

    def induct() -> float:
        values = np.zeros(model.num_states)
        for _ in range(model.horizon):
            q = (table @ values).reshape(rewards.shape)
            q += rewards
            values = q.max(axis=0)
        return values.mean()

    np.testing.assert_allclose(lmmg_envs.solve(game).value, induct(), rtol=1e-12)
    return induct


def _storm(game: lmmg_envs.Game) -> Callable[[], Any]:
    """Storm's checking of a model that is already built. Its value must agree with ours."""
    import stormpy

    model, table = game.model, _table(game).tocoo()
    builder = stormpy.datastructures.SparseMatrixBuilder(
        force_dimensions=False, has_custom_row_grouping=True
    )
    order = np.lexsort((table.col, table.row))
    builder.add_next_values(
        *(each[order].tolist() for each in (table.row, table.col, table.data)),
        row_group_indices=list(range(0, table.shape[0], model.num_actions[0])),
    )
    costs = stormpy.models.SparseRewardModel(
        optional_state_action_reward_vector=(-model.rewards[0]).ravel().tolist()
    )
    labels = stormpy.models.StateLabeling(model.num_states)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    mdp = stormpy.models.SparseMdp(
        stormpy.models.SparseModelComponents(builder.build(), labels, {"costs": costs})
    )
    total = f"C<={model.horizon}" if model.horizon else f"Cdiscount={model.discount}"
    (question,) = stormpy.parse_properties(f"Rmin=? [{total}]")
    settings = stormpy.Environment()
    settings.solver().min_max().precision = stormpy.Rational(_PRECISION)
    check = partial(stormpy.model_checking, mdp, question, environment=settings)
    value = -np.mean(check().get_finite_value_vector())
    np.testing.assert_allclose(lmmg_envs.solve(game).value, value, rtol=1e-7)
    return check
