"""The tables of the NumPy environments, copied to JAX's device, and look-ups for one game."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.observations import Observer
from lmmg_envs.envs.sampler import CategoricalSampler, Sampler
from lmmg_envs.errors import InputError
from lmmg_envs.game import Game
from lmmg_envs.model import Model

MOST_ENTRIES = 2**25  # of any one table; building it takes about 60 bytes for each
_BITS = 31  # of a draw. A float32 has only 23, and would lose a chance below 1e-7
_ONE_HOT = ("box", "dict")


def at(table: Array, index: Any) -> Array:
    return jnp.take(table, index, axis=0, mode="clip")


def draws(key: Array, count: int) -> Array:
    """All the chance of a step at once. A new key gives two words for one hash, and `bits` one."""
    if jax.random.key_data(key).size != 2:  # the words of other kinds than threefry are not random
        return jax.random.bits(key, (count,), jnp.uint32) >> (32 - _BITS)
    # Not one `split`: its short last axis keeps the compiler from hashing many games at a time.
    keys = [jax.random.fold_in(key, number) for number in range(count // 2 + 1)]
    words = jnp.concatenate([jax.random.key_data(each) for each in keys])
    return words[:count] >> (32 - _BITS)


def check_sizes(game: Game | Ensemble, observer: Observer) -> None:
    """Refuse, before any table is built, a game for which one would be too large."""
    model = game.model
    unrolled, outcomes = model.unrolled, model.unrolled.outcomes
    sizes = {
        "features": max(
            unrolled.table.shape[0], (outcomes.phi if outcomes else unrolled.table).nnz
        ),
        "rewards": unrolled.rewards.size,
        "weights": game.weight_blocks().size,
        "observations": 2
        * len(unrolled.states)
        * (1 if observer.form == "index" else observer.width()),
    }
    for what, entries in sizes.items():
        if entries > MOST_ENTRIES:
            raise _too_large(f"its {what} would take {entries:,} numbers")
    paid = np.abs(unrolled.rewards).max() + (np.abs(outcomes.rewards).max() if outcomes else 0)
    if paid * model.layers > float(jnp.finfo(jnp.result_type(float)).max):
        raise InputError(f"rewards of {paid:g} would overflow JAX's floats; enable jax_enable_x64")


def _too_large(why: str) -> InputError:
    return InputError(
        f"too large for JAX: {why}, and the limit of a table is {MOST_ENTRIES:,}. "
        "vector_env needs no such table"
    )


class Categorical:
    """A `CategoricalSampler`, for one row and one of `draws`."""

    def __init__(self, sampler: CategoricalSampler) -> None:
        self.certain, self._strides = sampler.certain, sampler.strides
        self._columns = jnp.asarray(sampler.columns, jnp.int32)
        if not self.certain:
            self._edges = jnp.asarray(sampler.edges, jnp.int32)
            scaled = np.rint(sampler.thresholds.clip(0, 1) * 2**_BITS)
            self._thresholds = jnp.asarray(scaled.astype(np.uint32))

    def draw(self, row: Any, bits: Array) -> Array:
        if self.certain:
            return at(self._columns, row)
        found, last = at(self._edges, row), at(self._edges, row + 1) - 1
        for stride in (*self._strides, 1):
            probe = jnp.minimum(found + (stride - 1), last)
            found += stride * (at(self._thresholds, probe) <= bits).astype(jnp.int32)
        return at(self._columns, found)


class Dynamics:
    """A `Sampler`, for one move. It takes `draws` draws for that, and one for a start."""

    def __init__(self, game: Game | Ensemble) -> None:
        model, sampler = game.model, Sampler(game, MOST_ENTRIES)
        if sampler.table is None:
            raise _too_large("its transitions, for every member and step, would take more")
        unrolled, outcomes = model.unrolled, model.unrolled.outcomes
        self._table, self._depth = Categorical(sampler.table), sampler.depth
        self._kernels = None if sampler.kernels is None else Categorical(sampler.kernels)
        self._factors = None if sampler.factors is None else Categorical(sampler.factors)
        self._starts = Categorical(CategoricalSampler(model.initial[None]))
        stages = (self._kernels, self._table, self._factors)
        self.draws = sum(stage is not None and not stage.certain for stage in stages)
        self._width, self._rows = unrolled.width, len(unrolled.cells)
        self._blocks, self._block_of = model.features.blocks, jnp.asarray(unrolled.blocks, "int32")
        self._row_of, self._actions = jnp.asarray(unrolled.row_of.ravel()), unrolled.actions
        self._timed = len(unrolled.rewards) > 1
        self._rewards = jnp.asarray(unrolled.rewards[:, unrolled.row_of >= 0].ravel())
        arrivals = unrolled.states if outcomes is None else unrolled.states[outcomes.states]
        self._arrivals = jnp.asarray(arrivals, jnp.int32)
        self._payments = None if outcomes is None else jnp.asarray(outcomes.rewards)

    def start(self, bits: Array) -> Array:
        return self._starts.draw(0, bits)

    def move(
        self, bits: Array, member: Array, step: Array, place: Array, a: Array, b: Array
    ) -> tuple[Array, Array]:
        """The next state and the max player's reward, for legal actions."""
        unused = list(bits)

        def draw(stage: Categorical, row: Array) -> Array:
            return stage.draw(row, bits if stage.certain else unused.pop())

        row = at(self._row_of, (place * self._actions[0] + a) * self._actions[1] + b)
        reward = at(self._rewards, step * self._rows + row if self._timed else row)
        layer = member * self._depth + step if self._depth > 1 else member
        if self._kernels is None:
            drawn = draw(self._table, layer * self._rows + row)
        else:
            if self._blocks > 1:
                layer = layer * self._blocks + at(self._block_of, row)
            drawn = draw(self._table, row * self._width + draw(self._kernels, layer))
        if self._factors is not None:
            drawn = draw(self._factors, drawn)
        if self._payments is not None:
            reward += at(self._payments, drawn)
        return at(self._arrivals, drawn), reward


