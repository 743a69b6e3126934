"""What the certified learner's plans cost."""

from collections.abc import Iterator

import lmmg_envs
from learners import CertifiedNash, NashUCRL
from learners.certified import GOALS
from measure.benchmark.timing import Row, duration, scored_loop, seconds_per_episode

EPISODES = 10_000


def certified() -> Iterator[Row]:
    for name in ("random_mixture", "big_match", "soccer"):
        game = lmmg_envs.load(name)
        learners = [NashUCRL(game.model, "likelihood", "compiled")]
        learners += [CertifiedNash(game.model, goal=goal, backend="compiled") for goal in GOALS]
        plain, *ours = (
            EPISODES * seconds_per_episode(scored_loop(game, learner), EPISODES)
            for learner in learners
        )
        for goal, seconds in zip(GOALS, ours, strict=True):
            work = f"`{name}`, {EPISODES:,} episodes, `certified` for {goal}"
            against = f"`likelihood`, {duration(plain)}"
            yield Row(work, duration(seconds), against, seconds / plain, at_most=3)
