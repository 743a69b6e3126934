"""The libraries' own wrappers, checkers and workers on our environments."""

from functools import partial

import numpy as np
import pytest
import supersuit
import torch
from helpers.env_cases import FORMS, awkward, wander
from helpers.notes import equal_returns
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor
from tianshou.env import PettingZooEnv, SubprocVectorEnv
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper, check_env_specs

import lmmg_envs

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested using")


@equal_returns
@pytest.mark.parametrize("workers", [0, 2])
def test_supersuits_copies_play_different_episodes(workers):
    parallel = lmmg_envs.parallel_env(wander())
    parallel.reset(seed=0)
    envs = supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(parallel), 4, workers
    )
    envs.reset()
    seen = np.stack([envs.step(np.zeros(8, dtype=int))[0].copy() for _ in range(30)], axis=1)
    envs.close()
    assert len(np.unique(seen[::2], axis=0)) == 4


@equal_returns
def test_tianshous_workers_play_different_episodes():
    env = PettingZooEnv(lmmg_envs.env(wander(), observation="index"))
    envs = SubprocVectorEnv([lambda: env] * 2, context="fork")
    envs.reset()
    seen = [[each["obs"] for each in envs.step(np.zeros(2, dtype=int))[0]] for _ in range(22)]
    envs.close()
    assert any(first != second for first, second in seen)


# Not "dict": TorchRL 0.15 fails on any environment with a mask in both observations and infos.
@pytest.mark.parametrize("form", ["box", "index"])
@pytest.mark.parametrize("make", [lmmg_envs.parallel_env, lmmg_envs.env])
@pytest.mark.parametrize("turn_based", [False, True])
def test_torchrl_obeys_masks_and_collects_across_episodes(form, make, turn_based):
    torch.manual_seed(0)
    game_env = make(awkward(turn_based), observation=form, strict=True)
    env = PettingZooWrapper(game_env, use_mask=make is lmmg_envs.env, return_state=True, seed=0)
    check_env_specs(env)
    collector = Collector(env, env.rand_action, frames_per_batch=40, total_frames=40)
    (batch,) = collector
    collector.shutdown()
    assert batch["next", "terminated"].sum() >= 5
    assert not batch["next", "truncated"].any()


@pytest.mark.parametrize("form", FORMS)
def test_sb3s_checker_accepts_the_single_agent_environment(form):
    check_env(lmmg_envs.single_agent_env(awkward(True), observation=form))


def test_sb3_in_two_fresh_workers_nears_the_optimal_return():
    options = {"source": awkward(True), "player": "min"}
    envs = make_vec_env(
        "lmmg_envs:lmmg/SingleAgent-v0",
        2,
        env_kwargs=options,
        vec_env_cls=partial(SubprocVecEnv, start_method="spawn"),
    )
    model = PPO("MlpPolicy", envs, learning_rate=3e-3, n_steps=256, n_epochs=4, gamma=1.0, seed=0)
    env = lmmg_envs.single_agent_env(**options)

    def shortfall():
        own = lmmg_envs.policy_from_function(
            env.game, lambda o, m: model.policy.get_distribution(torch.tensor(o)).distribution.probs
        )
        pair = lmmg_envs.Policy(env.opponent.max, own.min)
        return env.optimal_return + lmmg_envs.expected_return(env.game, pair)

    before = shortfall()
    model.learn(8000)
    envs.close()
    assert 0 <= shortfall() < before / 4


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
def test_policy_from_function_takes_tensors_that_carry_gradients(dtype):
    row = torch.tensor([0.5, 0.25, 0.25], dtype=dtype, requires_grad=True)
    policy = lmmg_envs.policy_from_function(awkward(False), lambda o, m: row.expand(len(m), 3))
    assert policy.min[1, 1].tolist() == [0.5, 0.25, 0.25]


def test_sb3_learns_through_the_vector_adapter():
    game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[0, 0], [1, 1]]], 2)
    env = VecMonitor(lmmg_envs.sb3_vector_env(game, 16, opponent="uniform"))
    settings = {"n_steps": 8, "batch_size": 64, "learning_rate": 3e-3, "gamma": 1.0}
    model = PPO("MlpPolicy", env, seed=0, device="cpu", **settings).learn(1024)
    assert np.mean([info["r"] for info in model.ep_info_buffer]) > 1.7  # 1 if uniform, 2 at best


@pytest.mark.parametrize("form", FORMS)
def test_the_sb3_adapter_keeps_that_librarys_contract(form):
    env = lmmg_envs.sb3_vector_env("soccer", 2, observation=form, discount=0.9, max_cycles=1)
    env.seed(0)
    env.reset()
    _, _, dones, infos = env.step(np.zeros(4, int))
    assert dones.all()
    assert all(info["TimeLimit.truncated"] for info in infos)
    assert all(info["terminal_observation"] in env.observation_space for info in infos)
    assert np.stack(env.env_method("action_masks")).shape == (4, 5)
    policy = "MultiInputPolicy" if form == "dict" else "MlpPolicy"
    PPO(policy, env, n_steps=4, batch_size=16, n_epochs=1, device="cpu").learn(16)


@pytest.mark.parametrize("options", [{}, {"opponent": "uniform"}])
@pytest.mark.parametrize("source", ["soccer", "random_mixture"])
def test_the_sb3_adapter_renders_in_every_mode(capsys, source, options):
    envs = {
        mode: lmmg_envs.sb3_vector_env(source, 2, render_mode=mode, **options)
        for mode in ("ansi", "rgb_array", "human", None)
    }
    for env in envs.values():
        env.seed(0)
        env.reset()
    texts = envs["ansi"].env_method("render")
    assert len(texts) == envs["ansi"].num_envs
    assert VecMonitor(envs["ansi"]).render() == "\n\n".join(texts)
    frames = envs["rgb_array"].get_images()
    assert envs["rgb_array"].render().size == np.size(frames)
    assert np.array_equal(envs["rgb_array"].env_method("render", indices=1), frames[1:2])
    capsys.readouterr()
    assert envs["human"].render() is None
    assert capsys.readouterr().out == f"{texts[0]}\n{texts[-1]}\n"
    with pytest.warns(UserWarning, match="no `render_mode`"):
        assert envs[None].render() is None


def test_the_sb3_adapter_notes_options_and_has_the_environments_own_stream():
    env, bare = lmmg_envs.sb3_vector_env("soccer", 2), lmmg_envs.vector_env("soccer", 2)
    env.seed(5)
    env.set_options({"weights": [1, 0]})
    with pytest.warns(lmmg_envs.InputNote, match="ignores 'weights'"):
        env.reset()
    bare.reset(seed=5)
    assert env.get_attr("np_random")[0].random() == bare.np_random.random()
