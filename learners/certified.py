"""A learner for small regret and a quick proof, with nothing to tune; see docs/certified.md.

at each lazy plan:
    the optimist:  Nash-UCRL's ε-CCE of the upper and the lower Q, with their certificate
    the estimate:  the Nash policy of the game at the centre of the set, with its proof
    for a certificate, hedge the estimate and play the optimist
    for small regret, play the estimate as long as it pays its way, and else the optimist
return the estimate, or the optimist that was played, with the smallest certificate
"""

from math import prod, sqrt

from learners.base import Learner, Plan
from learners.confidence.region import Region
from learners.nash_ucrl import CONFIDENCES, OptimisticLearner
from learners.planning.cce_rule import Reading
from learners.planning.endless import most_sweeps
from learners.planning.estimate import estimated_nash
from learners.planning.hedging import hedged_nash
from learners.planning.options import RETURN
from learners.planning.proof import TAKES, Proof, bounds_on, prove
from learners.planning.schedule import Schedule
from learners.support import stored_keys
from learners.support.settings import checked_delta
from lmmg_envs.features import MixtureFeatures, OneHotFeatures
from lmmg_envs.model import Model
from lmmg_envs.support.checks import choice

GOALS = ("regret", "certificate")
# The estimate is played while its certificate is at most this many widths of the interval for its
# own return. Any play tells of a mixture's weights; the other sets need optimism sooner.
WIDTHS = {"likelihood": 3.0, "counts": 1.5, "tight": 1.5}
EPISODE_GROWTH = 1.08  # between plans, each of which costs several of Nash-UCRL's
_SMALL_MODEL = 60_000  # nodes × A × B × d; past this, plans take longer than the play between them


class _Unchosen(str):
    """A default that can be told from the same word, given on purpose."""


_DEFAULT_GOAL = _Unchosen("regret")


def confidence_for(model: Model) -> str:
    """The narrowest guaranteed set that takes `model`, as a key of `CONFIDENCES`."""
    if isinstance(model.features, OneHotFeatures):
        return "counts"
    return "likelihood" if isinstance(model.features, MixtureFeatures) else "tight"


def _patience(model: Model) -> float:
    """A larger model replans more seldom: the largest, when the episodes have doubled."""
    unrolled = model.unrolled
    size = len(unrolled.places) * prod(unrolled.actions) * unrolled.width
    if unrolled.infinite_horizon:  # a plan sweeps its nodes about so many times
        size *= most_sweeps(unrolled) // 3
    return min(max(sqrt(size / _SMALL_MODEL), 1), 9)


class CertifiedNash(OptimisticLearner):
    """Learns by self-play, with a guaranteed certificate that bounds the advantage of deviating.

    It uses the confidence set "likelihood" for a mixture of kernels, "counts" for a tabular game,
    and "tight" otherwise.

    Args:
        model: what is known of the game.
        goal: "regret", to play well while learning, or "certificate", to prove a small gap soon.
            If it is left out, self-play with a target gap makes it "certificate".
        delta: the certificate holds at all episodes with probability at least 1 − δ.
        backend: "cvxpy", or "compiled" with the extra `fast`.
        seed: of the draws from the policy.
    """

    saved = stored_keys.CERTIFIED_LEARNER
    takes = TAKES
    clipped = False  # its certificate does not rest on the optimist's bounds

    def __init__(
        self,
        model: Model,
        *,
        goal: str = _DEFAULT_GOAL,
        delta: float = 0.05,
        backend: str = "cvxpy",
        seed: int = 0,
    ) -> None:
        self.goal = str(choice("goal", goal, GOALS))
        self._goal_is_chosen = not isinstance(goal, _Unchosen)
        self.delta = checked_delta(delta)
        super().__init__(
            model, backend=backend, replan="lazy", seed=seed, reading=Reading.DEVIATION
        )
        self.schedule = Schedule("lazy", EPISODE_GROWTH, _patience(model))
        self.confidence = confidence_for(model)
        self.confidence_set = CONFIDENCES[self.confidence].make(model, self.delta, self.engine)
        self.guaranteed = self.confidence_set.guaranteed
        self._exploring = True  # whether the optimist is being played

    def plan(self) -> Plan:
        optimist = super().plan()
        if optimist is self.current:
            return optimist
        self._exploring = True
        if self.goal == "regret":
            return self._for_regret(optimist)
        if self.model.horizon is None:  # hedging chooses a step's policy given the next step's
            policy = estimated_nash(self.scaling, self._planned_with, self.bounds)
            proof = prove(self.scaling, self._planned_with, policy)
        else:
            policy, proof = hedged_nash(self.scaling, self._planned_with)
        self._keep_if_best(Plan(policy, proof.certificate))
        return optimist

    def act(self, step: int, state: int) -> tuple[int, int]:
        """A draw from the optimist's joint policy, or from each side of the estimate's."""
        return super().act(step, state) if self._exploring else Learner.act(self, step, state)

    def region(self) -> Region:
        self._planned_with = super().region()  # too slow to make twice in a plan
        return self._planned_with

    def _for_regret(self, optimist: Plan) -> Plan:
        policy = estimated_nash(self.scaling, self._planned_with, self.bounds)
        bounds = bounds_on(self.scaling, self._planned_with, policy)
        proof = Proof.of(self.scaling, bounds)
        # Certificates that say little are much alike. A margin that fades lets the policy with
        # more data behind it win such a near tie.
        margin = 1 + min(self.episodes**-0.5, 0.25)
        estimate = Plan(policy, margin * proof.certificate)

        # Playing a policy narrows the interval for its own return. If its gap may be far larger
        # than that interval, the doubt lies where it never goes, and only optimism will go there.
        if proof.certificate > WIDTHS[self.confidence] * (proof.high - proof.low):
            self._keep_if_best(estimate)
            assert optimist.certificate is not None
            return Plan(optimist.policy, margin * optimist.certificate)

        # A value-targeted set narrows only in the direction of the values that it is handed.
        unrolled = self.model.unrolled
        steps = 1 if unrolled.infinite_horizon else unrolled.steps
        self.bounds.values[:, steps, unrolled.places] = bounds[RETURN]
        self._exploring = False
        return estimate

    def _aim_at(self, target_gap: float | None) -> None:
        if not self._goal_is_chosen:
            self.goal = "regret" if target_gap is None else "certificate"
