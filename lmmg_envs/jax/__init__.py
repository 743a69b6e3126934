"""The games as pure JAX functions, with JaxMARL's interface. Only `make` imports JAX."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.make import load_with_cycles
from lmmg_envs.registry import Source
from lmmg_envs.support.extras import missing_extra

if TYPE_CHECKING:
    from lmmg_envs.jax.env import JaxEnv

__all__ = ["make"]


def make(
    source: Source | Ensemble,
    *,
    observation: str = "box",
    max_cycles: int | None = None,
    show_weights: bool = False,
    episodes_per_member: int = 1,
    **params: Any,
) -> "JaxEnv":
    """An environment whose `reset`, `step` and `duality_gap` run under jit, vmap and scan.

    Args:
        source: anything that `load` takes, or an Ensemble.
        observation, max_cycles, show_weights, episodes_per_member: as in `parallel_env`.
        params: go to `load`.

    Returns:
        An environment with JaxMARL's interface, and the agents max_0 and min_0.

    Example:
        >>> import jax
        >>> env = lmmg_envs.jax.make("soccer")
        >>> observations, state = env.reset(jax.random.key(0))
        >>> env.get_avail_actions(state)["max_0"].shape
        (5,)
    """
    if find_spec("jax") is None:
        raise missing_extra("lmmg_envs.jax.make needs JAX", "jax")
    from lmmg_envs.jax.env import JaxEnv

    game = load_with_cycles(source, max_cycles, params)
    return JaxEnv(game, observation, max_cycles, show_weights, episodes_per_member)
