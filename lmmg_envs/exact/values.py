"""The true values that a stage rule gives, under any objective."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmmg_envs.dynamic.drivers import at_start, drive
from lmmg_envs.dynamic.stage_rules import BestResponses, Follow
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.infinite_horizon import ProvenValues, proven_values
from lmmg_envs.exact.precision import (
    SILENT,
    check_equilibrium,
    check_proven,
    check_rounding,
    refuse_unproven,
)
from lmmg_envs.exact.rules import TableBestResponses, TableFollow, TableMaximin
from lmmg_envs.exact.until_end import UntilEnd
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.progress import working


@dataclass(frozen=True)
class Values:
    """The k functions of `rule`, less the offset of `backup`. For the average criterion, gains."""

    backup: CentredBackup
    rule: Follow | BestResponses
    by_node: Floats  # (k, N), or at the start alone if no more was asked
    at_start: list[float]
    proof: ProvenValues | None = None  # with no horizon

    def play(self, function: int) -> tuple[Floats, Floats]:
        """Both sides' rows, under which that function has its values."""
        return self.rule.play(function) if self.proof is None else self.proof.plays[function]

    def check(self, subject: str, answer: float, *functions: int, everywhere: bool = False) -> None:
        """Note or refuse an `answer` that rests on these functions, if it may be spoilt.

        It rests on their values at the start, or with no horizon on those `everywhere`.
        """
        if self.proof is None:
            values = {function: self.at_start[function] for function in functions}
            rows = self.rule.max_rows, self.rule.min_rows
            check_rounding(self.backup, subject, answer, type(self.rule), rows, values)
        else:
            proof, chosen = self.proof, list(functions)
            errors = proof.errors if everywhere and proof.causes else proof.start_errors
            error = errors[chosen].sum()
            if not error <= max(proof.useless[chosen].sum(), SILENT * abs(answer)):
                worst = chosen[errors[chosen].argmax()]
                refuse_unproven(self.backup, subject, error, *proof.causes[worst : worst + 1])
            if everywhere:
                error = proof.errors[chosen].sum()
            check_proven(self.backup, subject, answer, error, np.nanmax(np.abs(self.by_node)))


def evaluate(
    backup: CentredBackup, rule: Follow | BestResponses, start_only: bool = False
) -> Values:
    unrolled = backup.unrolled
    forms: dict[type, Any] = {TableMaximin: backup.covering, TableBestResponses: backup.in_turn}
    q = forms.get(type(rule), backup)
    found = drive(
        unrolled,
        q,
        rule,
        rule.functions,
        settle=lambda *_: _proven(backup, rule),
        induct=lambda *_: backup.backward(q, rule, rule.functions, start_only),
    )
    if not isinstance(found, ProvenValues):
        return Values(backup, rule, found, at_start(unrolled, found))
    starts = at_start(unrolled, np.where(unrolled.start > 0, found.by_node, 0.0))
    return Values(backup, rule, found.by_node, starts, found)


def _proven(backup: CentredBackup, rule: Follow | BestResponses) -> ProvenValues:
    return (
        UntilEnd(backup).values(rule) if backup.unrolled.until_end else proven_values(backup, rule)
    )


def equilibrium(backup: CentredBackup) -> tuple[float, tuple[Floats, Floats]]:
    """The Nash value less the offset, and both sides' play by node (Shapley 1953)."""
    unrolled = backup.unrolled
    maximin = TableMaximin(unrolled, backup.table)
    with working("solving"):
        values = evaluate(backup, maximin, start_only=True)
    (value,), rows = values.at_start, values.play(0)
    if unrolled.infinite_horizon:
        values.check("the value and its policy", value, 0)
    else:
        check_equilibrium(backup, value, rows, maximin.gap)
    return value, rows


def markov_return(backup: CentredBackup, rows: Sequence[Floats]) -> float:
    """V^{π,ν} less the offset, for both sides' play by node."""
    followed = evaluate(backup, TableFollow(backup.unrolled, *rows), start_only=True)
    (value,) = followed.at_start
    followed.check("the expected return", value, 0)
    return value


def markov_response(
    backup: CentredBackup, rows: Sequence[Floats], side: int
) -> tuple[float, tuple[Floats, Floats]]:
    """The value less the offset when `side` replies best to `rows`, and both sides' play then."""
    replies = evaluate(backup, TableBestResponses(backup.unrolled, *rows), start_only=True)
    value = replies.at_start[side]
    replies.check("the best response's value", value, side)
    return value, replies.play(side)


def markov_response_values(backup: CentredBackup, rows: Sequence[Floats]) -> tuple[float, float]:
    """V^{*,ν} and V^{π,*} less the offset, for both sides' play by node."""
    replies = evaluate(backup, TableBestResponses(backup.unrolled, *rows), start_only=True)
    upper, lower = replies.at_start
    replies.check("the duality gap", max(upper - lower, 0.0), 0, 1)
    return upper, lower
