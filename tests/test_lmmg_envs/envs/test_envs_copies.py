"""Copies and worker processes, which is how libraries vectorise an environment."""

import copy
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import gymnasium
import pytest
from helpers.dense import remade
from helpers.env_cases import AGENTS, built_in, wander
from helpers.notes import equal_returns
from pettingzoo import AECEnv, ParallelEnv

import lmmg_envs

pytestmark = equal_returns

MAKERS = (lmmg_envs.parallel_env, lmmg_envs.env, lmmg_envs.single_agent_env)


def pickled(env):
    return pickle.loads(pickle.dumps(env))


def advance(env):
    """Play action 1; return what is seen then, or None if the episode has ended."""
    if isinstance(env, ParallelEnv):
        observations = env.step(dict.fromkeys(AGENTS, 1))[0]
        return env.decode(observations["max_0"]) if env.agents else None
    if isinstance(env, AECEnv):
        env.step(1)
        return None if env.terminations["max_0"] else env.decode(env.last()[0])
    observation, _, terminated, _, _ = env.step(1)
    return None if terminated else env.decode(observation)


def finish(env):
    return tuple(iter(lambda: advance(env), None))


def episode(env, seed=None):
    env.reset(seed=seed)
    return finish(env)


@pytest.mark.parametrize("make", MAKERS)
def test_a_seed_fixes_every_later_episode(make):
    runs = [(episode(env, 3), episode(env)) for env in (make(wander()), make(wander()))]
    assert runs[0] == runs[1]
    assert runs[0][0] != runs[0][1]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
@pytest.mark.parametrize("seeded", [False, True])
def test_copies_play_different_episodes(make, duplicate, seeded):
    env = make(wander())
    if seeded:
        env.reset(seed=0)
    copies = [duplicate(env) for _ in range(4)]
    assert len({episode(each) for each in [*copies, env]}) == 5
    assert len({episode(each, seed=1) for each in [*copies, env]}) == 1
    assert len({episode(each) for each in [*copies, env]}) == 1


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
def test_a_copy_in_mid_episode_finishes_as_the_original_does(make, duplicate):
    env = make(wander())
    env.reset()
    for _ in range(3):  # in the AEC form, max_0 has now committed to an action
        advance(env)
    twin = duplicate(env)
    assert twin.game == env.game
    assert finish(twin) == finish(env) != ()


def test_copying_leaves_the_original_on_its_seed():
    env, twin = lmmg_envs.parallel_env(wander()), lmmg_envs.parallel_env(wander())
    assert episode(env, 0) == episode(twin, 0)
    episode(pickled(env))
    assert episode(env) == episode(twin)


@pytest.mark.parametrize("name", lmmg_envs.names())
def test_every_game_pickles_with_its_rendering(name):
    env = lmmg_envs.parallel_env(built_in(name), render_mode="ansi")
    env.reset(seed=0)
    twin = pickled(env)
    assert twin.render() == env.render()
    assert finish(twin) == finish(env)


@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe only on Linux")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_copies_play_different_episodes():
    env, context = lmmg_envs.parallel_env(wander()), multiprocessing.get_context("fork")
    results = context.Queue()
    workers = [context.Process(target=lambda: results.put(episode(env))) for _ in range(2)]
    for worker in workers:
        worker.start()
    episodes = {results.get(timeout=60) for _ in workers}
    for worker in workers:
        worker.join()
    assert len(episodes | {episode(env)}) == 3


@pytest.mark.slow
def test_two_fresh_workers_play_a_game_that_only_the_parent_registered(monkeypatch):
    monkeypatch.setattr("lmmg_envs.registry._entries", {})
    monkeypatch.delattr("pettingzoo.register", raising=False)
    lmmg_envs.register("parents_own", lambda: wander())
    envs = [make("parents_own") for make in MAKERS]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert list(pool.map(episode, envs, [5] * 3)) == [episode(env, 5) for env in envs]
        assert len(set(pool.map(episode, envs[:1] * 4))) == 4


def test_a_fresh_process_finds_the_gymnasium_id_by_its_module_prefix():
    code = "import gymnasium; print(gymnasium.make('lmmg_envs:lmmg/Soccer-v0').unwrapped.game.name)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "soccer\n", result.stderr


@pytest.mark.slow
def test_gymnasiums_vector_environment_plays_alike_in_workers_and_in_process():
    runs = []
    for mode, options in (("sync", {}), ("async", {"context": "spawn"})):
        envs = gymnasium.make_vec(
            "lmmg_envs:lmmg/SingleAgent-v0", 2, mode, options, source=wander(), observation="index"
        )
        envs.reset(seed=0)
        runs.append([envs.step([0, 0])[0].tolist() for _ in range(30)])
        envs.close()
    assert runs[0] == runs[1]
    assert any(first != second for first, second in runs[0])


def test_environments_of_equal_games_share_their_tables_and_others_do_not():
    first, second = (lmmg_envs.parallel_env(wander()) for _ in range(2))
    twin = pickle.loads(pickle.dumps(first))
    assert first._episode._tables is second._episode._tables is twin._episode._tables
    for other in (
        lmmg_envs.parallel_env(wander(), observation="index"),
        lmmg_envs.parallel_env(wander(horizon=3)),
        lmmg_envs.parallel_env(remade(wander(), initial_state=1)),
    ):
        assert other._episode._tables is not first._episode._tables


def test_environments_made_by_name_share_a_model_but_not_a_name():
    first, second = (lmmg_envs.parallel_env("soccer", horizon=6) for _ in range(2))
    first.game.name = "mine"
    assert first.game.model is second.game.model
    assert second.game.name == lmmg_envs.env("soccer", horizon=6).game.name == "soccer"
    assert lmmg_envs.env("soccer", horizon=6, seed=1).game != first.game


def test_a_note_on_a_game_comes_once_with_each_environment():
    for _ in range(2):
        with pytest.warns(lmmg_envs.InputNote, match="nothing can happen") as notes:
            lmmg_envs.parallel_env("soccer", max_cycles=1)
        assert len(notes) == 1
