"""From a function of observations, such as a trained network, to a Policy that can be scored."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.native_observer import observer_of
from lmmg_envs.envs.observations import AGENTS, Observer
from lmmg_envs.errors import InputError, shown
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy, as_played
from lmmg_envs.support.arrays import Bools, Floats, Ints, first, non_negative, numeric, row_divisors
from lmmg_envs.support.streams import probe

PolicyFunction = Callable[[Any, NDArray[np.int8]], Any]

BATCH = 1024
SAME_BATCH = 1e-5  # how far two answers to one batch may differ
STRAY = 1e-6  # a probability of illegal actions that is more than rounding
_FEW_ROWS, _MOST_REPEATS = 256, 16
_SOFTMAX_HINT = "If these are logits, apply a softmax; if they are action values, an argmax"
_OTHER_BATCH = 1e-3  # how far answers in different batches may differ: float32 sums in any order


def policy_from_function(
    game: Game | Ensemble | Model,
    function: PolicyFunction,
    min_function: PolicyFunction | None = None,
    *,
    observation: str = "box",
) -> Policy:
    """Tabulate a function of observations, such as a trained network, so that it can be scored.

    It is asked only where play can be and its player has a choice, and more than once, to refuse a
    function with randomness or hidden memory. Probability on an illegal action counts for the
    lowest legal one, as the environments play it.

    Args:
        game: a Game, an Ensemble or a Model.
        function: from a batch of n ≤ 1,024 observations and their int8 masks (n, actions) to
            probabilities (n, actions), or to integer actions (n,) if it is deterministic. It gets
            NumPy arrays, and may return a torch tensor.
        min_function: plays the min side; by default `function` plays both.
        observation: their form, as for `parallel_env`. With "native", a game from `from_pettingzoo`
            has that environment's own masks and action numbers, and probability on an illegal
            action is refused, even where only one is legal.

    Returns:
        The Policy that it plays in this game's environments.

    Example:
        >>> game = lmmg_envs.load("nim")
        >>> def network(observations, masks):
        ...     return masks / masks.sum(axis=1, keepdims=True)
        >>> policy = lmmg_envs.policy_from_function(game, network)
        >>> np.allclose(policy.max, lmmg_envs.Policy.uniform(game.model).max)
        True
    """
    model = model_of(game)
    unrolled = model.unrolled
    observer = observer_of(model, observation)
    functions = (function, function if min_function is None else min_function)
    sides = []
    for player, legal_by_place in enumerate((unrolled.legal_max, unrolled.legal_min)):
        if not callable(functions[player]):
            raise InputError(
                f"a policy function must be callable as function(observations, masks), "
                f"not {shown(functions[player])}"
            )
        legal = legal_by_place[unrolled.places]
        at = unrolled.states[unrolled.places]
        can_err = _must_obey_mask(model, observer, player, at) & ~legal.all(axis=1)
        nodes = np.flatnonzero((legal.sum(axis=1) > 1) | can_err)
        steps, states = unrolled.steps[nodes], at[nodes]
        tabulator = _Tabulator(functions[player], Queries(model, observer, player, steps, states))
        rows = np.zeros((len(legal), observer.actions))
        rows[:, 0] = 1.0  # without a choice, every action plays as the one legal action
        rows[nodes] = tabulator.probabilities()
        sides.append(as_played(rows, legal))
    return NodePolicy(model, *sides)


def model_of(game: Game | Ensemble | Model) -> Model:
    """A function's policy needs no hidden weights, so a Model serves as well as its Game."""
    if not isinstance(game, Game | Ensemble | Model):
        raise InputError(
            f"policies need a Game, as lmmg_envs.load returns, or its Model, "
            f"not {type(game).__name__}"
        )
    return game if isinstance(game, Model) else game.model


def _must_obey_mask(model: Model, observer: Observer, player: int, states: Ints) -> Bools:
    """An imported environment has its own answer to an illegal action, which is not known."""
    if observer.movers is None or model.native_observations is None:
        return np.zeros(len(states), dtype=bool)
    return model.native_observations.must_obey_mask(player, states)


