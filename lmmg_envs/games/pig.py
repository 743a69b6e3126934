"""The dice game Pig."""

from functools import partial
from typing import NamedTuple

from lmmg_envs.formats.enumeration import from_function
from lmmg_envs.game import Game, View
from lmmg_envs.games.instance import generators, lopsided
from lmmg_envs.games.rules import OVER, WAIT, Choices, check_size, is_over, on_turn
from lmmg_envs.support import limits
from lmmg_envs.support.checks import real_number, whole_number

ACTIONS = ("roll", "hold", WAIT)


class Table(NamedTuple):
    scores: tuple[int, int]
    at_stake: int  # the turn's total, counted only as far as the mover needs
    mover: int  # 0 for the max player


def pig(
    target: int = 5, faces: int = 4, horizon: int = 10, noise: float = 0.8, seed: int = 0
) -> Game:
    """The dice game Pig, with a die whose hidden loading changes from step to step.

    The max player begins. The mover rolls or holds. A 1 loses the turn's total and passes the
    turn; any other face adds to the total. Holding banks the total and passes the turn. A player
    who has enough to reach `target` must hold, and wins: ±1. Each roll or hold is one step, and a
    game that nobody has won after `horizon` steps is drawn.

    Kernel i is the die showing face i. With probability `noise` the die follows its loading, and
    otherwise it is fair. At one step of each pair it is loaded towards 1, and at the other towards
    2; the seed picks which. With `noise=0, faces=6` this is OpenSpiel's `pig`. With `noise=0` it
    can also be played until it ends. `scripts/measure/pig.py` has leaner rules, which reach 100.
    """
    target, faces = whole_number("target", target, 1), whole_number("faces", faces, 2, 100)
    horizon = whole_number("horizon", horizon, 1, limits.HORIZON)
    noise = real_number("noise", noise, 0, 1)
    check_size("target or faces", target**2 * (target + 3), 2 * faces)
    _, hidden = generators(seed)
    loadings = [
        lopsided(hidden, faces, favourite)
        for _ in range(0, horizon, 2)
        for favourite in hidden.permutation(2)
    ]
    rules = Rules(target, faces)
    return from_function(
        rules.successors,
        rules.reward,
        start=Table((0, 0), 0, 0),
        actions=(ACTIONS, ACTIONS),
        weights=[(1 - noise) / faces + noise * loading for loading in loadings[:horizon]],
        horizon=horizon,
        legal=rules.legal,
        terminal=is_over,
        code=lambda s: [0, 0, 0, 2] if is_over(s) else [*s.scores, s.at_stake, s.mover],
        view=View(text=partial(_text, target)),
    )


class Rules(NamedTuple):
    target: int
    faces: int

    def legal(self, table: Table) -> Choices:
        return on_turn(table.mover, ["hold"] if self._wins(table) else ["roll", "hold"])

    def reward(self, table: Table, a: str, b: str) -> float:
        return (1.0, -1.0)[table.mover] if self._wins(table) else 0.0

    def successors(self, table: Table, a: str, b: str) -> list[Table | str]:
        scores, at_stake, mover = table
        if self._wins(table):
            return [OVER] * self.faces
        if "hold" in (a, b):
            banked = (scores[0] + at_stake * (1 - mover), scores[1] + at_stake * mover)
            return [Table(banked, 0, 1 - mover)] * self.faces
        needed = self.target - scores[mover]
        totals = [min(at_stake + face, needed) for face in range(2, self.faces + 1)]
        return [Table(scores, 0, 1 - mover), *(Table(scores, total, mover) for total in totals)]

    def _wins(self, table: Table) -> bool:
        return table.scores[table.mover] + table.at_stake >= self.target


def _text(target: int, table: Table | str) -> str:
    if isinstance(table, str):
        return table
    return (
        f"max {table.scores[0]}, min {table.scores[1]}, first to {target}\n"
        f"{('max', 'min')[table.mover]} to move, with {table.at_stake} at stake"
    )
