"""What a log of play proves, and learners that start from one; see docs/logs.md.

The log is replayed in growing pieces into the confidence set that `CertifiedNash` would use.
`tight` regresses in turn on the V of a plan from earlier rows and on random signs, so no target
depends on its sample. The upper bounds are those of the certificate of any policy. For `gap_low`,
any replies π′ and ν′ give gap ≥ V^{π′,ν} − V^{π,ν′}. We bound those two returns for the replies
that are best by the estimate, and by the worst case.

`lacks` lists up to ten moves. It is empty unless the interval is wider than a tenth of the largest
reward, or of `ceiling` − `floor` with no data if that is less.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from learners.base import Learner, guard_of
from learners.baselines.tabular import CountingLearner
from learners.baselines.v_learning import VLearning
from learners.certified import CertifiedNash
from learners.confidence.fit import FitTest
from learners.confidence.regions import Region, UnknownEstimate, WeightEstimate
from learners.confidence.unknowns.unlisted import drafted_bounds
from learners.confidence_learner import ConfidenceLearner
from learners.data import Transitions, growing
from learners.exploiter import Exploiter
from learners.planning.drafted import prove_drafted
from learners.planning.policies import estimated_nash, least_gap, safe_policy
from learners.planning.proof import Proof, prove
from learners.planning.shortfalls import Need, Shortfall, shortfalls
from learners.support.scaling import RewardScaling
from learners.support.settings import checked_delta
from lmmg_envs.drafted import DraftedModel, Tally
from lmmg_envs.errors import InputError, InputNote, refuse_ensemble
from lmmg_envs.formats.logs.reading import Log, read_log
from lmmg_envs.formats.logs.tally import read_tally
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.arrays import Ints
from lmmg_envs.support.checks import flag
from lmmg_envs.support.progress import working

LOGGED = "logged"  # the policy of a log's own players
_WIDE = 0.1  # of the stakes; a wider interval comes with what the log lacks
_LEAST_STAKES = 1e-6  # of the largest reward
_PLAN_GROWTH = 0.1  # of a log, between the plans of a learner that keeps tables


@dataclass(frozen=True)
class Certification:
    """What a log proves about `policy` = (π, ν), in the game's own units.

    If `guaranteed`, then with probability at least 1 − `delta` all of these hold at once:
    `gap_low` ≤ the duality gap ≤ `certificate`; `floor` ≤ V^{π,*}; V^{*,ν} ≤ `ceiling`; and the
    hidden weights lie in the intervals of `weights`, as named unknowns do in those of `unknowns`.

    Attributes:
        fits: False if the log refutes the Model, and `refutation` then says how. None if there
            is nothing to test.
        episodes, rows: how many the log has, and how many moves with a known outcome.
        lacks: if the interval is wide, the moves of which more would narrow it most; or the named
            unknowns that most need data.
        unproven: what had to be assumed to read the log, if anything. Then nothing is guaranteed.
        covers: for a drafted table, the `max` and the `min` actions that it lists in each state.
            The bounds say nothing of a player who has others there.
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
    lacks: list[Shortfall] | list[Need]
    policy: Policy
    unproven: str = ""
    unknowns: dict[str, UnknownEstimate] = field(default_factory=dict)
    covers: dict[str, dict[str, list[str]]] = field(default_factory=dict)


