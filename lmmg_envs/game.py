"""Game: a Model and the hidden theta."""

import copy
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.features import MixtureFeatures, OneHotFeatures, WeightSpace
from lmmg_envs.features.listed import from_sparse_table
from lmmg_envs.model import Model
from lmmg_envs.objective import Objective, changing, for_horizon
from lmmg_envs.support.arrays import Floats, Ints, finite_array, real_array, require_shape
from lmmg_envs.support.checks import index, whole_number
from lmmg_envs.support.fixed import Immutable, Overridable
from lmmg_envs.support.storage import digest
from lmmg_envs.transition_rewards import advice_for
from lmmg_envs.unrolled import NoDynamicsError

# From an objective to the model that a game's rules give for it, and the labels of its states.
Rules = Callable[[Objective], tuple[Model, Sequence[Hashable]]]
Weights = ArrayLike | Mapping[str, Any]


class ShortHorizonNote(InputNote):
    """Nothing can happen within a game's horizon."""


@dataclass(frozen=True)
class View:
    """How a game shows a state.

    The functions must be module-level ones, or partials of them, for environments to pickle.

    Args:
        text: from a state's label to text.
        picture: from a state's label to a uint8 array (height, width, 3).
        labels: of the states, by index; `from_function` sets them. By default the index is the
            label.
    """

    text: Callable[[Any], str] | None = None
    picture: Callable[[Any], NDArray[np.uint8]] | None = None
    labels: Sequence[Hashable] | None = None

    def label(self, state: int) -> Hashable:
        if self.labels is None:
            return whole_number("state", state)
        return self.labels[index("state", state, len(self.labels))]


