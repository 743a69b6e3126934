"""Littman's tournament on discounted soccer (1994, Table 3), scored exactly.

    python scripts/measure tournament [--seeds 10] [--first-seed 0] [--steps 1000000]

Each seed takes four to five minutes of CPU. With no flags it renews the table of docs/results.md.
The method differs from his in these ways:

- Chances and lengths of a test are exact, so a seed's figures have no noise of testing. His come
  from sampled games: with 8,600 of them, a share of 99.4% has a standard error of 0.1.
- The challenger is the exact best response, where his was trained against the frozen policy. Ours
  is never weaker by wins less losses, but that does not make the share won the least possible.
- `soccer` pays a goal one step late. That scales all values by 0.9 and changes no policy's rank.
  The extra step counts among the million, but not in a test.
- There is no hand-built opponent, because his rules for it are not known to us.

Q that trained against itself decides fewer games against random play than his did. It learns a
reply to a partner that keeps changing, so that figure depends on where the two happen to stop.
"""

import argparse
import time

import numpy as np

import lmmg_envs
from learners import make_learner
from learners.experiments import play_against
from measure.shared import spread, write_table

DISCOUNT = 0.9  # in testing, the chance that a step does not end the game in a draw
TEST_STEPS = 100_000
ENTRANTS = {
    "minimax-Q, trained against random": ("minimax-q", False),
    "minimax-Q, against itself": ("minimax-q", True),
    "Q, trained against random": ("q-learning", False),
    "Q, against itself": ("q-learning", True),
}
# From his Table 3: against random play, and against the challenger.
LITTMANS = {
    "minimax-Q, trained against random": ("99.3% (6,500)", "35.0%"),
    "minimax-Q, against itself": ("99.3% (7,200)", "37.5%"),
    "Q, trained against random": ("99.4% (11,300)", "0%"),
    "Q, against itself": ("99.5% (8,600)", "0%"),
}


def littman_soccer():
    return lmmg_envs.load("soccer", width=5, height=4, noise=0, discount=DISCOUNT)


def trained(game, name, against_itself, steps, seed):
    """The max side, after `steps` in which the learning rate falls from 1 to 0.01."""
    settings = {"learning_rate": 1, "decay": 0.01 ** (1 / steps), "initial_value": 1}
    learner, twin = (
        make_learner(name, game.model, side=side, seed=seed, replan="step", **settings)
        for side in ("max", "min")
    )
    env = lmmg_envs.parallel_env(game, observation="index")
    while (left := steps - learner.visits.sum()) > 0:
        pace = learner.visits.sum() / learner.episodes if learner.episodes else env.max_cycles
        episodes = int(min(left / pace / 2, learner.episodes)) + 1
        play_against(env, learner, twin if against_itself else "uniform", episodes)
    return learner.policy


def chances(game, policy):
    """Of a win and of a loss for the max side in one test game, and that game's mean length."""
    discounted_visits = lmmg_envs.occupancy(game, policy)
    goals = [lmmg_envs.state_index(game, f"{side} scored") for side in ("max", "min")]
    # A goal's state comes one step after the move that scores, and is no step of play.
    won, lost = discounted_visits[goals] / DISCOUNT
    return won, lost, discounted_visits.sum() - discounted_visits[goals].sum()


def results(game, policy):
    """Against random play and then the challenger: the % of decided games won, and their number."""
    against_random = lmmg_envs.Policy(policy.max, lmmg_envs.Policy.uniform(game.model).min)
    row = []
    for pair in (against_random, lmmg_envs.best_response(game, policy, "min").policy):
        won, lost, length = chances(game, pair)
        row += [100 * won / (won + lost) if won + lost else np.nan, (won + lost) / length]
    return np.array(row) * [1, TEST_STEPS, 1, TEST_STEPS]


def cells(name, by_seed):
    """Means, beside Littman's figures. The range that a mean hides is printed."""
    won, games, held, challenged = np.transpose(by_seed)
    if len(by_seed) > 1:
        print(f"% won against its challenger: {spread(held, 1)}")
    his_won, his_held = LITTMANS.get(name, ("", ""))
    return (
        *(name, f"{won.mean():.1f}% ({games.mean():,.0f})", his_won),
        *(f"{held.mean():.1f}% ({challenged.mean():,.0f})", his_held),
    )


def rows(steps, seeds):
    game = littman_soccer()
    for name, entrant in ENTRANTS.items():
        yield cells(name, [results(game, trained(game, *entrant, steps, seed)) for seed in seeds])
    yield cells("A Nash policy", [results(game, lmmg_envs.solve(game).policy)])
    reply = lmmg_envs.best_response(game, lmmg_envs.Policy.uniform(game.model), "max")
    yield cells("The best response to random play", [results(game, reply.policy)])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=1_000_000, help="of training, for each")
    options = parser.parse_args()
    if min(options.seeds, options.steps) < 1 or options.first_seed < 0:
        parser.error("--seeds and --steps must be at least 1, and --first-seed at least 0")
    write_table(
        "tournament",
        ("Learner", "Against random", "His", "Against its challenger", "His"),
        rows(options.steps, range(options.first_seed, options.first_seed + options.seeds)),
        whole=options == parser.parse_args([]),
    )
    print(f"\n{time.process_time():.0f} s of CPU")
