"""How a learner that keeps a confidence set takes in its data. Each plans in its own way."""

from abc import abstractmethod
from dataclasses import replace

from learners.backends import backend_named
from learners.base import Learner, Plan, guard_of
from learners.confidence.base import ConfidenceSet, ReplayTargets
from learners.confidence.regions import UnknownEstimate, WeightEstimate
from learners.data import Transitions
from learners.errors import ModelMismatch
from learners.planning.optimistic import JointPlan, is_clipped
from learners.planning.schedule import Schedule, cce_epsilon
from learners.support import stored_keys
from learners.support.guard import Recoverable
from learners.support.scaling import largest_return
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats


class ConfidenceLearner(Recoverable, Learner):
    """Its constructor sets `confidence_set`. `_joint_plan` is what its planner last returned."""

    saved = stored_keys.CONFIDENCE_LEARNER
    confidence_set: ConfidenceSet

    def __init__(self, model: Model, *, backend: str, replan: str, seed: int) -> None:
        super().__init__(model, seed=seed)
        self.backend, self.engine = backend, backend_named(backend)
        self.replan, self.schedule = replan, Schedule(replan)
        self._joint_plan = JointPlan.first(model)
        self.engine.prepare(model)

    @abstractmethod
    def _optimistic_plan(self, episode: int) -> JointPlan:
        """The plan after `_joint_plan`, for the set as it stands. This changes nothing."""

    def _replan(self, episode: int) -> Plan:
        """Plan now, and say what to play."""
        self._joint_plan = found = self._optimistic_plan(episode)
        return Plan(found.play.marginals(), found.width * self.scaling.scale)

    @property
    def clipped(self) -> bool:
        """Whether the last plan's value bounds at the start are still the trivial ±H."""
        return is_clipped(self.model.unrolled, self._joint_plan.values)

    def estimated_weights(self) -> WeightEstimate:
        """The hidden weights, with intervals that all hold whenever the confidence set does.

        Returns:
            `estimate`, `low` and `high`, each (H, d) in the units of `Game.weights`.
        """
        guard_of(self).require_whole(self)
        return self.confidence_set.region().intervals(self.model)

    def estimated_unknowns(self) -> dict[str, UnknownEstimate]:
        """Each named unknown's `estimate`, `low` and `high`, by name.

        It is empty but under confidence "unknowns".
        """
        guard_of(self).require_whole(self)
        return self.confidence_set.region().unknowns()

    def _replan_is_due(self, targets: Floats) -> bool:
        """If the schedule says so, first learn from what waits, regressing on the V `targets`."""
        episode, confidence_set = self.episodes, self.confidence_set
        if not self.schedule.reviews(episode):
            return False
        if confidence_set.has_backlog(episode):
            self._replay(None, episode)
        confidence_set.take_in(targets)
        return self.schedule.replans(episode, confidence_set.information)

    def _replay(self, log: Transitions | None, episode: int) -> None:
        """As one batch, a log would meet only the forecasts and the V of a set with no data."""

        def planned_values() -> Floats:
            # Nothing is offered for play here, so ε goes on following the last certificate.
            found = self._optimistic_plan(episode)
            self._joint_plan = replace(found, width=self._joint_plan.width)
            return found.values

        self.schedule.restart()
        self.confidence_set.replay(log, ReplayTargets(self.confidence_set, planned_values))

    def _epsilon(self, episode: int) -> float:
        largest = largest_return(self.model.unrolled)
        return cce_epsilon(episode, largest, self._joint_plan.width, self.schedule.lazy)

    def _draw_jointly(self, step: int, state: int) -> tuple[int, int]:
        try:
            return self._joint_plan.play.draw(step, state, self.random.random())
        except ModelMismatch as error:
            raise guard_of(self).refuted_by(error) from None

    def _recover(self) -> bool:
        """Half a plan leaves no trace, and is made again. Half an update cannot be."""
        self.schedule.restart()
        return self.confidence_set.whole
