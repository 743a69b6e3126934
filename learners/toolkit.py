"""The parts that a learner of your own is built from; see docs/learners.md.

    Estimate, Confidence     what the transitions say of the weights, without and with a proof
    a backup                 Q from the next V: `weighted_backup`, `Confidence.backup`, or your own
    a stage rule             what to play given Q: `maximin`, `cce`, `follow`, or your own
    backward                 the driver that applies the two at each step

Everything is in the game's own units, and states have the Model's numbers.
"""

import copy
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from learners.backends import backend_named
from learners.base import Learner, Plan
from learners.cce import exact_cce
from learners.confidence import SETS, confidence_for
from learners.confidence.estimate import Estimate
from learners.planning.infinite_horizon import iterate
from learners.planning.optimistic import JointPolicy, by_place
from learners.planning.proof import Proof, prove
from learners.support import stored_keys
from learners.support.guard import TOOLKIT_TAKES
from learners.support.scaling import OutcomeRewards, RewardScaling
from learners.support.settings import checked_delta
from lmmg_envs.dynamic import drivers
from lmmg_envs.dynamic.backups import WeightedBackup
from lmmg_envs.dynamic.matrix_games import solve_matrix_games
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy
from lmmg_envs.support.arrays import Bools, Floats, Ints, finite_array, require_shape
from lmmg_envs.support.checks import whole_number
from lmmg_envs.unrolled import Layer

__all__ = [
    "Confidence",
    "Estimate",
    "Learner",
    "Plan",
    "Proof",
    "Solution",
    "Stage",
    "backward",
    "cce",
    "follow",
    "maximin",
    "weighted_backup",
]

_PLAY_TOLERANCE = 1e-6
_PRECISION, _ROUGH, _SILENT = 1e-10, 1e-3, 1e-6  # errors of a fixed point, as shares of the values


class Stage(NamedTuple):
    """What `backward` tells a backup and a stage rule about one step.

    Args:
        step: from 0; always 0 with no horizon.
        states: the indices of the n states that can be played then.
        legal_max, legal_min: their legal actions, as booleans (n, A) and (n, B).
    """

    step: int
    states: Ints
    legal_max: Bools
    legal_min: Bools


Backup = Callable[[Stage, Floats], Floats]  # k functions V of the next step (k, S) → Q (k, n, A, B)
StageRule = Callable[[Stage, Floats], Floats]  # Q → a distribution over legal pairs (n, A, B)


class Solution:
    """What `backward` found.

    Args:
        play: the joint policy, in a form that only `backward` makes.
        values: the k values at the start, as a list.

    Attributes:
        policy: each player's side of what the stage rule chose.
    """

    def __init__(self, play: JointPolicy, values: list[float]) -> None:
        self._play = play
        self.policy: Policy = play.marginals()
        self.values = values

    def draw(self, step: int, state: int, random: np.random.Generator) -> tuple[int, int]:
        """Draw from the joint distribution that the stage rule chose, for `Learner.act`.

        Args:
            step, state: indices, from 0.
            random: the learner's generator.

        Returns:
            The max player's action and the min player's.
        """
        return self._play.draw(step, state, random.random())


def backward(model: Model, backup: Backup, rule: StageRule, functions: int = 1) -> Solution:
    """From the last step to the first: Q = backup(stage, V), μ = rule(stage, Q), V = E_μ Q.

    V is 0 at the end of an episode. With no horizon it repeats the one step until V settles, and
    gives a note if V does not.

    Args:
        model: `criterion="until_end"` and `"average"` are refused.
        backup: from a `Stage` and the next step's V, (k, S), to Q, (k, n, A, B). It applies any
            discount. Illegal entries are ignored.
        rule: from a `Stage` and that Q to distributions over legal pairs of actions, (n, A, B).
        functions: k, how many value functions to carry.

    Returns:
        A `Solution`.

    Example:
        >>> from learners.toolkit import backward, maximin, weighted_backup
        >>> game = lmmg_envs.load("nim")
        >>> found = backward(game.model, weighted_backup(game.model, game.weights), maximin)
        >>> np.allclose(found.values, lmmg_envs.solve(game).value)
        True
    """
    solution, by_node, error = _backward(
        model, backup, rule, whole_number("functions", functions, 1)
    )
    if error > _SILENT * np.abs(by_node).max():
        message = "backward: V did not settle under this backup and stage rule, so it is rough"
        warnings.warn(message, InputNote, stacklevel=2)
    return solution


