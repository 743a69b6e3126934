"""How the value of a game moves with each named unknown."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmg_envs.errors import InputError, InputNote, unknown
from lmmg_envs.exact import solve
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unknowns.space import Space

_POINTS = 11
_MOST = 50  # unknowns, unless they are asked for by name


class Curve(NamedTuple):
    """The game's `values` at some `points` of one unknown's range; NaN where it has none."""

    name: str
    true: float
    points: Floats
    values: Floats


def value_curves(game: Game, names: Sequence[str] = ()) -> list[Curve]:
    """For the unknowns or distributions in `names`, or all. The others keep their true values."""
    if not game.unknowns or game.model.features.named is None:
        raise InputError("the value can be varied only in a game with named unknowns")
    space, chosen = game.model.features.named.space, []
    for name in names or space.groups:
        if name not in space.index and name not in space.declared:
            raise unknown("name", name, space.names[:_MOST])
        chosen += [name] if name in space.index else space.members(space.groups.index(name))
        if not names and len(chosen) > _MOST:
            raise InputError(f"the game has over {_MOST} unknowns; say which to vary, by name")
    curves, true = [], np.array(list(game.unknowns.values()))
    for name in dict.fromkeys(chosen):
        at = space.index[name]
        low, high = (end[at] for end in space.tightened(space.low, space.high))
        points = np.linspace(low, high, _POINTS)
        values = [_value(game, space, _moved(space, true, at, point)) for point in points]
        curves.append(Curve(name, float(true[at]), points, np.array(values)))
    return curves


def _moved(space: Space, true: Floats, at: int, point: float) -> Floats:
    """The rest of its distribution, if it has one, keep their proportions."""
    values, others = true.copy(), space.group_of == space.group_of[at]
    others[at] = False
    shares = true[others] if true[others].any() else np.ones(others.sum())
    values[at], values[others] = point, (1 - point) * shares / (shares.sum() or 1.0)
    return values


def _value(game: Game, space: Space, values: Floats) -> float:
    try:
        return solve(game.with_weights(dict(zip(space.names, values.tolist(), strict=True)))).value
    except InputError as error:  # at the end of a range, a game may never end
        warnings.warn(f"a value is left out: {error}", InputNote, stacklevel=1)
        return np.nan
