"""Tables by step and state: where play can be, and a policy's V and Q there."""

from collections.abc import Hashable

import numpy as np

from lmmg_envs.errors import InputError, shown
from lmmg_envs.exact.backup import CentredBackup, unrolled_of
from lmmg_envs.exact.rules import TableFollow
from lmmg_envs.exact.transitions import SUMMED, TransitionProbabilities, nodes_after
from lmmg_envs.exact.values import evaluate
from lmmg_envs.game import Game
from lmmg_envs.model import TRAITS, Model
from lmmg_envs.population import AnyPolicy, strategy_of
from lmmg_envs.strategies import Markov
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats
from lmmg_envs.support.checks import whole_number
from lmmg_envs.support.progress import working


def reachable(game: Game) -> Bools:
    """Whether any play can be in a state at a step. It is never in a terminal one: it has ended.

    Args:
        game: its own weights decide what can be reached.

    Returns:
        Booleans (H, S), or (S,) with no horizon.
    """
    reached = _reached(game)
    return by_state(game.model, reached.astype(float), 0.0) > 0


def state_values(game: Game, policy: AnyPolicy) -> Floats:
    """V^{π,ν}_h(s): the max player's expected return from a step and state on.

    Args:
        game: under the average criterion V is the reward per step.
        policy: a Policy. Play that depends on the past is refused.

    Returns:
        (H, S), or (S,) with no horizon; NaN where play cannot be.
    """
    backup, values = _followed(game, policy)
    values = values + backup.sizes.offsets[backup.unrolled.steps]
    return by_state(game.model, np.where(_reached(game), values, np.nan), np.nan)


def action_values(game: Game, policy: AnyPolicy) -> Floats:
    """Q^{π,ν}_h(s, a, b): the max player's expected return from a joint move on.

    Args:
        game: the average criterion is refused.
        policy: a Policy. Play that depends on the past is refused.

    Returns:
        (H, S, A, B), or (S, A, B) with no horizon; NaN where play cannot be, and for an illegal
        action.
    """
    backup, values = _followed(game, policy)
    unrolled = backup.unrolled
    game.model.require_only("a table of Q", *SUMMED)
    limits.check_entries("Q (horizon × states × A × B)", *game.model.rewards.shape)
    q = np.concatenate([q_at(backup, step, values) for step in range(unrolled.horizon)])
    q += backup.sizes.offsets[unrolled.steps, None, None]
    playable = (unrolled.row_of[unrolled.places] >= 0) & _reached(game)[:, None, None]
    return by_state(game.model, np.where(playable, q, np.nan), np.nan)


def state_index(game: Game, label: Hashable, step: int | None = None) -> int:
    """Find a state by its label or name.

    Args:
        game: as `load` returns.
        label: the state as `from_function` was given it, or else its name.
        step: picks the one that is played then, where several have that name, as in OpenSpiel.

    Returns:
        Its index in tables by state.
    """
    unrolled, model = unrolled_of(game), game.model
    states = range(model.num_states)
    found = [state for state in states if _same(game.view.label(state), label)]
    found = found or [state for state in states if _same(model.state_name(state), label)]
    if not found:
        raise InputError(
            f"no state of {shown(game.name)} has the label or name {shown(label)}; "
            f"play can start in {shown(game.view.label(int(model.initial.argmax())))}"
        )
    if step is not None:
        step = whole_number("step", step)
        found = [state for state in found if unrolled.node(step, state) >= 0]
        if not found:
            raise InputError(f"play cannot be in {shown(label)} at step {step}")
    if len(found) > 1:
        advice = "; give the step too" if step is None else ""
        raise InputError(f"the states {shown(found)} are all named {shown(label)}{advice}")
    return found[0]


def q_at(backup: CentredBackup, step: int, by_node: Floats) -> Floats:
    """Q at the nodes of one step, (n, A, B), from V at all nodes."""
    unrolled = backup.unrolled
    values = np.zeros((1, len(unrolled.states)))
    following = nodes_after(unrolled, step)
    values[0, unrolled.places[following]] = by_node[following]
    step %= unrolled.horizon
    return backup(step, None, values)[0]


def by_state(model: Model, by_node: Floats, elsewhere: float) -> Floats:
    """(N, ...) as (H, S, ...), or as (S, ...) with no horizon."""
    unrolled = model.unrolled
    table = np.full((unrolled.horizon, model.num_states, *by_node.shape[1:]), elsewhere)
    table[unrolled.steps, unrolled.states[unrolled.places]] = by_node
    return table[0] if unrolled.infinite_horizon else table


def _reached(game: Game) -> Bools:
    """By node. The nodes are all that some weights reach, and these weights may reach fewer."""
    transitions, unrolled = TransitionProbabilities(game), game.model.unrolled
    game.model.require_only("reachable", *TRAITS)
    reached = np.zeros(len(unrolled.places), dtype=bool)
    new, step = np.flatnonzero(unrolled.start), 0
    while len(new):
        reached[new], places = True, unrolled.places[new]
        arrives = transitions.flow(step, places, (unrolled.row_of[places] >= 0).astype(float)) > 0
        following = nodes_after(unrolled, step)
        new = following.start + np.flatnonzero(
            arrives[unrolled.places[following]] & ~reached[following]
        )
        step += 1
    return reached


def _followed(game: Game, policy: AnyPolicy) -> tuple[CentredBackup, Floats]:
    """V by node, less the offset."""
    backup = CentredBackup(game)
    x, y = (strategy_of(game.model, policy, side) for side in (0, 1))
    if not (isinstance(x, Markov) and isinstance(y, Markov)):
        raise InputError(
            "V and Q by state need a Policy: those of a population, or of a policy with memory, "
            "depend on the past too"
        )
    with working("finding the values"):
        followed = evaluate(backup, TableFollow(backup.unrolled, x.rows, y.rows))
    followed.check("these values", followed.at_start[0], 0, everywhere=True)
    return backup, followed.by_node[0]


def _same(known: object, label: object) -> bool:
    same = known == label  # NumPy's numbers compare with a tuple entry by entry
    return isinstance(same, bool | np.bool_) and bool(same)
