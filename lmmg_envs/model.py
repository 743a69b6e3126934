"""Model: all that a learner may know about a game."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.features import Features
from lmmg_envs.features.feasibility import require_feasible
from lmmg_envs.native import NativeObservations
from lmmg_envs.objective import Objective, for_horizon
from lmmg_envs.outcomes import OutcomeTable
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import (
    Bools,
    Floats,
    Ints,
    distributions,
    finite_array,
    first,
    frozen,
    index_array,
    mask_array,
    position,
    real_array,
    require_shape,
)
from lmmg_envs.support.checks import index
from lmmg_envs.support.fixed import Immutable
from lmmg_envs.support.storage import digest
from lmmg_envs.transition_rewards import Payments, advice_for, joined, read_payments
from lmmg_envs.unrolled import Unrolled

# What a game may have beyond the paper's setting, and how a refusal names it.
TRAITS = {
    "transition_rewards": "rewards that depend on the outcome",
    "discount": "a discount within its horizon",
    "discounted_forever": "a discount and no horizon",
    "average": "the average-reward criterion",
    "until_end": "criterion=until_end",
    "running_rewards": "criterion=until_end and rewards before the move that ends it",
    "unlisted_outcomes": "the outcome 'anything else', which only certify takes",
}


class Model(Immutable):
    """A zero-sum linear mixture Markov game without its hidden theta. Steps count from 0.

    Args:
        features: phi, which also fixes S, A, B and d.
        rewards: to the max player, (S, A, B) or (H, S, A, B). An illegal action's may be
            infinite or NaN, and is then kept as 0. None pays nothing.
        horizon: H; or None, with a `discount` below 1 or another `criterion`. With no horizon the
            model is stationary, and arrays by step have one layer, which serves every step.
        discount: γ in (0, 1]: the reward of step h counts γ^h times.
        criterion: "total", the default; "until_end" for the plain sum with no horizon; or "average"
            for the long-run reward per step.
        transition_rewards: paid on top of `rewards`, by next state: (S, A, B, S), or for a mixture
            (d, S, A, B, S), by kernel. Dense, or sparse in the forms that kernels take.
        sparse_transition_rewards: the same as rows [s, a, b, next state, reward]. For a mixture,
            rows [i, s, a, b, next state, chance, reward] give one transition several rewards.
        initial_state: an index, or a distribution (S,).
        legal_max, legal_min: (S, A) and (S, B) booleans; every action if left out.
        terminal: the indices of states that end the episode on arrival, and pay nothing.
        stationary: declares that theta is the same at every step, so learners may pool steps.
        state_names, max_actions, min_actions: names to show.
        state_codes: (S, k) small whole numbers, such as coordinates, with no two rows equal.
            Observations then show one one-hot vector for each column.
        max_observations, min_observations: (S, ...) what each player is shown in the form "native".
        interface: their spaces, if they are not plain arrays, as docs/formats.md spells them.

    Attributes:
        num_states, num_actions, dimension, bound: S, (A, B), d, and the features' bound on
            ‖theta_h‖.
        initial: the distribution of the first state, (S,).
        terminal: as booleans, (S,).
        turn_based: whether at most one player has a choice in each state that is not terminal.
    """

    _fixed = (
        *("features", "horizon", "num_states", "num_actions", "dimension", "bound", "stationary"),
        *("rewards", "terminal", "initial", "legal_max", "legal_min", "turn_based", "unrolled"),
        *("state_names", "max_actions", "min_actions", "state_codes", "fingerprint"),
        *("objective", "discount", "criterion", "layers", "traits", "native_observations"),
    )
    _instead = "a Model never changes. Make another, or use game.with_horizon"
    horizon: int | Any  # or None, which code that refuses such games need not test for
    native_observations: NativeObservations | None = None
    _outcomes: OutcomeTable | None = None  # by cell
    _payments: Floats | None = None  # as `sparse_transition_rewards`

    def __init__(
        self,
        features: Features,
        rewards: ArrayLike | None,
        horizon: int | None = None,
        *,
        discount: float | None = None,
        criterion: str | None = None,
        transition_rewards: Any = None,
        sparse_transition_rewards: ArrayLike | None = None,
        initial_state: ArrayLike = 0,
        legal_max: ArrayLike | None = None,
        legal_min: ArrayLike | None = None,
        terminal: ArrayLike = (),
        stationary: bool = False,
        state_names: Sequence[str] | None = None,
        max_actions: Sequence[str] | None = None,
        min_actions: Sequence[str] | None = None,
        state_codes: ArrayLike | None = None,
        max_observations: ArrayLike | None = None,
        min_observations: ArrayLike | None = None,
        interface: Mapping[str, Any] | str | None = None,
    ) -> None:
        if not isinstance(features, Features):
            raise InputError(
                f"features must be a feature family, such as MixtureFeatures(kernels), "
                f"not {type(features).__name__}"
            )
        self.features = features
        self.horizon, self.discount, self.criterion = Objective.checked(
            horizon, discount, criterion
        )
        limits.check_sizes(self.layers, *features.shape)
        self.num_states = features.shape[0]
        self.num_actions = features.shape[1:]
        self.dimension = features.dimension
        self.bound = features.bound
        self.stationary = bool(stationary) or self.horizon is None or bool(features.named)
        self.terminal = self._checked_terminal(terminal)
        self.initial = self._checked_initial(initial_state)
        self.legal_max = self._checked_legal("legal_max", legal_max, self.num_actions[0])
        self.legal_min = self._checked_legal("legal_min", legal_min, self.num_actions[1])
        self._rewards = self._checked_rewards(rewards)
        if payments := read_payments(features, transition_rewards, sparse_transition_rewards):
            self._note_if_never_paid(payments)
            if paid := joined(features, payments, self._payable()):
                self._outcomes = paid[0]
                self._payments = paid[1] if features.payments is None else None
        self.state_names = _checked_names("state_names", state_names, self.num_states)
        self.max_actions = _action_names("max_actions", max_actions, self.num_actions[0])
        self.min_actions = _action_names("min_actions", min_actions, self.num_actions[1])
        self.state_codes = self._checked_codes(state_codes)
        both_choose = (self.legal_max.sum(axis=1) > 1) & (self.legal_min.sum(axis=1) > 1)
        self.turn_based = not (both_choose & ~self.terminal).any()
        self._check_dynamics()
        if any(each is not None for each in (max_observations, min_observations, interface)):
            own = NativeObservations(
                self.num_states, (max_observations, min_observations), interface
            )
            own.require_telling(self.unrolled, (self.legal_max, self.legal_min), self.state_name)
            vars(self)["native_observations"] = own

    @staticmethod
    def from_function(successors: Any, reward: Any = None, **options: Any) -> "Model":
        """Enumerate rules as `lmmg_envs.from_function` does, but with no true values.

        Args:
            successors, reward: as there.
            options: as there, but for `weights`, `view` and `name`. For a mixture,
                `stationary=False` lets the weights differ by step.

        Returns:
            The Model.
        """
        from lmmg_envs.formats.enumeration import model_from_function  # which imports this

        return model_from_function(successors, reward, **options)

    @property
    def objective(self) -> Objective:
        return Objective(self.horizon, self.discount, self.criterion)

    @property
    def layers(self) -> int:
        """The length of arrays by step: the horizon, or 1 if there is none."""
        return self.horizon or 1

    @property
    def rewards(self) -> Floats:
        """What is paid whatever the outcome, (H, S, A, B), in the game's own units."""
        return np.broadcast_to(self._rewards, (self.layers, *self.features.shape))

    def outcomes(self, cell: int) -> tuple[Ints, Floats, Floats]:
        """What may follow a cell: next states, their rewards on top of `rewards`, and raw phi.

        They are sorted by state and then by reward. Outcome j has the chance phi[j] @ weights.
        """
        if self._outcomes is not None and len((found := self._outcomes.of_row(cell))[0]):
            return found
        states, phi = self.features.successors(cell)
        return states, np.zeros(len(states)), phi

    @cached_property
    def unrolled(self) -> Unrolled:
        return Unrolled(
            self.features,
            (self._rewards, self._outcomes),
            self.objective,
            self.initial,
            (self.legal_max, self.legal_min),
            self.terminal,
        )

    @cached_property
    def traits(self) -> frozenset[str]:
        """The keys of `TRAITS` that this game has."""
        traits = self.objective.traits()
        if self._outcomes is not None:
            traits.add("transition_rewards")
        if self.criterion == "until_end" and self.unrolled.pays_before_the_end():
            traits.add("running_rewards")
        return frozenset(traits)

    def require_only(self, who: str, *traits: str) -> None:
        """Refuse, in the name of `who`, a game with any trait but these."""
        for trait in sorted(self.traits.difference(traits), key=_last_of_all):
            raise InputError(f"{who} cannot take a game with {TRAITS[trait]}")

    def state_name(self, state: int) -> str:
        state = index("state", state, self.num_states)
        return str(state) if self.state_names is None else self.state_names[state]

    def parts(self) -> dict[str, Any]:
        """The constructor's arguments, but for `features` and `stationary`; defaults left out."""
        starts = np.flatnonzero(self.initial)
        parts = {
            **self.objective.parts(),
            "initial_state": int(starts[0]) if len(starts) == 1 else self.initial,
            "rewards": self._rewards,
            "sparse_transition_rewards": self._payments,
            "legal_max": None if self.legal_max.all() else self.legal_max,
            "legal_min": None if self.legal_min.all() else self.legal_min,
            "terminal": np.flatnonzero(self.terminal) if self.terminal.any() else None,
            "state_names": self.state_names,
            "max_actions": self.max_actions,
            "min_actions": self.min_actions,
            "state_codes": self.state_codes,
            **(self.native_observations.parts() if self.native_observations else {}),
        }
        return {key: value for key, value in parts.items() if value is not None}

    def laid_out(self, objective: Objective) -> "Model":
        """The same states, features and rewards under another horizon, discount or criterion."""
        rewards = for_horizon("rewards", self._rewards, 4, objective.horizon)
        parts: dict[str, Any] = self.parts() | objective.parts() | {"rewards": rewards}
        return Model(self.features, stationary=self.stationary, **parts)

    @cached_property
    def fingerprint(self) -> str:
        """Equal exactly when two models are."""
        return digest({**self.parts(), **self.features.parts(), "stationary": self.stationary})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        given = (f"{key}={value!r}" for key, value in self.objective.parts().items() if value)
        return (
            f"Model(states={self.num_states}, actions={self.num_actions}, "
            f"{', '.join(given)}, dimension={self.dimension})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "unrolled"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"discount": 1.0, "criterion": "total"} | state)  # for older pickles

    def _payable(self) -> Bools:
        payable = self.legal_max[:, :, None] & self.legal_min[:, None, :]
        payable[self.terminal] = False
        return payable

    def _note_if_never_paid(self, payments: Payments) -> None:
        # A table that pays for arriving at an end also covers moves from one end to another.
        origins, arrivals = self.terminal[payments.indices[:, [-4, -1]].T]
        unpaid = origins & ~arrivals & np.isfinite(payments.rewards) & (payments.rewards != 0)
        if unpaid.any():
            entry = int(unpaid.argmax())
            note_terminal_reward(payments.name(entry), payments.rewards[entry])

    def _check_dynamics(self) -> None:
        unrolled = self.unrolled  # building it finds reachable cells with no dynamics
        try:
            require_feasible(self.features, unrolled.cells)
        except InputError:
            if self.stationary:
                raise
            # No one theta serves every step, but each step may have its own.
            steps = range(unrolled.steps[-1] + 1)
            layers = {unrolled.places[unrolled.nodes(h)].tobytes(): h for h in steps}
            for step in layers.values():
                require_feasible(self.features, unrolled.playable_cells(step))

    def _checked_rewards(self, value: ArrayLike | None) -> Floats:
        shape = self.features.shape
        rewards = real_array("rewards", np.zeros(shape) if value is None else value)
        shapes: dict[str, tuple[int, ...]] = {"[S][A][B]": shape}
        if self.horizon is not None:
            shapes["[H][S][A][B]"] = (self.horizon, *shape)
        elif rewards.shape == (1, *shape):
            rewards = rewards[0]
        try:
            require_shape("rewards", rewards, shapes)
        except InputError as error:
            timed = self.horizon is None and rewards.shape[1:] == shape
            why = ", as a game with no horizon has no rewards by step" if timed else ""
            raise InputError(f"{error}{why}{advice_for(rewards.shape)}") from None
        if not max(rewards.max(), -rewards.min()) <= limits.REWARD:
            payable = self._payable()
            usable = np.abs(rewards) <= limits.REWARD
            rewards = finite_array("rewards", np.where(usable | payable, rewards, 0.0))
            if (payable & ~usable).any():
                where = position("rewards", first(payable & ~usable))
                raise InputError(f"{where} is past the limit of ±{limits.REWARD:g}")
        ends = np.flatnonzero(self.terminal)
        unpaid = rewards[..., ends, :, :] != 0
        if unpaid.any():
            *step, end, a, b = first(unpaid)
            cell = (*step, int(ends[end]), a, b)
            note_terminal_reward(position("rewards", cell), rewards[cell])
        return rewards

    def _checked_terminal(self, value: ArrayLike) -> Bools:
        states = index_array("terminal", value, self.num_states)
        # A mask of zeros and ones would otherwise pass for the states 0 and 1.
        repeats = len(np.unique(states)) < states.size
        if states.ndim != 1 or repeats or np.asarray(value).dtype == bool:
            raise InputError("terminal must be a list of distinct state indices, not a mask")
        terminal = np.zeros(self.num_states, dtype=bool)
        terminal[states] = True
        return frozen(terminal)

    def _checked_initial(self, value: ArrayLike) -> Floats:
        given = finite_array("initial_state", value)
        if given.ndim == 0:
            initial = np.zeros(self.num_states)
            initial[index_array("initial_state", given, self.num_states)] = 1.0
        else:
            require_shape("initial_state", given, {"an index": (), "[S]": (self.num_states,)})
            initial = distributions("initial_state", given)
        ended = self.terminal & (initial > 0)
        if ended.any():
            raise InputError(f"initial_state includes state {first(ended)[0]}, which is terminal")
        return frozen(initial)

    def _checked_legal(self, key: str, value: ArrayLike | None, actions: int) -> Bools:
        shape = (self.num_states, actions)
        if value is None:
            return frozen(np.ones(shape, dtype=bool))
        legal = mask_array(key, value, shape, "[S][actions]")
        stuck = ~legal.any(axis=1)
        if (stuck & ~self.terminal).any():
            where = position(key, first(stuck & ~self.terminal))
            raise InputError(f"{where} has no legal action; a player who waits needs exactly one")
        legal[stuck, 0] = True  # libraries cannot take a mask of zeros, even at the end
        return frozen(legal)

    def _checked_codes(self, value: ArrayLike | None) -> Ints | None:
        if value is None:
            return None
        codes = index_array("state_codes", value, limits.ACTIONS)
        if codes.ndim != 2 or len(codes) != self.num_states or codes.size == 0:
            raise InputError(f"state_codes has shape {codes.shape}; it must be [S][k]")
        if len(np.unique(codes, axis=0)) < len(codes):
            raise InputError("state_codes gives two states the same code")
        return codes


def _last_of_all(trait: str) -> tuple[bool, str]:
    """One that refines another is named only if that other is taken."""
    return trait == "running_rewards", trait


def note_terminal_reward(where: str, reward: float) -> None:
    message = (
        f"{where} is {reward:g}, but the state is terminal, so that is never paid. Pay it on the "
        f"move before, or in a state that then leads to a terminal one"
    )
    warnings.warn(message, InputNote, stacklevel=2)


def _checked_names(key: str, names: Any, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, np.ndarray):
        names = names.tolist()
    if not isinstance(names, list | tuple) or len(names) != count:
        raise InputError(f"{key} must be a list of {count} names, not {shown(names)}")
    for number, name in enumerate(names):
        if not isinstance(name, str):
            raise InputError(f"{key}[{number}] is {shown(name)}; it must be text")
    return tuple(names)


def _action_names(key: str, names: Any, count: int) -> tuple[str, ...]:
    return _checked_names(key, names, count) or tuple(str(action) for action in range(count))
