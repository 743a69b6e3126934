"""Which member of an ensemble each game plays, and how its weights are shown."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.errors import InputError, shown
from lmmg_envs.features import WeightSpace
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Ints, index_array
from lmmg_envs.support.checks import flag, whole_number
from lmmg_envs.support.streams import Stream, generator

KEEP = "keep"
Choice = Ints | str | None  # a member for each game, KEEP, or None to draw
_VECTOR_FORMS = ("box", "dict", "coordinates")


class WeightDisplay:
    """Puts a member's `shown_weights` at the end of observations, or of a dict's "observation"."""

    def __init__(self, ensemble: Ensemble, form: str) -> None:
        if form not in _VECTOR_FORMS:
            raise InputError(
                f"observation={form!r} has no room to show an Ensemble's weights; choose "
                f"{', '.join(map(repr, _VECTOR_FORMS))}"
            )
        self.rows = ensemble.shown_weights
        if not self.rows.size:
            raise InputError("this Ensemble has no weights to show: its game has no unknowns")
        features = ensemble.model.features
        self._bounds = (0.0, 1.0)  # of the family, so that all its ensembles have one space
        if features.weight_space is WeightSpace.BALL:
            most = min(features.weight_bound, float(np.finfo(np.float32).max))
            self._bounds = (-most, most)
        elif named := features.named:
            self._bounds = (named.space.low.min(initial=0), named.space.high.max(initial=1))
        self.rows = self.rows.clip(*np.array(self._bounds, dtype=np.float32))  # rounding

    def space(self, plain: Any) -> Any:
        if isinstance(plain, spaces.Dict):
            return spaces.Dict({**plain.spaces, "observation": self.space(plain["observation"])})
        low, high = (
            np.append(own, np.full(self.rows.shape[1], bound)).astype(np.float32)
            for own, bound in zip((plain.low, plain.high), self._bounds, strict=True)
        )
        return spaces.Box(low, high, dtype=np.float32)

    def added(self, observations: Any, members: Ints | int) -> Any:
        """`members` broadcasts to the batch's shape."""
        if isinstance(observations, dict):
            return observations | {"observation": self.added(observations["observation"], members)}
        width = observations.shape[-1]
        result = np.empty((*observations.shape[:-1], width + self.rows.shape[1]), dtype=np.float32)
        result[..., :width], result[..., width:] = observations, self.rows.take(members, axis=0)
        return result

    def fill(self, observations: Any, members: Ints) -> None:
        """`added` with no copy, for a batch whose vectors end with room for the weights."""
        vectors = observations["observation"] if isinstance(observations, dict) else observations
        whole = f"V{self.rows[0].nbytes}"  # NumPy copies one item quicker than a short row
        tails = vectors[:, -self.rows.shape[1] :]
        tails.view(whole)[:] = self.rows.take(members, axis=0).view(whole)

    def added_given(self, observations: Any, member: ArrayLike | None) -> Any:
        """`added`, for a user's `encode`."""
        if member is None:
            raise InputError("these observations show the weights, so encode needs member=")
        members = index_array("member", member, len(self.rows))
        try:
            return self.added(observations, members)
        except ValueError:
            raise InputError(
                f"member has shape {members.shape}, which does not broadcast to that of state, "
                "step and agent"
            ) from None

    def removed(self, observation: Any) -> Any:
        """Anything that is no vector is left for the decoder to refuse."""
        try:
            vector = observation["observation"] if isinstance(observation, dict) else observation
            return vector[: -self.rows.shape[1]]
        except (TypeError, LookupError):
            return observation


class Members:
    """The members that `count` games play. They are drawn on a stream of their own."""

    def __init__(
        self, ensemble: Ensemble, count: int, form: str, show: bool, episodes: int
    ) -> None:
        self.size, self.episodes = len(ensemble), episodes
        self.display = WeightDisplay(ensemble, form) if show else None
        self.numbers = np.full(count, -1, dtype=np.intp)  # until the first reset
        self._left = np.zeros(count, dtype=np.int64)  # episodes before the next draw

    def reseed(self, seed: int) -> None:
        self._random = generator(Stream.MEMBER, seed)
        self._left[:] = 0

    def checked(self, choice: Any, slots: int = 1) -> Choice:
        """A reset's `options["member"]`, for games that have so many `slots` each."""
        count = len(self.numbers)
        if choice is None or (isinstance(choice, str) and choice == KEEP):
            return choice
        if isinstance(choice, str | bool):
            raise InputError(f"member must be a member's number or {KEEP!r}, not {shown(choice)}")
        given = index_array("member", choice, self.size)
        if given.shape == (count * slots,):
            if (given.reshape(count, slots) != given[::slots, None]).any():
                raise InputError("member must be the same for both slots of a game")
            given = given[::slots]
        if given.shape not in ((), (count,)):
            raise InputError(
                f"member has shape {given.shape}; it must be one number, or one for each of the "
                f"{count} games"
            )
        return np.broadcast_to(given.astype(np.intp), count)

    def begin(self, games: Ints, choice: Choice = None) -> None:
        """Give `games` their members for a new episode. `choice` is `checked`."""
        if isinstance(choice, np.ndarray):
            self.numbers[games], self._left[games] = choice[games], self.episodes - 1
            return
        due = games
        if choice == KEEP or self.episodes > 1:
            due = games[self.numbers[games] < 0 if choice == KEEP else self._left[games] <= 0]
            self._left[due] = self.episodes
            self._left[games] -= 1
        self.numbers[due] = self._random.random(len(due)) * self.size  # quicker than `integers`


def checked_options(game: Game | Ensemble, show_weights: Any, episodes: Any) -> tuple[bool, int]:
    """`show_weights` and `episodes_per_member`, which only an ensemble takes."""
    show = flag("show_weights", show_weights)
    episodes = whole_number("episodes_per_member", episodes, 1, 2**31 - 1)
    if not isinstance(game, Ensemble) and (show or episodes > 1):
        key = "show_weights" if show else "episodes_per_member"
        raise InputError(f"{key} needs an Ensemble; for one game, give Ensemble(game, [weights])")
    return show, episodes
