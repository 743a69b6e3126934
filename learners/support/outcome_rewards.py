"""The part of a reward that depends on the outcome, as learners see it."""

from dataclasses import replace

import numpy as np

from lmmg_envs.outcomes import OutcomeTable
from lmmg_envs.support.arrays import Floats, Ints


class OutcomeRewards:
    """Each row's rewards less the middle of their range, which is as good as known, over `scale`.

    Attributes:
        middle: (rows,) in the game's units.
        by_outcome: (n,) what each outcome pays beyond it.
        phi: (rows, width) the raw features of its mean, which is linear in theta.
        totals: (rows, width) the raw features of the constant 1.
    """

    def __init__(self, table: OutcomeTable, scale: float) -> None:
        self.middle = (table.low + table.high) / 2
        self.by_outcome = (table.rewards - self.middle[table.rows]) / scale
        self.phi = replace(table, rewards=self.by_outcome).reward_phi
        self.totals = replace(table, rewards=np.ones(len(table.states))).reward_phi
        self._table = table

    def extremes(self, rows: Ints, values: Floats) -> Floats:
        """The least and the greatest reward + values(s') of n rows, for k functions: (2, k, n)."""
        possible, _, firsts = self._table.of_rows(rows)
        targets = values[:, self._table.states[possible]] + self.by_outcome[possible]
        return np.array([end.reduceat(targets, firsts, 1) for end in (np.minimum, np.maximum)])