class Game(Immutable):
    """A Model and the hidden coefficients of its features.

    Two games are equal when their models and weights are. `name` and `view` only present them, and
    only they can be assigned.

    Args:
        model: all that a learner may know.
        weights: (d,) for the same at every step, or (H, d), in the units in which the features were
            given: for a mixture, the probabilities of its kernels. With named unknowns, a dict from
            their names to values.
        name: for messages and reports.
        view: how to show states.
    """

    _fixed = ("model", "weights", "theta", "fingerprint")
    _instead = "a Game never changes. Make another, as with_weights and with_horizon do"
    _rules: Rules | None = None
    _by_name: dict[str, float] | None = None  # as given; a longer horizon may need more of them

    def __init__(
        self, model: Model, weights: Weights, *, name: str = "game", view: View | None = None
    ) -> None:
        self.model = model
        self.name = name
        self.view = view or View()
        self._weights, self._by_name = checked_weights(model, weights)
        self._note_if_nothing_happens()

    @classmethod
    def from_kernels(
        cls,
        kernels: Any,
        weights: ArrayLike,
        rewards: ArrayLike | None,
        horizon: int | None = None,
        **model_options: Any,
    ) -> Self:
        """A mixture of known kernels.

        Args:
            kernels: (d, S, A, B, S), or another form that `MixtureFeatures` takes.
            weights: the kernels' hidden probabilities, (H, d); or (d,), which declares the model
                stationary.
            rewards, horizon, model_options: go to `Model`.

        Returns:
            The Game.

        Example:
            >>> stay, switch = np.eye(2), 1 - np.eye(2)
            >>> kernels = np.reshape([stay, switch], (2, 2, 1, 1, 2))
            >>> game = lmmg_envs.Game.from_kernels(kernels, [0.75, 0.25], [[[0]], [[1]]], horizon=2)
            >>> lmmg_envs.solve(game).value  # the chance of a switch to state 1, which pays 1
            0.25
        """
        rewards = None if rewards is None else real_array("rewards", rewards)
        shape = () if rewards is None else rewards.shape
        weights = finite_array("weights", weights)
        model_options.setdefault("stationary", weights.ndim == 1)
        try:
            features = MixtureFeatures(kernels, actions=shape[-2:] if len(shape) >= 3 else None)
        except InputError as error:
            misread = "(S·A·B, S)" in str(error)  # the actions were taken from the rewards' shape
            raise InputError(f"{error}{advice_for(shape) if misread else ''}") from None
        return cls(Model(features, rewards, horizon, **model_options), weights)

    @classmethod
    def from_transitions(
        cls,
        transitions: Any,
        rewards: ArrayLike | None,
        horizon: int | None = None,
        **model_options: Any,
    ) -> Self:
        """A tabular game, whose hidden weights are its chances.

        Args:
            transitions: (H, S, A, B, S); or (S, A, B, S), which declares the model stationary. A
                SciPy sparse table, (S, A, B, S) or (S·A·B, S), tells learners where each move can
                lead and hides only the chances, so that memory follows its entries.
            rewards, horizon, model_options: go to `Model`.

        Returns:
            The Game, with `OneHotFeatures` if the table is dense.

        Example:
            >>> pennies = [[[1, -1], [-1, 1]]]
            >>> lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), pennies, horizon=5).model
            Model(states=1, actions=(2, 2), horizon=5, dimension=4)
        """
        if sparse.issparse(transitions):
            if not model_options.setdefault("stationary", True):
                raise InputError("stationary=False needs a dense table")
            features, values = from_sparse_table(transitions, np.shape(rewards)[-2:])  # type: ignore[arg-type]
            return cls(Model(features, rewards, horizon, **model_options), values)
        table = finite_array("transitions", transitions)
        if table.ndim not in (4, 5) or table.shape[-1] != table.shape[-4]:
            raise InputError(
                f"transitions has shape {table.shape}; it must be [S][A][B][S] or [H][S][A][B][S]"
            )
        model_options.setdefault("stationary", table.ndim == 4)
        one_hot = OneHotFeatures(table.shape[-1], (table.shape[-3], table.shape[-2]))
        model = Model(one_hot, rewards, horizon, **model_options)
        cell_shape = table.shape[-4:]
        shapes = {"[S][A][B][S]": cell_shape}
        if model.horizon is not None:
            shapes["[H][S][A][B][S]"] = (model.horizon, *cell_shape)
        require_shape("transitions", table, shapes)
        return cls(model, table.reshape(*table.shape[:-4], -1))

    @property
    def weights(self) -> Floats:
        """(H, d), in the units in which the features were given."""
        return np.broadcast_to(self._weights, (self.model.layers, self.model.dimension))

    @property
    def theta(self) -> Floats:
        """(H, d), in the paper's normalisation."""
        return np.broadcast_to(self._weights * self.model.features.scale, self.weights.shape)

    @Overridable
    def unknowns(self) -> dict[str, float]:
        """The hidden value of each named unknown, if the game has any."""
        if (named := self.model.features.named) is None or self._by_name is None:
            return {}
        return {name: self._by_name[name] for name in named.space.names}

    def weight_blocks(self) -> Floats:
        """The weights without repeats, by block: (1 or H, blocks, width)."""
        return self._weights.reshape(-1, self.model.features.blocks, self.model.features.width)

    def transition(
        self, step: int, state: int, max_action: int, min_action: int
    ) -> tuple[Ints, Floats]:
        """Where a move can lead.

        Args:
            step, state, max_action, min_action: indices, from 0. With no horizon all steps are
                alike.

        Returns:
            The next states of positive probability, and their probabilities <phi, theta_step>.
        """
        _, cell, weights = self._move(step, state, max_action, min_action)
        states, phi = self.model.features.successors(cell)
        probabilities = phi @ weights
        return states[probabilities > 0], probabilities[probabilities > 0]

    def outcomes(
        self, step: int, state: int, max_action: int, min_action: int
    ) -> tuple[Ints, Floats, Floats]:
        """Where a move can lead, and what it pays on each way.

        Args:
            step, state, max_action, min_action: as for `transition`.

        Returns:
            Next states, the max player's whole undiscounted reward with each, and their
            probabilities. A state is listed once for each reward that it can come with.
        """
        layer, cell, weights = self._move(step, state, max_action, min_action)
        states, rewards, phi = self.model.outcomes(cell)
        probabilities = phi @ weights
        possible = probabilities > 0
        known = self.model.rewards[layer].item(cell)
        paid = np.where(rewards == 0, known, known + rewards)
        return states[possible], paid[possible], probabilities[possible]

    def with_weights(self, weights: Weights) -> "Game":
        """The same model under other hidden weights.

        Args:
            weights: as for `Game`.

        Returns:
            A new Game.
        """
        return self._variant(self.model, weights, self.view)

    def with_checked_weights(self, weights: Floats, by_name: dict[str, float] | None) -> "Game":
        """`with_weights`, at no cost, for what `checked_weights` returned."""
        game = object.__new__(Game)
        own = {"_weights": weights, "_by_name": by_name, "_rules": self._rules}
        vars(game).update(own, model=self.model, name=self.name, view=self.view)
        return game

    def with_horizon(self, horizon: int) -> "Game":
        """The same rules and discount over another horizon.

        Args:
            horizon: fewer steps; or more, if neither rewards nor weights depend on the step. A game
                from `from_function` asks its rules for the states that more steps can reach.

        Returns:
            A new Game.
        """
        return self.with_objective(Objective.checked(horizon, self.model.discount))

    def with_objective(self, objective: Objective) -> "Game":
        """The same rules under another horizon, discount or criterion."""
        old, horizon = self.model, objective.horizon
        if objective == old.objective:
            return copy.copy(self)
        with changing(old.objective, objective):
            weights = for_horizon("weights", self._weights, 2, horizon)
            model, view = self._laid_out(objective)
            game = self._variant(model, weights if self._by_name is None else self._by_name, view)
        if horizon and old.horizon and horizon > old.horizon > model.unrolled.steps[-1]:
            message = (
                f"horizon={horizon} adds nothing: the game's own rules end every episode "
                f"within {old.horizon} steps"
            )
            warnings.warn(message, InputNote, stacklevel=3)
        return game

    def hidden_part(self) -> Floats:
        """The weights as a file holds them: (d,) if the model is stationary, else (H, d)."""
        return self.weights[0] if self.model.stationary else self.weights

    @cached_property
    def fingerprint(self) -> str:
        """Equal exactly when two games are."""
        hidden = self.hidden_part() if self._by_name is None else self.unknowns
        return digest({"model": self.model.fingerprint, "weights": hidden})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Game) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"Game({self.name!r}, {self.model!r})"

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Without the rules, which are often lambdas, and which a worker may not have."""
        return {key: value for key, value in vars(self).items() if key != "_rules"}

    def _variant(self, model: Model, weights: Weights, view: View) -> "Game":
        game = Game(model, weights, name=self.name, view=view)
        game._rules = self._rules
        return game

    def _move(self, step: int, *move: int) -> tuple[int, int, Floats]:
        """The layer and the cell of a move, and the block of weights that decides it."""
        features, horizon = self.model.features, self.model.horizon
        layer = 0 * whole_number("step", step) if horizon is None else index("step", step, horizon)
        keys = ("state", "max_action", "min_action")
        cell = int(
            np.ravel_multi_index(tuple(map(index, keys, move, features.shape)), features.shape)
        )
        block = features.block_of(np.array(cell))
        return layer, cell, self.weights[layer].reshape(-1, features.width)[block]

    def _laid_out(self, objective: Objective) -> tuple[Model, View]:
        """The model for `objective`, from the rules if the states in hand do not suffice."""
        old = self.model
        try:
            return old.laid_out(objective), self.view
        except NoDynamicsError as error:
            if self._rules is None:
                wanted = "this horizon" if objective.horizon else "no horizon"
                raise InputError(
                    f"the game was made for {old.horizon} steps, and {error}. A file or a deep "
                    f"copy holds no rules to go on with: make the game anew with {wanted}"
                ) from None
        model, labels = self._rules(objective)
        return model, replace(self.view, labels=labels)

    def _note_if_nothing_happens(self) -> None:
        model, unrolled = self.model, self.model.unrolled
        if unrolled.infinite_horizon:
            return
        played = unrolled.node_of.max(axis=0) >= 0
        has_choice = len(unrolled.cells) > played.sum()
        cut_short = (~played & ~model.terminal[unrolled.states]).any()
        suspect = has_choice or (cut_short and not unrolled.rewards.any())
        if suspect and unrolled.all_play_pays_alike(self.weight_blocks()):
            message = (
                f"nothing can happen within horizon={model.horizon}: every episode has the same "
                f"return, so every policy has gap 0. The game may need a longer horizon"
            )
            warnings.warn(message, ShortHorizonNote, stacklevel=3)


def checked_weights(model: Model, weights: Weights) -> tuple[Floats, dict[str, float] | None]:
    """`weights` as a Game keeps them, (d,) or (H, d); and by name, if there are named unknowns."""
    by_name = None
    features, key = model.features, model.features.weights_key
    if named := features.named:
        by_name = named.named_values(weights)
        values = named.space.values(by_name)
        by_name |= zip(named.space.names, values.tolist(), strict=True)
        weights = named.weights_for(values)
        named.space.note_unused(by_name)
    elif isinstance(weights, Mapping):
        raise InputError(f"{key} is a dict, but the game has no named unknowns; give a list")
    given = finite_array(key, weights)
    shapes = {"[d]": (model.dimension,), "[H][d]": (model.layers, model.dimension)}
    if model.horizon is None and given.ndim == 2 and len(given) > 1:
        raise InputError(f"{key} cannot be given by step in a game with no horizon")
    require_shape(key, given, shapes)
    checked = features.normalised(given)
    if model.stationary and given.ndim == 2:
        if (given != given[0]).any():
            raise InputError(f"{key} differs between steps, but the model is stationary")
        checked = checked[0]
    if checked.ndim == 1:
        features.check_transitions(checked, model.unrolled.cells)
    elif features.weight_space is not WeightSpace.SIMPLEX:
        for step in np.unique(model.unrolled.steps):
            try:
                cells = model.unrolled.playable_cells(step)
                features.check_transitions(checked[step], cells)
            except InputError as error:
                raise InputError(f"{error}, step {step}") from None
    return checked, by_name
