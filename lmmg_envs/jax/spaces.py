"""Spaces with the interface of JaxMARL's."""

import sys
from dataclasses import dataclass
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp


@dataclass(frozen=True)
class Discrete:
    n: int
    shape: tuple[int, ...] = ()
    dtype: Any = jnp.int32

    def sample(self, rng: jax.Array) -> jax.Array:
        return jax.random.randint(rng, (), 0, self.n, self.dtype)

    def contains(self, x: Any) -> jax.Array:
        return jnp.logical_and(x >= 0, x < self.n)


@dataclass(frozen=True, eq=False)
class Box:
    low: Any
    high: Any
    shape: tuple[int, ...]
    dtype: Any = jnp.float32

    def sample(self, rng: jax.Array) -> jax.Array:
        drawn = jax.random.uniform(rng, self.shape, minval=self.low, maxval=self.high)
        return drawn.astype(self.dtype)

    def contains(self, x: Any) -> jax.Array:
        return jnp.all((x >= self.low) & (x <= self.high))


@dataclass(frozen=True, eq=False)
class Dict:
    spaces: dict[str, Any]

    def sample(self, rng: jax.Array) -> dict[str, Any]:
        keys = zip(self.spaces, jax.random.split(rng, len(self.spaces)), strict=True)
        return {name: self.spaces[name].sample(key) for name, key in keys}

    def contains(self, x: Any) -> jax.Array:
        return jnp.array([space.contains(x[name]) for name, space in self.spaces.items()]).all()


def converted(space: Any) -> Any:
    """A Gymnasium space. JaxMARL's wrappers test for its own classes, so its users get those."""
    kinds = sys.modules.get("jaxmarl.environments.spaces", sys.modules[__name__])
    if isinstance(space, gymnasium.spaces.Discrete):
        return kinds.Discrete(int(space.n))
    if isinstance(space, gymnasium.spaces.Dict):
        return kinds.Dict({name: converted(part) for name, part in space.items()})
    return kinds.Box(space.low, space.high, space.shape, jax.dtypes.canonicalize_dtype(space.dtype))
