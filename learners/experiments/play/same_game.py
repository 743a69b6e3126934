"""Whether two games play alike, however their features and names differ."""

from typing import Any

import numpy as np

from learners.errors import ModelMismatch
from lmmg_envs.errors import InputError
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.streams import probe

_FLOAT32_SLACK = 1e-6  # one of the two may have been written in float32


def check_own_environment(env: Any, model: Model, game: Game | None, misspecified: bool) -> None:
    """One of lmmg's shows its game, so what chance might hide for long is found at once."""
    played = getattr(getattr(env, "unwrapped", env), "game", None)
    if not isinstance(played, Game):
        return
    if model.horizon and (env is not env.unwrapped or played.model.horizon is None):
        # Its episodes may be cut short. If they are not, the first long one shows it.
        played = played.with_horizon(min(played.model.horizon or model.horizon, model.horizon))
    differ = moves_differ if misspecified else rules_differ
    if played.model is not model and (difference := differ(model, played.model)):
        raise ModelMismatch(f"they differ in {difference}")
    if game is not None and (difference := games_differ(game, played)):
        raise InputError(
            f"game is not the one that the environment plays: they differ in {difference}"
        )


def rules_differ(first: Model, second: Model) -> str | None:
    """The first difference among the rules that single transitions need not reveal, if any."""
    if difference := moves_differ(first, second):
        return difference
    if not np.allclose(first.initial, second.initial, rtol=0, atol=_FLOAT32_SLACK):
        return "the initial state"
    return None


def moves_differ(first: Model, second: Model) -> str | None:
    """The first difference that keeps a policy for one from being played in the other, if any."""
    if first.horizon != second.horizon:
        return f"the horizon ({first.horizon} and {second.horizon})"
    if first.features.shape != second.features.shape:
        return f"the states and actions ({first.features.shape} and {second.features.shape})"
    states = np.intersect1d(first.unrolled.states, second.unrolled.states)
    states = states[~(first.terminal | second.terminal)[states]]
    for name in ("legal_max", "legal_min"):
        if (getattr(first, name)[states] != getattr(second, name)[states]).any():
            return name
    return None


def games_differ(first: Game, second: Game) -> str | None:
    """The first difference that would change a score, if any."""
    if first is second or first == second:
        return None
    one, other = first.model, second.model
    if difference := rules_differ(one, other):
        return difference
    # Two distributions that differ give a random function different means.
    values = probe().uniform(-1, 1, one.num_states)
    for step in range(one.layers):
        states = np.intersect1d(_states_at(one, step), _states_at(other, step))
        legal = one.legal_max[states, :, None] & one.legal_min[states, None, :]
        rewards = [_mean_rewards(game, step, states)[legal] for game in (first, second)]
        if not np.allclose(rewards[0], rewards[1], rtol=_FLOAT32_SLACK, atol=1e-15):
            return f"the rewards at step {step}"
        means = [_next_means(game, step, states, values)[legal] for game in (first, second)]
        if not np.allclose(means[0], means[1], rtol=0, atol=_FLOAT32_SLACK):
            return f"the transitions at step {step}"
    return None


def _states_at(model: Model, step: int) -> Ints:
    unrolled = model.unrolled
    return unrolled.states[unrolled.places[unrolled.nodes(step)]]


def _mean_rewards(game: Game, step: int, states: Ints) -> Floats:
    known, paid = game.model.rewards[step, states], game.model.unrolled.layer(step).reward_phi
    return known if paid is None else known + _weighed(game, step, states, paid[None])


def _next_means(game: Game, step: int, states: Ints, values: Floats) -> Floats:
    """E values(s') at each cell of `states`, with 0 for the end of an episode."""
    unrolled = game.model.unrolled
    by_place = (values * ~game.model.terminal)[None, unrolled.states]
    return _weighed(game, step, states, unrolled.phi(unrolled.layer(step), by_place))


def _weighed(game: Game, step: int, states: Ints, phi: Floats) -> Floats:
    """<phi, weights> for a layer's features, at each cell of `states`: (n, A, B)."""
    unrolled = game.model.unrolled
    layer = unrolled.layer(step)
    weights = game.weights[step].reshape(-1, unrolled.width)[layer.blocks]
    by_node = unrolled.spread(layer, (phi * weights).sum(axis=2))[0]
    return by_node[np.isin(_states_at(game.model, step), states)]
