"""A recorded loop leaves a log of exactly what was played."""

import copy
import csv
import errno
import multiprocessing
import os
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from helpers.command import posix_only
from helpers.logged_play import moves_of, play
from pettingzoo.utils import OrderEnforcingWrapper

import lmmg_envs
from lmmg_envs import InputError, InputNote, record
from lmmg_envs.envs import recording
from lmmg_envs.formats.logs.reading import read_log
from lmmg_envs.formats.logs.writing import LogText


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


def parallel_episodes(env, episodes, seed=0):
    """What the loop itself saw. It ignores masks, so the lowest legal action often stands in."""
    random, seen = np.random.default_rng(seed), []
    for _ in range(episodes):
        observations, infos = env.reset()
        while env.agents:
            state, step, _ = env.decode(observations["max_0"])
            asked = {agent: int(random.integers(env.action_space(agent).n)) for agent in env.agents}
            masks = [infos[agent]["action_mask"] for agent in asked]
            played = [a if m[a] else m.argmax() for a, m in zip(asked.values(), masks, strict=True)]
            observations, rewards, _, _, infos = env.step(asked)
            after = env.decode(observations["max_0"]).state
            seen.append([step, state, *played, rewards["max_0"], after])
    return seen


@pytest.mark.parametrize("name", ["soccer", "nim", "combination_lock", "lower_bound"])
@pytest.mark.parametrize("names", [False, True])
def test_a_parallel_loop(path, name, names):
    env = record(lmmg_envs.parallel_env(name), path, names=names)
    seen = parallel_episodes(env, 20)
    log = read_log(path, env.game.model)
    assert (moves_of(log), log.episodes) == (seen, 20)


@pytest.mark.parametrize("name", ["random_mixture", "pig"])
def test_a_wrapped_aec_loop(path, name):
    env, total = record(OrderEnforcingWrapper(lmmg_envs.env(name)), path), 0.0
    for episode in range(10):
        env.reset(seed=episode)
        for agent in env.agent_iter():
            _, reward, over, _, info = env.last()
            total += reward * (agent == "max_0")
            env.step(None if over else env.action_space(agent).sample(info["action_mask"]))
    log = read_log(path, env.unwrapped.game.model)
    assert (log.episodes, log.rewards.sum()) == (10, pytest.approx(total))


def test_a_single_agent_loop_has_the_opponents_moves_too(path):
    env, total = record(gymnasium.make("lmmg/RandomTurnBased-v0", player="min"), path), 0.0
    for episode in range(5):
        env.reset(seed=episode)
        over = False
        while not over:
            _, reward, over, _, _ = env.step(0)
            total -= reward
    log = read_log(path, env.unwrapped.game.model)
    assert (len(log.steps), log.rewards.sum()) == (30, pytest.approx(total))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_loop_whose_episodes_differ_in_length(path, mode):
    envs = lmmg_envs.vector_env("inspection", 6, autoreset_mode=mode)
    envs = record(gymnasium.wrappers.vector.RecordEpisodeStatistics(envs), path)
    envs.reset(seed=0)
    random, total, ended = np.random.default_rng(0), 0.0, 0
    for _ in range(40):
        _, rewards, over, _, _ = envs.step(random.integers(2, size=12))
        total, ended = total + rewards[::2].sum(), ended + over[::2].sum()
    model = envs.unwrapped.game.model
    log = read_log(path, model)
    assert log.rewards.sum() == pytest.approx(total)
    assert (model.terminal[log.next_states] | (log.steps == model.horizon - 1)).sum() == ended > 30


def test_copies_add_episodes_of_their_own(path):
    env = record(lmmg_envs.parallel_env("random_mixture"), path)
    seen = parallel_episodes(env, 2)
    for other in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        seen += parallel_episodes(other, 2)
    assert moves_of(read_log(path, env.game.model)) == seen
    with path.open() as file:
        assert len({row["episode"] for row in csv.DictReader(file)}) == 8


def test_an_episode_under_way_is_left_to_whoever_began_it(path):
    env = lmmg_envs.parallel_env("random_mixture")
    for begin in (lambda: record(env, path), lambda: copy.deepcopy(env)):
        env.reset()
        env.step({"max_0": 0, "min_0": 0})
        late, before = begin(), path.read_text()
        late.step({"max_0": 0, "min_0": 0})
        assert path.read_text() == before


@posix_only
def test_forked_workers_write_whole_rows_at_once(path):
    env = record(lmmg_envs.parallel_env("random_mixture"), path)
    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=parallel_episodes, args=(env, 100, seed)) for seed in (1, 2)]
    for worker in workers:
        worker.start()
    parallel_episodes(env, 100)
    for worker in workers:
        worker.join()
    assert len(read_log(path, env.game.model).steps) == 1500


