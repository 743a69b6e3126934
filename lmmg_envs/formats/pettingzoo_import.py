"""A small deterministic PettingZoo environment as a Game that keeps its observations."""

import contextlib
import inspect
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pettingzoo import AECEnv, ParallelEnv

from lmmg_envs.envs.rendering import printable
from lmmg_envs.errors import InputError, shown
from lmmg_envs.formats.enumeration import model_from_function
from lmmg_envs.formats.pettingzoo_play import OVER, Driver
from lmmg_envs.formats.pettingzoo_states import State, first_state, unseen_by
from lmmg_envs.formats.pettingzoo_walk import HiddenState, Walk
from lmmg_envs.formats.size_limit import MAX_STATES, SizeLimit
from lmmg_envs.game import Game, View
from lmmg_envs.model import Model
from lmmg_envs.native import BOTH, imported_parts
from lmmg_envs.support import limits
from lmmg_envs.support.checks import flag, whole_number
from lmmg_envs.support.importing import current_folder_first, imported_function, naming_faults
from lmmg_envs.support.progress import working

PREFIX = "pettingzoo:"

_OWN = ("state_of", "max_states", "ignore_draws")
_NAMED_MOVES = 9  # a state's name shows at most so many


def is_pettingzoo(source: object) -> bool:
    return isinstance(source, str) and source.startswith(PREFIX)


def from_pettingzoo(
    factory: Callable[[], Any],
    *,
    state_of: Callable[[Any], Any] | None = None,
    max_states: int = MAX_STATES,
    ignore_draws: bool = False,
) -> Game:
    """Enumerate a small deterministic two-player zero-sum environment, AEC or parallel.

    The first of its `possible_agents` is the max player. With `observation="native"` the game shows
    the environment's own observations, masks and action numbers. Chance, hidden information and
    rewards that are not zero-sum are refused.

    Args:
        factory: returns a new environment.
        state_of: from the environment to what its observations leave out of its state, such as a
            counter: text, numbers, or tuples or arrays of them. It also names the states.
        max_states: refuse an environment with more than this. A state counts once for each step
            at which it can be reached.
        ignore_draws: declares that the random numbers which it draws change nothing.

    Returns:
        A Game with one kernel, whose horizon is the length of the longest episode.
    """
    if isinstance(factory, ParallelEnv | AECEnv) or not callable(factory):
        raise InputError(
            f"from_pettingzoo takes the function that makes an environment, not {shown(factory)}"
        )
    return _imported(None, factory, state_of, max_states, ignore_draws)


def source_builder(
    source: str, params: dict[str, Any], general: tuple[str, ...]
) -> tuple[Callable[[], Game], dict[str, Any]]:
    """What imports "pettingzoo:package.module:factory", and the `general` parameters left over.

    Other parameters go to the factory, and so does a general one that it names itself.
    """
    factory = imported_function(source.removeprefix(PREFIX))
    with naming_faults(f"reading {source}"):
        named = inspect.signature(factory).parameters
    left = {key: value for key, value in params.items() if key in general and key not in named}
    theirs = {key: value for key, value in params.items() if key not in (*left, *_OWN)}
    own = {key: params[key] for key in _OWN if key in params}
    if isinstance(own.get("state_of"), str):
        own["state_of"] = imported_function(own["state_of"])

    def build() -> Game:
        with current_folder_first():  # the factory may import more when it is called
            return _imported(source, partial(factory, **theirs), **own)

    return build, left


def _imported(
    name: str | None,
    factory: Callable[[], Any],
    state_of: Callable[[Any], Any] | None = None,
    max_states: int = MAX_STATES,
    ignore_draws: bool = False,
) -> Game:
    limit = SizeLimit(whole_number("max_states", max_states, 1, limits.STATES))
    ignore_draws = flag("ignore_draws", ignore_draws)
    if state_of is not None and not callable(state_of):
        raise InputError(f"state_of must be a function of the environment, not {shown(state_of)}")
    try:
        with (
            working("importing") as show,
            naming_faults("the environment"),
            contextlib.closing(Driver(factory, state_of)) as driver,
        ):
            name = name or str(getattr(driver.env, "metadata", {}).get("name", "game"))
            walk = _walked(driver, limit, ignore_draws, show)
        with working("importing"):
            model = _model(
                first_state(walk.root, walk.nodes.values()), driver, state_of is not None
            )
    except InputError as error:
        raise InputError(f"cannot import {name or 'the environment'}: {error}") from error
    return Game(model, [1.0], name=name, view=View(text=printable, labels=model.state_names))


def _walked(driver: Driver, limit: SizeLimit, *options: Any) -> Walk:
    """An AEC environment may hide an action until the other player has answered it."""
    if driver.takes_turns:
        for committers in ((), (driver.begin(0).mover,)):
            with contextlib.suppress(HiddenState):
                return Walk(driver, limit, committers, *options)
    return Walk(driver, limit, (0, 1) if driver.takes_turns else (), *options)


def _model(start: State, driver: Driver, labelled: bool) -> Model:
    states = _named(start, driver, labelled)
    unseen = {
        each for side in (0, 1) for each in unseen_by(side, driver.agents[side], start, len(states))
    }
    firsts = driver.starts

    def move(name: str, a: int, b: int) -> tuple[float, State]:
        return states[name].moves[a - firsts[0], b - firsts[1]]

    def legal(name: str) -> Any:
        views = zip(firsts, states[name].position.views, strict=True)
        return [[first + action for action in view.legal] for first, view in views]

    plain = model_from_function(
        lambda *asked: [move(*asked)[1].name],
        lambda *asked: move(*asked)[0],
        start=start.name,
        actions=(
            range(firsts[0], firsts[0] + driver.counts[0]),
            range(firsts[1], firsts[1] + driver.counts[1]),
        ),
        horizon=start.longest,
        legal=legal,
        terminal=lambda name: not states[name].moves,
        max_states=len(states),
    )
    positions = [states[name].position for name in plain.state_names or ()]
    tables = [
        np.frombuffer(b"".join(each.views[player].observation for each in positions), layout.dtype)
        for player, layout in enumerate(driver.layouts)
    ]
    own = imported_parts(
        [layout.space for layout in driver.layouts],
        [table.reshape(len(positions), -1) for table in tables],
        firsts,
        [BOTH if each.mover == OVER else each.mover for each in positions],
        max(unseen, default=None),
    )
    return Model(plain.features, stationary=True, **plain.parts(), **own)


def _named(start: State, driver: Driver, labelled: bool) -> dict[str, State]:
    """Each state is named by `state_of`, or else by the first of the shortest ways to it."""
    ways: dict[State, tuple[int, tuple[str, ...]]] = {start: (0, ())}  # its length, and its end
    uses: Counter[str] = Counter()
    named: dict[str, State] = {}
    for state in (order := [start]):
        length, way = ways[state]
        earlier = f"{length - len(way)} moves and " * (length > len(way))
        name = f"after {earlier}{' '.join(way)}" if way else "start"
        name = str(state.position.label) if labelled else name
        while not state.name or state.name in named:
            uses[name] += 1
            state.name = name if uses[name] == 1 else f"{name} #{uses[name]}"
        named[state.name] = state
        for move, (_, after) in state.moves.items():
            if after not in ways:
                last = driver.move_name(state.position.mover, move)
                ways[after] = length + 1, (*way, last)[-_NAMED_MOVES:]
                order.append(after)
    return named
