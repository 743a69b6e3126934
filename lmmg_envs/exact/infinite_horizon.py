"""Exact values in games with no horizon. However they were found, one last sweep proves them.

Let T be Shapley's operator, which solves each state's matrix game once. With a discount, the value
is within ‖TV − V‖∞ / (1 − γ) of V. Under the average criterion it lies between the least and the
greatest of TV − V. For `solve`, best responses to the stage strategies take the place of T, so the
bound also covers the policy's gap. Each bound is widened by eight units in the last place of its
terms, for rounding.

A bound above 10⁻⁹ of the largest value (for the average, of the largest reward), or one that is
large beside the answer, gets a note. With a discount, one past a thousandth of the largest value is
refused. With penalties the limit is the size of the answer and of ordinary values. The error at the
start is then bounded on its own, so a penalty in a state that play avoids adds nothing to it.

A policy may cut an average-reward game into parts with different averages. `duality_gap`,
`best_response` and `expected_return` bound each part, and find the best way into them. They refuse
if play mixes too slowly for the bounds to close, which takes about 10⁸ steps, or if the way into
the parts is known only to a thousandth of the difference between their averages.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmg_envs.dynamic.average import ENDING, extremes, relative_values
from lmmg_envs.dynamic.chains import Chains, reached_from
from lmmg_envs.dynamic.decision_process import DecisionProcess, Options
from lmmg_envs.dynamic.drivers import proven_by, sweep
from lmmg_envs.dynamic.newton import Discounted
from lmmg_envs.dynamic.stage_rules import BestResponses, Follow, Maximin
from lmmg_envs.dynamic.total_reward import TotalReward
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.precision import (
    SILENT,
    STEP_ROUNDING,
    USELESS,
    OutwardRounding,
    refuse_average,
)
from lmmg_envs.exact.rules import TableBestResponses, TableFollow
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.unrolled import Layer

Rule = Follow | BestResponses
_SUM_ROUNDING = 1e-13  # what rounding may leave of the largest term of a value
_OPEN = 1e-7  # bounds on a gain that differ by this share of it, beyond rounding, have not closed


class ProvenValues(NamedTuple):
    """k value functions by node, each within its error; and the play under which they hold."""

    by_node: Floats
    errors: Floats
    plays: list[tuple[Floats, Floats]]
    start_errors: Floats  # (k,) of their averages over the initial state
    useless: Floats  # (k,) the start error past which the bounds say nothing
    causes: Sequence[str] = ()  # for the plain sum: why each one's bounds may be that wide


def proven_values(backup: CentredBackup, rule: Rule) -> ProvenValues:
    """The values of `rule` under a discount, or its gains under the average criterion."""
    return (_discounted if backup.unrolled.discount < 1 else _average)(backup, rule)


def _discounted(backup: CentredBackup, rule: Rule) -> ProvenValues:
    """If |TV − V| ≤ e, the fixed point of T is within e/(1 − γ) of V."""
    unrolled, chains = backup.unrolled, chains_of(backup)
    problem = Discounted(chains, backup, unrolled.discount, backup.sizes.modest)
    values = problem.solve(rule, first_guess(problem, rule))
    least, most = _changes(backup, rule, values)
    errors = proven_by(unrolled, most)[1] - proven_by(unrolled, least)[0]
    plays, sizes, steps = _plays(backup, rule, values), backup.sizes, 1 / (1 - unrolled.discount)
    size, start_errors, share = np.abs(values).max(axis=1), errors, USELESS
    if sizes.has_penalties:  # they set neither the scale of an answer nor, if avoided, its error
        size = np.fmax(np.fmin(size, sizes.modest * steps), np.abs(values @ unrolled.start))
        share = 1.0  # where they cancel, one right digit is all that floats may give
        if not (errors <= SILENT * size).all():
            start_errors = np.fmin(errors, _errors_at_start(problem, backup, rule, values))
    useless = share * np.fmax(size, sizes.modest * min(steps, 1 / USELESS))
    return ProvenValues(values, errors, plays, start_errors, useless)


def _errors_at_start(
    problem: Discounted, backup: CentredBackup, rule: Rule, values: Floats
) -> Floats:
    """The fixed point less V is the value of the same game with the rewards Q − V.

    Those are tiny where play goes, so the rounding at a state that it avoids adds nothing.
    """
    unrolled = backup.unrolled
    layer, by_place = unrolled.layer(0), np.zeros((2, len(unrolled.states)))
    # The first of two functions is bounded from above, and the second from below.
    kind = TableFollow if isinstance(rule, TableFollow) else TableBestResponses
    checker = kind(unrolled, rule.max_rows, rule.min_rows)
    by_place[:, unrolled.places] = known = values[[0, -1]]

    def furthest(signs: Ints) -> Floats:
        rewards = OutwardRounding(backup, signs.tolist())(0, layer, by_place)
        rewards -= (known - signs[:, None] * STEP_ROUNDING * np.abs(known))[:, :, None, None]

        def residual(step: int, layer: Layer, following: Floats) -> Floats:
            return rewards + backup.discounted(step, layer, following)

        found = dataclasses.replace(problem, backup=residual).solve(checker, 0 * known)
        left = np.abs(sweep(unrolled, residual, checker, found) - found).max(axis=1)
        left += 4 * STEP_ROUNDING * np.abs(found).max(axis=1)
        return np.abs(found @ unrolled.start) + left / (1 - unrolled.discount)

    outwards = furthest(np.array([1, -1]))
    if len(values) == 1:
        return outwards.sum(keepdims=True)
    return outwards + furthest(np.array([-1, 1]))


def _average(backup: CentredBackup, rule: Rule) -> ProvenValues:
    """Where play cannot leave a group of states, its gain lies within the range of TV − V there."""
    chains = chains_of(backup)
    if isinstance(rule, Maximin) or not chains.can_list_transitions:
        groups = np.tile(_as_one_group(chains), (rule.functions, 1))
        found = _gains(backup, chains, rule, groups)
        return found._replace(by_node=np.where(groups > 0, np.nan, found.by_node))
    # A fixed policy can cut a game into parts, even one whose value is the same from every state.
    unrolled, play = backup.unrolled, (rule.max_rows, rule.min_rows)
    sides = (0, 1) if isinstance(rule, BestResponses) else (None,)
    parts = [_Parts(chains, play, side) for side in sides]
    if isinstance(rule, BestResponses):
        rule = _Staying(rule, [part.staying_actions() for part in parts])
    staying = _gains(backup, chains, rule, np.array([p.labels[unrolled.places] for p in parts]))
    for function, part in enumerate(parts):
        gains, error, staying.plays[function] = part.best(
            staying.by_node[function], staying.plays[function]
        )
        staying.by_node[function] = gains
        staying.errors[function] += error
        staying.start_errors[function] += error
    return staying


class _Parts:
    """The end components of `side` against `play`; or for None, the closed classes of that play.

    The long-run reward is level within each, though it may differ between them (de Alfaro 1997).
    """

    def __init__(self, chains: Chains, play: tuple[Floats, Floats], side: int | None) -> None:
        self._chains, self._side, self._options = (
            chains,
            side,
            Options.of(chains.unrolled, play, side),
        )
        self._process = self._options.process(chains.unrolled, chains.by_row)
        self.labels, self._inside = self._process.end_components()

    def staying_actions(self) -> Bools:
        unrolled, (nodes, actions, _) = self._chains.unrolled, self._options
        staying = np.zeros((len(unrolled.places), unrolled.actions[self._side or 0]), dtype=bool)
        staying[nodes, actions] = self._inside
        return staying

    def best(
        self, gains: Floats, play: tuple[Floats, Floats]
    ) -> tuple[Floats, float, tuple[Floats, Floats]]:
        """The best gain from each node, a bound on its error, and the play that has it.

        `gains` (N,) is what `play` earns by staying in each node's component.
        """
        process, side, places = self._process, self._side, self._chains.unrolled.places
        sign, stays = -1 if side == 1 else 1, np.zeros(process.size)  # a terminal state earns 0
        stays[places] = sign * gains
        ends = stays[process.owning(self._inside) | ~process.owning()]
        if (spread := float(np.ptp(ends))) == 0:
            return np.full(len(gains), sign * ends[0]), 0.0, play
        nothing, stake = np.zeros(len(process.owners)), float(np.abs(ends).max())
        found = TotalReward(
            process, nothing, nothing, nothing == 0, stays, stake, self._chains.solved
        ).bounds(0 * stays)
        low, high = (end[places].clip(ends.min(), ends.max()) for end in found[:2])
        if side is not None:
            rows, leaving = play[side].copy(), np.flatnonzero(found.chosen[places] >= 0)
            rows[leaving] = 0.0
            rows[leaving, self._options.actions[found.chosen[places[leaving]]]] = 1.0
            play = (play[0], rows) if side else (rows, play[1])
        return sign * (low + high) / 2, min(float((high - low).max()), spread), play


class _Staying(TableBestResponses):
    """Best responses among the actions that stay `inside` an end component, where there is one."""

    def __init__(self, rule: BestResponses, inside: list[Bools]) -> None:
        super().__init__(rule.unrolled, rule.max_rows, rule.min_rows)
        layer = rule.unrolled.layer(0)
        legal_max, legal_min = (
            np.where(stays.any(axis=1, keepdims=True), stays, legal)
            for stays, legal in zip(inside, (layer.legal_max, layer.legal_min), strict=True)
        )
        self._layer = dataclasses.replace(layer, legal_max=legal_max, legal_min=legal_min)

    def __call__(self, step: int, layer: Layer, q: Floats) -> Floats:
        return super().__call__(step, self._layer, q)


def _gains(backup: CentredBackup, chains: Chains, rule: Rule, groups: Ints) -> ProvenValues:
    sizes = backup.sizes
    start = first_guess(Discounted(chains, backup, 0.99, sizes.modest), rule)
    values = relative_values(chains, backup, rule, start, groups, sizes.modest)
    least, most = _changes(backup, rule, values)
    low, high = extremes(least, groups)[0], extremes(most, groups)[1]
    gains = np.where(groups == ENDING, 0.0, (low + high) / 2)
    rounding = _SUM_ROUNDING * max(sizes.largest, min(np.abs(values).max(), 1e7 * sizes.modest))
    wide = ~(high - low <= _OPEN * np.maximum(np.abs(gains), sizes.modest) + rounding)
    if wide.any():
        worst = np.unravel_index(np.argmax(wide), wide.shape)
        ends = np.array([low[worst], high[worst]]) + backup.offset
        least, most = ends.round(3 - int(np.log10(high[worst] - low[worst]))) + 0.0
        refuse_average(
            f"the long-run reward is bounded only between {least:.15g} and {most:.15g}. It "
            "depends on the state, as in the Big Match, or play mixes too slowly"
        )
    errors = (high - low).max(axis=1)
    # What the gains of the parts alone say is the measure of what is proved about reaching them.
    useless = errors + USELESS * np.maximum(np.ptp(gains, axis=1), sizes.modest)
    return ProvenValues(gains, errors, _plays(backup, rule, values), errors.copy(), useless)


def chains_of(backup: CentredBackup) -> Chains:
    return Chains(backup.unrolled, backup.weights[0])


def first_guess(problem: Discounted, rule: Rule) -> Floats:
    """The values of random play, through which every state hears of distant rewards."""
    unrolled = problem.chains.unrolled
    layer, zeros = unrolled.layer(0), np.zeros((1, len(unrolled.places)))
    x, y = (legal / legal.sum(axis=1)[:, None] for legal in (layer.legal_max, layer.legal_min))
    plays = [(x, y)] if isinstance(rule, Maximin) else []
    if isinstance(rule, BestResponses):
        plays = [(x, rule.min_rows), (rule.max_rows, y)]
    totals = []
    for play in plays:
        paid = sweep(unrolled, problem.backup, TableFollow(unrolled, *play), zeros)[0]
        totals.append(problem.chains.total(play, problem.discount, paid, residual=0.01))
    return np.array(totals) if totals else zeros


def _changes(backup: CentredBackup, rule: Rule, values: Floats) -> tuple[Floats, Floats]:
    """The least and the most that TV − V can be, with rounding and unsettled stage games.

    For an equilibrium they also hold for the T of the best response to either side.
    """
    unrolled = backup.unrolled
    if isinstance(rule, Maximin):
        sweep(unrolled, backup, rule, values)
        replies = TableBestResponses(unrolled, rule.max_rows, rule.min_rows)
        most, least = (
            sweep(unrolled, OutwardRounding(backup), replies, values[[0, 0]])[:, None] - values
        )
        return least, most
    least, most = (
        sweep(unrolled, OutwardRounding(backup, [sign] * len(values)), rule, values) - values
        for sign in (-1, 1)
    )
    return least, most


def _plays(backup: CentredBackup, rule: Rule, values: Floats) -> list[tuple[Floats, Floats]]:
    if isinstance(rule, BestResponses):
        sweep(backup.unrolled, backup, rule, values)
    return [rule.play(function) for function in range(len(values))]


def _as_one_group(chains: Chains) -> Ints:
    """0 or `ENDING` for the nodes that play can reach under the true weights; the rest apart."""
    unrolled = chains.unrolled
    reached = np.ones(len(unrolled.states), dtype=bool)
    if chains.can_list_transitions:
        graph = DecisionProcess.jointly(unrolled, chains.by_row).graph()
        reached = reached_from(graph, unrolled.places[unrolled.start > 0])
    live = reached[unrolled.places]
    return np.where(live, ENDING if reached.sum() > live.sum() else 0, 1 + np.arange(len(live)))
