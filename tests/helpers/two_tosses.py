"""A game whose gap is of second order in the weights."""

import numpy as np

from lmmg_envs import Game

START, WAIT, HEADS, TAILS, WON, OVER = range(6)


def two_tosses(heads, delay=0):
    """Take 0.49 (action 1), or win 1 if two tosses differ. The first toss comes after `delay`."""
    kernels = np.zeros((2, 6, 2, 1, 6))
    kernels[:, [WON, OVER], ..., OVER] = kernels[:, START, 1, :, OVER] = 1
    for side, (same, other) in enumerate([(HEADS, TAILS), (TAILS, HEADS)]):
        kernels[side, START, 0, :, WAIT if delay else same] = kernels[side, WAIT, ..., same] = 1
        kernels[side, same, ..., OVER] = kernels[side, other, ..., WON] = 1
    rewards = np.zeros((6, 2, 1))
    rewards[START, 1], rewards[WON] = 0.49, 1
    weights = [heads, 1 - heads]
    return Game.from_kernels(kernels, weights, rewards, 3 + delay, terminal=[OVER], stationary=True)
