"""What a log of play proves, and learners that start from one; see docs/logs.md."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from learners.base import Learner
from learners.baselines.v_learning import VLearning
from learners.certified import CertifiedNash
from learners.confidence.region import WeightEstimate
from learners.nash_ucrl import OptimisticLearner
from learners.planning.proof import prove
from learners.planning.replies import least_gap, safe_policy
from learners.planning.schedule import Schedule
from learners.planning.shortfalls import Shortfall, shortfalls
from learners.transitions import Transitions, growing
from lmmg_envs.errors import InputError
from lmmg_envs.formats.logs.reading import read_log
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.checks import flag

_WIDE = 0.1  # of the stakes; a wider interval comes with what the log lacks
_ROUNDING = 1e-6  # of the largest reward
_PLAN_GROWTH = 0.1  # of a log, between the plans of a learner that keeps tables


@dataclass(frozen=True)
class Certification:
    """What a log proves about `policy` = (π, ν), in the game's own units.

    If `guaranteed`, then with probability at least 1 − `delta` all of these hold at once:
    `gap_low` ≤ the duality gap ≤ `certificate`; `floor` ≤ V^{π,*}; V^{*,ν} ≤ `ceiling`; and the
    hidden weights lie in the intervals of `weights`.

    Attributes:
        fits: False if the log refutes the Model, and `refutation` then says how. None if there
            is nothing to test.
        episodes, rows: how many the log has, and how many moves with a known outcome.
        lacks: if the interval is wide, the moves of which more would narrow it most.
    """

    gap_low: float
    certificate: float
    floor: float
    ceiling: float
    guaranteed: bool
    delta: float
    fits: bool | None
    refutation: str | None
    episodes: int
    rows: int
    weights: WeightEstimate
    lacks: list[Shortfall]
    policy: Policy


def certify(
    model: Model, log: Any, policy: Policy | None = None, *, delta: float = 0.05, safe: bool = False
) -> Certification:
    """Bound a policy's duality gap from a log of play, with no environment and no hidden weights.

    Args:
        log: a CSV, TSV or Parquet file, a DataFrame or a dict of columns, in the order of play.
        policy: any, even one trained on this log. By default the best-certified one is found.
        delta: the chance that a guarantee may fail.
        safe: find instead the policy with the highest floor and the lowest ceiling.
    """
    if not isinstance(model, Model):
        raise InputError(f"certify takes a Model, such as game.model, not {type(model).__name__}")
    model.require_only("certify", *CertifiedNash.takes)
    if flag("safe", safe) and policy is not None:
        raise InputError("safe asks for a policy to be found, so it cannot go with a given one")
    if isinstance(policy, Policy):
        policy = NodePolicy(model, *policy.at_nodes(model))
    elif policy is not None:
        raise InputError(
            f"certify takes a Policy, not a {type(policy).__name__}. policy_from_function makes "
            "one of a network, and Policy.load of a file"
        )
    learner = CertifiedNash(model, goal="certificate", delta=delta)
    moves, episodes = _read(log, model)
    search = policy is None and not safe
    blind = prove(learner.scaling, learner.region(), policy or Policy.uniform(model))
    with _as_if_played(learner, episodes):
        learner.replay(moves)
        if search:
            _plan(learner)
    scaling, region = learner.scaling, learner.region()

    candidates = [safe_policy(scaling, region) if policy is None else policy]
    if search:
        candidates.append(learner.policy)
    proofs = [prove(scaling, region, candidate) for candidate in candidates]
    best = int(np.argmin([proof.certificate for proof in proofs]))
    policy, proof = candidates[best], proofs[best]
    # The two ends can cross by rounding, or if the set has missed theta.
    gap_low = min(least_gap(scaling, region, policy), proof.certificate)
    stakes = np.clip(blind.ceiling - blind.floor, _ROUNDING * scaling.ordinary, scaling.ordinary)
    wide = proof.certificate - gap_low > _WIDE * stakes
    return Certification(
        gap_low=gap_low,
        certificate=proof.certificate,
        floor=proof.floor,
        ceiling=proof.ceiling,
        guaranteed=learner.guaranteed,
        delta=learner.delta,
        fits=learner.fits,
        refutation=learner.fit_test.refutation or None,
        episodes=episodes,
        rows=len(moves.steps),
        weights=learner.estimated_weights(),
        lacks=shortfalls(scaling, region, policy, moves) if wide else [],
        policy=policy,
    )


def learn_from_log(learner: Learner, log: Any) -> None:
    """Teach `learner` a log, of any kind that `certify` takes, and have it plan on what it knows.

    It can then go on playing, and its `episodes` count only those that it plays. A guarantee still
    holds, provided that no move reaches it twice.
    """
    if not isinstance(learner, Learner):
        raise InputError(f"learn_from_log takes a learner, not {type(learner).__name__}")
    if isinstance(learner, VLearning):
        raise InputError("VLearning cannot start from a log: it learns only from its own play")
    moves, episodes = _read(log, learner.model)
    if isinstance(learner, OptimisticLearner):
        with _as_if_played(learner, episodes):
            learner.replay(moves)
            _plan(learner)
    else:  # it may time its plans by the count, which must then not run ahead
        with _as_if_played(learner, 1):
            _observe(learner, moves)
            _plan(learner)


def _read(source: Any, model: Model) -> tuple[Transitions, int]:
    log = read_log(source, model)
    unrolled = model.unrolled
    rows = unrolled.row_of[unrolled.place_of[log.states], log.max_actions, log.min_actions]
    steps = log.steps % unrolled.horizon
    return Transitions(steps, rows, unrolled.place_of[log.next_states], log.rewards), log.episodes


def _observe(learner: Learner, moves: Transitions) -> None:
    """Move by move, with plans between, since a learner's updates may read its last plan."""
    unrolled = learner.model.unrolled
    for piece in growing(moves, 0, _PLAN_GROWTH):
        _plan(learner)
        cells = np.unravel_index(unrolled.cells[piece.rows], learner.model.features.shape)
        columns = (piece.steps, *cells, piece.rewards, unrolled.states[piece.next_places])
        for move in zip(*(column.tolist() for column in columns), strict=True):
            learner.observe(*move)


def _plan(learner: Learner) -> None:
    """Plan now, whatever the schedule, without beginning another episode."""
    _restart_schedule(learner)
    learner.episodes -= 1
    learner.begin_episode()


@contextlib.contextmanager
def _as_if_played(learner: Learner, episodes: int) -> Iterator[None]:
    """Tolerances and bonuses follow the count of episodes, which is put back afterwards."""
    played = learner.episodes
    learner.episodes += episodes
    try:
        yield
    finally:
        learner.episodes = played
        _restart_schedule(learner)


def _restart_schedule(learner: Learner) -> None:
    if isinstance(schedule := getattr(learner, "schedule", None), Schedule):
        schedule.restart()
