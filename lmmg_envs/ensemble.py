"""Ensemble: games that differ in their hidden weights alone."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lmmg_envs.drafted import DraftedModel
from lmmg_envs.errors import InputError, InputNote, VariedWeights, shown
from lmmg_envs.features import WeightSpace
from lmmg_envs.game import Game, checked_weights
from lmmg_envs.games.task_weights import SPLITS, task_weights
from lmmg_envs.games.tasks import tasks
from lmmg_envs.model import Model
from lmmg_envs.objective import changing, for_horizon
from lmmg_envs.registry import Source, is_file, load, load_game_or_model
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats, finite_array, frozen, numeric
from lmmg_envs.support.checks import choice, index
from lmmg_envs.support.fixed import Immutable
from lmmg_envs.support.storage import digest


class Ensemble(Immutable, VariedWeights):
    """K games with one Model. An environment made from it draws a member at each reset.

    `ensemble[k]` is member k, as a Game. Two are equal when their members are, in order.

    Args:
        source: anything that `load_model` takes. Its own weights, if it has any, are left out.
        weights: (K, d), or (K, H, d) by step. With named unknowns, a list of K dicts by name.
        params: go to `load_model`.

    Attributes:
        weights: (K, H, d), in the units in which the features were given.
        model, name, view: those of every member. Only `name` and `view` can be assigned.

    Example:
        >>> ensemble = lmmg_envs.Ensemble("soccer-small", np.eye(6))
        >>> policy = lmmg_envs.solve(ensemble.mean).policy
        >>> lmmg_envs.ensemble_gaps(ensemble, policy).shape
        (6,)
    """

    _fixed = ("model", "weights", "shown_weights", "mean", "fingerprint")
    _instead = "an Ensemble never changes. Make another"

    def __init__(
        self,
        source: Source | Model,
        weights: ArrayLike | Sequence[Mapping[str, Any]],
        **params: Any,
    ) -> None:
        base = _loaded(source, weights, params)
        self.model = base if isinstance(base, Model) else base.model
        listed = _listed(weights, self.model)
        members = []
        for number, given in enumerate(listed):
            try:
                members.append(checked_weights(self.model, given))
            except InputError as error:
                raise InputError(f"member {number}: {error}") from None
        self._by_name = [by_name for _, by_name in members]
        self._weights = frozen(np.stack([each for each, _ in members]))
        if isinstance(base, Model):
            name = "game" if isinstance(source, Model) else Path(str(source)).stem
            with warnings.catch_warnings(action="ignore", category=InputNote):  # of one member
                base = Game(base, listed[0], name=name)
        self._base, self.name, self.view = base, base.name, base.view

    @staticmethod
    def of_task(task: str, split: str = "train") -> "Ensemble":
        """A small or medium task under the benchmark's fixed weights, which never change.

        Args:
            task: its name, such as "soccer-small".
            split: "train", of 64 members, or "held-out", of 32.

        Returns:
            The ensemble, with the task's name.
        """
        sized = [name for name, each in tasks().items() if each.size != "large"]
        choice("split", split, SPLITS)
        game = load(choice("task with fixed weights", task, sized))
        return Ensemble(game, task_weights(task, split, game.model.dimension))

    @property
    def weights(self) -> Floats:
        """(K, H, d)."""
        by_step = self._weights.reshape(len(self), -1, self.model.dimension)
        return np.broadcast_to(by_step, (len(self), self.model.layers, self.model.dimension))

    @cached_property
    def shown_weights(self) -> NDArray[np.float32]:
        """What `show_weights=True` puts at the end of each member's observations, (K, m).

        That is its d weights; or all H·d, step after step, if they were given by step; or the
        values of its named unknowns, in the order of `Game.unknowns`.
        """
        values = self._unknowns() if self.model.features.named else self._weights
        return frozen(values.reshape(len(self), -1).astype(np.float32))

    @cached_property
    def mean(self) -> Game:
        """The Game of the members' mean weights, or of their unknowns' mean values."""
        features = self.model.features
        if named := features.named:
            means = self._unknowns().mean(axis=0).tolist()
            return self._game(dict(zip(named.space.names, means, strict=True)))
        mean = self._weights.mean(axis=0)
        if features.weight_space is WeightSpace.TABLE:  # some members may leave an idle cell empty
            sums = mean.reshape(-1, features.width).sum(axis=1).repeat(features.width)
            mean = mean / np.where(sums > 0, sums, 1.0).reshape(mean.shape)
        return self._game(mean)

    @cached_property
    def fingerprint(self) -> str:
        """Equal exactly when two ensembles are."""
        hidden = self._unknowns() if self.model.features.named else self._weights
        return digest({"model": self.model.fingerprint, "members": hidden})

    def weight_blocks(self) -> Floats:
        """The weights without repeats, by block: (K, 1 or H, blocks, width)."""
        features = self.model.features
        return self._weights.reshape(len(self), -1, features.blocks, features.width)

    def with_params(self, **params: Any) -> "Ensemble":
        """The same members under another `horizon`, `discount` or `criterion`."""
        if "weights" in params:
            raise InputError("an Ensemble has its own weights; make another to change them")
        if not params:
            return self
        first = load(self[0], **params)
        if self.model.features.named:
            return Ensemble(first, [each or {} for each in self._by_name])
        with changing(self.model.objective, first.model.objective):
            kept = [for_horizon("weights", each, 2, first.model.horizon) for each in self._weights]
        return Ensemble(first, kept)

    def __len__(self) -> int:
        return len(self._weights)

    def __getitem__(self, member: int) -> Game:
        member = index("member", member, len(self))
        return self._presented(self._weights[member], self._by_name[member])

    def __iter__(self) -> Iterator[Game]:
        return map(self.__getitem__, range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ensemble) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"Ensemble({self.name!r}, {len(self):,} members, {self.model!r})"

    def _unknowns(self) -> Floats:
        return np.array([list(game.unknowns.values()) for game in self])

    def _game(self, weights: Any) -> Game:
        return self._presented(*checked_weights(self.model, weights))

    def _presented(self, weights: Floats, by_name: dict[str, float] | None) -> Game:
        game = self._base.with_checked_weights(weights, by_name)
        game.name, game.view = self.name, self.view
        return game


def _loaded(source: Source | Model, weights: Any, params: dict[str, Any]) -> Game | Model:
    drops_horizon = params.get("horizon") is None and {"discount", "criterion"} & {*params}
    if drops_horizon and not isinstance(source, Model) and not is_file(source):
        given = numeric(weights)
        if given is not None and given.ndim == 2 and len(given):
            params = params | {"weights": given[0]}  # the source's own may differ by step
    found = load_game_or_model(source, params)
    if isinstance(found, DraftedModel):
        raise InputError("a drafted table only bounds a game, so it has no Ensemble")
    return found


def _listed(weights: Any, model: Model) -> Any:
    """One entry for each member."""
    is_list = isinstance(weights, list | tuple)
    if is_list and not weights:
        raise InputError("weights is empty; an Ensemble needs at least one member")
    if is_list and any(isinstance(each, Mapping) for each in weights):
        limits.check_entries("the members' weights (K × d)", len(weights), model.dimension)
        return weights
    if isinstance(weights, Mapping):
        raise InputError(
            f"weights must be a list with a dict for each member, not {shown(weights)}"
        )
    array = finite_array("weights", weights)
    if array.ndim not in (2, 3) or not len(array):
        by_step = f", or [K][H][d] with H = {model.horizon}" if model.horizon else ""
        needed = f"[K][d] with d = {model.dimension}{by_step}"
        raise InputError(f"weights has shape {array.shape}; it must be {needed}")
    return array
