"""Exact answers, against H bare products with the table of transitions, and against Storm."""

import importlib.util
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

import lmmg_envs
from lmmg_envs.transitions import mix
from measure.benchmark.timing import Row, apart, duration, peak_megabytes, timed

_LENGTHS = (50, 50, 60)  # of three queues in a row: 150,000 states
_HORIZON, _DISCOUNT, _PRECISION = 100, 0.95, 1e-9
_REPEATS = 3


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
    soccer = lmmg_envs.load("soccer-large")
    random = np.random.default_rng(0)
    shape = (soccer.model.horizon, soccer.model.num_states)
    policy = lmmg_envs.Policy(*(random.dirichlet(np.ones(5), shape) for _ in "ab"))
    gap = timed(lambda: lmmg_envs.duality_gap(soccer, policy), _REPEATS)
    yield _beside_products("`duality_gap` on `soccer-large`", gap, soccer, 5)
    yield _beside_products("`solve` on `soccer-large`", _first_solve(lambda: soccer), soccer, 20)

    game = queues(horizon=_HORIZON)
    seconds = _first_solve(lambda: queues(horizon=_HORIZON))
    work = f"`solve`, one player, {game.model.num_states:,} states"
    yield _beside_products(f"{work}, H = {_HORIZON}", seconds, game, 3)
    peak = apart(_peak_of_solving)
    yield Row("The same: peak memory", f"{peak:.0f} MB", "400 MB", peak / 400, at_most=1)
    if importlib.util.find_spec("stormpy"):
        yield _beside_storm("The same", seconds, game, 1.5)
        seconds = _first_solve(lambda: queues(discount=_DISCOUNT))
        yield _beside_storm(f"{work}, γ = {_DISCOUNT}", seconds, queues(discount=_DISCOUNT), 2)


def _first_solve(build: Callable[[], lmmg_envs.Game]) -> float:
    """Each repeat has a game of its own, so it finds no table that an earlier one built."""
    games = (build() for _ in range(_REPEATS))
    return min(timed(lambda g=g: lmmg_envs.solve(g.with_weights(g.hidden_part()))) for g in games)


def _peak_of_solving() -> float:
    lmmg_envs.solve(queues(horizon=_HORIZON))
    return peak_megabytes()


def _table(game: lmmg_envs.Game) -> sparse.csr_array:
    unrolled = game.model.unrolled
    return mix(unrolled.table, np.arange(len(unrolled.cells)), game.weights[0])


def _beside_products(work: str, seconds: float, game: lmmg_envs.Game, target: float) -> Row:
    table, steps = _table(game), game.model.horizon
    values = np.random.default_rng(0).random(table.shape[1])
    bare = timed(lambda: [(table @ values)[0] for _ in range(steps)], _REPEATS)
    against = f"{steps} bare products, {duration(bare)}"
    return Row(work, duration(seconds), against, seconds / bare, at_most=target)


def _beside_storm(work: str, seconds: float, game: lmmg_envs.Game, target: float) -> Row:
    """Only Storm's checking is timed, and not the building of its model."""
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
    found = []
    theirs = timed(
        lambda: found.append(stormpy.model_checking(mdp, question, environment=settings)), _REPEATS
    )
    value = -np.mean(found[0].get_finite_value_vector())
    np.testing.assert_allclose(lmmg_envs.solve(game).value, value, rtol=1e-7)
    against = f"Storm {stormpy.__version__}, {duration(theirs)}"
    return Row(work, duration(seconds), against, seconds / theirs, at_most=target)
