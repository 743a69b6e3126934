"""Why a probe failed, as far as the returned policy and the other probes can tell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from learners.experiments.probes.games import PROBES
from lmmg_envs.conformance.report import CheckResult
from lmmg_envs.exact import duality_gap
from lmmg_envs.exact.bounds import ends
from lmmg_envs.exact.inspection import reachable
from lmmg_envs.game import Game
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.population import AnyPolicy, Population
from lmmg_envs.support.arrays import Floats

TOO_SOFT = (
    "the policy prefers the right actions, but plays the others too often. Train for more steps, "
    "lower the entropy bonus, or leave ε out of the policy returned"
)
MIXED_BADLY = (
    "the policy mixes, but in the wrong proportions. Its last iterate may circle the equilibrium, "
    "so average the policies; or it is still near uniform, and needs more steps or less entropy"
)
_NEARLY_PURE = 0.9


@dataclass(frozen=True)
class ProbeResult(CheckResult):
    """`gap` is None if nothing was scored, and `cause` if there is no bug to name."""

    gap: float | None = None
    threshold: float = 0.0
    cause: str | None = None


def _members(policy: AnyPolicy, side: int) -> list[tuple[float, Policy]]:
    """The tables that one side may draw, with their chances. Those with memory are left out."""
    whole = policy if isinstance(policy, Population) else Population([policy])
    weights = (whole.max_weights, whole.min_weights)[side]
    pairs = zip(weights, whole.policies, strict=True)
    return [(weight, member) for weight, member in pairs if isinstance(member, Policy)]


def illegal_share(game: Game, policy: AnyPolicy) -> float:
    """The most probability that the tables give to illegal actions, where play can be."""
    shares = []
    for side, legal in enumerate((game.model.legal_max, game.model.legal_min)):
        tables = [weight * (each.max, each.min)[side] for weight, each in _members(policy, side)]
        shares.append(((sum(tables) * ~legal).sum(axis=-1) * reachable(game)).max())
    return float(max(shares))


def _mean_play(game: Game, policy: AnyPolicy) -> list[Floats] | None:
    """Each side's probabilities by node, averaged over a population; None if there is memory."""
    sides = []
    for side in (0, 1):
        members = _members(policy, side)
        if not np.isclose(sum(weight for weight, _ in members), 1):
            return None
        rows = [weight * member.at_nodes(game.model)[side] for weight, member in members]
        sides.append(np.sum(rows, axis=0))
    return sides


def likely_cause(name: str, game: Game, policy: AnyPolicy) -> str:
    """The probe's own bug, unless the `policy` that failed it speaks against that."""
    own, sides = PROBES[name], _mean_play(game, policy)
    if sides is None:
        return own.cause
    if name == "mixing" and all(rows[0].max() < _NEARLY_PURE for rows in sides):
        return MIXED_BADLY
    if not own.mixed:
        greedy = (np.eye(rows.shape[1])[rows.argmax(axis=1)] for rows in sides)
        if ends(duality_gap(game, NodePolicy(game.model, *greedy)))[1] < 1e-6:
            return TOO_SOFT
    return own.cause


def with_advice(results: Sequence[ProbeResult]) -> tuple[ProbeResult, ...]:
    """Each cause put into its result's `detail`, with the other failures that may explain it."""
    causes = {each.name: each.cause for each in results if each.cause not in (None, MIXED_BADLY)}

    def plainer(name: str) -> list[str]:
        return [other for other in PROBES[name].after if other in causes]

    stuck = causes.get("exploration") == PROBES["exploration"].cause and not plainer("exploration")

    def advice(result: ProbeResult) -> str:
        likely = f"Likely cause: {result.cause}"
        if result.gap is None:  # an illegal action raised, which no other bug explains
            return likely
        if first := plainer(result.name):
            return f"Mend {first[0]} first, which can fail this too. Otherwise: {result.cause}"
        if stuck and result.name != "exploration" and result.cause != TOO_SOFT:
            return f"{likely}. But exploration failed too, and too little of it can fail any probe"
        return likely

    return tuple(
        replace(each, detail=f"{each.detail}. {advice(each)}") if each.cause else each
        for each in results
    )
