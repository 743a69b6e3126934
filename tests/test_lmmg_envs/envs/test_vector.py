"""Gymnasium's vector contract."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import iterate
from helpers.env_cases import AGENTS, FORMS, HORIZON, awkward, built_in, line, wander
from helpers.notes import equal_returns

import lmmg_envs
from lmmg_envs import InputError, vector_env

pytestmark = equal_returns
MODES = ("NextStep", "SameStep", "Disabled")


def same(ours, theirs):
    if isinstance(theirs, dict):
        return ours.keys() == theirs.keys() and all(same(ours[key], theirs[key]) for key in ours)
    if isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        return all(same(a, b) for a, b in zip(ours, theirs, strict=True))
    return np.array_equal(ours, theirs) and np.asarray(ours).dtype == np.asarray(theirs).dtype


def run(envs, steps, seed=None):
    envs.reset(seed=seed)
    return np.array([envs.step(np.zeros(envs.num_envs, int))[0] for _ in range(steps)])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("player", ["max", "min"])
def test_without_chance_it_answers_as_gymnasiums_own_vector_does(form, mode, player):
    game = built_in("nim", piles=(2, 3), noise=0)
    opponent = lmmg_envs.best_response(game, lmmg_envs.Policy.uniform(game.model), "max").policy
    opponent = lmmg_envs.best_response(game, opponent, "min").policy
    options = {"player": player, "opponent": opponent, "observation": form}
    ours = vector_env(game, 5, autoreset_mode=mode, **options)
    theirs = SyncVectorEnv(
        [lambda: lmmg_envs.single_agent_env(game, **options)] * 5, autoreset_mode=mode
    )
    assert ours.metadata["autoreset_mode"] is AutoresetMode(mode)
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    assert same(ours.reset(seed=0), theirs.reset(seed=0))
    theirs.action_space.seed(0)
    for _ in range(20):
        actions = theirs.action_space.sample()
        answer, expected = ours.step(actions), theirs.step(actions)
        over = answer[2]
        if "final_info" in answer[4]:  # Gymnasium leaves zeros in the slots that go on
            answer[4]["final_info"]["action_mask"][~over] = 0
        assert same(answer, expected)
        if mode == "Disabled" and over.any():
            seen, wanted = (envs.reset(options={"reset_mask": over}) for envs in (ours, theirs))
            assert same(seen[0], wanted[0])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("turn_based", [False, True])
def test_slots_show_pay_and_mask_as_the_model_says(form, turn_based):
    game = awkward(turn_based)
    model, envs = game.model, vector_env(game, 6, observation=form, autoreset_mode="SameStep")
    assert isinstance(envs, VectorEnv)
    legal = (np.pad(model.legal_max, ((0, 0), (0, 1))), model.legal_min)
    observations, infos = envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(15):
        assert observations in envs.observation_space
        seen = [envs.decode(each) for each in iterate(envs.observation_space, observations)]
        assert [each.agent for each in seen] == [*AGENTS] * 6
        masks = np.array([legal[slot % 2][each.state] for slot, each in enumerate(seen)])
        assert (infos["action_mask"] == masks).all()
        actions = envs.action_space.sample()
        illegal = ~masks[np.arange(12), actions]
        played = np.where(illegal, masks.argmax(axis=1), actions)
        observations, rewards, terminated, truncated, infos = envs.step(actions)
        assert not truncated.any()
        for slot in range(0, 12, 2):
            state, step, _ = seen[slot]
            assert seen[slot + 1][:2] == (state, step)
            assert rewards[slot] == model.rewards[step, state, *played[slot : slot + 2]]
            assert rewards[slot + 1] == -rewards[slot]
            assert terminated[slot] == terminated[slot + 1]
        for slot in range(12):
            told = infos["final_info"] if terminated[slot] else infos
            assert told["illegal_action"][slot] == illegal[slot]
            if terminated[slot]:
                last = envs.decode(infos["final_obs"][slot])
                assert (last.step, last.agent) == (seen[slot].step + 1, seen[slot].agent)
                assert last.step == HORIZON or model.terminal[last.state]


def test_by_default_the_step_after_an_ending_resets_and_pays_nothing():
    envs = vector_env(line(["max", "min"], [1, 2]), 1, observation="index", strict=True)
    envs.reset()
    answers = [envs.step(actions) for actions in ([0, 0], [0, 0], [1, 1], [0, 0])]
    assert [answer[1].tolist() for answer in answers] == [[1, -1], [2, -2], [0, 0], [1, -1]]
    assert [answer[2].all() for answer in answers] == [False, True, False, False]
    assert [envs.decode(answer[0][0]).step for answer in answers] == [1, 2, 0, 1]


def test_gymnasiums_wrappers_take_it():
    wrappers = gymnasium.wrappers.vector
    envs = vector_env(line(["max", "min"], [1, 2]), 2)
    envs = wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(envs))
    envs = wrappers.DictInfoToList(envs)
    envs.reset(seed=0)
    infos = [envs.step(np.zeros(4, int))[4] for _ in range(5)]
    for ending in (infos[1], infos[4]):
        assert [info["episode"]["r"] for info in ending] == [3, -3, 3, -3]
    envs.close()


def test_a_seed_fixes_every_later_episode_and_games_differ():
    first, second = (run(vector_env(wander(), 2, observation="index"), 30, 7) for _ in range(2))
    assert (first == second).all()
    assert (first[:, 0] != first[:, 2]).any()
    envs = vector_env(wander(), 2, observation="index")
    assert (run(envs, 30, 8) != first).any()
    assert envs.np_random_seed == 8
    assert (run(envs, 30, [1, 2, 3, 4]) == run(envs, 30, [1, 2, 3, 4])).all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
@pytest.mark.parametrize("options", [{}, {"player": "min"}])
def test_a_copy_plays_on_alike_until_it_is_reset(clone, options):
    envs = vector_env(wander(), 2, **options)
    run(envs, 3, 0)
    twin, actions = clone(envs), np.zeros(envs.num_envs, int)
    assert same(twin.step(actions), envs.step(actions))
    assert (run(twin, 12) != run(envs, 12)).any()


@pytest.mark.parametrize("form", FORMS)
def test_what_it_returns_is_the_callers_to_change(form):
    def spoil(value):
        if isinstance(value, np.ndarray) and value.dtype != object:
            value[...] = 1
        elif isinstance(value, dict | tuple | np.ndarray):
            for part in value.values() if isinstance(value, dict) else value:
                spoil(part)

    def play(after):
        envs = vector_env(awkward(False), 3, observation=form, autoreset_mode="SameStep")
        after(envs.reset(seed=0))
        for _ in range(8):
            actions = np.zeros(6, dtype=np.intp)
            answer = envs.step(actions)
            assert not actions.any()
            yield copy.deepcopy(answer)
            after(answer)

    assert same(tuple(play(id)), tuple(play(spoil)))


def test_it_renders_a_frame_for_each_slot():
    envs = vector_env("soccer", 2, render_mode="ansi")
    envs.reset(seed=0)
    frames = envs.render()
    assert len(frames) == 4
    assert frames[0] == frames[1]
    assert frames[0].startswith("soccer, step 0 of 5\n")


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([0, 1], "must be 4 integers"),
        (np.zeros(4), "not float64"),
        ([[0, 1], [0, 1]], r"shape \(2, 2\)"),
        ("abcd", "must be 4 integers"),
        ([0, 0, 0, 2], r"min_0's action 2 is outside Discrete\(2\)"),
        ([-1, 0, 0, 0], "max_0's action -1 is outside"),
        ([0, 0, 0, 1], "min_0's action 1 is illegal in state 0"),
    ],
)
def test_bad_actions_are_refused_and_move_nothing(actions, message):
    envs = vector_env(line(["max", "min"], [1, 2]), 2, strict=True)
    envs.reset()
    with pytest.raises(InputError, match=message):
        envs.step(actions)
    assert envs.step(np.zeros(4, np.uint8))[1].tolist() == [1, -1, 1, -1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_games": 0}, "num_games"),
        ({"num_games": 10**12}, "num_games"),
        ({"autoreset_mode": "later"}, "autoreset_mode"),
        ({"observation": "planes"}, "observation"),
        ({"player": "both"}, "player"),
        ({"opponent": "best"}, "opponent"),
        ({"widht": 3}, "widht"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        vector_env("soccer", **{"num_games": 2} | options)


def test_it_must_be_reset_first_and_by_whole_games():
    envs = vector_env(line(["max"], [1]), 2, autoreset_mode="Disabled")
    with pytest.raises(RuntimeError, match="call reset"):
        envs.step([0] * 4)
    envs.reset()
    envs.step([0] * 4)
    with pytest.raises(InputError, match="both slots"):
        envs.reset(options={"reset_mask": np.array([True, False, True, True])})
    envs.reset(options={"reset_mask": np.array([True, True, False, False])})
    with pytest.raises(RuntimeError, match="game 1 is over"):
        envs.step([0] * 4)
