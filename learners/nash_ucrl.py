"""Nash-UCRL (Chen, Zhou and Gu, ALT 2022): Algorithms 1 to 3 of the paper, in its order.

    for each episode k:
        for h = H, …, 1:                                        NashUCRL._optimistic_plan
            upper and lower Q_h from the confidence set
            μ_h = an ε-CCE of the two, at each state
            upper and lower V_h = E_μ Q_h
        for h = 1, …, H:
            draw (a, b) from μ_h                                NashUCRL.act
            estimate the variance of V_{h+1}(s'), and so σ²     sample_weights
            regress V_{h+1}(s') with weight 1/σ², and its       PaperConfidence.update
            square with weight 1

docs/learners.md has every equation, and says where we depart from the paper.
"""

from math import log, sqrt
from typing import ClassVar, NamedTuple

import numpy as np

from learners.backends import Backend
from learners.base import Plan
from learners.cce import epsilon_cce
from learners.confidence import SETS
from learners.confidence.base import ConfidenceSet
from learners.confidence.centring import Uncentred
from learners.confidence.regions import Ellipsoids
from learners.confidence.regression import TargetSamples
from learners.confidence_learner import ConfidenceLearner
from learners.data import Transitions
from learners.planning import optimistic
from learners.planning.optimistic import (
    Draft,
    JointPlan,
    OptimisticBackup,
    ValueRule,
    next_value_bounds,
)
from learners.planning.schedule import cce_epsilon
from learners.support import stored_keys
from learners.support.scaling import largest_return
from learners.support.settings import checked_delta, checked_scale
from lmmg_envs.errors import InputError
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.checks import choice
from lmmg_envs.unrolled import Layer

CONFIDENCES = ("scaled", "paper", *SETS)
DEFAULT_BONUS_SCALE = 0.0003