def weighted_backup(model: Model, weights: ArrayLike) -> Backup:
    """The backup Q = r + γP V under given weights.

    P V, with any reward of the outcome, is kept within its range. That changes nothing for true
    chances, and keeps an estimate with negative ones from blowing up.

    Args:
        model: as for `backward`.
        weights: (d,), (1, d) or (H, d), in the units of `Game.weights`.

    Returns:
        A backup for `backward`, of any number of value functions.
    """
    model.require_only("weighted_backup", *TOOLKIT_TAKES)
    features, unrolled, d = model.features, model.unrolled, model.dimension
    given = finite_array("weights", weights)
    require_shape("weights", given, {"[d]": (d,), "[1][d]": (1, d), "[H][d]": (model.layers, d)})
    weighted = WeightedBackup(unrolled, given.reshape(-1, features.blocks, features.width))
    paid = _outcome_rewards(model)

    def backup(stage: Stage, next_values: Floats) -> Floats:
        layer, values = unrolled.layer(stage.step), next_values[:, unrolled.states]
        later = model.discount * values
        if paid:
            ends = paid.extremes(layer.rows, later) + paid.middle[layer.rows]
            low, high = (unrolled.spread(layer, end) for end in ends)
        else:
            low, high = (end(later, 1, initial=0)[:, None, None, None] for end in (np.min, np.max))
        expected = weighted.expected(stage.step, layer, values).clip(low, high)
        return weighted.rewards_at(stage.step, layer) + expected

    return backup


def maximin(stage: Stage, q: Floats) -> Floats:
    """The stage rule that plays a Nash equilibrium of the first Q.

    Args:
        stage, q: as `backward` gives them.

    Returns:
        The product of the two players' strategies, (n, A, B).
    """
    return _independent(*solve_matrix_games(q[0], stage.legal_max, stage.legal_min))


def cce(stage: Stage, q: Floats) -> Floats:
    """Nash-UCRL's stage rule: the coarse correlated equilibrium that `solve_cce` gives.

    Args:
        stage, q: as `backward` gives them. The max player raises the first Q, and the min player
            lowers the last.

    Returns:
        Joint distributions, (n, A, B).
    """
    return exact_cce(q[[0, -1]], stage.legal_max, stage.legal_min)


def follow(model: Model, policy: Policy) -> StageRule:
    """Play a given policy, whatever Q is.

    Args:
        model: the one that `backward` is given.
        policy: a Policy.

    Returns:
        A stage rule for `backward`.
    """
    max_rows, min_rows = policy.at_nodes(model)

    def rule(stage: Stage, q: Floats) -> Floats:
        nodes = model.unrolled.nodes(stage.step)
        return _independent(max_rows[nodes], min_rows[nodes])

    return rule