class Observations:
    """An `Observer`'s answers by place. Each is a part for the state plus a part for the step."""

    def __init__(self, model: Model, observer: Observer) -> None:
        states, steps = model.unrolled.states, np.arange((model.horizon or 0) + 1)
        self.masks = [jnp.asarray(observer.masks(states, player), bool) for player in (0, 1)]
        self._form, self._width = observer.form, observer.width()
        encode = observer.boxes if self._form in _ONE_HOT else observer.encode
        parts = [encode(0 * states, states, player) for player in (0, 1)]
        parts.append(encode(steps, np.full_like(steps, states[0]), 0))
        if self._form in _ONE_HOT:
            parts = [_packed(part) for part in parts]
        *self._by_place, by_step = map(jnp.asarray, parts)
        self._by_step = by_step - by_step[0]

    def seen(self, step: Array, place: Array, player: int) -> Any:
        vector = at(self._by_place[player], place) + at(self._by_step, step)
        if self._form in _ONE_HOT:  # unpacking bits is several times quicker than a gather
            bits = (1 << np.arange(self._width) % 32).astype(np.uint32)
            vector = ((jnp.repeat(vector, 32)[: self._width] & bits) != 0).astype(jnp.float32)
        if self._form != "dict":
            return vector
        return {"observation": vector, "action_mask": at(self.masks[player], place).astype("int8")}


def _packed(vectors: NDArray[np.float32]) -> NDArray[np.uint32]:
    """Rows of zeros and ones, as words of 32 bits. Their sums and differences wrap, exactly."""
    bits = np.pad(vectors > 0, ((0, 0), (0, -vectors.shape[1] % 32)))
    return np.packbits(bits, axis=1, bitorder="little").view("<u4")