class NashUCRL(ConfidenceLearner):
    """Learns a Nash equilibrium of a linear mixture Markov game by centralised self-play.

    Args:
        model: what is known of the game.
        confidence: "scaled", the paper's sets with radii times `bonus_scale`, which learn but
            prove nothing; "paper", its own constants, which are guaranteed but very slow to learn;
            "tight", "likelihood" (mixtures of kernels only), "counts" (tabular games only) and
            "unknowns" (named unknowns only), which learn and are guaranteed.
        backend: "cvxpy", or "compiled" with the extra `fast`.
        seed: of the draws from the joint policy.
        bonus_scale: for "scaled" only; 0.0003 by default.
        replan: "every" episode, or "lazy", which is the default for those last four.
        delta: a guaranteed certificate holds at all episodes with probability at least 1 − δ.

    Example:
        >>> game = lmmg_envs.load("nim")
        >>> learner = learners.NashUCRL(game.model, confidence="likelihood")
        >>> result = learners.experiments.self_play(lmmg_envs.parallel_env(game), learner, 20)
        >>> result.guaranteed, lmmg_envs.duality_gap(game, result.policy) <= result.certificate
        (True, True)
    """

    takes: ClassVar[tuple[str, ...]] = ("transition_rewards", "discount")

    def __init__(
        self,
        model: Model,
        confidence: str = "scaled",
        backend: str = "cvxpy",
        seed: int = 0,
        *,
        bonus_scale: float | None = None,
        replan: str | None = None,
        delta: float = 0.05,
    ) -> None:
        self.confidence = choice("confidence", confidence, CONFIDENCES)
        self.delta = checked_delta(delta)
        self.bonus_scale = None
        if confidence == "scaled":
            given = DEFAULT_BONUS_SCALE if bonus_scale is None else bonus_scale
            self.bonus_scale = checked_scale("bonus_scale", given)
        elif bonus_scale is not None:
            raise InputError(f"bonus_scale is for confidence 'scaled', not {confidence!r}")
        ours = SETS.get(confidence)
        if replan is None:
            replan = "lazy" if ours else "every"
        super().__init__(model, backend=backend, replan=replan, seed=seed)
        self._value_rule = ValueRule.DEVIATION if ours else ValueRule.EXPECTATION
        if ours:
            self.confidence_set = ours(model, self.delta, self.engine)
        else:
            papers = self.engine.sets.get(PaperConfidence, PaperConfidence)
            self.confidence_set = papers(model, self.delta, self.engine, self.bonus_scale)
        self.guaranteed = self.confidence_set.guaranteed

    def plan(self) -> Plan:
        # The regressions' targets are the V with which their transitions were played.
        if self._replan_is_due(targets=self._joint_plan.values):
            return self._replan(self.episodes)
        return self.current

    def _optimistic_plan(self, episode: int) -> JointPlan:
        """μ, upper and lower V, and their certificate, for h = H down to 1."""
        scaling, region, last = self.scaling, self.confidence_set.region(), self._joint_plan
        largest = largest_return(scaling.unrolled)
        epsilon = cce_epsilon(episode, largest, last.width, self.schedule.lazy)
        if self.backend == "compiled":  # the twin of all that follows
            return self.engine.plan(
                OptimisticBackup(scaling, region), last, epsilon, self._value_rule
            )

        def upper_and_lower_q(step: int, layer: Layer, next_values: Floats) -> Floats:
            """Q_h = clip(r_h + <θ⁰_h, phi_V> ± β⁰·‖phi_V‖_{(Σ⁰_h)⁻¹}, ±H), for V = V_{h+1}."""
            future = next_value_bounds(scaling, region, step, layer, next_values)
            return (scaling.at(step, layer) + future).clip(-largest, largest)

        def upper_and_lower_v(draft: Draft, step: int, layer: Layer, q: Floats) -> Floats:
            """μ_h(s) is an ε-CCE of the two Q, and V_h = E_μ Q_h."""
            mu = epsilon_cce(q, draft.kept(step), layer, epsilon)
            values = mu.expected if self._value_rule is ValueRule.EXPECTATION else mu.deviations
            return draft.record(step, layer, mu, values)

        return optimistic.plan(upper_and_lower_q, upper_and_lower_v, last)

    def act(self, step: int, state: int) -> tuple[int, int]:
        """A draw from the joint policy μ, not from its marginals: the regret proof needs that."""
        return self._draw_jointly(step, state)

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        """The paper runs step h's regressions as soon as step h is played. Nothing reads them
        before the next plan, so running a whole episode's there is the same algorithm."""
        self.confidence_set.waiting.add(step, state, max_action, min_action, reward, after)


class PaperConfidence(ConfidenceSet):
    """Each side and step has a regression on V, weighted by 1/σ², and a plain one on V².

    `ridges` holds them in the order upper V, lower V, upper V², lower V². No `bonus_scale` means
    the paper's own constants, the only ones with a proof.
    """

    saved = stored_keys.REGRESSION_SET

    def __init__(
        self, model: Model, delta: float, engine: Backend, bonus_scale: float | None = None
    ) -> None:
        super().__init__(model)
        self.guaranteed = bonus_scale is None
        self._bonus_scale = 1.0 if bonus_scale is None else bonus_scale
        self._delta = delta
        self._last_radii = (1, radii(1, model, delta, self._bonus_scale))
        self._samples_of = TargetSamples(model.unrolled, engine)
        features = model.features
        # λ = 1/B² on phi is the same regression as this on the raw features, scale · phi.
        regulariser = (features.scale / model.bound) ** 2
        shape = (4, model.horizon, features.blocks)
        self.ridges = engine.ridges(shape, features.width, regulariser)

    def update(self, batch: Transitions, targets: Floats) -> None:
        model, ridges = self.model, self.ridges
        # x = phi_V(s, a, b) and y = V(s'), for each of the four.
        x, y, _ = self._samples_of(batch, targets, with_squares=True)
        slots = ridges.slots(batch.steps, self.unrolled.blocks[batch.rows])

        # The variance weight: σ² = max(H²/d, 𝕍ᵉˢᵗV + E), from the regressions as they stand.
        beta = self.radii(self.episodes_seen())
        mean, norm = ridges.predict(slots, x)
        weights = sample_weights(
            mean, norm, beta.crude, beta.square, target_bound(model), model.dimension
        )

        # The two regressions: Σ += x xᵀ·weight, b += x y·weight, θ = Σ⁻¹b.
        ridges.add(slots, x, y, weights)

    def region(self) -> Ellipsoids:
        """{θ: ‖θ − θ⁰‖_{Σ⁰} ≤ β⁰}, for each side and step."""
        beta = self.radii(self.episodes_seen() + 1)
        center = self.ridges.estimate[:2]
        radius = np.empty(center.shape[:-1])
        radius.fill(beta.value)  # quicker than np.full, and this runs in every episode
        return Ellipsoids(center, self.ridges.factor[:2], radius, Uncentred)

    def information(self) -> Floats:
        return self.ridges.log_det[:2]

    def radii(self, k: int) -> "Radii":
        if k != self._last_radii[0]:  # an episode's plan and its update have the same k
            self._last_radii = (k, radii(k, self.model, self._delta, self._bonus_scale))
        return self._last_radii[1]

    def episodes_seen(self) -> int:
        """The paper's k stands for the samples of a regression, so it is the most of any step."""
        return max(self.samples.tolist())


