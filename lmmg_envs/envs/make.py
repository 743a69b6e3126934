"""Environments by name."""

import copy
import warnings
from functools import lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple

from gymnasium.vector import AutoresetMode

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.aec import AECGameEnv
from lmmg_envs.envs.opponents import OpponentLike
from lmmg_envs.envs.parallel import ParallelGameEnv
from lmmg_envs.envs.vector import VectorGameEnv
from lmmg_envs.envs.vector_opponent import OpponentVectorEnv
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.formats.openspiel import is_openspiel
from lmmg_envs.formats.pettingzoo_import import is_pettingzoo
from lmmg_envs.game import Game
from lmmg_envs.games import INFINITE_HORIZON
from lmmg_envs.games.tasks import tasks
from lmmg_envs.registry import Source, is_built_in, load
from lmmg_envs.support.extras import missing_extra


def parallel_env(
    source: Source | Ensemble,
    *,
    observation: str = "box",
    strict: bool = False,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    show_weights: bool = False,
    episodes_per_member: int = 1,
    **params: Any,
) -> ParallelGameEnv:
    """Both players act at every step, as the agents max_0 and min_0.

    Args:
        source: any that `load` takes, or an Ensemble.
        observation: "box", "dict", "index", "coordinates", or "native" if the game has its own.
        strict: raise on an illegal action, instead of playing the lowest legal one.
        render_mode: "ansi", "human" or "rgb_array".
        max_cycles: PettingZoo's name for `horizon`. A game with no horizon is truncated after so
            many steps, 1,000 by default.
        show_weights: end each observation with the weights, if `source` is an Ensemble. That draws
            a member at each reset, unless `options["member"]` gives its number or "keep".
        episodes_per_member: how many episodes a member stays for. A seeded reset draws anew.
        params: go to `load`.

    Returns:
        A PettingZoo `ParallelEnv` whose two rewards sum to zero. Both agents' actions are padded to
        the larger count, and an agent's infos have its `action_mask`. `game` is the Game, hidden
        weights included.

    Example:
        >>> env = lmmg_envs.parallel_env("soccer-small")
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, *_ = env.step({"max_0": 0, "min_0": 0})
        >>> env.decode(observations["max_0"]).step
        1
    """
    game = load_with_cycles(source, max_cycles, params)
    return ParallelGameEnv(
        game,
        observation=observation,
        strict=strict,
        render_mode=render_mode,
        max_cycles=max_cycles,
        show_weights=show_weights,
        episodes_per_member=episodes_per_member,
    )


def env(
    source: Source | Ensemble,
    *,
    observation: str = "box",
    strict: bool = False,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    show_weights: bool = False,
    episodes_per_member: int = 1,
    **params: Any,
) -> AECGameEnv:
    """The agents max_0 and min_0 act one at a time.

    In a simultaneous game min_0 acts second, without seeing max_0's action. In a turn-based one the
    player with a choice is asked.

    Args:
        source, observation, strict, render_mode, max_cycles, params: as for `parallel_env`.
        show_weights, episodes_per_member: as for `parallel_env`.

    Returns:
        A PettingZoo `AECEnv`.
    """
    game = load_with_cycles(source, max_cycles, params)
    return AECGameEnv(
        game,
        observation=observation,
        strict=strict,
        render_mode=render_mode,
        max_cycles=max_cycles,
        show_weights=show_weights,
        episodes_per_member=episodes_per_member,
    )


