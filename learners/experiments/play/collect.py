"""Playing two fixed policies against each other, into a log."""

from collections.abc import Callable, Iterator

import numpy as np

from lmmg_envs.envs.batch import Batch
from lmmg_envs.envs.opponents import Opponent, OpponentLike, as_opponent
from lmmg_envs.errors import InputError, refuse_ensemble
from lmmg_envs.formats.logs.columns import MOST_ROWS
from lmmg_envs.formats.logs.writing import LogText
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.checks import whole_number
from lmmg_envs.support.storage import PathLike, atomic_writer
from lmmg_envs.support.streams import Stream, generator

_ROWS_AT_ONCE = 50_000


def collect(
    game: Game,
    sides: tuple[OpponentLike, OpponentLike],
    episodes: int,
    out: PathLike,
    *,
    seed: int = 0,
    names: bool = False,
    max_cycles: int | None = None,
    show: Callable[[int, str], None] = lambda done, status: None,
) -> int:
    """Write `episodes` of the max and the min player in `sides` to `out`; return the rows."""
    refuse_ensemble("collect", game)
    episodes = whole_number("episodes", episodes, 1)
    longest = Batch(game, 1, "index", True, max_cycles).max_cycles
    if episodes * longest > MOST_ROWS:
        raise InputError(
            f"too large: {episodes:,} episodes of up to {longest:,} steps may pass the limit "
            f"for a log, {MOST_ROWS:,} rows"
        )
    slots = min(episodes, max(_ROWS_AT_ONCE // longest, 1))
    playing = Batch(game, slots, "index", True, max_cycles)
    # A stream of its own, or a run that starts from this log would meet the same chance again.
    playing.use(generator(Stream.COLLECTED_LOG, whole_number("seed", seed)))
    players = [as_opponent(game, given, side, slots=slots) for side, given in enumerate(sides)]
    text, rows = LogText(game.model, names=names), 0
    with atomic_writer(out) as file:
        file.write(text.header)
        for done in range(0, episodes, slots):
            show(done, "")
            moves = _moves(playing, players, np.arange(min(slots, episodes - done)))
            games, *columns = map(np.concatenate, zip(*moves, strict=True))
            # The players do not learn, so episode by episode is an order of play too.
            order = np.argsort(games, kind="stable")
            cells = (column[order].tolist() for column in (games + done, *columns))
            file.write(text.rows(zip(*cells, strict=True)))
            rows += len(games)
    return rows


def _moves(
    playing: Batch, players: list[Opponent], games: Ints
) -> Iterator[tuple[Ints | Floats, ...]]:
    """One episode in each of `games`: the log's columns, a step at a time."""
    playing.begin(games)
    for player in players:
        player.begin(games, playing.random)
    while len(games):
        steps, states = playing.steps[games], playing.states[games]
        a, b = (player.act(games, steps, states, playing.random) for player in players)
        rewards = playing.advance(games, np.column_stack([a, b]))
        move = (a, b, rewards, playing.states[games])
        for player in players:
            if player.observes:
                player.observe(games, *move)
        yield games, steps, states, *move
        games = games[~playing.over[games]]
