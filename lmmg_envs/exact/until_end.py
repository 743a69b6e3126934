"""Exact values of the plain sum of rewards with no horizon.

Against a fixed opponent a player faces a decision process, whose value `TotalReward` bounds. An
equilibrium is found at a discount near 1, which prefers winning to stalling, and proves nothing.
The best responses to its two sides then bound the value, and its gap.

Several discounts are tried, with and without the smallest chances, and each side keeps its safest
strategy. Bounds on either side of 0 give 0. Notes and refusals are as for a discount.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmmg_envs.dynamic.chains import reached_from
from lmmg_envs.dynamic.decision_process import DecisionProcess, Options
from lmmg_envs.dynamic.drivers import sweep
from lmmg_envs.dynamic.newton import Discounted
from lmmg_envs.dynamic.stage_rules import BestResponses, Maximin
from lmmg_envs.dynamic.total_reward import TotalReward, Totals
from lmmg_envs.errors import shown
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.infinite_horizon import ProvenValues, Rule, chains_of, first_guess
from lmmg_envs.exact.precision import SILENT, USELESS, check_visits, refuse_until_end
from lmmg_envs.support.arrays import Bools, Floats

Play = tuple[Floats, Floats]

# The discounts that are tried, in turn. Pure strategies soon stop changing as the discount nears 1.
# Mixed ones follow it, and beside a loop they must be followed in strides.
_FOR_PURE = (1 - 1e-9, 1 - 1e-12, 1 - 1e-15)
_FOR_MIXED = (1 - 1e-15,)
_FOR_MIXED_LOOPS = (0.99, 0.999, 1 - 1e-4, 1 - 1e-6, 1 - 1e-9, 1 - 1e-12, 1 - 1e-15)
_MET = 1e-10  # of the values: bounds that are this close need no other discount
_RUNAWAY = 1e4  # largest rewards; a discounted value past this, with no bound, is taken as infinite
_SLIP = 1e-3  # a chance in a strategy that may be only the discount's doing


class _Safe(NamedTuple):
    """One side's strategy, and what the best reply to it proves."""

    rows: Floats
    bounds: Floats  # by node, on the value
    paying: Bools
    floor: float  # at the start, in its own rewards


