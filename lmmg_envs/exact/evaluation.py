"""The true values that a stage rule gives, under any objective."""

from dataclasses import dataclass

import numpy as np

from lmmg_envs.dynamic.drivers import at_start, backward
from lmmg_envs.dynamic.stage_rules import BestResponses, Follow
from lmmg_envs.exact import endless
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.precision import check_proven, check_rounding
from lmmg_envs.support.arrays import Floats


@dataclass(frozen=True)
class Values:
    """The k functions of `rule`, less the offset of `backup`. For the average criterion, gains."""

    backup: CentredBackup
    rule: Follow | BestResponses
    by_node: Floats  # (k, N)
    at_start: list[float]
    proof: endless.Proven | None = None  # with no horizon

    def play(self, function: int) -> tuple[Floats, Floats]:
        """Both sides' rows, under which that function has its values."""
        return self.rule.play(function) if self.proof is None else self.proof.plays[function]

    def check(self, subject: str, answer: float, *functions: int) -> None:
        """Note an `answer` that rests on these functions, if it may be spoilt."""
        if self.proof is None:
            values = {function: self.at_start[function] for function in functions}
            kind = BestResponses if isinstance(self.rule, BestResponses) else Follow
            rows = self.rule.max_rows, self.rule.min_rows
            check_rounding(self.backup, subject, answer, kind, rows, values)
        else:
            error = self.proof.errors[list(functions)].sum()
            check_proven(self.backup, subject, answer, error, np.nanmax(np.abs(self.by_node)))


def evaluate(backup: CentredBackup, rule: Follow | BestResponses) -> Values:
    unrolled = backup.unrolled
    if not unrolled.infinite_horizon:
        by_node = backward(unrolled, backup, rule, rule.functions)
        return Values(backup, rule, by_node, at_start(unrolled, by_node))
    proof = (endless.discounted if unrolled.discount < 1 else endless.average)(backup, rule)
    starts = at_start(unrolled, np.where(unrolled.start > 0, proof.by_node, 0.0))
    return Values(backup, rule, proof.by_node, starts, proof)
