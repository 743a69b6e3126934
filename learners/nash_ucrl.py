"""Nash-UCRL (Chen, Zhou and Gu, ALT 2022): Algorithms 1 to 3 of the paper, in its order.

    for each episode k:
        for h = H, …, 1:                                        OptimisticLearner.plan
            upper and lower Q_h from the confidence set
            μ_h = an ε-CCE of the two, at each state
            upper and lower V_h = E_μ Q_h
        for h = 1, …, H:
            draw (a, b) from μ_h                                OptimisticLearner.act
            estimate the variance of V_{h+1}(s'), and so σ²     PaperConfidence.update
            regress V_{h+1}(s') with weight 1/σ², and its square with weight 1

docs/paper.md has every equation, and says where we depart from the paper.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from learners.backends import Backend
from learners.base import Plan
from learners.confidence.base import ConfidenceSet
from learners.confidence.cell_counts import CountConfidence
from learners.confidence.centring import Uncentred
from learners.confidence.ellipsoids import Ellipsoids
from learners.confidence.likelihood import LikelihoodConfidence
from learners.confidence.radii import Radii, radii, target_bound
from learners.confidence.region import Region, WeightEstimate
from learners.confidence.samples import TargetSamples
from learners.confidence.targets import Targets
from learners.confidence.tight import TightConfidence
from learners.confidence.variance import sample_weights
from learners.errors import ModelMismatch
from learners.planning.backups import OptimisticBackup
from learners.planning.cce_rule import Reading
from learners.planning.planner import PlanningLearner
from learners.planning.schedule import Schedule
from learners.planning.tolerance import cce_epsilon
from learners.support import stored_keys
from learners.support.settings import checked_delta, checked_scale
from learners.transitions import Transitions
from lmmg_envs.errors import InputError
from lmmg_envs.features import MixtureFeatures
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.checks import choice

DEFAULT_BONUS_SCALE = 0.0003


class OptimisticLearner(PlanningLearner):
    """The paper's loop, for any confidence set."""

    saved = stored_keys.OPTIMISTIC_LEARNER
    confidence_set: ConfidenceSet  # a subclass's constructor sets it

    def __init__(
        self,
        model: Model,
        *,
        backend: str,
        replan: str,
        seed: int,
        reading: Reading = Reading.EXPECTATION,
    ) -> None:
        super().__init__(model, backend=backend, seed=seed, reading=reading)
        self.replan, self.schedule = replan, Schedule(replan)

    def plan(self) -> Plan:
        if not self.schedule.reviews(self.episodes):
            return self.current
        if self.confidence_set.has_backlog(self.episodes):
            self._replay(Transitions.of(self.model.unrolled, []))
        # The paper runs step h's regressions as soon as step h is played. Nothing reads them
        # before this point, so running those of a whole episode here is the same algorithm.
        self.confidence_set.take_in(self.bounds.values)
        if not self.schedule.replans(self.episodes, self.confidence_set.information):
            return self.current
        self._backward()
        return self.planned()

    def _backward(self) -> Floats:
        # Q_h = clip(r_h + <θ⁰_h, phi_V> ± β⁰·‖phi_V‖_{(Σ⁰_h)⁻¹}), where V is V_{h+1}.
        upper_and_lower_q = OptimisticBackup(self.scaling, self.region())
        # μ_h(s) is an ε-CCE of the two, or the best move if one player chooses; V_h = E_μ Q_h.
        self.cce.epsilon = self.epsilon()
        # For h = H down to 1.
        self.drive(upper_and_lower_q)
        return self.bounds.values

    def act(self, step: int, state: int) -> tuple[int, int]:
        """A draw from the joint policy μ, not from its marginals: the regret proof needs that."""
        try:
            return self.play.draw(step, state, self.random.random())
        except ModelMismatch as error:
            self.fit_test.refute(str(error))
            raise

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        self.confidence_set.record(step, state, max_action, min_action, reward, after)

    def replay(self, batch: Transitions) -> None:
        """`observe` for a whole log at once, which must fit the model. Plan before acting again."""
        self._require_whole()
        self._at_work = True
        if self._proven:
            self.fit_test.add(batch)
        self._replay(batch)
        self._at_work = False

    def _replay(self, batch: Transitions) -> None:
        """As one batch, a log would meet only the forecasts and the V of a set with no data."""
        self.schedule.restart()
        self.confidence_set.replay(batch, Targets(self.confidence_set, self._backward))

    def region(self) -> Region:
        """The set to plan with."""
        return self.confidence_set.region()

    def epsilon(self) -> float:
        return cce_epsilon(
            self.episodes, self.bounds.largest, self.bounds.width, self.schedule.lazy
        )

    @property
    def clipped(self) -> bool:
        """Whether the last plan's value bounds at the start are still the trivial ±H."""
        return self.bounds.clipped()

    def estimated_weights(self) -> WeightEstimate:
        """The hidden weights, with intervals that all hold whenever the confidence set does."""
        self._require_whole()
        mixture = isinstance(self.model.features, MixtureFeatures)
        return self.confidence_set.region().intervals(self.model.layers, mixture)

    def _recover(self) -> bool:
        """Half a plan can be made again, since any μ has a certificate. Half an update cannot."""
        self.play.renew_marginals(slice(None))
        self.schedule.restart()
        return self.confidence_set.whole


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

    def update(self, batch: Transitions, values: Floats) -> None:
        model, ridges = self.model, self.ridges
        # x = phi_V(s, a, b) and y = V(s'), for each of the four.
        x, y, _ = self._samples_of(batch, values, with_squares=True)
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
        radius = np.full(center.shape[:-1], beta.value)
        return Ellipsoids(center, self.ridges.factor[:2], radius, Uncentred)

    def information(self) -> Floats:
        return self.ridges.log_det[:2]

    def radii(self, k: int) -> Radii:
        if k != self._last_radii[0]:  # an episode's plan and its update have the same k
            self._last_radii = (k, radii(k, self.model, self._delta, self._bonus_scale))
        return self._last_radii[1]

    def episodes_seen(self) -> int:
        """The paper's k stands for the samples of a regression, so it is the most of any step."""
        return max(self.samples.tolist())


