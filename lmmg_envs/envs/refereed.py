"""A game that brings its own options to any environment made from it, for `lmmg probe`."""

from lmmg_envs.game import Game


class RefereedGame(Game):
    """A trainer makes its own environments, so only the game can ask these of them.

    Args:
        time_limit: a game with no horizon is truncated by this step, whatever `max_cycles` says.
        strict: an illegal action raises, whatever the environment was told. JAX's cannot raise.
    """

    def __init__(self, game: Game, *, time_limit: int | None = None, strict: bool = False) -> None:
        vars(self).update(vars(game))
        self.time_limit, self.strict = time_limit, strict
