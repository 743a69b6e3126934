"""A random tabular game under the one-hot embedding."""

import numpy as np

from lmmg_envs.game import Game
from lmmg_envs.games.instance import generators
from lmmg_envs.games.random_mixture import action_names
from lmmg_envs.support import limits
from lmmg_envs.support.checks import flag


def tabular(
    states: int = 4, actions: int = 2, horizon: int = 3, stationary: bool = True, seed: int = 0
) -> Game:
    """A random game whose whole transition table is hidden: one-hot features, d = S²AB.

    Each (s, a, b) leads to one favourite state at least 80% of the time, and a state's action
    pairs have different favourites as far as the states go round. The table is the same at every
    step if `stationary`. The states pay evenly spaced rewards from −0.8 to 0.8, in a random order,
    and the actions add up to ±0.2. Play starts in state 0.

    Learners keep the covariance in S·A·B blocks of width S, so `states=32, actions=5`
    (d = 25,600) is still usable. The paper's radii grow with d, so beyond the defaults use the
    confidence set `counts`.
    """
    limits.check_sizes(horizon, states, actions, actions)
    states, actions, horizon = int(states), int(actions), int(horizon)
    origins = (states,) if flag("stationary", stationary) else (horizon, states)
    pairs = actions**2
    limits.check_entries("the transition table", *origins, pairs, states, 6)
    public, hidden = generators(seed)

    table = 0.2 * hidden.dirichlet(np.full(states, 0.1), (*origins, pairs))
    for origin in np.ndindex(origins):
        favourites = hidden.permutation(np.resize(hidden.permutation(states), pairs))
        table[origin][np.arange(pairs), favourites] += 0.8
    rewards = public.uniform(-0.2, 0.2, (states, actions, actions))
    rewards += public.permutation(np.linspace(-0.8, 0.8, states))[:, None, None]
    return Game.from_transitions(
        table.reshape(*origins, actions, actions, states), rewards, horizon, **action_names(actions)
    )