class Confidence(NamedTuple):
    """A choice of `confidence`: its set, how it reads V, and when it replans by default."""

    make: Callable[..., ConfidenceSet]
    reading: Reading
    replan: str


CONFIDENCES = {
    "scaled": Confidence(PaperConfidence, Reading.EXPECTATION, "every"),
    "paper": Confidence(PaperConfidence, Reading.EXPECTATION, "every"),
    "tight": Confidence(TightConfidence, Reading.DEVIATION, "lazy"),
    "likelihood": Confidence(LikelihoodConfidence, Reading.DEVIATION, "lazy"),
    "counts": Confidence(CountConfidence, Reading.DEVIATION, "lazy"),
}


class NashUCRL(OptimisticLearner):
    """Learns a Nash equilibrium of a linear mixture Markov game by centralised self-play.

    Args:
        model: what is known of the game.
        confidence: "scaled", the paper's sets with radii times `bonus_scale`, which learn but
            prove nothing; "paper", its own constants, which are guaranteed but very slow to learn;
            "tight", "likelihood" (mixtures of kernels only) and "counts" (tabular games only),
            which learn and are guaranteed.
        backend: "cvxpy", or "compiled" with the extra `fast`.
        seed: of the draws from the joint policy.
        bonus_scale: for "scaled" only; 0.0003 by default.
        replan: "every" episode, or "lazy", which is the default for those last three.
        delta: a guaranteed certificate holds at all episodes with probability at least 1 − δ.
    """

    takes = ("transition_rewards", "discount")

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
        tuning = {}
        if confidence == "scaled":
            given = DEFAULT_BONUS_SCALE if bonus_scale is None else bonus_scale
            tuning["bonus_scale"] = checked_scale("bonus_scale", given)
        elif bonus_scale is not None:
            raise InputError(f"bonus_scale is for confidence 'scaled', not {confidence!r}")
        self.bonus_scale = tuning.get("bonus_scale")
        chosen = CONFIDENCES[confidence]
        replan = chosen.replan if replan is None else replan
        super().__init__(model, backend=backend, replan=replan, seed=seed, reading=chosen.reading)
        make = self.engine.sets.get(chosen.make, chosen.make)
        self.confidence_set = make(model, self.delta, self.engine, **tuning)
        self.guaranteed = self.confidence_set.guaranteed
