"""The JAX environments, against the model and against the NumPy ones."""

import pickle
import subprocess
import sys
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.ensemble_cases import CASES, WITH_HORIZON, case, refuted
from helpers.env_cases import AGENTS, FORMS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import lmmg_envs
from lmmg_envs import Ensemble, InputError, Policy
from lmmg_envs.jax import make, tables
from lmmg_envs.jax.gap import _Sparse

jax.config.update("jax_disable_most_optimizations", True)  # compiling is most of these tests

MAX, MIN = AGENTS
KEY = jax.random.key(0)


@cache
def of_ensemble(name):
    return make(case(name))


def rollout(env, games=500, steps=6):
    """The members and moves of uniform legal play, under jit, scan and vmap."""

    def one(state, inputs):
        key, noise = inputs
        masks = env.get_avail_actions(state)
        actions = {agent: (noise[at] * masks[agent]).argmax() for at, agent in enumerate(AGENTS)}
        _, after, rewards, *_ = env.step_env(key, state, actions)
        move = (state.step, state.state, actions[MAX], actions[MIN], after.state, rewards[MAX])
        return after, jnp.stack([state.done, state.member, *move])

    def play(keys, noise):
        return jax.lax.scan(one, env.reset(keys[0])[1], (keys[1:], noise))[1]

    noise = np.random.default_rng(0).uniform(1, 2, (games, steps, 2, env.action_space(MAX).n))
    rows = jax.jit(jax.vmap(play))(jax.random.split(KEY, (games, steps + 1)), noise)
    rows = np.asarray(rows).reshape(-1, 8)
    return rows[rows[:, 0] == 0, 1], rows[rows[:, 0] == 0, 2:]


def passes(game, moves):
    return not refuted(game, moves[moves[:, 0] == 0, 1].astype(int), moves)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_members_moves_pass_the_test_of_check_and_fail_it_for_another(name):
    ensemble = case(name)
    members, moves = rollout(of_ensemble(name))
    assert all(passes(game, moves[members == k]) for k, game in enumerate(ensemble))
    assert not all(passes(game, moves[members == (k + 1) % 3]) for k, game in enumerate(ensemble))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixture", "table", "factored", "signed", "named", "paying"])