class Confidence:
    """A set that holds the true weights at all times, except with probability `delta`.

    It is the set that `CertifiedNash` uses. It needs all the transitions, in their order of play.

    Args:
        model: as for `backward`.
        delta: the chance that it ever misses them.
    """

    saved = stored_keys.KIT_CONFIDENCE

    def __init__(self, model: Model, delta: float = 0.05) -> None:
        model.require_only("Confidence", *TOOLKIT_TAKES)
        self._model, self._scaling = model, RewardScaling(model)
        make = SETS[confidence_for(model)]
        self._set = make(model, checked_delta(delta), backend_named("cvxpy"))

    def record(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        """Take in a transition.

        Args:
            step, state, max_action, min_action, reward, after: as for `Learner.observe`.
        """
        self._set.waiting.add(
            step if self._model.horizon else 0, state, max_action, min_action, reward, after
        )

    def backup(self) -> Backup:
        """The backup for `functions=2` that gives the greatest Q in the set, and then the least."""
        self._take_in()
        return self._bounds()

    def certify(self, policy: Policy) -> Proof:
        """Bound a policy's gap and values. One `delta` covers any number of calls.

        Args:
            policy: any Policy, however it was chosen.

        Returns:
            A `Proof`.
        """
        self._take_in()
        return prove(self._scaling, self._set.region(), policy)

    def _take_in(self) -> None:
        self._set.replay(None, self._targets)

    def _targets(self) -> Floats:
        """The V that a value-targeted set regresses on: those of optimistic play, so far."""
        unrolled = self._model.unrolled
        by_node = np.zeros((2, len(unrolled.places)))
        if self._set.targeted:
            by_node = _backward(self._model, self._bounds(), _maximin_of_mean, 2, _ROUGH)[1]
        return by_place(unrolled, by_node / self._scaling.scale)

    def _bounds(self) -> Backup:
        unrolled = self._model.unrolled
        region = copy.deepcopy(self._set.region())  # the set's arrays change as it learns
        paid = _outcome_rewards(self._model)

        def backup(stage: Stage, next_values: Floats) -> Floats:
            if len(next_values) != 2:
                raise InputError("the backup of a confidence set needs backward(…, functions=2)")
            step, layer = stage.step, unrolled.layer(stage.step)
            future = region.next_values(
                unrolled, step, layer, next_values[:, unrolled.states], paid
            )
            if paid:
                future = future + paid.middle[layer.rows]
            rewards = unrolled.rewards[step % len(unrolled.rewards)][layer.places]
            return rewards + unrolled.spread(layer, future)

        return backup


def _backward(
    model: Model, backup: Backup, rule: StageRule, functions: int, precision: float = _PRECISION
) -> tuple[Solution, Floats, float]:
    """The shared driver, with a user's parts checked and put in terms of states.

    Also V by node, and with no horizon how far that may be from the fixed point.
    """
    model.require_only("backward", *TOOLKIT_TAKES)
    unrolled = model.unrolled
    joint = np.zeros((len(unrolled.places), *model.num_actions))

    def stage_of(step: int, layer: Layer) -> Stage:
        return Stage(step, unrolled.states[layer.places], layer.legal_max, layer.legal_min)

    def by_state(step: int, layer: Layer, next_values: Floats) -> Floats:
        values = np.zeros((functions, model.num_states))
        values[:, unrolled.states] = next_values
        shape = (functions, len(layer.places), *model.num_actions)
        if not len(layer.places):  # every episode is over by this step
            return np.zeros(shape)
        q = np.asarray(backup(stage_of(step, layer), values))
        require_shape("the backup's Q", q, {"[k][n][A][B]": shape})
        return finite_array("the backup's Q", np.where(_legal(layer), q, 0.0))

    def checked(step: int, layer: Layer, q: Floats) -> Floats:
        nodes = unrolled.nodes(step)
        if len(layer.places):
            joint[nodes] = _checked_play(rule(stage_of(step, layer), q), _legal(layer), step)
        return np.einsum("nab,knab->kn", joint[nodes], q)

    found = drivers.drive(
        unrolled, by_state, checked, functions, settle=partial(iterate, precision=precision)
    )
    by_node, error = found if isinstance(found, tuple) else (found, 0.0)
    play = JointPolicy(model, joint, joint.sum(axis=2), joint.sum(axis=1))
    return Solution(play, drivers.at_start(unrolled, by_node)), by_node, error


def _outcome_rewards(model: Model) -> OutcomeRewards | None:
    """In the game's own units."""
    outcomes = model.unrolled.outcomes
    return OutcomeRewards(outcomes, 1.0) if outcomes else None


def _checked_play(chosen: ArrayLike, legal: Bools, step: int) -> Floats:
    given = finite_array("the stage rule's play", chosen)
    require_shape("the stage rule's play", given, {"[n][A][B]": legal.shape})
    joint = np.where(legal, given.clip(0), 0.0)
    totals = joint.sum(axis=(1, 2), keepdims=True)
    if max(np.abs(joint - given).max(), np.abs(totals - 1).max()) > _PLAY_TOLERANCE:
        raise InputError(
            f"at step {step}, the stage rule did not give a distribution over legal actions"
        )
    return joint / totals


def _legal(layer: Layer) -> Bools:
    return layer.legal_max[:, :, None] & layer.legal_min[:, None, :]


def _independent(max_rows: Floats, min_rows: Floats) -> Floats:
    return max_rows[:, :, None] * min_rows[:, None, :]


def _maximin_of_mean(stage: Stage, q: Floats) -> Floats:
    return maximin(stage, q.mean(axis=0, keepdims=True))