def sample_weights(
    mean: Floats, norm: Floats, crude: float, square: float, horizon: int, dimension: int
) -> Floats:
    """1/σ² for the regressions on V and 1 for those on V², given the radii β² and β¹.

    `mean` and `norm` are (4, n): `Ridges.predict` for upper V, lower V, upper V² and lower V².
    """
    variance = variance_estimate(mean[:2], mean[2:], horizon)
    variance += variance_offset(crude * norm[:2], square * norm[2:], horizon)
    weights = np.ones(mean.shape)
    weights[:2] = 1 / np.maximum(variance, horizon**2 / dimension)
    return weights


def variance_estimate(value: Floats, square: Floats, horizon: int) -> Floats:
    """𝕍ᵉˢᵗV, from the predictions <phi_V, θ⁰> and <phi_V², θ¹>."""
    cap = float(horizon**2)
    return np.minimum(np.maximum(square, 0.0), cap) - np.minimum(value * value, cap)


def variance_offset(value_width: Floats, square_width: Floats, horizon: int) -> Floats:
    """E, from β²·‖phi_V‖ in the (Σ⁰)⁻¹ norm and β¹·‖phi_V²‖ in the (Σ¹)⁻¹ norm."""
    cap = float(horizon**2)
    return np.minimum(square_width, cap) + np.minimum(2 * horizon * value_width, cap)


class Radii(NamedTuple):
    value: float  # β⁰, of the set that planning uses
    square: float  # β¹, of the regression on V²
    crude: float  # β², of the regression on V, with no trust in the variance estimate


def radii(episode: int, model: Model, delta: float, bonus_scale: float) -> Radii:
    """The paper's radii at λ = 1/B², with all but their last term times `bonus_scale`."""
    k, d, horizon = episode, model.dimension, target_bound(model)
    regulariser = 1 / model.bound**2
    confidence = log(4 * k * k * horizon / delta)
    growth = log(1 + k / regulariser)
    square_growth = log(1 + k * horizon**4 / (d * regulariser))
    value = 16 * sqrt(d * growth * confidence) + 8 * sqrt(d) * confidence
    square = horizon**2 * (16 * sqrt(d * square_growth * confidence) + 8 * confidence)
    crude = 16 * d * sqrt(growth * confidence) + 8 * sqrt(d) * confidence
    prior = 1.0  # √λ·B
    return Radii(
        bonus_scale * value + prior, bonus_scale * square + prior, bonus_scale * crude + prior
    )


def target_bound(model: Model) -> int:
    """The H of the radii and variances, which bounds a target: V, and any reward of the outcome."""
    return model.horizon + (model.unrolled.outcomes is not None)
