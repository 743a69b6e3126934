"""JaxMARL's own wrappers on our environments. Run by `scripts/test --jaxmarl`."""

import inspect

import jax
import numpy as np
import pytest
from jaxmarl.environments.multi_agent_env import MultiAgentEnv
from jaxmarl.wrappers.baselines import CTRolloutManager, LogWrapper

import lmmg_envs

KEY = jax.random.key(0)


def test_it_has_all_of_the_interface():
    env = lmmg_envs.jax.make("soccer-small")
    for name in {*vars(MultiAgentEnv), *vars(MultiAgentEnv(2))}:
        if name.startswith("_"):
            continue
        ours, theirs = getattr(env, name), vars(MultiAgentEnv).get(name)
        if callable(theirs):
            due = list(inspect.signature(theirs).parameters)[1:]
            assert list(inspect.signature(ours).parameters)[: len(due)] == due


def test_the_log_wrapper_finds_the_exact_mean_return():
    ensemble = lmmg_envs.Ensemble("random_mixture", np.eye(4))
    env, games, horizon = LogWrapper(lmmg_envs.jax.make(ensemble)), 4_000, ensemble.model.horizon

    def one(state, key):
        own, *keys = jax.random.split(key, 3)
        actions = {a: env.action_space(a).sample(k) for a, k in zip(env.agents, keys, strict=True)}
        _, state, _, _, infos = env.step(own, state, actions)
        return state, infos

    def play(keys):
        return jax.lax.scan(one, env.reset(keys[0])[1], keys[1:])[1]

    infos = jax.jit(jax.vmap(play))(jax.random.split(KEY, (games, 1 + 2 * horizon)))
    # JaxMARL's baselines reshape every entry to one value for each agent.
    assert {each.shape for each in infos.values()} == {(games, 2 * horizon, 2)}
    ended = np.asarray(infos["returned_episode"][..., 0])
    assert (np.asarray(infos["returned_episode_lengths"])[ended] == horizon).all()
    returns, members = (np.asarray(infos[k])[ended] for k in ("returned_episode_returns", "member"))
    assert len(returns) == 2 * games
    assert (returns[:, 0] == -returns[:, 1]).all()
    for member, game in enumerate(ensemble):
        own = returns[members[:, 0] == member, 0]
        due = lmmg_envs.expected_return(game, lmmg_envs.Policy.uniform(game.model))
        assert own.mean() == pytest.approx(due, abs=4 * own.std() / np.sqrt(len(own)))


def test_the_rollout_manager_batches_a_turn_based_game():
    bare = lmmg_envs.jax.make("nim-small")
    env, twin = CTRolloutManager(LogWrapper(bare), 16), lmmg_envs.parallel_env("nim-small")
    _, states = env.batch_reset(KEY)
    actions = {agent: env.batch_sample(KEY, agent) for agent in env.agents}
    observations, states, rewards, dones, _ = env.batch_step(KEY, states, actions)
    assert observations["min_0"].shape == (16, env.obs_size)
    due = twin.encode(states.env_state.state, 1, "min_0")
    np.testing.assert_array_equal(observations["min_0"][:, :-2], due)
    assert not np.any([rewards["__all__"], dones["__all__"]])
