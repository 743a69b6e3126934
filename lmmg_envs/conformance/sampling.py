"""Sampled transitions against <phi, theta>, by betting against the model.

Each bettor starts with a share of one unit and makes only bets that are fair if the model is
right. Their total wealth is then a non-negative martingale, so by Ville's inequality it reaches
1/α with probability at most α. That holds at any sample size, and however the cells that play
visits depend on earlier outcomes.
"""

import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmmg_envs.conformance.linearity import distinct_thetas
from lmmg_envs.conformance.report import Failed
from lmmg_envs.conformance.rollouts import advance, begin, decoded, from_zero, random_actions
from lmmg_envs.conformance.subject import Subject
from lmmg_envs.envs.observations import AGENTS
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats, Ints

FALSE_ALARM = 1e-6
SAMPLES = 10_000
_COORDINATES = 32  # of phi, that are bet on
_STAKES = np.outer([1, -1], 0.9 / 2.0 ** np.arange(7)).ravel()
_CONCENTRATIONS = (1.0, 10.0, 100.0, 1_000.0)
_GENERAL_TRENDS = ("the likelier successors", "the higher-numbered successors", "staying put")


class _Origin(NamedTuple):
    """Where a draw was made: a cell under one of the distinct thetas, or the reset."""

    step: int
    cell: int
    member: int = 0


_RESET = _Origin(-1, -1)
# A draw is a next state, plus i times the reward if outcomes pay: NumPy sorts those as pairs.
_Draws = dict[_Origin, Counter[complex]]


class _Bet(NamedTuple):
    log_wealth: float
    complaint: str


def transitions(subject: Subject) -> str:
    game = subject.require_game()
    members = subject.members()
    timed = any(len(distinct_thetas(member)) > 1 for member in members)
    if _pays(game.model) and game.model.rewards.strides[0]:
        timed = True  # what a draw pays then depends on its step
    by_member = [member.theta if timed else member.theta[:1] for member in members]
    draws = _draws(subject, timed=len(by_member[0]) > 1)
    bets = list(_bets(game, by_member, draws))
    log_wealth = float(np.logaddexp.reduce([-np.inf, *(bet.log_wealth for bet in bets)]))
    if not log_wealth < -math.log(FALSE_ALARM):
        raise Failed(f"{max(bets).complaint} (p ≤ {max(math.exp(-log_wealth), 1e-300):.0e})")
    count = sum(seen.total() for origin, seen in draws.items() if origin != _RESET)
    return f"{count:,} draws at {len(draws) - 1:,} cells; false-alarm rate ≤ {FALSE_ALARM:g}"


def _pays(model: Model) -> bool:
    return "transition_rewards" in model.traits


def _draws(subject: Subject, *, timed: bool) -> _Draws:
    """The outcomes seen from each origin, in the order of first visits."""
    model = subject.require_game().model
    _, max_actions, min_actions = model.features.shape
    random = subject.random()
    draws: _Draws = defaultdict(Counter)
    pays = _pays(model)
    with contextlib.closing(subject.parallel()) as env:
        moment = None
        for _ in range(subject.affordable(SAMPLES)):
            if moment is None or not moment.live or moment.calls == model.horizon:
                moment = begin(env, None)  # one seeded stream runs on, as it does in training
                state, _ = decoded(env, moment)
                draws[_RESET][state] += 1
                member = moment.infos[AGENTS[0]]["member"] if subject.ensemble else 0
            actions = random_actions(env, moment, random)
            a, b = from_zero(env, actions)
            cell = (state * max_actions + a) * min_actions + b
            origin = _Origin(moment.calls if timed else 0, cell, member)
            moment = advance(env, moment, actions)
            state, _ = decoded(env, moment)
            draws[origin][complex(state, moment.rewards[AGENTS[0]]) if pays else state] += 1
    return draws


