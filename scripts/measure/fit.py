"""The power and cost of the test of fit. It renews two tables of docs/results.md, and needs `fast`.

A wrong probability is put at a much played (s, a, b): at every step, the true game moves that much
from the likeliest next state to the least likely. The learner has `likelihood`, or `tight` for
`low_rank` with 20 states.

The logs have H = 3, and 5, 8 and 3 states. Under drift, each step's weights move towards the next
step's, until the chances of a mean (s, a, b) have moved by 0.15 in total variation. The sorted logs
keep their episodes whole, and have no drift.
"""

import time
import warnings
from collections.abc import Iterator

import numpy as np

import lmmg_envs
from learners import Learner, make_learner
from learners.base import guard_of
from learners.confidence.fit import FitTest
from learners.data import Transitions
from learners.experiments.play.loop import PlayLoop
from lmmg_envs import Game, Model
from lmmg_envs.errors import InputNote
from lmmg_envs.features import WeightSpace
from measure.shared import SEEDS, chosen, print_heading, print_row, write_table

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
LOGGED = (
    ("random_mixture", {"states": 5}),
    ("low_rank", {"states": 8, "dimension": 4}),
    ("tabular", {"states": 3, "stationary": False}),
)
LOGGED_EPISODES, DRIFT, SOUND_LOGS = 3_000, 0.15, 200
TIMED = ("soccer", "random_mixture", "low_rank", "lower_bound", "tabular")


def learner_for(model: Model, seed: int) -> Learner:
    confidence = "likelihood" if model.features.weight_space is WeightSpace.SIMPLEX else "tight"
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


def transition_table(game: Game) -> np.ndarray:
    """(H, cells, S)."""
    features = game.model.features
    table = np.zeros((game.model.horizon, np.prod(features.shape), features.shape[0]))
    for cell in np.flatnonzero(features.defined()):
        states, phi = features.successors(cell)
        weights = game.weights.reshape(len(table), -1, features.width)
        table[:, cell, states] = weights[:, features.block_of(np.array([cell]))[0]] @ phi.T
    return table


def shifted(game: Game, pilot: Learner, shift: float) -> tuple[Game, float]:
    """The game with `shift` moved from the likeliest to the least likely next state, at every step,
    of the pilot's most played cell that allows the largest shift. Also its visits per episode."""
    model, table = game.model, transition_table(game)
    seen = guard_of(pilot).fit_test.evidence.seen
    seen_steps, rows, _ = seen.indices()
    visits = np.bincount(model.unrolled.cells[rows], seen.counts)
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
    per_episode = visits[cell] / seen.counts[seen_steps == 0].sum()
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
    heading = ("Game", "Visits per episode", *(f"Off by {shift}" for shift in SHIFTS), "Right")
    write_table("fit-probability", heading, wrong_probability_rows())


def wrong_probability_rows() -> Iterator[tuple[str, ...]]:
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
        yield f"`{name}`", f"{np.median(visits):.2f}", *map(caught, learners.values())


def drifting_log(game: Game, progress: np.ndarray, seed: int) -> np.ndarray:
    """Uniform play in a game with no masks and no terminal states, as (episodes, H, 6) numbers for
    `Transitions.of`.

    Each step's weights move towards the next step's. At a `progress` of 1, the chances of a mean
    cell have moved by DRIFT in total variation, or the weights have arrived.
    """
    model, random = game.model, np.random.default_rng([seed, 1])
    table = transition_table(game)
    change = np.roll(table, -1, axis=0) - table
    change *= min(1, DRIFT / (np.abs(change).sum(axis=2).mean() / 2))
    states, moves = random.choice(model.num_states, len(progress), p=model.initial), []
    for step in range(model.horizon):
        a, b = (random.integers(count, size=len(states)) for count in model.features.shape[1:])
        cells = np.ravel_multi_index((states, a, b), model.features.shape)
        chances = table[step, cells] + progress[:, None] * change[step, cells]
        after = (chances.cumsum(axis=1) < random.random((len(states), 1))).sum(axis=1)
        rewards = model.rewards[step % len(model.rewards), states, a, b]
        moves.append(np.column_stack([np.full_like(a, step), states, a, b, after, rewards]))
        states = after
    return np.stack(moves, axis=1)


def refutes(game: Game, progress: np.ndarray, seed: int, sort_by: str | None = None) -> bool:
    log, unrolled = drifting_log(game, progress, seed), game.model.unrolled
    if sort_by:
        key = log[:, :, -1].sum(axis=1) if sort_by == "return" else log[:, -1, -2]
        log = log[key.argsort(kind="stable")]
    moves, test = Transitions.of(unrolled, log), FitTest(game.model)
    test.add_log(moves, moves.moves(unrolled)[0][moves.steps == 0])
    return test.fits is False


def logs() -> None:
    time_gone = np.linspace(0, 1, LOGGED_EPISODES)
    faults = {
        "Gradual drift": (time_gone, None),
        "Change halfway": (time_gone > 0.5, None),
        "Change at nine tenths": (time_gone > 0.9, None),
        "Sorted by return": (0 * time_gone, "return"),
        "Sorted by last state": (0 * time_gone, "last state"),
    }

    def row(name: str, params: dict) -> tuple[object, ...]:
        games = [lmmg_envs.load(name, seed=seed, horizon=3, **params) for seed in SEEDS]
        found = [
            sum(refutes(game, progress, seed, key) for seed, game in enumerate(games))
            for progress, key in faults.values()
        ]
        alarms = sum(
            refutes(games[seed % len(games)], 0 * time_gone, seed) for seed in range(SOUND_LOGS)
        )
        return f"`{name}`", *found, alarms

    heading = ("Game", *faults, f"False alarms in {SOUND_LOGS}")
    write_table("fit-logs", heading, (row(*game) for game in LOGGED))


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
    parts = {"flag": wrong_flag, "probability": wrong_probability, "logs": logs, "time": cost}
    warnings.simplefilter("ignore", InputNote)
    for name in chosen(__doc__, parts):
        parts[name]()
