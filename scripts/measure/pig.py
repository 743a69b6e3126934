"""Solve the dice game Pig until it ends, and set the answer beside the published one."""

import argparse
import resource
import time

import lmmg_envs
from lmmg_envs import Outcome

PUBLISHED = 0.5306  # the first player's chance at 100 points: Neller and Presser, 2004
WAIT = ["roll"]  # the one action of the player who is not to move


def pig(target: int) -> lmmg_envs.Game:
    """A state is both scores, the turn's total and the mover. The max player gets 1 for a win."""

    def successors(state: tuple[int, int, int, int], a: str, b: str) -> list[dict]:
        *scores, total, mover = state
        if "hold" in (a, b):
            scores[mover] += total
            return [{(*scores, 0, 1 - mover): 1.0}]
        chances: dict = {(*scores, 0, 1 - mover): 1 / 6}
        for face in range(2, 7):
            won = scores[mover] + total + face >= target
            after = Outcome("over", 1.0 - mover) if won else (*scores, total + face, mover)
            chances[after] = chances.get(after, 0.0) + 1 / 6
        return [chances]

    return lmmg_envs.from_function(
        successors,
        start=(0, 0, 0, 0),
        actions=(["roll", "hold"], ["roll", "hold"]),
        legal=lambda state: (WAIT, ["roll", "hold"])[:: 1 if state[3] else -1],
        terminal=lambda state: state == "over",
        weights=[1.0],
        criterion="until_end",
        max_states=2 * target**3,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", type=int, default=100, help="the points that win")
    target, began = parser.parse_args().target, time.process_time()
    game = pig(target)
    built = time.process_time()
    value = lmmg_envs.solve(game).value
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{game.model.num_states:,} states; the first player wins with chance {value:.10f}")
    print(f"built in {built - began:.0f} s, solved in {time.process_time() - built:.0f} s", end="")
    print(f", with at most {peak:.2f} GB")
    if target == 100:
        print(f"published: {PUBLISHED}")