def _bets(game: Game, by_member: list[Floats], draws: _Draws) -> Iterator[_Bet]:
    """Half of the unit goes to single cells, and half to trends across cells.

    `by_member` has each member's thetas, by step. A plain game is its own only member.
    """
    features, steps = game.model.features, len(by_member[0])
    stride = -(-features.width // _COORDINATES)
    coordinates = np.arange(0, features.width if features.blocks == 1 else 0, stride)
    by_step: dict[int, list[tuple[Floats, Ints]]] = defaultdict(list)
    states: np.ndarray
    for rank, (origin, seen) in enumerate(draws.items(), start=1):
        if origin == _RESET:
            states = np.flatnonzero(game.model.initial)
            chances, place = game.model.initial[states], "at reset"
        else:
            states, phi = _outcomes(game.model, origin)
            block = features.block_of(np.array(origin.cell))
            theta = by_member[origin.member][origin.step]
            chances = phi @ theta.reshape(-1, features.width)[block] / features.scale
            states, phi, chances = states[chances > 0], phi[chances > 0], chances[chances > 0]
            place = f"from {features.cell_name(origin.cell)}"
            place += f" at step {origin.step}" if steps > 1 else ""
            place += f" in member {origin.member}" if len(by_member) > 1 else ""
        outcomes, counts = _located(seen, states, place)
        if len(states) == 1:
            continue
        chances = chances / chances.sum()
        log_wealth = _cell_wealth(chances[outcomes], counts)
        odd = int(np.argmax(counts * np.log(counts / (counts.sum() * chances[outcomes]))))
        yield _Bet(
            log_wealth - math.log(2 * rank * (rank + 1)),  # these shares sum to a half
            f"{place}, {_named(states[outcomes[odd]])} came {counts[odd]} times in {counts.sum()}, "
            f"but its probability is {chances[outcomes[odd]]:.4g}",
        )
        if origin != _RESET:
            stays = states.real == origin.cell // (features.shape[1] * features.shape[2])
            payoffs = _fair_payoffs(chances, states.real, stays, phi, coordinates)
            if _pays(game.model):
                payoffs = np.column_stack([payoffs, _fair(chances, _ranks(states.imag)[:, None])])
            by_step[origin.step].append((payoffs[outcomes], counts))
    trends = [*_GENERAL_TRENDS, *(f"the successors of feature {i}" for i in coordinates)]
    yield from _trend_bets(by_step, [*trends, "the higher rewards"], steps)


def _outcomes(model: Model, origin: _Origin) -> tuple[np.ndarray, Floats]:
    """The draws that can be told apart at `origin`, in order, and their raw phi."""
    states, rewards, phi = model.outcomes(origin.cell)
    if not _pays(model):
        return states, phi
    paid = model.rewards[origin.step].item(origin.cell) + rewards
    distinct, firsts = np.unique(states + 1j * paid, return_index=True)
    return distinct, np.add.reduceat(phi, firsts)


def _ranks(rewards: np.ndarray) -> Floats:
    return np.unique(rewards, return_inverse=True)[1].astype(float)


def _named(draw: complex) -> str:
    reward = f" with reward {draw.imag:g}" if isinstance(draw, complex) else ""
    return f"state {draw.real:.0f}{reward}"


def _located(seen: Counter[complex], states: np.ndarray, place: str) -> tuple[Ints, Ints]:
    """Where the states seen lie among the possible ones, and how often each came."""
    outcomes = np.searchsorted(states, list(seen))
    for state, outcome in zip(seen, outcomes, strict=True):
        if outcome == len(states) or states[outcome] != state:
            raise Failed(f"{place}, the environment went to {_named(state)}, of probability 0")
    return outcomes, np.array(list(seen.values()))


def _cell_wealth(chances: Floats, counts: Ints) -> float:
    """The log likelihood ratio of Dirichlet mixtures centred on the model, against the model."""
    total = int(counts.sum())
    if total == 1:
        return 0.0
    ratios = [
        math.lgamma(weight)
        - math.lgamma(weight + total)
        + sum(
            math.lgamma(weight * chance + count)
            - math.lgamma(weight * chance)
            - count * math.log(chance)
            for chance, count in zip(chances.tolist(), counts.tolist(), strict=True)
        )
        for weight in _CONCENTRATIONS
    ]
    return float(np.logaddexp.reduce(ratios)) - math.log(len(ratios))


def _fair_payoffs(
    chances: Floats, states: np.ndarray, stays: np.ndarray, phi: Floats, coordinates: Ints
) -> Floats:
    """(successors, trends): each column has mean zero under `chances` and lies in [-1, 1]."""
    shares = phi[:, coordinates] / np.abs(phi).sum(axis=1, keepdims=True)
    # Draws that differ only in reward rank alike, or a wrong reward would be blamed on the state.
    which = np.unique(states, return_inverse=True)[1]
    mass = np.bincount(which, chances)
    ranks = (np.cumsum(mass) - mass / 2)[which]
    return _fair(chances, np.column_stack([chances, ranks, stays, shares]))


def _fair(chances: Floats, scores: Floats) -> Floats:
    scores = scores - chances @ scores
    reach = np.abs(scores).max(axis=0)
    return scores / np.where(reach > 1e-6, reach, np.inf)


def _trend_bets(
    by_step: dict[int, list[tuple[Floats, Ints]]], trends: list[str], steps: int
) -> Iterator[_Bet]:
    """A fixed fraction of wealth on each trend, over all steps and at each step alone."""
    growth = {}
    for step, parts in by_step.items():
        payoffs, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
        growth[f" at step {step}" if steps > 1 else ""] = np.array(
            [counts @ np.log1p(stake * payoffs) for stake in _STAKES]
        )
    if steps > 1 and growth:
        growth[""] = np.sum(list(growth.values()), axis=0)
    for when, table in growth.items():
        share = 1 / (2 * table.size) / (1 if steps == 1 else 2 * (steps if when else 1))
        stake, trend = np.unravel_index(np.argmax(table), table.shape)
        verb = "favours" if _STAKES[stake] > 0 else "avoids"
        yield _Bet(
            float(np.logaddexp.reduce(table.ravel())) + math.log(share),
            f"against <phi, theta>, the environment {verb} {trends[trend]}{when}",
        )
