"""A learner for small regret and a quick proof, with nothing to tune; see docs/training.md.

at each lazy plan:
    the optimist:  Nash-UCRL's ε-CCE of the upper and the lower Q, with their certificate
    the estimate:  the Nash policy of the game at the centre of the set, with its proof
    for a certificate, hedge the estimate and play the optimist
    for small regret, play the estimate as long as it pays its way, and else the optimist
return the estimate, or the optimist that was played, with the smallest certificate

The estimate pays its way while its certificate is at most 3 times the width of the interval for its
own return, or 1.5 times under any set but `likelihood`. With the goal "regret", the certificates of
episode k are raised by 1/√k of their size, and at most a quarter, so that the later policy wins a
near tie.

It replans when a determinant has doubled or the episodes have grown by 8%. A model with more than
60,000 nodes × A × B × d waits longer, at most until the episodes have doubled.
"""

from math import prod, sqrt

from learners.base import Learner, Plan
from learners.confidence import SETS, confidence_for
from learners.confidence.regions import Region
from learners.confidence_learner import ConfidenceLearner
from learners.planning.deviations import RETURN
from learners.planning.infinite_horizon import most_sweeps
from learners.planning.optimistic import JointPlan, OptimisticBackup, ValueRule, by_place
from learners.planning.policies import estimated_nash, hedged_nash
from learners.planning.proof import TAKES, Proof, bounds_on, prove
from learners.planning.schedule import Schedule
from learners.support import stored_keys
from learners.support.settings import checked_delta
from lmmg_envs.model import Model
from lmmg_envs.support.checks import choice

GOALS = ("regret", "certificate")
# The estimate is played while its certificate is at most this many widths of the interval for its
# own return. Any play tells of a mixture's weights; the other sets need optimism sooner.
WIDTHS = {"likelihood": 3.0, "counts": 1.5, "tight": 1.5, "unknowns": 1.5}
EPISODE_GROWTH = 1.08  # between plans, each of which costs several of Nash-UCRL's
_SMALL_MODEL = 60_000  # nodes × A × B × d; past this, plans take longer than the play between them


class _Unchosen(str):
    """A default that can be told from the same word, given on purpose."""


_DEFAULT_GOAL = _Unchosen("regret")


def _patience(model: Model) -> float:
    """A larger model replans more seldom: the largest, when the episodes have doubled."""
    unrolled = model.unrolled
    size = len(unrolled.places) * prod(unrolled.actions) * unrolled.width
    if unrolled.infinite_horizon:  # a plan sweeps its nodes about so many times
        size *= most_sweeps(unrolled) // 3
    return min(max(sqrt(size / _SMALL_MODEL), 1), 9)


class CertifiedNash(ConfidenceLearner):
    """Learns by self-play, with a guaranteed certificate that bounds the advantage of deviating.

    It uses the confidence set "likelihood" for a mixture of kernels, "counts" for a tabular game,
    "unknowns" for named unknowns, and "tight" otherwise.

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
        super().__init__(model, backend=backend, replan="lazy", seed=seed)
        self.schedule = Schedule("lazy", EPISODE_GROWTH, _patience(model))
        self.confidence = confidence_for(model)
        self.confidence_set = SETS[self.confidence](model, self.delta, self.engine)
        self.guaranteed = self.confidence_set.guaranteed
        self._exploring = True  # whether the optimist is being played
        self._targets = self._joint_plan.values.copy()  # the V of what is being played

    def plan(self) -> Plan:
        return self._replan(self.episodes) if self._replan_is_due(self._targets) else self.current

    def _replan(self, episode: int) -> Plan:
        scaling, region = self.scaling, self.confidence_set.region()
        self._joint_plan = found = self._optimistic_plan(episode, region)
        self._exploring, self._targets = True, found.values
        width = found.width * scaling.scale
        if scaling.unrolled.until_end:  # the optimist's values are then no bounds
            width = prove(scaling, region, found.play.marginals()).certificate
        optimist = Plan(found.play.marginals(), width)
        if self.goal == "certificate":
            self._keep_if_best(self._best_proved(region))
            return optimist

        policy = estimated_nash(scaling, region, found)
        bounds = bounds_on(scaling, region, policy)
        proof = Proof.of(scaling, bounds)
        # Certificates that say little are much alike. A margin that fades lets the policy with
        # more data behind it win such a near tie.
        margin = 1 + min(episode**-0.5, 0.25)
        estimate = Plan(policy, margin * proof.certificate)

        # Playing a policy narrows the interval for its own return. If its gap may be far larger
        # than that interval, what is uncertain lies where it never goes. Only optimism goes there.
        if proof.certificate > WIDTHS[self.confidence] * (proof.high - proof.low):
            self._keep_if_best(estimate)
            return Plan(optimist.policy, margin * width)
        # A value-targeted set narrows only in the direction of its targets.
        self._exploring, self._targets = False, by_place(scaling.unrolled, bounds[RETURN])
        return estimate

    def _optimistic_plan(self, episode: int, region: Region | None = None) -> JointPlan:
        q_bounds = OptimisticBackup(self.scaling, region or self.confidence_set.region())
        epsilon = self._epsilon(episode)
        return self.engine.plan(q_bounds, self._joint_plan, epsilon, ValueRule.DEVIATION)

    def _best_proved(self, region: Region) -> Plan:
        """The estimate's Nash policy, hedged where that can be done."""
        if self.model.horizon is None:  # hedging chooses a step's policy given the next step's
            policy = estimated_nash(self.scaling, region, self._joint_plan)
            return Plan(policy, prove(self.scaling, region, policy).certificate)
        policy, proof = hedged_nash(self.scaling, region)
        return Plan(policy, proof.certificate)

    def act(self, step: int, state: int) -> tuple[int, int]:
        """A draw from the optimist's joint policy, or from each side of the estimate's."""
        return self._draw_jointly(step, state) if self._exploring else super().act(step, state)

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        self.confidence_set.waiting.add(step, state, max_action, min_action, reward, after)


def aim_at(learner: Learner, target_gap: float | None) -> None:
    """Tell a CertifiedNash that was given no goal whether play will stop at a certificate."""
    if isinstance(learner, CertifiedNash) and not learner._goal_is_chosen:
        learner.goal = "regret" if target_gap is None else "certificate"