def vector_env(
    source: Source | Ensemble,
    num_games: int,
    *,
    player: str | None = None,
    opponent: OpponentLike | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    observation: str = "box",
    strict: bool = False,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    show_weights: bool = False,
    episodes_per_member: int = 1,
    **params: Any,
) -> VectorGameEnv:
    """Many games at once, stepped as NumPy arrays.

    Args:
        source, observation, strict, render_mode, max_cycles, params: as for `parallel_env`.
        num_games: each has two slots: the max player's is even, and the min player's is the next.
        player, opponent: as for `single_agent_env`. With either, each game has one slot.
        autoreset_mode: Gymnasium's "NextStep", "SameStep" or "Disabled".
        show_weights, episodes_per_member: as for `parallel_env`.

    Returns:
        A Gymnasium `VectorEnv`. Each slot gets its own player's observation and reward, and its
        mask in `infos["action_mask"]`.

    Example:
        >>> observations, infos = lmmg_envs.vector_env("soccer-small", 8).reset(seed=0)
        >>> infos["action_mask"].shape
        (16, 5)
    """
    game = load_with_cycles(source, max_cycles, params)
    options: dict[str, Any] = {
        "autoreset_mode": autoreset_mode,
        "observation": observation,
        "strict": strict,
        "render_mode": render_mode,
        "max_cycles": max_cycles,
        "show_weights": show_weights,
        "episodes_per_member": episodes_per_member,
    }
    if player is None and opponent is None:
        return VectorGameEnv(game, num_games, **options)
    player = "max" if player is None else player
    opponent = "uniform" if opponent is None else opponent
    return OpponentVectorEnv(game, num_games, player, opponent, **options)


def sb3_vector_env(source: Source | Ensemble, num_games: int, **options: Any) -> Any:
    """`vector_env` for Stable-Baselines3. It needs the extra `sb3`.

    Args:
        source, num_games, options: as for `vector_env`, but for `autoreset_mode`.

    Returns:
        A `VecEnv`, with the masks that sb3-contrib's `MaskablePPO` asks for.
    """
    if "autoreset_mode" in options:
        raise InputError("sb3_vector_env takes no autoreset_mode: it resets on the same step")
    if find_spec("stable_baselines3") is None:
        raise missing_extra("sb3_vector_env needs Stable-Baselines3", "sb3")
    from lmmg_envs.envs.sb3 import SB3VectorEnv

    return SB3VectorEnv(vector_env(source, num_games, autoreset_mode="SameStep", **options))


def load_with_cycles(
    source: Source | Ensemble, max_cycles: int | None, params: dict[str, Any]
) -> Game | Ensemble:
    """The game of an environment. `max_cycles` is its horizon, unless it has none."""
    loaded = None
    if max_cycles is not None and _may_have_no_horizon(source, params):
        loaded = _load(source, params)  # only loading can tell
    if loaded is None or loaded.game.model.horizon is not None:
        if max_cycles is not None:
            if params.get("horizon", max_cycles) != max_cycles:
                raise InputError("max_cycles is another name for horizon; give only one of them")
            params = params | {"horizon": max_cycles}
        loaded = _load(source, params)
    for note in loaded.notes:
        warnings.warn(note.message, stacklevel=3)
    return copy.copy(loaded.game) if _is_built_in(source) else loaded.game


class _Loaded(NamedTuple):
    game: Game | Ensemble
    notes: list[warnings.WarningMessage]  # held back until the game is known to be the one played


def _load(source: Source | Ensemble, params: dict[str, Any]) -> _Loaded:
    """A run of equal calls builds a built-in game once. Other builders, and files, may change."""
    if _is_built_in(source) and all(type(value) in (int, float, str) for value in params.values()):
        return _load_remembering(str(source), **params)
    return _load_anew(source, **params)


def _load_anew(source: Source | Ensemble, **params: Any) -> _Loaded:
    with warnings.catch_warnings(record=True, action="always", category=InputNote) as notes:
        if isinstance(source, Ensemble):
            return _Loaded(source.with_params(**params), notes)
        return _Loaded(load(source, **params), notes)


_load_remembering = lru_cache(maxsize=1, typed=True)(_load_anew)


def _may_have_no_horizon(source: Source | Ensemble, params: dict[str, Any]) -> bool:
    if params.get("horizon") is not None:
        return False
    has_its_own = (
        is_openspiel(source)
        or is_pettingzoo(source)
        or (_is_built_in(source) and source not in INFINITE_HORIZON)
    )
    return not has_its_own or "discount" in params or "criterion" in params


def _is_built_in(source: Source | Ensemble) -> bool:
    return isinstance(source, str) and (is_built_in(source) or source in tasks())
