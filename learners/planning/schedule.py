"""When a learner takes in its data and replans, and the ε within which it keeps its policy.

Lazy replanning takes in new data each time that the episodes have grown by 2%, and at least every
1,000 episodes. A state keeps its joint policy while that is an ε-CCE, with ε = 0.2·√(H/k) in
episode k. ε is also capped, so that all steps and both players together leave at most a quarter of
the previous certificate, or 2% of it when lazy. It therefore shrinks as far as any target needs,
down to 1e-7 of the reward scale.
"""

from collections.abc import Callable
from math import inf, log

import numpy as np

from learners.support import stored_keys
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.checks import choice

REPLANS = ("every", "lazy")
REVIEW_GROWTH = 0.02
LONGEST_WAIT = 1_000  # episodes; bounds the memory of transitions that wait
EPISODE_GROWTH = 1.04
DETERMINANT_GROWTH = 2.0
LEAST_EPSILON = 1e-7  # a stage game cannot be solved much more exactly than this


class Schedule:
    """In every episode; or, if lazy, review the data each time that the episodes have grown by 2%,
    and replan if since the last plan a determinant has doubled or they have grown by `growth`.

    The first rule answers a discovery at once. The second keeps a run from going far past the
    episode at which it could have stopped.
    """

    saved = stored_keys.SCHEDULE

    def __init__(self, replan: str, growth: float = EPISODE_GROWTH, patience: float = 1) -> None:
        """`patience` is a power to which both thresholds are raised."""
        self._growth, self._log_growth = growth**patience, patience * log(DETERMINANT_GROWTH)
        self.lazy = choice("replan", replan, REPLANS) == "lazy"
        self.next_review = 1
        self.planned_episode = 0
        self.planned_information = np.zeros(0)

    def restart(self) -> None:
        """Replan in the next episode, whatever the data."""
        self.next_review, self.planned_episode = 1, 0

    def reviews(self, episode: int) -> bool:
        """Whether to take in the data that waits, and then ask `replans`."""
        return not self.lazy or episode >= self.next_review

    def replans(self, episode: int, information: Callable[[], Floats]) -> bool:
        return not self.lazy or self._has_grown(episode, information())

    def _has_grown(self, episode: int, information: Floats) -> bool:
        self.next_review = episode + min(max(int(episode * REVIEW_GROWTH), 1), LONGEST_WAIT)
        if episode < self._growth * self.planned_episode and (
            (information - self.planned_information).max() < self._log_growth
        ):
            return False
        self.planned_episode, self.planned_information = episode, information.copy()
        return True


def share_of_width(lazy: bool) -> float:
    """Of the certificate, what ε may cost. Rare plans can afford nearly exact stage games."""
    return 0.02 if lazy else 0.25


def cce_epsilon(episode: int, horizon: float, width: float, lazy: bool = False) -> float:
    """The paper's order, 0.2·√(H/k), but in all never over a share of the last certificate."""
    if width == inf:
        return LEAST_EPSILON
    epsilon = min(0.2 * (horizon / episode) ** 0.5, share_of_width(lazy) * width / (2 * horizon))
    return max(epsilon, LEAST_EPSILON)


def nash_epsilon(episode: int, lazy: bool = False) -> float:
    """For learners with one Q, whose width of zero would have every stage game solved each time."""
    finer = share_of_width(lazy) / share_of_width(lazy=False)
    return max(finer * (0.02 / episode**0.5), LEAST_EPSILON)
