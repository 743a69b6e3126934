"""Where a policy plays, and where it loses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmmg_envs.exact.augmented_game import StationaryPlay
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.bounds import BUDGET
from lmmg_envs.exact.infinite_horizon import chains_of
from lmmg_envs.exact.inspection import by_state, q_at
from lmmg_envs.exact.precision import check_visits
from lmmg_envs.exact.rules import TableBestResponses, TableFollow
from lmmg_envs.exact.sides import Sides
from lmmg_envs.exact.state_graph import Level, StateGraph, best_of, reply_values
from lmmg_envs.exact.transitions import SUMMED
from lmmg_envs.exact.until_end import UntilEnd
from lmmg_envs.exact.values import equilibrium, evaluate
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.progress import working

_NEGLIGIBLE_LOSS = 1e-12  # a loss below this share of a modest reward is none
_VALUE_ROUNDING = 1e-14  # nor is one below this share of the value
_STALLING_ROUNDING = 1e-10  # the same for the difference of two values that were solved apart


def occupancy(game: Game, policy: AnyPolicy, *, budget: int = BUDGET) -> Floats:
    """The chance that play is in a state at a step, when both sides follow `policy`.

    Args:
        game, policy, budget: as for `duality_gap`. The average criterion is refused, and so is play
            that needs more than the budget.

    Returns:
        (H, S), where a row sums to the chance that the episode is still going on. With no horizon,
        the expected visits (S,), that of step h weighted by γ^h if there is a discount.
    """
    sides = Sides.of(game, policy, budget)
    game.model.require_only("occupancy", *SUMMED)
    backup = CentredBackup(game)
    total = np.zeros(len(backup.unrolled.places))
    decay = backup.unrolled.discount if backup.unrolled.infinite_horizon else 1.0
    with working("finding the occupancy"):
        for chance, pair in sides.pairings():
            if play := pair.stationary(backup):
                np.add.at(total, play.nodes, chance * _visits(play, play.rows, "the occupancy"))
                continue
            graph = pair.graph(backup, "the occupancy")
            mass = chance * graph.start
            for step, (nodes, (x, y)) in enumerate(graph.levels):
                np.add.at(total, nodes, mass)
                mass = decay * graph.push(step, np.einsum("n,na,nb->nab", mass, x, y))
    return by_state(game.model, total, 0.0)


@dataclass(frozen=True)
class Loss:
    """What one side's play in a `state` at a `step` adds to its exploitability: its `share`.

    `played` and `better`, a Nash policy's play, are probabilities of its actions. `reply` is the
    action of the best response. Where play depends on the past, the share is that of all pasts,
    and the rest is of the one that loses most. With no horizon `step` is None.
    """

    step: int | None
    state: int
    share: float
    played: Floats
    better: Floats
    reply: int


class Explanation(NamedTuple):
    """Each side's losses, the largest first. Their shares add up to its exploitability."""

    max: list[Loss]
    min: list[Loss]


def explain(game: Game, policy: AnyPolicy, *, budget: int = BUDGET) -> Explanation:
    """Split each side's exploitability among the steps and states at which it plays wrongly.

    A state's share is what the side's play there gives away against Q*, times the chance that a
    best response takes it there, net of what that response pays on the way. So no share is
    negative, and a state at which the side plays an equilibrium has none.

    Args:
        game, policy, budget: as for `occupancy`.

    Returns:
        `max` and `min`, each side's losses with the largest first. A loss has its `step` (None with
        no horizon), `state` and `share`, the probabilities that were `played`, a Nash policy's
        `better` ones, and the best response's `reply`.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[3, -1], [-1, 1]]], 1)
        >>> worst = lmmg_envs.explain(game, lmmg_envs.Policy.uniform(game.model)).max[0]
        >>> round(worst.share, 3), worst.better.round(3), worst.reply
        (0.333, array([0.333, 0.667]), 1)
    """
    sides = Sides.of(game, policy, budget)
    game.model.require_only("explain", *SUMMED)
    backup = CentredBackup(game)
    with working("explaining"):
        faced = [sides.facing(1 - side) for side in (0, 1)]
        plays = [each.stationary(backup) or each.graph(backup, "the explanation") for each in faced]
        nash = equilibrium(backup)[1]
        followed = evaluate(backup, TableFollow(backup.unrolled, *nash))
        if backup.unrolled.until_end:  # some states may have no finite value
            followed.check("the explanation", followed.at_start[0], 0, everywhere=True)
        optimal = followed.by_node[0]
        shares = [
            _stationary_shares(backup, play, side, optimal)
            if isinstance(play, StationaryPlay)
            else _graph_shares(backup, play, side, optimal)
            for side, play in enumerate(plays)
        ]
    return Explanation(_losses(backup, nash[0], shares[0]), _losses(backup, nash[1], shares[1]))


class _Shares(NamedTuple):
    """By augmented state."""

    nodes: Ints
    shares: Floats
    played: Floats
    replies: Ints


