"""Prints the tables of docs/model-fit.md. It needs the extra `fast`."""

import time
import warnings

import numpy as np

import lmmg_envs
from learners import Learner, make_learner
from learners.base import guard_of
from learners.confidence.fit import FitTest
from learners.experiments.play.loop import PlayLoop
from lmmg_envs import Game, MixtureFeatures, Model
from lmmg_envs.errors import InputNote
from measure.shared import SEEDS, no_flags, print_heading, print_row

EPISODES, TARGET = 2_000, 0.1  # a run's seed draws its instance too
POOLED = (
    ("random_mixture", {}),
    ("random_turn_based", {}),
    ("poisson_jump", {}),
    ("low_rank", {}),
    ("lower_bound", {}),
    ("tabular", {"stationary": False}),
)
SHIFTED = ("soccer", "random_mixture", "low_rank")
SHIFTS = (0.3, 0.1)
TIMED = ("soccer", "random_mixture", "low_rank", "lower_bound", "tabular")


def learner_for(model: Model, seed: int) -> Learner:
    confidence = "likelihood" if isinstance(model.features, MixtureFeatures) else "tight"
    return make_learner("nash-ucrl", model, seed=seed, confidence=confidence, backend="compiled")


def run(game: Game, learner: Learner, episodes: int, target: float | None = None) -> PlayLoop:
    """Play until the Model is refuted, the target is reached, or the episodes run out."""
    env = lmmg_envs.parallel_env(game, observation="index")
    loop = PlayLoop(env, learner, target_gap=target, misspecified=True)
    while learner.episodes < episodes and not (
        guard_of(learner).fit_test.refutation or loop.reached_target
    ):
        loop.play_until(learner.episodes + 1)
    return loop


def caught(learners: list[Learner]) -> str:
    episodes = [learner.episodes for learner in learners if learner.fits is False]
    return f"{len(episodes)} ({np.median(episodes):,.0f}; {max(episodes):,})" if episodes else "0"


def shifted(game: Game, pilot: Learner, shift: float) -> tuple[Game, float]:
    """The game with `shift` moved from the likeliest to the least likely next state, at every step,
    of the pilot's most played cell that allows the largest shift. Also its visits per episode."""
    model, unrolled, evidence = game.model, game.model.unrolled, pilot.fit_test.evidence
    table = np.zeros((model.horizon, np.prod(model.features.shape), model.num_states))
    for cell in np.flatnonzero(model.features.defined()):
        states, phi = model.features.successors(cell)
        table[:, cell, states] = game.weights @ phi.T
    rows = evidence.keys // len(unrolled.states) % len(unrolled.cells)
    visits = np.bincount(unrolled.cells[rows], evidence.counts)
    for cell in np.argsort(-visits):
        states = model.features.successors(cell)[0]
        chances = table[:, cell, states]
        if len(states) > 1 and chances.max(axis=1).min() >= max(SHIFTS):
            break
    order, steps = states[chances.argsort(axis=1)], np.arange(model.horizon)
    table[steps, cell, order[:, -1]] -= shift
    table[steps, cell, order[:, 0]] += shift
    table = table.reshape(model.horizon, *model.features.shape, -1)
    table[..., 0] += table.sum(axis=-1) == 0  # one-hot features can reach what the game cannot
    per_episode = (
        visits[cell]
        / evidence.counts[evidence.keys < unrolled.cells.size * len(unrolled.states)].sum()
    )
    return Game.from_transitions(table, **model.parts()), per_episode


def wrong_flag() -> None:
    """With the learner that reaches a target soonest, and so gives the test the least data."""
    print_heading("Game", "Features", "Caught", "Still guaranteed at the target", "and wrong")
    for name, params in POOLED:
        learners, standing, wrong = [], 0, 0
        for seed in SEEDS:
            game = lmmg_envs.load(name, seed=seed, **params)
            model = Model(game.model.features, stationary=True, **game.model.parts())
            learner = make_learner("certified", model, seed=seed, backend="compiled")
            learners.append(learner)
            if run(game, learner, EPISODES, TARGET).reached_target and learner.guaranteed:
                standing += 1
                wrong += lmmg_envs.duality_gap(game, learner.policy) > TARGET
        print_row(
            f"`{name}`", f"`{type(model.features).__name__}`", caught(learners), standing, wrong
        )


def wrong_probability() -> None:
    print_heading("Game", "Visits per episode", *(f"Off by {shift}" for shift in SHIFTS), "Right")
    for name in SHIFTED:
        params = {"states": 20} if name == "low_rank" else {}
        learners: dict[float, list[Learner]] = {shift: [] for shift in (*SHIFTS, 0)}
        visits = []
        for seed in SEEDS:
            game = lmmg_envs.load(name, seed=seed, **params)
            learners[0].append(pilot := run(game, learner_for(game.model, seed), EPISODES).learner)
            for shift in SHIFTS:
                truth, per_episode = shifted(game, pilot, shift)
                learners[shift].append(run(truth, learner_for(game.model, seed), EPISODES).learner)
            visits.append(per_episode)
        print_row(f"`{name}`", f"{np.median(visits):.2f}", *map(caught, learners.values()))


def cost() -> None:
    """The test's own time on a run's transitions, over the rest of that run's."""
    lengths = (1_000, 10_000)
    print_heading("Game", *(f"{episodes:,} episodes" for episodes in lengths))
    for name in TIMED:
        game, shares = lmmg_envs.load(name), []
        run(game, learner_for(game.model, 0), 10)  # loads the compiled code
        for episodes in lengths:
            learner, played = learner_for(game.model, 0), []
            guard_of(learner).fit_test.record = lambda *move, played=played: played.append(move)
            started = time.process_time()
            run(game, learner, episodes)
            between, test = time.process_time(), FitTest(game.model)
            for transition in played:
                test.record(*transition)
            assert test.fits
            shares.append((time.process_time() - between) / (between - started))
        print_row(f"`{name}`", *(f"{share:.0%}" for share in shares))


def main() -> None:
    no_flags(__doc__)
    warnings.simplefilter("ignore", InputNote)
    cost()
    wrong_flag()
    wrong_probability()