class UntilEnd:
    """The game of `backup`, as a graph with rewards."""

    def __init__(self, backup: CentredBackup) -> None:
        self.backup, self.unrolled, self.chains = backup, backup.unrolled, chains_of(backup)
        if not self.chains.can_list_transitions:
            refuse_until_end("its factored features imply too many transitions to list")
        self._joint = DecisionProcess.jointly(self.unrolled, self.chains.by_row)
        self._reached = self._from_start(self._joint)
        self._legal = self.unrolled.row_of[self.unrolled.places] >= 0  # in the order of the rows
        zeros = np.zeros((1, len(self.unrolled.states)))
        self._paid = backup(0, None, zeros)[0][self._legal]
        self._sizes = backup.term_sizes(0, None, zeros)[0][self._legal]

    def values(self, rule: Rule) -> ProvenValues:
        self._require_an_end()
        if isinstance(rule, Maximin):
            return self._equilibrium(rule)
        play, guesses = (rule.max_rows, rule.min_rows), [np.zeros(len(rule.max_rows))]
        sides: list[int | None] = [None]
        if isinstance(rule, BestResponses):
            problem = self._discounted(_FOR_PURE[0])
            sides, guesses = [0, 1], list(problem.solve(rule, first_guess(problem, rule)))
        found = [self._against(play, *each) for each in zip(sides, guesses, strict=True)]
        bounds, plays, loops = zip(*found, strict=True)
        return self._proven(np.array(bounds), list(plays), list(loops), USELESS)

    def closed_classes(self, play: Play) -> Bools:
        """The nodes that `play` never leaves for good. Its rows may be zero."""
        process = Options.of(self.unrolled, play, None).process(self.unrolled, self.chains.by_row)
        return process.owning(process.end_components()[1])[self.unrolled.places]

    def visits(self, play: Play, subject: str) -> Floats:
        """The expected visits to each node. Rows of `play` may sum to less than 1."""
        unrolled, chains = self.unrolled, self.chains
        process = Options.of(unrolled, play, None).process(unrolled, chains.by_row)
        reached = self._from_start(process)[unrolled.places]
        if (recurrent := reached & self.closed_classes(play)).any():
            refuse_until_end(f"{subject} is infinite, as {self._through(recurrent)}")
        play = (play[0] * reached[:, None], play[1])
        visits, error = chains.visits(play, 1.0, unrolled.start)
        # What is left of the equations is then visited for at most the longest expected time.
        longest = chains.total(play, 1.0, np.ones(len(visits)))
        check_visits(self.backup, subject, error * max(longest.max(), 1), visits.sum())
        return visits

    def _equilibrium(self, rule: Maximin) -> ProvenValues:
        loops = self._joint.owning(self._joint.end_components()[1])[self.unrolled.places]
        # Beside a loop the bounds may never meet, and then no rough answer will do.
        share, pure = SILENT if loops.any() else USELESS, self.backup.model.turn_based
        safest: dict[int, _Safe] = {}

        def tried(play: Play, guess: Floats) -> ProvenValues:
            """Each side keeps its safest strategy, and the later one on a tie."""
            for side in (0, 1):
                bounds, _, paying = self._against(play, 1 - side, guess)
                own, start = (1 - 2 * side) * bounds[side], self.unrolled.start
                floor = np.where(np.isfinite(own), own, -np.inf)[start > 0] @ start[start > 0]
                if side not in safest or floor >= safest[side].floor - self._met(guess) / 4:
                    safest[side] = _Safe(play[side], bounds[side], paying, float(floor))
            x, y = safest[0], safest[1]
            bounds = np.array([[x.bounds, y.bounds]])
            return self._proven(bounds, [(x.rows, y.rows)], [x.paying | y.paying], share, loops)

        values, before = None, np.inf
        for discount in _FOR_PURE if pure else _FOR_MIXED_LOOPS if loops.any() else _FOR_MIXED:
            problem, settled = self._discounted(discount), True
            if values is None or pure:
                start = first_guess(problem, rule) if values is None else values
                values = problem.solve(rule, start)
            else:
                values, settled = problem.polish(rule, values)
            sweep(self.unrolled, problem.backup, rule, values)
            play = rule.max_rows, rule.min_rows
            found = tried(play, values[0])
            if found.errors[0] > self._met(found.by_node) and loops.any():
                firm = _without_slips(play, min(_SLIP, (1 - discount) ** 0.25))
                found = found if firm is None else tried(firm, values[0])
            nearing, before = found.start_errors[0] < before / 30, found.start_errors[0]
            if found.errors[0] <= self._met(found.by_node) or not (settled or nearing):
                break
            earned = abs(values[0] @ self.unrolled.start) / self.backup.sizes.largest
            if before == np.inf and earned > _RUNAWAY:
                break
        return found

    def _met(self, values: Floats) -> float:
        return _MET * (self.backup.sizes.modest + float(np.abs(values).max()))

    def _against(self, play: Play, side: int | None, guess: Floats) -> tuple[Floats, Play, Bools]:
        """Bounds (2, N) on the value when `side` replies best to `play`, or nobody does; the play
        then; and the nodes of loops that pay, those that it reaches if there are any."""
        unrolled, sign = self.unrolled, -1 if side == 1 else 1
        options = Options.of(unrolled, play, side)
        process = options.process(unrolled, self.chains.by_row)
        sizes, by_place = options.mixes @ self._sizes, np.zeros(process.size)
        by_place[unrolled.places] = sign * guess
        free = sizes == 0
        totals = TotalReward(
            process,
            sign * (options.mixes @ self._paid),
            sizes
            + (options.mixes @ self._cancelling)
            * max(np.abs(self._paid).max(), np.abs(guess).max()),
            free,
            np.zeros(process.size),
            self.backup.sizes.modest,
            self.chains.solved,
        ).bounds(by_place)
        bounds = (sign * np.array([totals.low, totals.high]))[::sign, unrolled.places]
        looping = totals.looping
        if looping.any() and (met := looping & self._from_start(process)).any():
            looping = met
        if side is not None:
            reply = self._reply(options, process, free, totals, side)
            play = (play[0], reply) if side else (reply, play[1])
        return bounds, play, looping[unrolled.places]

    def _reply(
        self, options: Options, process: DecisionProcess, free: Bools, totals: Totals, side: int
    ) -> Floats:
        chosen, places = totals.chosen, self.unrolled.places
        if (chosen[places] < 0).any():
            staying = process.best(process.end_components(free)[1].astype(float))
            chosen = np.where(chosen < 0, staying, chosen)
        return np.eye(self.unrolled.actions[side])[options.actions[chosen[places]]]

    def _proven(
        self,
        bounds: Floats,
        plays: list[Play],
        paying: list[Bools],
        share: float,
        loops: Bools | None = None,
    ) -> ProvenValues:
        """From `bounds` (k, 2, N). Where they are infinite the value stands as 0."""
        unrolled, sizes = self.unrolled, self.backup.sizes
        finite = np.isfinite(bounds).all(axis=1)
        low, high = np.where(finite, bounds.swapaxes(0, 1), 0.0)
        values = np.where((low <= 0) & (high >= 0), 0.0, (low + high) / 2)  # a draw is just 0
        errors = np.where(finite, high - low, np.inf)
        errors[:, ~self._reached[unrolled.places]] = 0.0
        starts = unrolled.start > 0
        size = np.abs(values @ unrolled.start if sizes.has_penalties else np.abs(values).max(1))
        causes = []
        for error, on_loop in zip(errors, paying, strict=True):
            if on_loop.any():
                causes.append(f"{self._through(on_loop)}, with rewards that add up to no limit")
            elif loops is not None and (loops & (error > 0)).any():
                widest = loops & (error == error[loops].max())
                causes.append(f"{self._through(widest)}, and the two sides' bounds do not meet")
            else:
                causes.append("play can last too long for the bounds to meet")
        start_errors = errors[:, starts] @ unrolled.start[starts]
        useless = share * np.maximum(size, sizes.modest)
        return ProvenValues(values, errors.max(axis=1), plays, start_errors, useless, causes)

    def _require_an_end(self) -> None:
        """Refuse at once a game that no play of the two together can end, or bring to rest."""
        joint, places = self._joint, self.unrolled.places
        ends = ~joint.owning()
        if not (ends & self._reached).any():
            ends = joint.owning(joint.end_components(self._sizes == 0)[1])
        if not (ends & self._reached).any():
            loops = joint.owning(joint.end_components()[1]) & self._reached
            refuse_until_end(f"the game never ends, and {self._through(loops[places])}")

    @cached_property
    def _cancelling(self) -> Floats:
        """By row: how far the sizes of the terms of signed probabilities add up past 1."""
        if not self.backup.table.signed:
            return np.zeros(len(self._sizes))
        terms = self.backup.term_sizes(0, None, np.ones((1, len(self.unrolled.states))))
        return (terms[0][self._legal] - self._sizes - 1).clip(0)

    def _discounted(self, discount: float) -> Discounted:
        return Discounted(self.chains, self.backup, 1.0, self.backup.sizes.modest).under(discount)

    def _from_start(self, process: DecisionProcess) -> Bools:
        return reached_from(process.graph(), self.unrolled.places[self.unrolled.start > 0])

    def _through(self, nodes: Bools) -> str:
        state = int(self.unrolled.states[self.unrolled.places[nodes.argmax()]])
        return f"play can go on for ever through state {shown(self.backup.model.state_name(state))}"


def _without_slips(play: Play, least: float) -> Play | None:
    """With no chance below `least`, if it has any. A risk that is run for ever is a certainty."""
    x, y = (rows * (rows >= least * rows.max(axis=1, keepdims=True)) for rows in play)
    if all(map(np.array_equal, (x, y), play)):
        return None
    return x / x.sum(axis=1, keepdims=True), y / y.sum(axis=1, keepdims=True)