def certify(
    model: Model,
    log: Any = None,
    policy: Policy | str | None = None,
    *,
    delta: float = 0.05,
    safe: bool = False,
    columns: Mapping[str, str] | None = None,
) -> Certification:
    """Bound a policy's duality gap from a log of play, with no environment and no hidden weights.

    Args:
        model: what is known of the game, as from `load_model`.
        log: a CSV, TSV or Parquet file, a DataFrame or a dict of columns, in the order of play.
            None answers over the stated ranges of named unknowns, by default for the safe policy.
        policy: any, even one trained on this log; or "logged", for the frequencies of the log's own
            players. By default the best-certified one is found.
        delta: the chance that a guarantee may fail.
        safe: find instead the policy with the highest floor and the lowest ceiling.
        columns: the log's own headings, such as `{"max_action": "Side"}`.

    Returns:
        A `Certification`, with the policy, its bounds, and whether they are guaranteed.

    Example:
        >>> game = lmmg_envs.load("nim")
        >>> env = lmmg_envs.record(lmmg_envs.parallel_env(game), "play.csv")
        >>> _ = learners.experiments.self_play(env, learners.Uniform(game.model), 200)
        >>> found = learners.certify(game.model, "play.csv")
        >>> found.guaranteed, lmmg_envs.duality_gap(game, found.policy) <= found.certificate
        (True, True)
    """
    refuse_ensemble("certify", model)
    if not isinstance(model, Model):
        raise InputError(f"certify takes a Model, such as game.model, not {type(model).__name__}")
    model.require_only("certify", *CertifiedNash.takes, "unlisted_outcomes")
    if flag("safe", safe) and policy is not None:
        raise InputError("safe asks for a policy to be found, so it cannot go with a given one")
    if isinstance(policy, Policy):
        policy = NodePolicy(model, *policy.at_nodes(model))
    elif policy is not None and not (isinstance(policy, str) and policy == LOGGED):
        raise InputError(
            f"certify takes a Policy, not a {type(policy).__name__}. policy_from_function makes "
            "one of a network, and Policy.load of a file"
        )
    if log is None and not model.features.named:
        raise InputError("certify needs a log, unless the game has named unknowns with ranges")
    if log is None and (isinstance(policy, str) or columns is not None):
        raise InputError(f"{'columns' if columns else 'the policy ' + repr(LOGGED)} needs a log")
    with working("certifying over the ranges" if log is None else "certifying from the log"):
        if isinstance(model, DraftedModel):
            found, tally = (_NO_LOG, _NO_TALLY) if log is None else read_tally(log, model, columns)
        else:
            learner = CertifiedNash(model, goal="certificate", delta=delta)
            found = _NO_LOG if log is None else read_log(log, model, merge=True, columns=columns)
        given = _frequencies(model, found) if isinstance(policy, str) else policy
        if isinstance(model, DraftedModel):
            return _certify_drafted(model, _numbered(found, model), tally, given, safe, delta)
        return _certify(learner, _numbered(found, model), given, safe or log is None)


def _certify(
    learner: CertifiedNash, log: "_NumberedLog", policy: Policy | None, safe: bool
) -> Certification:
    scaling, confidence_set = learner.scaling, learner.confidence_set
    search = policy is None and not safe
    blind = prove(scaling, confidence_set.region(), policy or Policy.uniform(learner.model))
    _test_fit(learner, log)
    _learn_at_once(learner, log, plan=search)
    region = confidence_set.region()
    candidates = [policy or safe_policy(scaling, region), *([learner.policy] if search else [])]
    proving, fit_test = partial(prove, scaling, region), guard_of(learner).fit_test
    found = _answer(scaling, region, proving, candidates, blind, log, fit_test, learner.delta)
    return replace(
        found, guaranteed=learner.guaranteed, weights=_weights_shown(found, learner, log)
    )


def _certify_drafted(
    model: DraftedModel,
    log: "_NumberedLog",
    tally: Tally,
    policy: Policy | None,
    safe: bool,
    delta: float,
) -> Certification:
    delta, scaling, fit_test = checked_delta(delta), RewardScaling(model), FitTest(model)
    nothing = drafted_bounds(model, _NO_TALLY, log.moves.part(0, 0), delta)
    blind = prove_drafted(scaling, *nothing, policy or Policy.uniform(model))
    fit_test.unproven = log.unproven
    fit_test.add_log(log.moves, log.starts)
    box, starts = drafted_bounds(model, tally, log.moves, delta)
    candidates = [policy or safe_policy(scaling, box)]
    if policy is None and not safe:
        candidates.append(estimated_nash(scaling, box))
    proving = partial(prove_drafted, scaling, box, starts)
    found = _answer(scaling, box, proving, candidates, blind, log, fit_test, delta)
    # No data can narrow the play that follows anything else, so it is no unknown to report.
    beyond = model.beyond.unknown_of.values()
    elsewhere = model.state_name(model.elsewhere)
    return replace(
        found,
        unknowns={name: each for name, each in found.unknowns.items() if name not in beyond},
        lacks=[each for each in found.lacks if each.state != elsewhere],  # type: ignore[arg-type]
        covers=model.listed_actions(),
    )


