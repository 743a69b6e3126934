"""The Nash value, and the scores of any policy: a table, a population, or one with memory.

Where play depends on the past, an answer that would take more than `budget` is `Bounds`.
"""

from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import Any

from lmmg_envs.errors import InputError
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.bounds import BUDGET, difference, note_bounds
from lmmg_envs.exact.inspection import action_values, state_values
from lmmg_envs.exact.sides import Sides
from lmmg_envs.exact.values import equilibrium, markov_response
from lmmg_envs.game import Game
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.population import AnyPolicy
from lmmg_envs.strategies import SIDES, MemoryPolicy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.checks import choice
from lmmg_envs.support.progress import working

# Callers that give a Policy always get a float, and need not narrow the type.
Number = float | Any


@dataclass(frozen=True)
class ExactSolution:
    """A `policy`, and its `value` to the max player averaged over the initial state.

    A best response to play that depends on the past has a policy with memory, and may have
    `Bounds` for a value.
    """

    value: float | Any
    policy: Policy | Any
    game: InitVar[Game | None] = None

    def __post_init__(self, game: Game | None) -> None:
        vars(self)["game"] = game  # not a field, so that it is neither shown nor compared

    @cached_property
    def values(self) -> Floats:
        """V of the policy, (H, S); NaN where play cannot be."""
        return state_values(self._solved(), self.policy)

    @cached_property
    def q(self) -> Floats:
        """Q of the policy, (H, S, A, B); NaN there too, and for an illegal action."""
        return action_values(self._solved(), self.policy)

    def _solved(self) -> Game:
        if (game := vars(self).get("game")) is None:
            raise InputError("this solution does not know its game; use lmmg_envs.state_values")
        return game


@dataclass(frozen=True)
class Score:
    """`gap` is the sum of what each side's policy loses to a best response, against `value`."""

    gap: float
    max_exploitability: float  # V* − V^{π,*}
    min_exploitability: float  # V^{*,ν} − V*
    value: float


def solve(game: Game) -> ExactSolution:
    """Find the game's value and a Nash equilibrium, using its hidden weights.

        V_h(s) = max_π min_ν πᵀ (r_h + γ P_h V_{h+1})(s) ν,     V_H = 0

    With no horizon V is the fixed point of that, and the policy is stationary. Under the average
    criterion the value is per step, and a game where it depends on the state is refused.

    Args:
        game: as `load` returns.

    Returns:
        The `value` to the max player, averaged over the initial state, and the Nash `policy`. Its
        `values` and `q` are that policy's `state_values` and `action_values`.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[3, -1], [-1, 1]]], 1)
        >>> solution = lmmg_envs.solve(game)
        >>> round(solution.value, 3), solution.policy.max[0, 0].round(3)
        (0.333, array([0.333, 0.667]))
    """
    backup = CentredBackup(game)
    value, rows = equilibrium(backup)
    return ExactSolution(value + backup.offset, NodePolicy(game.model, *rows), game)


def duality_gap(game: Game, policy: AnyPolicy, *, budget: int = BUDGET) -> Number:
    """V^{*,ν} − V^{π,*}, averaged over the initial state: zero exactly at a Nash equilibrium.

    This is OpenSpiel's NashConv, twice its "exploitability". The best responses see all past
    states and actions.

    Args:
        game: as `load` returns.
        policy: the pair (π, ν), as a Policy, a Population or a policy with memory.
        budget: how many transitions, values and words of memory each walk over the past may work
            out. A Policy needs no such walk.

    Returns:
        The gap in the game's own units; or past the budget, `Bounds` with an `InputNote`.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[3, -1], [-1, 1]]], 1)
        >>> lmmg_envs.duality_gap(game, lmmg_envs.Policy.uniform(game.model))
        1.0
    """
    sides = Sides.of(game, policy, budget)
    with working("scoring"):
        gap = difference(*sides.response_values(CentredBackup(game)), at_least=0.0)
    note_bounds("the duality gap", budget, gap)
    return gap


def score(game: Game, policy: AnyPolicy, *, budget: int = BUDGET) -> Score:
    """The duality gap, split between the sides. It solves the game, so it costs more.

    Args:
        game, policy, budget: as for `duality_gap`.

    Returns:
        The game's `value` V*, `max_exploitability` V* − V^{π,*}, `min_exploitability` V^{*,ν} − V*,
        and their sum, the `gap`. Past the budget the last three may be `Bounds`.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[3, -1], [-1, 1]]], 1)
        >>> found = lmmg_envs.score(game, lmmg_envs.Policy.uniform(game.model))
        >>> round(found.max_exploitability, 3), round(found.min_exploitability, 3)
        (0.333, 0.667)
    """
    sides = Sides.of(game, policy, budget)
    backup = CentredBackup(game)
    with working("scoring"):
        (upper, lower), value = sides.response_values(backup), equilibrium(backup)[0]
    parts: list[Number] = [
        difference(*pair, at_least=0.0) for pair in ((upper, lower), (value, lower), (upper, value))
    ]
    note_bounds("the score", budget, *parts)
    return Score(parts[0], parts[1], parts[2], value + backup.offset)


def best_response(
    game: Game, policy: AnyPolicy, player: str, *, budget: int = BUDGET
) -> ExactSolution:
    """Replace one side of a policy by a best reply to the other.

    Args:
        game, policy, budget: as for `duality_gap`.
        player: who responds, "max" or "min".

    Returns:
        The new `policy` and its `value`, which is the max player's whoever responds. The reply to a
        side that depends on the past has memory too, and its value may be `Bounds`.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[3, -1], [-1, 1]]], 1)
        >>> reply = lmmg_envs.best_response(game, lmmg_envs.Policy.uniform(game.model), "max")
        >>> reply.value, reply.policy.max[0, 0]
        (1.0, array([1., 0.]))
    """
    side = SIDES.index(choice("player", player, SIDES))
    sides = Sides.of(game, policy, budget)
    faced = sides.strategies[1 - side]
    backup = CentredBackup(game)
    with working("finding a best response"):
        if rows := sides.facing(side).rows():
            earned, rows = markov_response(backup, rows, side)
            return ExactSolution(earned + backup.offset, NodePolicy(game.model, *rows), game)
        response = sides.response(backup, side)
        value, reply = difference(response.value(), -backup.offset), response.strategy()
    note_bounds("the best response", budget, value)
    pair = MemoryPolicy(game.model, (faced, reply) if side else (reply, faced))
    return ExactSolution(value, pair, game)


def expected_return(game: Game, policy: AnyPolicy, *, budget: int = BUDGET) -> Number:
    """V^{π,ν}: the max player's expected return when both sides follow `policy`.

    Args:
        game, policy, budget: as for `duality_gap`.

    Returns:
        That return, averaged over the initial state; or past the budget, `Bounds`.
    """
    with working("scoring"):
        value = Sides.of(game, policy, budget).expected_return()
    note_bounds("the expected return", budget, value)
    return value