def test_one_games_moves_pass_it_too(name):
    game = case(name)[1]
    assert passes(game, rollout(make(game))[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", lmmg_envs.names())
def test_every_built_in_game_can_be_traced(name):
    env = make(name)
    observations, state = jax.eval_shape(env.reset, KEY)
    assert observations[MIN].shape == lmmg_envs.parallel_env(name).observation_space(MIN).shape
    assert jax.eval_shape(env.step, KEY, state, {MAX: 0, MIN: 0})[:2] == (observations, state)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_observations_and_masks_are_those_of_the_numpy_environments(form):
    ensemble, show = case("table"), form != "index"
    env = make(ensemble, observation=form, show_weights=show)
    twin = lmmg_envs.parallel_env(ensemble, observation=form, show_weights=show)
    observations, state = env.reset(KEY, member=2)
    for key in jax.random.split(KEY, 4):
        for agent, legal in ((MAX, ensemble.model.legal_max), (MIN, ensemble.model.legal_min)):
            due = twin.encode(state.state, state.step, agent, member=2 if show else None)
            jax.tree.map(np.testing.assert_array_equal, observations[agent], due)
            assert env.observation_space(agent).contains(observations[agent])
            allowed = np.flatnonzero(env.get_avail_actions(state)[agent])
            assert allowed.tolist() == np.flatnonzero(legal[state.state]).tolist()
        observations, state, *_ = env.step_env(key, state, {MAX: 1, MIN: 1})


def test_wide_observations_are_whole_too():
    env, twin = make("low_rank"), lmmg_envs.parallel_env("low_rank")
    states = env.game.model.unrolled.states
    steps = np.arange(len(states)) % 7
    first = env.reset(KEY)[1]
    seen = jax.vmap(lambda s, h: env.get_obs(first.replace(state=s, step=h)))(states, steps)
    np.testing.assert_array_equal(seen[MIN], twin.encode(states, steps, MIN))
    with pytest.raises(InputError, match="native"):
        make("low_rank", observation="native")


def test_an_illegal_action_plays_as_the_lowest_legal_one():
    env = of_ensemble("table")
    state = env.reset(KEY)[1].replace(state=jnp.int32(2))  # where neither may play action 0
    _, due, paid, _, infos = env.step_env(KEY, state, {MAX: 1, MIN: 1})
    assert infos["illegal_action"].tolist() == [False, False]
    for a, b in [(0, 0), (2, -1), (-7, 3)]:
        _, after, rewards, _, infos = env.step_env(KEY, state, {MAX: a, MIN: b})
        assert (after, rewards) == (due, paid)
        assert infos["illegal_action"].tolist() == [True, True]
    assert paid[MAX] == -paid[MIN] == np.float32(env.game.model.rewards[0, 2, 1, 1])
    with pytest.raises(InputError, match="must be one integer, not float32"):
        env.step(KEY, state, {MAX: 0.5, MIN: 0})


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_a_steps_draws_are_independent_with_each_kind_of_key(kind):
    keys = jax.random.split(jax.random.key(0, impl=kind), 4_000)
    halves = np.asarray(jax.vmap(lambda key: tables.draws(key, 5))(keys)) >= 2**30
    counts = np.bincount(halves @ 2 ** np.arange(5), minlength=32)
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_game_with_no_chance_needs_no_draw():
    swap = np.broadcast_to(np.eye(2)[::-1, None, None], (2, 2, 2, 2))
    env = make(lmmg_envs.Game.from_kernels([swap], [1], np.arange(8.0).reshape(2, 2, 2), 3))
    _, after, rewards, *_ = env.step_env(KEY, env.reset(KEY)[1], {MAX: 1, MIN: 0})
    assert (after.state, rewards[MAX]) == (1, 2)


@pytest.mark.slow
def test_only_a_game_with_no_horizon_is_truncated():
    for source, truncates in (("unending_tug", True), ("random_mixture", False)):
        env, idle = make(source, max_cycles=2), {MAX: 0, MIN: 0}
        _, first, _, dones, _ = env.step(KEY, env.reset(KEY)[1], idle)
        assert not any(dones.values())
        _, last, _, dones, infos = env.step_env(KEY, first, idle)
        assert all(dones.values())
        assert infos["truncated"].tolist() == [truncates] * 2
        _, after, rewards, *_ = env.step_env(KEY, last, idle)
        assert (after, rewards[MAX]) == (last, 0)
        assert env.step(KEY, first, idle)[1].step == 0


@pytest.mark.slow
def test_members_are_drawn_chosen_and_kept():
    ensemble = Ensemble("random_mixture", np.full((5, 4), 0.25), horizon=1)
    env, keys = make(ensemble, episodes_per_member=3), jax.random.split(KEY, 600)

    def one(state, key):
        _, state, _, _, infos = env.step(key, state, {MAX: 0, MIN: 0})
        return state, infos["member"][0]

    spells = np.reshape(jax.lax.scan(one, env.reset(KEY, member=4)[1], keys)[1], (200, 3))
    assert spells[0, 0] == 4
    assert (spells == spells[:, :1]).all()
    assert np.abs(np.bincount(spells[:, 0]) - 40).max() < 4 * np.sqrt(32)
    assert jax.vmap(env.reset)(keys[:5], jnp.arange(5))[1].member.tolist() == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="from 0 to 4"):
        env.reset(KEY, member=5)
    assert pickle.loads(pickle.dumps(env)).reset(KEY)[1] == env.reset(KEY)[1]


def random_tables(model, seed):
    """Padded, and with mass on illegal actions."""
    shape = (2, model.horizon, model.num_states)
    return np.random.default_rng(seed).dirichlet(np.ones(max(model.num_actions)), shape)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_HORIZON)
@settings(max_examples=3)
@given(seed=st.integers(0, 100))
def test_gaps_agree_with_numpy(name, seed):
    ensemble = case(name)
    sides = random_tables(ensemble.model, seed)
    due = lmmg_envs.ensemble_gaps(ensemble, Policy(*sides))
    assert np.asarray(of_ensemble(name).duality_gap(*sides)) == pytest.approx(due, abs=3e-6)


@pytest.mark.parametrize(("lengths", "padded"), [([2, 0, 3, 1], True), ([9, 1, 0, 1], False)])
def test_sparse_products_are_right_with_padding_and_without(lengths, padded):
    random = np.random.default_rng(0)
    dense = random.permuted(random.random((4, 9)) * (np.arange(9) < np.c_[lengths]), axis=1)
    matrix, vector = _Sparse(sparse.csr_array(dense)), random.random(9)
    assert (matrix.rows is None) == padded
    assert np.asarray(matrix.times(jnp.asarray(vector))) == pytest.approx(dense @ vector)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["by step", "signed", "named"])