class _Split(NamedTuple):
    """By augmented state: its own mistake, and both sides' play that passes the rest on."""

    mistakes: Floats
    onward: tuple[Floats, Floats]


def _split(
    backup: CentredBackup,
    step: int,
    level: Level,
    side: int,
    optimal: Floats,
    exploited: Floats,
    replies: Ints,
) -> _Split:
    """For the max side, with W = V^{π,*} = `exploited`, each state splits what it loses in two:

        V* − W = (V* − min_b πQ*) + (min_b πQ* − W).

    The first is its own mistake. The second is from 0 to πQ*b − W for the best reply b, which is
    what the states after that reply lose. So it passes that fraction of its weight on to them.
    """
    unrolled, other, sign = backup.unrolled, 1 - side, (1.0, -1.0)[side]
    q_star = q_at(backup, step, optimal)[level.nodes - unrolled.offsets[step % unrolled.horizon]]
    by_reply = reply_values(other, level, q_star)
    worst = best_of(other, by_reply)[0]
    later = sign * (by_reply[np.arange(len(replies)), replies] - exploited)
    passed = np.divide(sign * (worst - exploited), later, np.ones(len(later)), where=later > 0)
    mistakes = sign * (optimal[level.nodes] - worst)
    noise = _NEGLIGIBLE_LOSS * backup.sizes.modest + _VALUE_ROUNDING * np.abs(worst)
    answers = passed.clip(0, 1)[:, None] * (replies[:, None] == np.arange(unrolled.actions[other]))
    onward = (answers, level.plays[side]) if side else (level.plays[side], answers)
    return _Split(np.where(mistakes > noise, mistakes, 0.0), onward)


def _graph_shares(backup: CentredBackup, graph: StateGraph, side: int, optimal: Floats) -> _Shares:
    """W by a pass backwards, and the weights by one forwards."""
    exploited, splits, other = optimal[graph.beyond], [], 1 - side
    for step, level in reversed(list(enumerate(graph.levels))):
        exploited, replies = best_of(other, reply_values(other, level, graph.q(step, exploited)))
        splits.append((_split(backup, step, level, side, optimal, exploited, replies), replies))
    weight, found = graph.start, []
    for step, (split, replies) in enumerate(reversed(splits)):
        nodes, plays = graph.levels[step]
        found.append((nodes, weight * split.mistakes, plays[side], replies))
        mass = np.einsum("n,na,nb->nab", weight, *split.onward)
        weight = backup.unrolled.discount * graph.push(step, mass)
    return _Shares(*map(np.concatenate, zip(*found, strict=True)))


def _stationary_shares(
    backup: CentredBackup, play: StationaryPlay, side: int, optimal: Floats
) -> _Shares:
    """W as a fixed point, and the weights by a linear solve."""
    other = 1 - side
    values = evaluate(play.backup, TableBestResponses(play.backup.unrolled, *play.rows))
    values.check("the explanation", values.at_start[other], other)
    exploited, replies = values.by_node[other] + play.offset, values.play(other)[other].argmax(1)
    split = _split(backup, 0, Level(play.nodes, play.rows), side, optimal, exploited, replies)
    if backup.unrolled.until_end:
        # Stalling for ever can lose although no one step does. It is charged where it sets in.
        stalls = UntilEnd(play.backup).closed_classes(split.onward)
        lost = (1 - 2 * side) * (optimal[play.nodes] - exploited)
        lost[lost <= _STALLING_ROUNDING * (backup.sizes.modest + np.abs(exploited))] = 0.0
        onward = (split.onward[0] * ~stalls[:, None], split.onward[1])
        split = _Split(np.where(stalls, lost, split.mistakes), onward)
    weights = _visits(play, split.onward, "the explanation")
    return _Shares(play.nodes, weights * split.mistakes, play.rows[side], replies)


def _visits(play: StationaryPlay, rows: tuple[Floats, Floats], subject: str) -> Floats:
    """The discounted visits to each of the states of `play`, when these rows are played."""
    if play.backup.unrolled.until_end:
        return UntilEnd(play.backup).visits(rows, subject)
    unrolled, chains = play.backup.unrolled, chains_of(play.backup)
    visits, error = chains.visits(rows, unrolled.discount, unrolled.start)
    steps = 1 / (1 - unrolled.discount)
    check_visits(play.backup, subject, error * steps, steps)
    return visits


def _losses(backup: CentredBackup, nash: Floats, found: _Shares) -> list[Loss]:
    unrolled = backup.unrolled
    order = np.argsort(-found.shares, kind="stable")[: np.count_nonzero(found.shares)]
    nodes, worst = np.unique(found.nodes[order], return_index=True)
    totals = np.bincount(found.nodes, found.shares)
    losses = [
        Loss(
            None if unrolled.infinite_horizon else int(unrolled.steps[node]),
            int(unrolled.states[unrolled.places[node]]),
            float(totals[node]),
            found.played[at].copy(),
            nash[node],
            int(found.replies[at]),
        )
        for node, at in zip(nodes, order[worst], strict=True)
    ]
    return sorted(losses, key=lambda loss: -loss.share)
