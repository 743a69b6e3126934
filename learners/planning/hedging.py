"""A policy that is chosen to make its own certificate small.

The estimate's equilibrium makes the opponent's actions equally good *in the estimate*. But an
action that is seldom played lies far from the own play, and so carries the most doubt. The hedged
policy makes their *bounds* equal instead. At two actions with chances p and 1 − p, that takes the
bound from max(p, 1 − p) to 2p(1 − p) times the doubt about their difference.
"""

import numpy as np

from learners.confidence.region import Region
from learners.planning.backups import EstimatedBackup
from learners.planning.options import GAIN, RETURN, Options, OptionsBackup
from learners.planning.proof import Proof, backups_for, best_bounds
from learners.support.scaling import RewardScaling
from lmmg_envs.dynamic.matrix_games import solve_matrix_games
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer


def hedged_nash(scaling: RewardScaling, region: Region) -> tuple[Policy, Proof]:
    """The estimate's Nash policy, hedged at each state where that pays, with its proof."""
    unrolled = scaling.unrolled
    rows = [np.zeros((len(unrolled.places), count)) for count in unrolled.actions]
    options = Options(unrolled, *rows)
    first, *others = backups_for(scaling, region, options)
    hedging = _Hedging(first, EstimatedBackup(scaling, region), options)
    bounds = best_bounds(options, [hedging, *others])
    return NodePolicy(scaling.model, *rows), Proof.of(scaling, bounds)


class _Hedging:
    """Chooses a step's policy, and then gives what `backup` gives for it."""

    def __init__(self, backup: OptionsBackup, estimated: EstimatedBackup, options: Options) -> None:
        self.backup, self.estimated, self.options = backup, estimated, options
        self.functions = backup.functions

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        legal, (x, y) = (layer.legal_max, layer.legal_min), self.options.mixes(step)
        (payoffs,) = self.estimated(step, layer, next_values[RETURN].mean(axis=0, keepdims=True))
        x[:], y[:] = nash = solve_matrix_games(payoffs, *legal)
        before = self.backup(step, layer, next_values)

        # Each side plays against an opponent whose actions are worth their bounds.
        by_row = before[GAIN][0, :, self.options.of_max, None] - payoffs @ y[:, :, None]
        by_column = before[GAIN][1, :, None, self.options.of_min] - x[:, None] @ payoffs
        games = np.concatenate([payoffs + by_column, payoffs + by_row])
        maximin, minimax = solve_matrix_games(games, *(np.tile(side, (2, 1)) for side in legal))
        x[:], y[:] = maximin[: len(x)], minimax[len(y) :]
        if (x == nash[0]).all() and (y == nash[1]).all():
            return before
        after = self.backup(step, layer, next_values)

        # The bounds moved with the policy. A state's Q depends on no other state's policy.
        worse = self._gaps(layer, after) >= self._gaps(layer, before)
        x[worse], y[worse], after[:, worse] = nash[0][worse], nash[1][worse], before[:, worse]
        return after

    def _gaps(self, layer: Layer, q: Floats) -> Floats:
        upper, lower = self.options.best(layer, q[GAIN])
        return upper - lower
