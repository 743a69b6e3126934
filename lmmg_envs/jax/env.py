"""The environment with JaxMARL's interface. Each function is pure, and is about one game."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from jax import Array

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.adapter import ANOTHER
from lmmg_envs.envs.members import WeightDisplay, checked_options
from lmmg_envs.envs.observations import AGENTS, NATIVE, Observer
from lmmg_envs.envs.playing import checked_cycles
from lmmg_envs.errors import InputError
from lmmg_envs.game import Game
from lmmg_envs.jax import tables
from lmmg_envs.jax.gap import Gap
from lmmg_envs.jax.spaces import converted
from lmmg_envs.jax.tables import at
from lmmg_envs.support.arrays import index_array
from lmmg_envs.support.checks import whole_number
from lmmg_envs.support.fixed import fixed

ByAgent = dict[str, Any]
_COMPILED = ("_reset", "step", "step_env", "get_obs", "get_avail_actions", "_duality_gap")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    state: Array  # the Model's
    step: Array
    done: Array
    member: Array  # 0, unless the game is an Ensemble
    episodes_left: Array  # for that member, after this one

    def replace(self, **changes: Any) -> "State":
        return dataclasses.replace(self, **changes)


Transition = tuple[ByAgent, State, ByAgent, ByAgent, dict[str, Array]]


class JaxEnv:
    """Both agents act at every step. An action that is illegal, or outside the space, is played
    as the lowest legal one. Each entry of `infos` has a value for each agent, as JaxMARL's
    baselines expect."""

    game: Game | Ensemble = fixed(ANOTHER)
    max_cycles: int = fixed(ANOTHER)
    num_agents = len(AGENTS)

    def __init__(
        self,
        game: Game | Ensemble,
        observation: str,
        max_cycles: int | None,
        show_weights: bool,
        episodes_per_member: int,
    ) -> None:
        self._arguments = (game, observation, max_cycles, show_weights, episodes_per_member)
        self.game, self.name, self.agents = game, game.name, list(AGENTS)
        self.agent_classes = {agent.removesuffix("_0"): [agent] for agent in AGENTS}
        model = game.model
        self.max_cycles = whole_number("max_cycles", checked_cycles(game, max_cycles), 1, 2**31 - 1)
        show, self._episodes = checked_options(game, show_weights, episodes_per_member)
        self._members = len(game) if isinstance(game, Ensemble) else 1
        if observation == NATIVE:
            raise InputError('lmmg_envs.jax.make cannot give observation="native"; choose "box"')
        observer = Observer(model, observation)
        self._space, self._actions, self._shown = observer.space(), observer.actions, None
        tables.check_sizes(game, observer)
        with jax.ensure_compile_time_eval():  # in case it is made inside a traced function
            if show and isinstance(game, Ensemble):
                display = WeightDisplay(game, observation)
                self._space, self._shown = display.space(self._space), jnp.asarray(display.rows)
            self._dynamics = tables.Dynamics(game)
            self._observations = tables.Observations(model, observer)
            self._place_of = jnp.asarray(model.unrolled.place_of)
            self._terminal = jnp.asarray(model.terminal)
            self._lowest = [masks.argmax(axis=1) for masks in self._observations.masks]
        # Compiled by instance: a method with a static `self` would keep every table for ever.
        vars(self).update({name: jax.jit(getattr(self, name)) for name in _COMPILED})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    @property
    def observation_spaces(self) -> ByAgent:
        return {agent: converted(self._space) for agent in AGENTS}

    @property
    def action_spaces(self) -> ByAgent:
        return {agent: converted(spaces.Discrete(self._actions)) for agent in AGENTS}

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, key: Array, member: Any = None) -> tuple[ByAgent, State]:
        """Begin an episode.

        Args:
            key: a JAX random key.
            member: of an Ensemble, in place of a drawn one. To keep it, give `state.member`.

        Returns:
            The observations by agent, and the state.
        """
        return self._reset(key, self._checked_member(member))

    def step(
        self, key: Array, state: State, actions: ByAgent, reset_state: State | None = None
    ) -> Transition:
        """`step_env`; but where the episode ends, the observations and state are a new one's.

        Args:
            key, state, actions: as for `step_env`.
            reset_state: the state to begin anew from, in place of a drawn one.

        Returns:
            The five results of `step_env`.
        """
        own = self._dynamics.draws
        bits = tables.draws(key, own + 1 + (self._members > 1))
        after, *outcome = self._advance(bits[:own], state, actions)
        if reset_state is None:
            stays = state.episodes_left > 0
            reset_state = self._begin(bits[own:], None)
            reset_state = reset_state.replace(
                member=jnp.where(stays, state.member, reset_state.member),
                episodes_left=jnp.where(stays, state.episodes_left - 1, reset_state.episodes_left),
            )
        done = after.done
        after = jax.tree.map(lambda new, old: jnp.where(done, new, old), reset_state, after)
        return self.get_obs(after), after, outcome[0], outcome[1], outcome[2]

    def step_env(self, key: Array, state: State, actions: ByAgent) -> Transition:
        """One joint move. An episode that is over stays so, and pays nothing.

        Args:
            key: a JAX random key.
            state: from `reset` or an earlier step.
            actions: one integer for each agent, by name.

        Returns:
            Observations, the state, rewards, dones, and infos. `dones` has the key "__all__" too,
            and includes truncation, which `infos["truncated"]` tells apart.
        """
        bits = tables.draws(key, self._dynamics.draws)
        after, rewards, dones, infos = self._advance(bits, state, actions)
        return self.get_obs(after), after, rewards, dones, infos

    def get_obs(self, state: State) -> ByAgent:
        """Each agent's observation.

        Args:
            state: from `reset` or a step.

        Returns:
            A dict by agent.
        """
        place = at(self._place_of, state.state)
        return {
            agent: self._seen(state.step, place, state.member, player)
            for player, agent in enumerate(AGENTS)
        }

    def get_avail_actions(self, state: State) -> ByAgent:
        """Each agent's legal actions, as booleans.

        Args:
            state: from `reset` or a step.

        Returns:
            A dict by agent.
        """
        place, masks = at(self._place_of, state.state), self._observations.masks
        return {agent: at(masks[player], place) for player, agent in enumerate(AGENTS)}

    def policy_tables(
        self, function: Callable[[Any, Array], Array], member: Any = None
    ) -> tuple[Array, Array]:
        """A network's play as the two tables that `duality_gap` and `Policy` take.

        Args:
            function: from a batch of observations and masks to probabilities, for both agents.
            member: whose weights the observations show, if they show any.

        Returns:
            `max` and `min`, each (H, S, actions), or (S, actions) with no horizon. They are zero
            where play cannot be.
        """
        if (member is None) != (self._shown is None):
            raise InputError("policy_tables takes a member just when the weights are shown")
        model, member = self.game.model, self._checked_member(member)
        unrolled, sides = model.unrolled, []
        steps, places = unrolled.steps, unrolled.places
        for player, masks in enumerate(self._observations.masks):
            seen = jax.vmap(lambda h, u, side=player: self._seen(h, u, member, side))(steps, places)
            rows = jnp.asarray(function(seen, masks[places]))
            if rows.shape != (len(places), self._actions):
                raise InputError(
                    f"the function's output has shape {rows.shape}; it must be probabilities of "
                    f"shape {(len(places), self._actions)}"
                )
            table = jnp.zeros((model.layers, model.num_states, self._actions), rows.dtype)
            table = table.at[steps, unrolled.states[places]].set(rows)
            sides.append(table if model.horizon else table[0])
        return sides[0], sides[1]

    def duality_gap(self, max: Any, min: Any, weights: Any = None) -> Array:
        """The exact gap, differentiable in all three arguments. It needs a horizon.

        Args:
            max, min: probabilities (H, S, actions) or (S, actions), as in a `Policy`.
            weights: (d,), (H, d), or a dict of named unknowns, in place of the game's own.

        Returns:
            The gap; for an Ensemble with no `weights`, (K,) gaps. NaN if a policy or the weights
            are no distributions where play can be.
        """
        if self.game.model.horizon is None:
            raise InputError(
                "the JAX duality_gap needs a game with a horizon. With none, use "
                "lmmg_envs.duality_gap(game, Policy(max, min))"
            )
        if weights is not None and not isinstance(weights, Mapping):
            weights = jnp.asarray(weights, float)
        return self._duality_gap(jnp.asarray(max, float), jnp.asarray(min, float), weights)

    def _duality_gap(self, max: Array, min: Array, weights: Any) -> Array:
        if weights is not None:
            return self._gap(max, min, self._gap.weights(weights))
        own = jnp.asarray(self.game.weight_blocks())
        if isinstance(self.game, Ensemble):
            return jax.lax.map(lambda each: self._gap(max, min, each), own)
        return self._gap(max, min, own)

    @cached_property
    def _gap(self) -> Gap:
        with jax.ensure_compile_time_eval():
            return Gap(self.game.model)

    def _checked_member(self, member: Any) -> Any:
        if member is None:
            return None
        if not isinstance(self.game, Ensemble):
            raise InputError("member needs an Ensemble")
        if not isinstance(member, jax.core.Tracer):
            member = index_array("member", member, self._members)
        return jnp.clip(_integer("member", member), 0, self._members - 1)

    def _reset(self, key: Array, member: Array | None) -> tuple[ByAgent, State]:
        state = self._begin(tables.draws(key, 1 + (self._members > 1)), member)
        return self.get_obs(state), state

    def _begin(self, bits: Array, member: Array | None) -> State:
        if member is None:
            member = (bits[-1] % self._members).astype(jnp.int32)
        start, left = self._dynamics.start(bits[0]), jnp.int32(self._episodes - 1)
        return State(start, jnp.int32(0), jnp.bool_(False), member, left)

    def _advance(
        self, bits: Array, state: State, actions: ByAgent
    ) -> tuple[State, ByAgent, ByAgent, dict[str, Array]]:
        place, over = at(self._place_of, state.state), state.done
        played, illegal = [], []
        for player, agent in enumerate(AGENTS):
            if agent not in actions:
                raise InputError(f"step() got no action for {agent!r}")
            action = _integer(f"{agent}'s action", actions[agent])
            legal = at(self._observations.masks[player].ravel(), place * self._actions + action)
            legal &= (action >= 0) & (action < self._actions)
            played.append(jnp.where(legal, action, at(self._lowest[player], place)))
            illegal.append(~legal & ~over)
        arrival, reward = self._dynamics.move(bits, state.member, state.step, place, *played)
        arrival, reward = jnp.where(over, state.state, arrival), jnp.where(over, 0.0, reward)
        step, ended = state.step + (~over).astype(jnp.int32), at(self._terminal, arrival)
        done = over | ended | (step >= self.max_cycles)
        truncated = done & ~ended & (self.game.model.horizon is None)
        infos = {"illegal_action": jnp.stack(illegal), "truncated": jnp.stack([truncated] * 2)}
        if isinstance(self.game, Ensemble):
            infos["member"] = jnp.stack([state.member] * 2)
        rewards = dict(zip(AGENTS, (reward, 0.0 - reward), strict=True))
        dones = dict.fromkeys((*AGENTS, "__all__"), done)
        return state.replace(state=arrival, step=step, done=done), rewards, dones, infos

    def _seen(self, step: Array, place: Array, member: Any, player: int) -> Any:
        seen = self._observations.seen(step, place, player)
        if self._shown is None:
            return seen
        vector = seen["observation"] if isinstance(seen, dict) else seen
        vector = jnp.concatenate([vector, at(self._shown, member)])
        return seen | {"observation": vector} if isinstance(seen, dict) else vector


def _integer(key: str, value: Any) -> Array:
    array = jnp.asarray(value)
    if array.size != 1 or not np.issubdtype(array.dtype, np.integer):
        raise InputError(
            f"{key} must be one integer, not {array.dtype} of shape {array.shape}. "
            "For many games, use jax.vmap"
        )
    return array.reshape(()).astype(jnp.int32)
