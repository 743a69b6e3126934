"""Building a large game from its rules."""

from collections.abc import Iterator

import lmmg_envs
from measure.benchmark.timing import Row, duration, timed


def loading() -> Iterator[Row]:
    games = []
    seconds = timed(lambda: games.append(lmmg_envs.load("soccer", width=14, height=10, horizon=40)))
    (game,) = games
    uniform = lmmg_envs.Policy.uniform(game.model)
    gap = timed(lambda: lmmg_envs.duality_gap(game, uniform))
    work = f"Loading `soccer` 14 × 10, H = 40 ({game.model.num_states:,} states)"
    yield Row(
        work, duration(seconds), f"one `duality_gap`, {duration(gap)}", seconds / gap, at_most=2
    )