def test_gradients_agree_with_numpys_differences(name):
    """Along the line to another pair of policies, and along that to another member."""
    one, other, _ = case(name)
    start, end = (random_tables(one.model, seed) for seed in (0, 1))

    def at(x, y):
        mixed = jax.tree.map(
            lambda a, b: a + y * (b - a), *(game.unknowns or game.weights for game in (one, other))
        )
        return *(start + x * (end - start)), mixed

    def exact(x, y):
        *sides, weights = at(x, y)
        return lmmg_envs.duality_gap(one.with_weights(weights), Policy(*sides))

    env, h = make(one), 1e-6
    gap, slopes = jax.value_and_grad(lambda x, y: env.duality_gap(*at(x, y)), (0, 1))(0.4, 0.3)
    due = [exact(0.4 + h, 0.3) - exact(0.4 - h, 0.3), exact(0.4, 0.3 + h) - exact(0.4, 0.3 - h)]
    assert float(gap) == pytest.approx(exact(0.4, 0.3), abs=3e-6)
    assert np.array(slopes) == pytest.approx(np.array(due) / (2 * h), abs=2e-5)
    assert np.abs(slopes).min() > 1e-3


def test_what_all_rewards_share_costs_no_digits():
    kernels = np.random.default_rng(0).dirichlet([1, 1], (1, 2, 2, 2))
    game = lmmg_envs.Game.from_kernels(kernels, [1], 1e9 + np.arange(8.0).reshape(2, 2, 2), 3)
    policy = Policy.uniform(game.model)
    due = lmmg_envs.duality_gap(game, policy)
    assert make(game).duality_gap(policy.max[0], policy.min[0]) == pytest.approx(due, rel=1e-5)


@pytest.mark.slow
def test_a_network_is_tabulated_as_ensemble_gaps_sees_it():
    env = make(case("turns"), show_weights=True)
    layer = jax.random.normal(KEY, (*env.observation_space(MAX).shape, env.action_space(MAX).n))

    def network(observations, masks):
        return jax.nn.softmax(observations @ layer, where=masks > 0)

    def gap(member, weights):
        return env.duality_gap(*env.policy_tables(network, member), weights)

    gaps = jax.jit(jax.vmap(gap))(jnp.arange(3), env.game.weights)
    assert np.asarray(gaps) == pytest.approx(lmmg_envs.ensemble_gaps(env.game, network), abs=1e-5)


def test_what_is_no_distribution_has_no_gap():
    env = make(case("signed")[0])
    max_table, min_table = random_tables(env.game.model, 0)
    assert np.isfinite(env.duality_gap(max_table, min_table, [1, 0.5]))
    assert np.isnan(env.duality_gap(max_table, min_table, [0.9, 0.5]))
    assert np.isnan(env.duality_gap(np.log(max_table), min_table, [1, 0.5]))
    with pytest.raises(InputError, match=r"max has shape \(2, 4, 3\)"):
        env.duality_gap(max_table[:2], min_table)
    with pytest.raises(InputError, match="needs a game with a horizon"):
        of_ensemble("average").duality_gap(max_table, min_table)


def test_a_game_that_is_too_large_is_refused_before_any_table(monkeypatch):
    monkeypatch.setattr(tables, "Categorical", None)
    monkeypatch.setattr(lmmg_envs.envs.sampler, "CategoricalSampler", None)
    monkeypatch.setattr(tables, "MOST_ENTRIES", 500)
    with pytest.raises(InputError, match="too large for JAX: its features"):
        make("soccer")
    with pytest.raises(InputError, match="too large for JAX: its transitions"):
        make(Ensemble(case("signed")[0], [[1, 0]] * 50))


def test_importing_the_games_imports_no_jax_and_its_lack_is_explained():
    code = (
        "import sys, lmmg_envs, learners.experiments; assert 'jax' not in sys.modules; "
        "sys.modules['jax'] = None; lmmg_envs.jax.make('soccer')"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "InputError: lmmg_envs.jax.make needs JAX, which comes with the extra 'jax'" in error