def repeats(rows: int) -> int:
    """How often to ask again. Few rows are asked more often, so that chance shows."""
    return min(1 + _FEW_ROWS // rows, _MOST_REPEATS)


def as_array(value: Any) -> NDArray[Any] | None:
    """Numbers, or a torch tensor on any device and of any precision, as an array; or else None."""
    if hasattr(value, "detach"):
        tensor = value.detach().cpu()
        value = (tensor.double() if tensor.is_floating_point() else tensor).numpy()
    with contextlib.suppress(TypeError, RuntimeError):
        return numeric(value)
    return None


class Queries:
    """The (step, state) pairs that one player's function is asked about."""

    def __init__(
        self, model: Model, observer: Observer, player: int, steps: Ints, states: Ints
    ) -> None:
        self.observer, self.player, self.steps, self.states = observer, player, steps, states
        self._model = model
        self.widths = (observer.widths[player], model.num_actions[player])
        self.name = f"the function's output for {AGENTS[player]}"

    def arguments(self, batch: Ints) -> tuple[Any, NDArray[np.int8]]:
        """The observations and masks of some of the queries."""
        steps, states = self.steps[batch], self.states[batch]
        observations = self.observer.encode(steps, states, self.player)
        return observations, self.observer.masks(states, self.player)

    def rows(self, batch: Ints, output: Any) -> Floats:
        """The `output` for `batch`, probabilities or actions, as padded rows."""
        answer, count = as_array(output), len(batch)
        if answer is None:
            raise InputError(f"{self.name} must be one array of numbers, not {shown(output)}")
        rows = np.zeros((count, self.observer.actions))
        if answer.shape in [(count, width) for width in self.widths]:
            rows[:, : answer.shape[1]] = answer
        elif answer.shape in [(count,), (count, 1)] and answer.dtype.kind in "iu":
            self._check_actions(batch, answer.ravel())
            numbers = answer.ravel().astype(np.intp) - self.observer.starts[self.player]
            rows[np.arange(count), numbers] = 1.0
        else:
            raise InputError(
                f"{self.name} is {answer.dtype} of shape {answer.shape}; it must be probabilities "
                f"of shape {(count, self.widths[0])} or integer actions of shape {(count,)}"
            )
        return rows

    def _check_actions(self, batch: Ints, actions: NDArray[Any]) -> None:
        start = self.observer.starts[self.player]
        outside = (actions < start) | (actions >= start + self.widths[0])
        if outside.any():
            (row,) = first(outside)
            raise InputError(
                f"{self.at(batch[row])} is action {actions[row]}, "
                f"outside {self.observer.action_space(self.player)}"
            )

    def normalised(self, rows: Floats) -> Floats:
        """The `rows` of all the queries, checked to be distributions."""
        if not np.isfinite(rows).all():
            index = first(~np.isfinite(rows))
            hint = "" if np.isnan(rows[index]) else f". {_SOFTMAX_HINT}"
            raise InputError(f"{self.at(index[0])} holds {rows[index]}, not a probability{hint}")
        try:
            rows = non_negative(rows, lambda index: self.at(index[0]))
            counts = np.count_nonzero(rows, axis=1)
            divisors = row_divisors(rows.sum(axis=1), counts, self.at, allow_empty=False)
        except InputError as error:
            why = str(error).replace(" is -", " holds -")  # `at` names a row, not one entry
            raise InputError(f"{why}. {_SOFTMAX_HINT}") from None
        if self.observer.movers is not None:
            self._require_legal(rows)
        return rows / divisors[:, None]

    def _require_legal(self, rows: Floats) -> None:
        legal = self.observer.all_masks[self.states, self.player]
        obeys = _must_obey_mask(self._model, self.observer, self.player, self.states)
        stray = np.where(legal, 0.0, rows) * obeys[:, None]
        if (stray.sum(axis=1) > STRAY).any():
            (row,) = first(stray.sum(axis=1) > STRAY)
            action = stray[row].argmax() + self.observer.starts[self.player]
            raise InputError(
                f"{self.at(row)} gives the illegal action {action} "
                f"the probability {stray[row].max():.3g}. Only legal moves were imported, so its "
                "gap in that environment is not known. Apply the masks, there and here"
            )

    def at(self, row: int) -> str:
        return f"{self.name} at step {self.steps[row]}, state {self.states[row]}"


class _Tabulator:
    """Puts all the `queries` to a function, and checks that it answers them as a table would."""

    def __init__(self, function: PolicyFunction, queries: Queries) -> None:
        self.function, self.queries = function, queries

    def probabilities(self) -> Floats:
        everything = np.arange(len(self.queries.states))
        rows = self._rows(everything)
        probabilities = self.queries.normalised(rows)
        if len(rows):
            self._require_markov(everything, rows)
        return probabilities

    def _require_markov(self, everything: Ints, rows: Floats) -> None:
        """Ask again: in another order, in a smaller batch, and just as before."""
        shuffled = probe().permutation(everything)[:BATCH]
        # Rows that miss 1 show a low precision, and rounding may turn a tie between pure actions.
        tolerance = _OTHER_BATCH + 10 * np.abs(rows.sum(axis=1) - 1).max()
        ties = 1 + len(shuffled) // 50 if np.isin(rows, (0, 1)).all() else 0
        for asked in (shuffled, shuffled[: max(2, len(shuffled) // 2)]):
            self._compare(asked, rows, tolerance, ties)
        for _ in range(repeats(len(rows))):
            self._compare(everything, rows, SAME_BATCH, 0)

    def _compare(self, asked: Ints, rows: Floats, tolerance: float, ties: int) -> None:
        changed = asked[~(np.abs(self._rows(asked) - rows[asked]) <= tolerance).all(axis=1)]
        if len(changed) > ties:
            raise InputError(
                f"{self.queries.at(changed[0])} changed between two calls with the same "
                "observation. A policy that samples its actions must return their probabilities, "
                "a network must be in evaluation mode, and a policy with memory cannot be scored "
                "as a table: use policy_with_memory"
            )

    def _rows(self, asked: Ints) -> Floats:
        queries = self.queries
        rows = np.zeros((len(asked), queries.observer.actions))
        for start in range(0, len(rows), BATCH):
            batch = asked[start : start + BATCH]
            output = self.function(*queries.arguments(batch))
            rows[start : start + BATCH] = queries.rows(batch, output)
        return rows