def _answer(
    scaling: RewardScaling,
    region: Region,
    proving: Callable[[Policy], Proof],
    candidates: list[Policy],
    blind: Proof,
    log: "_NumberedLog",
    fit_test: FitTest,
    delta: float,
) -> Certification:
    """For the best-certified of `candidates`. `blind` is a proof with no data."""
    proofs = [proving(candidate) for candidate in candidates]
    best = int(np.argmin([proof.certificate for proof in proofs]))
    policy, proof = candidates[best], proofs[best]
    # The two ends can cross by rounding, or if the set has missed theta.
    gap_low = min(least_gap(scaling, region, policy, proving), proof.certificate)
    stakes = np.clip(
        blind.ceiling - blind.floor, _LEAST_STAKES * scaling.ordinary, scaling.ordinary
    )
    wide = proof.certificate - gap_low > _WIDE * stakes
    return Certification(
        gap_low=gap_low,
        certificate=proof.certificate,
        floor=proof.floor,
        ceiling=proof.ceiling,
        guaranteed=fit_test.allows_guarantee,
        delta=delta,
        fits=fit_test.fits,
        refutation=fit_test.refutation or None,
        episodes=log.episodes,
        rows=len(log.moves.steps),
        weights=region.intervals(scaling.model),
        lacks=shortfalls(scaling, region, policy, log.moves) if wide else [],
        policy=policy,
        unproven=log.unproven,
        unknowns=region.unknowns(),
    )


def _frequencies(model: Model, log: Log) -> Policy:
    """At a step where the log has no play in a state, that of its other steps; or else uniform."""
    unrolled, sides = model.unrolled, []
    steps, states, *actions = map(np.concatenate, zip(log[:4], log.left_out, strict=True))
    places = unrolled.place_of[states]
    nodes, unseen = unrolled.node_of[steps % unrolled.horizon, places], set()
    nodes[steps >= (model.horizon or np.inf)] = -1  # a draft's log may go on past the horizon
    for played, legal in zip(actions, (unrolled.legal_max, unrolled.legal_min), strict=True):
        by_place, rows = np.zeros(legal.shape), np.zeros((len(unrolled.places), legal.shape[1]))
        np.add.at(by_place, (places, played), 1)
        np.add.at(rows, (nodes[nodes >= 0], played[nodes >= 0]), 1)
        unseen |= {*unrolled.places[(~by_place.any(axis=1) & (legal.sum(1) > 1))[unrolled.places]]}
        for fallback in (by_place, legal):
            rows = np.where(rows.any(axis=1, keepdims=True), rows, fallback[unrolled.places])
        sides.append(rows / rows.sum(axis=1, keepdims=True))
    if unseen:
        message = f"the log shows no play in {len(unseen):,} states, so the policy is uniform there"
        warnings.warn(message, InputNote, stacklevel=3)
    return NodePolicy(model, *sides)


def _weights_shown(
    found: Certification, learner: CertifiedNash, log: "_NumberedLog"
) -> WeightEstimate:
    """A reward that stood for several next states tells nothing of the chance of each."""
    weights, width = found.weights, learner.model.features.width
    for table, unknown in zip(weights, (1 / width, 0, 1), strict=True):
        table[-1].reshape(-1, width)[log.merged] = unknown
    return weights