def test_a_file_is_added_to_only_on_request(path):
    def make(**options):
        return record(lmmg_envs.parallel_env("random_mixture"), path, **options)

    seen = parallel_episodes(make(append=True), 2)
    with pytest.raises(InputError, match="already exists; remove it, or pass append=True"):
        make()
    seen += parallel_episodes(env := make(append=True), 2)
    assert moves_of(read_log(path, env.game.model)) == seen
    path.write_text("a,b\n")
    with pytest.raises(InputError, match="another header"):
        make(append=True)
    assert path.read_text() == "a,b\n"


@pytest.mark.parametrize("names", [False, True])
def test_a_file_cut_at_any_byte_can_be_appended_to(path, names, monkeypatch):
    monkeypatch.setattr(recording, "_LONGEST_WRITE", 0)
    labels = ["é, 1", "é, 12", "two\nlines", *"abcdefghij"]
    table, rewards = np.full((13, 1, 1, 13), 1 / 13), np.arange(13.0).reshape(13, 1, 1)
    game = lmmg_envs.Game.from_transitions(table, rewards, 2, state_names=labels)
    text = LogText(game.model, names=names)
    rows = [(0, 0, 0, 0, 0, 0.0, 1), (0, 1, 1, 0, 0, 1.0, 12), (1, 0, 0, 0, 0, 0.0, 2)]
    whole = text.header + text.rows(rows)
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        with warnings.catch_warnings(action="ignore", category=InputNote):
            env = record(lmmg_envs.parallel_env(game), path, append=True, names=names)
            added = parallel_episodes(env, 1)
            kept = moves_of(read_log(path, game.model))
        ends = [len(text.header + text.rows(rows[: at + 1])) for at in range(3)]
        assert (
            sum(end <= size for end in ends)
            <= len(kept) - 2
            <= sum(end <= size + 1 for end in ends)
        )
        assert kept == [list(row[1:]) for row in rows[: len(kept) - 2]] + added
    assert len(kept) == 5  # a whole last row that lacks only its line break stays


def test_a_write_that_fails_halfway_is_completed_by_the_next(path, monkeypatch):
    model = lmmg_envs.load("random_mixture").model
    rows, recorder = (
        play(lmmg_envs.load("random_mixture"), 1),
        recording.Recorder(model, path, False, False),
    )
    write, room = os.write, iter([5])

    def full_disk(file, data):
        if size := next(room, 0):
            return write(file, data[:size])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", full_disk)
        with pytest.raises(InputError, match="No space left"):
            recorder.move(*rows[0][1:])
    for row in rows[1:]:
        recorder.move(*row[1:])
    assert moves_of(read_log(path, model)) == [row[1:] for row in rows]


def test_what_cannot_be_recorded_is_refused(path):
    with pytest.raises(InputError, match="an environment of lmmg, not CartPoleEnv"):
        record(gymnasium.make("CartPole-v1"), path)
    with pytest.raises(InputError, match="cannot write"):
        record(lmmg_envs.env("nim"), path / "no" / "folder.csv")
    with pytest.warns(lmmg_envs.InputNote, match="written as .csv data, not .parquet"):
        record(lmmg_envs.env("nim"), path.with_suffix(".parquet"))
    with pytest.raises(InputError, match="already recorded"):
        record(record(lmmg_envs.env("nim"), path), path, append=True)


def test_a_vector_loop_against_an_opponent(path):
    envs = record(lmmg_envs.vector_env("random_turn_based", 4, player="max"), path)
    envs.reset(seed=0)
    total = sum(envs.step(np.zeros(4, dtype=int))[1].sum() for _ in range(3))
    log = read_log(path, envs.game.model)
    assert (len(log.steps), log.rewards.sum()) == (24, pytest.approx(total))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_starts_are_given_only_while_they_are_a_fair_sample(path, mode):
    """A coin says who opens, and the opponent's openings are logged a step before the agent's."""
    game = lmmg_envs.from_function(
        lambda s, a, b: [1 - s, {0: 0.5, 1: 0.5}],
        lambda s, a, b: a - b / 2,
        start={0: 0.5, 1: 0.5},
        actions=([0, 1], [0, 1]),
        legal=lambda s: ([0, 1], [0]) if s == 0 else ([0], [0, 1]),
        weights=[1.0, 0.0],
        horizon=4,
    )
    envs = record(lmmg_envs.vector_env(game, 1024, opponent="uniform", autoreset_mode=mode), path)
    envs.reset(seed=0)
    given = 0
    for _ in range(6):
        envs.step(np.zeros(1024, dtype=int))
        starts = read_log(path, game.model).starts
        assert abs(2 * starts.sum() - len(starts)) <= 4 * np.sqrt(len(starts))
        given += len(starts) > 0
    assert given >= 2
