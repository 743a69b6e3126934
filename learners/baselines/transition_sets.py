"""UCSG's plausible transitions, and the best of them for a value function."""

from math import log

import numpy as np

from lmmg_envs.support.arrays import Floats


class TransitionSets:
    """For each cell, seen n times with frequencies p̂, the distributions p over S states with

        ‖p − p̂‖₁ ≤ √(2·S·L/n),     L = log(1/δ₁)
        |p − p̂| ≤ min(√(L'/2n), √(2·p̂(1 − p̂)·L'/n) + 7L'/3(n − 1)) at each state,     L' = L + log 6

    with both radii times `scale`. A cell that was never seen allows any distribution.

    Attributes:
        centre: p̂, (..., S).
        radius: of the ball, (...,).
        up, down: how far each chance may rise and fall, (..., S).
    """

    def __init__(self, counts: Floats, confidence: float, scale: float) -> None:
        states, visits = counts.shape[-1], counts.sum(axis=-1, keepdims=True)
        seen, each = np.maximum(visits, 1.0), confidence + log(6)
        self.centre = centre = np.where(visits > 0, counts / seen, 1 / states)
        bernstein = np.sqrt(2 * centre * (1 - centre) * each / seen)
        bernstein += np.where(visits > 1, 7 * each / (3 * np.maximum(visits - 1, 1.0)), np.inf)
        width = np.where(visits > 0, scale * np.minimum(np.sqrt(each / (2 * seen)), bernstein), 1.0)
        self.up, self.down = np.minimum(width, 1 - centre), np.minimum(width, centre)
        ball = scale * np.sqrt(2 * states * confidence / seen)
        self.radius = np.where(visits > 0, ball, 2.0)[..., 0]

    def greatest(self, values: Floats) -> Floats:
        """max p·V over each cell's set, for V (S,).

        Rank the states by V. Each drop between neighbours is gained by all the chance that moves
        up across it: what those above can take, those below can give, and half the radius allows.
        Filling from the top and emptying from the bottom reaches that at every drop at once.
        """
        order = np.argsort(-values)
        taken = self.up[..., order[:-1]].cumsum(axis=-1)
        given = self.down[..., order[:0:-1]].cumsum(axis=-1)[..., ::-1]
        moved = np.minimum(np.minimum(taken, given), self.radius[..., None] / 2)
        return self.centre @ values - moved @ np.diff(values[order])