def learn_from_log(learner: Learner, log: Any, *, columns: Mapping[str, str] | None = None) -> None:
    """Teach a learner a log, and have it plan on what it knows.

    It can then go on playing, and its `episodes` count only those that it plays. A guarantee still
    holds, provided that no move reaches it twice.

    Args:
        learner: any but V-learning, which learns only from its own play.
        log, columns: as for `certify`.
    """
    if not isinstance(learner, Learner):
        raise InputError(f"learn_from_log takes a learner, not {type(learner).__name__}")
    if isinstance(learner, VLearning):
        raise InputError("VLearning cannot start from a log: it learns only from its own play")
    guard = guard_of(learner)
    guard.require_whole(learner)
    with working("learning from the log"):
        moves = _numbered(read_log(log, learner.model, columns=columns), learner.model)
        _test_fit(learner, moves)
        if isinstance(learner, Exploiter):  # a move shows the opponent even with no known outcome
            nodes, *actions = moves.left_out
            np.add.at(learner.seen, (nodes, actions[1 - learner.player]), 1)
        # A subclass that has its own way to learn must see each move.
        homes = (type(learner).learn.__module__, type(learner).observe.__module__)
        if isinstance(learner, ConfidenceLearner) and all(h.startswith("learners.") for h in homes):
            guard.run(learner, _learn_at_once, learner, moves)
        else:
            guard.run(learner, _learn_move_by_move, learner, moves.moves)


class _NumberedLog(NamedTuple):
    """A log in the numbering of `Unrolled`."""

    moves: Transitions
    starts: Ints  # nodes
    episodes: int
    unproven: str
    merged: Ints  # cells
    left_out: tuple[Ints, Ints, Ints]  # the node and both actions of each move that is not used


_NONE = np.zeros(0, dtype=np.int64)
_NO_LOG = Log(_NONE, _NONE, _NONE, _NONE, _NONE, np.zeros(0), 0, _NONE, "", _NONE, (_NONE,) * 4)
_NO_TALLY = Tally({}, [], 0)


def _numbered(log: Log, model: Model) -> _NumberedLog:
    unrolled = model.unrolled
    rows = unrolled.row_of[unrolled.place_of[log.states], log.max_actions, log.min_actions]
    steps = log.steps.astype(np.int64) % unrolled.horizon
    moves = Transitions(steps, rows, unrolled.place_of[log.next_states], log.rewards)
    starts = unrolled.node_of[0, unrolled.place_of[log.starts]]
    layers, states, a, b = log.left_out
    nodes = unrolled.node_of[layers % unrolled.horizon, unrolled.place_of[states]]
    return _NumberedLog(moves, starts, log.episodes, log.unproven, log.merged, (nodes, a, b))


def _test_fit(learner: Learner, log: _NumberedLog) -> None:
    fit_test = guard_of(learner).fit_test
    fit_test.unproven = fit_test.unproven or log.unproven
    if learner._claims_guarantee:
        fit_test.add_log(log.moves, log.starts)


def _learn_at_once(learner: ConfidenceLearner, log: _NumberedLog, plan: bool = True) -> None:
    """Tolerances follow the episodes that the data stand for.

    Under a guarantee, those that shape the regressions' targets must not depend on how long the
    log went on, or a longer log would not extend the same proof.
    """
    episodes = max(learner.episodes + log.episodes, 1)
    learner._replay(log.moves, max(learner.episodes, 1) if learner._claims_guarantee else episodes)
    if plan:
        learner._adopt(learner._replan(episodes))


def _learn_move_by_move(learner: Learner, moves: Transitions) -> None:
    """With plans between, since a learner's updates may read its last plan."""
    unrolled = learner.model.unrolled

    def plan_now() -> None:
        if isinstance(learner, CountingLearner | ConfidenceLearner):
            learner.schedule.restart()
        learner._adopt(learner.plan())

    # `plan` is promised an episode's number, from 1, so the log counts as part of the next.
    learner.episodes += 1
    try:
        for piece in growing(moves, 0, _PLAN_GROWTH):
            plan_now()
            cells = np.unravel_index(unrolled.cells[piece.rows], learner.model.features.shape)
            columns = (piece.steps, *cells, piece.rewards, unrolled.states[piece.next_places])
            for move in zip(*(column.tolist() for column in columns), strict=True):
                learner.observe(*move)
        plan_now()
    finally:
        learner.episodes -= 1
    if isinstance(learner, CountingLearner | ConfidenceLearner):
        learner.schedule.restart()
