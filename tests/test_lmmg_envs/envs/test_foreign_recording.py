"""Logging anyone's PettingZoo environment: every move, whatever came of it, by name."""

import copy
import csv
from functools import partial

import numpy as np
import pytest
from helpers.own_envs import Rounds, Tree, matrix, repeated_pennies
from pettingzoo.utils.conversions import parallel_to_aec

import lmmg_envs
from learners import certify
from lmmg_envs import InputError, InputNote, Outcome, Unknown, record

PLACES = ["=kick", "goal", "NA"]
SCORES = {True: 0.3, False: 0.9}  # by whether the keeper guesses the side


def kick(env, a, b):
    scored = env.generator.random() < SCORES[a == b]
    env.shown, env.over = (2 - scored,) * 2, True
    return float(scored)


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return [row[1:] for row in csv.reader(file)][1:]


def play(env, *actions):
    env.reset()
    for action in actions:
        env.step(action)


@pytest.mark.parametrize("as_aec", [False, True])
def test_a_simulator_with_chance_is_certified_from_its_log(as_aec, tmp_path):
    env, log = Rounds(kick, start=1), tmp_path / "kicks.csv"
    env = record(parallel_to_aec(env) if as_aec else env, log, state_of=PLACES.__getitem__)
    for seed, (a, b) in enumerate(np.random.default_rng(0).integers(1, 3, (1500, 2))):
        env.reset(seed=seed + 1)
        for action in (a, b, None, None) if as_aec else [{"zed": a, "amy": b}]:
            env.step(action)
    assert len(rows(log)) == 1500
    assert {(row[1], row[-1]) for row in rows(log)} == {("'=kick", "goal"), ("'=kick", "'NA")}

    def outcomes(state, a, b):
        scores = Unknown(f"p{a}{b}")
        return {Outcome("goal", 1.0): scores, "NA": 1 - scores}

    model = lmmg_envs.Model.from_function(
        outcomes,
        start="=kick",
        actions=([1, 2], [1, 2]),
        horizon=1,
        terminal=PLACES[1:].__contains__,
    )
    found = certify(model, log)
    assert (found.guaranteed, found.rows) == (True, 1500)
    for name, each in found.unknowns.items():
        assert each.low < SCORES[name[1] == name[2]] < each.high < each.low + 0.3


def test_turns_are_rows_and_the_last_move_is_kept(tmp_path):
    tree = (1, {1: (2, (1, {0: (0.5, (0, {2: (-1, None)}))}))})
    env = Tree(tree)
    record(env, tmp_path / "turns.csv", state_of=lambda env: "at " + "".join(map(str, env.past)))
    play(env, 1, 0, 2, None, None)
    play(env, np.int8(1))  # abandoned
    assert rows(tmp_path / "turns.csv") == [
        ["0", "at", "", "'1", "2.0", "at 1"],
        ["1", "at 1", "", "'0", "0.5", "at 10"],
        ["2", "at 10", "'2", "", "-1.0", "at 102"],
        ["0", "at", "", "'1", "2.0", "at 1"],
    ]


def test_copies_and_later_runs_add_their_own_episodes(tmp_path):
    log, move = tmp_path / "log.csv", {"zed": 0, "amy": 1}
    env = record(repeated_pennies(1), log, state_of=int)
    play(env, move)
    play(copy.deepcopy(env), move)
    with log.open("a") as file:
        file.write("9,0,'0,'0,'1,-1.0,'")
    with pytest.warns(InputNote, match="last line"):
        play(record(repeated_pennies(1), log, state_of=int, append=True), move)
    episodes = [line.split(",")[0] for line in log.read_text().splitlines()[1:] if line.strip()]
    assert len(set(episodes)) == len(episodes) == 3
    with pytest.raises(InputError, match="already recorded"):
        record(env, tmp_path / "again.csv", state_of=int)


BLIND = partial(Tree, matrix([[1, 0], [0, 1]]), lambda player, past: 0)


@pytest.mark.parametrize(
    ("factory", "state_of", "message"),
    [
        (BLIND, tuple, "whose turn it is"),
        (partial(Tree, matrix([[1, 0], [0, 1]]), parallelizable=True), tuple, "move at once"),
        (BLIND, lambda env: ["1", 1][len(env.past)], "same name"),
        (BLIND, lambda seen: " ", "empty cell"),
        (BLIND, lambda seen: seen.nothing, "on zed's observation, and .* on the environment"),
    ],
)
def test_what_would_be_misread_stops_the_log_for_good(factory, state_of, message, tmp_path):
    env = record(factory(), tmp_path / "log.csv", state_of=state_of)
    with pytest.raises(InputError, match=message):
        play(env, 0, 1)
    with pytest.raises(InputError, match="stopped at an earlier fault"):
        env.reset()


@pytest.mark.parametrize("as_aec", [False, True])
@pytest.mark.parametrize("episodes", [[(1,), (0, 1)], [(0, 1), (1,)]])
def test_an_early_ending_needs_a_name_of_its_own(episodes, as_aec, tmp_path):
    """Without one, a draft of the log has play go on, and its floor is too high."""

    def run(name, state_of, episodes):
        bare = Rounds(lambda env, a, b: setattr(env, "over", a == 1) or 1.0, 3)
        env = record(parallel_to_aec(bare) if as_aec else bare, tmp_path / name, state_of=state_of)
        for episode in episodes:
            turns = [turn for a in episode for turn in (a, 0)]
            play(env, *(turns if as_aec else [{"zed": a, "amy": 0} for a in episode]))
        return [row[-1] for row in rows(tmp_path / name)]

    with pytest.raises(InputError, match="terminated in the state on after 1 moves"):
        run("unnamed.csv", lambda seen: "on", episodes)
    named = run("named.csv", lambda env: "off" if env.unwrapped.over else "on", episodes)
    assert sorted(named) == ["off", "off", "on"]
    assert run("at_the_horizon.csv", lambda seen: "on", [(0, 0, 1), (0, 0, 0)]) == ["on"] * 6


def test_rewards_that_are_not_zero_sum_get_a_note_and_no_state_of_a_hint(tmp_path):
    env = record(Rounds(lambda env, a, b: (1, 1), 1), tmp_path / "log.csv", state_of=str)
    with pytest.warns(InputNote, match="not zero-sum"):
        play(env, {"zed": 0, "amy": 0})
    with pytest.raises(InputError, match="give state_of"):
        record(repeated_pennies(), tmp_path / "other.csv")
