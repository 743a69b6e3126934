"""What MARL libraries rely on: observations, masks, actions, endings and rewards."""

from functools import partial

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from helpers.env_cases import (
    AGENTS,
    FORMS,
    aec_return,
    awkward,
    awkward_tables,
    built_in,
    line,
    parallel_return,
)
from helpers.notes import equal_returns, unpaid_rewards
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import InputError
from lmmg_envs.envs.observations import Observer

pytestmark = [unpaid_rewards, equal_returns]

MAKERS = (lmmg_envs.parallel_env, lmmg_envs.env)


def sights(env, seed):
    """(step, observations, infos) at the reset and after each step of unmasked random play."""
    random = np.random.default_rng(seed)
    observations, infos = env.reset(seed=seed)
    step = 0
    yield step, observations, infos
    while env.agents:
        actions = {agent: random.integers(env.action_space(agent).n) for agent in AGENTS}
        observations, _, _, _, infos = env.step(actions)
        step += 1
        yield step, observations, infos


def start_in(state, make=lmmg_envs.parallel_env, **options):
    game = lmmg_envs.Game.from_transitions(**awkward_tables(False) | {"initial_state": state})
    env = make(game, **options)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize("name", lmmg_envs.names())
def test_the_default_observation_is_a_flat_float32_box_of_modest_size(name):
    env = lmmg_envs.parallel_env(built_in(name))
    assert env.possible_agents == ["max_0", "min_0"]
    space = env.observation_space("max_0")
    assert isinstance(space, spaces.Box)
    assert (space.dtype, len(space.shape)) == (np.float32, 1)
    assert space.shape[0] < 1200
    assert space == env.observation_space("min_0") == env.state_space
    for step, observations, _ in sights(env, 0):
        state = env.decode(env.state()).state
        for agent in AGENTS:
            assert observations[agent] in space
            shown = step if env.game.model.horizon else 0
            assert env.decode(observations[agent]) == (state, shown, agent)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("params", [{"horizon": 6}, {"discount": 0.9, "max_cycles": 6}])
def test_encode_gives_what_play_shows_one_by_one_and_as_arrays(form, params):
    env = lmmg_envs.parallel_env("soccer", observation=form, **params)
    seen = [each[agent] for _, each, _ in sights(env, 1) for agent in AGENTS]
    states, steps, agents = zip(*map(env.decode, seen), strict=True)
    for make in (
        lmmg_envs.env,
        lmmg_envs.single_agent_env,
        partial(lmmg_envs.vector_env, num_games=2),
    ):
        other = make(env.game, observation=form)
        batch = other.encode(states, steps, agents)
        for row, observation in enumerate(seen):
            assert data_equivalence(other.encode(*env.decode(observation)), observation)
            one = {key: batch[key][row] for key in batch} if form == "dict" else batch[row]
            assert data_equivalence(one, observation)


def test_encode_broadcasts_and_refuses_what_is_not_in_the_game():
    env = lmmg_envs.parallel_env("soccer", horizon=6)
    grid = env.encode(np.arange(3)[:, None], [0, 6], "min_0")
    assert grid.shape == (3, 2, *env.state_space.shape)
    assert env.decode(grid[2, 1]) == (2, 6, "min_0")
    assert env.encode([], 0, "max_0").shape == (0, *env.state_space.shape)
    for wrong, message in [
        ((-1, 0, "max_0"), "state"),
        ((0, 7, "max_0"), "step"),
        ((0, 0, "max"), "unknown agent"),
        (([0, 1], [0, 1, 2], "max_0"), "broadcast"),
    ]:
        with pytest.raises(InputError, match=message):
            env.encode(*wrong)


def test_observations_worked_by_hand():
    game = line(["max", "min", "max"], [0, 0, 0])
    seen = {}
    for form in FORMS:
        env = lmmg_envs.parallel_env(game, observation=form)
        env.reset()
        seen[form] = env.step({"max_0": 0, "min_0": 0})[0]["min_0"]
    assert seen["box"].tolist() == [0, 1, 0] + [0, 1, 0, 0] + [0, 1]  # noqa: RUF005
    assert seen["dict"]["observation"].tolist() == seen["box"].tolist()
    assert seen["dict"]["action_mask"].tolist() == [1, 1]
    assert seen["index"] == (1 * 3 + 1) * 2 + 1


@pytest.mark.parametrize("form", ["box", "index"])
@given(step=st.integers(0, 1100), state=st.integers(0, 1499), player=st.integers(0, 1))
def test_a_large_game_has_a_compact_code_that_decodes(form, step, state, player):
    model = built_in("random_mixture", states=1500, actions=1, dimension=1, horizon=1100).model
    observer = Observer(model, form)
    observation = observer.encode(np.array([step]), np.array([state]), player)[0]
    assert observation in observer.space()
    assert observation.size == (1 if form == "index" else 2 * (2 + 32 + 32) + 2)
    assert observer.decode(observation) == (state, step, AGENTS[player])
    assert (observer.encode_both(np.array([step]), np.array([state]))[player] == observation).all()


@pytest.mark.parametrize(
    ("form", "wrong"),
    [
        ("box", np.zeros(14)),
        ("box", np.ones(14)),
        ("box", np.eye(14)[:3].sum(axis=0)),
        ("box", None),
        ("dict", {}),
        ("index", -1),
        ("index", 70),
        ("index", 1.5),
    ],
)
def test_decoding_refuses_what_is_no_observation(form, wrong):
    with pytest.raises(InputError, match="observation of this game"):
        lmmg_envs.parallel_env(awkward(False), observation=form).decode(wrong)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("turn_based", [False, True])
def test_masks_and_infos_keep_their_keys_and_types(form, turn_based):
    tables = awkward_tables(turn_based)
    legal = {"max_0": np.pad(tables["legal_max"], ((0, 0), (0, 1))), "min_0": tables["legal_min"]}
    env = lmmg_envs.parallel_env(awkward(turn_based), observation=form)
    assert env.action_space("max_0") == env.action_space("min_0") == spaces.Discrete(3)
    for seed in range(20):
        for _, observations, infos in sights(env, seed):
            for agent in AGENTS:
                assert observations[agent] in env.observation_space(agent)
                assert list(infos[agent]) == ["action_mask", "illegal_action"]
                assert type(infos[agent]["illegal_action"]) is bool
                mask = infos[agent]["action_mask"]
                assert (type(mask), mask.dtype) == (np.ndarray, np.int8)
                assert mask.tolist() == legal[agent][env.decode(observations[agent]).state].tolist()
                if form == "dict":
                    assert data_equivalence(observations[agent]["action_mask"], mask, exact=True)


def test_a_terminal_state_without_legal_actions_still_has_a_mask():
    tables = awkward_tables(False)
    tables["legal_max"][6] = tables["legal_min"][6] = 0
    env = lmmg_envs.parallel_env(lmmg_envs.Game.from_transitions(**tables))
    endings = [list(sights(env, seed))[-1] for seed in range(20)]
    assert any(env.decode(observations["max_0"]).state == 6 for _, observations, _ in endings)
    assert all(infos[agent]["action_mask"].any() for *_, infos in endings for agent in AGENTS)


def test_an_illegal_or_padding_action_plays_as_the_lowest_legal_one():
    _, rewards, _, _, infos = start_in(0).step({"max_0": 2, "min_0": 0})
    assert rewards["max_0"] == -rewards["min_0"] == awkward_tables(False)["rewards"][0, 0, 0, 1]
    assert [infos[agent]["illegal_action"] for agent in AGENTS] == [True, True]
    infos = start_in(0).step({"max_0": 1, "min_0": 0})[4]
    assert [infos[agent]["illegal_action"] for agent in AGENTS] == [False, True]

    env = start_in(0, lmmg_envs.env)
    env.step(2)
    env.step(2)
    assert env.rewards["max_0"] == awkward_tables(False)["rewards"][0, 0, 0, 2]
    assert [env.infos[agent]["illegal_action"] for agent in AGENTS] == [True, False]


def test_strict_refuses_an_illegal_action_and_leaves_the_episode_as_it_was():
    env, twin = start_in(0, strict=True), start_in(0)
    with pytest.raises(InputError, match="min_0's action 0 is illegal in state 0"):
        env.step({"max_0": 1, "min_0": 0})
    legal = {"max_0": 1, "min_0": 2}
    assert data_equivalence(env.step(legal), twin.step(legal), exact=True)
    aec = start_in(0, lmmg_envs.env, strict=True)
    with pytest.raises(InputError, match="illegal"):
        aec.step(2)
    assert aec.agent_selection == "max_0"


@pytest.mark.parametrize("action", [-1, 3, np.int64(3), 2**70, 1.0, "1", None, [0, 1], True])
def test_an_action_outside_the_space_always_raises(action):
    with pytest.raises(InputError, match="max_0's action"):
        start_in(0).step({"max_0": action, "min_0": 1})
    with pytest.raises(InputError, match="max_0's action"):
        start_in(0, lmmg_envs.env).step(action)


@pytest.mark.parametrize("one", [1, np.int64(1), np.uint8(1), np.array(1), np.array([1])])
def test_python_and_numpy_integers_are_actions(one):
    rewards = start_in(0).step({"max_0": one, "min_0": one})[1]
    assert rewards["max_0"] == awkward_tables(False)["rewards"][0, 0, 1, 1]


def test_a_missing_action_is_named():
    with pytest.raises(InputError, match="min_0"):
        start_in(0).step({"max_0": 0})


def test_the_horizon_is_termination_and_a_collector_can_then_reset():
    env = lmmg_envs.parallel_env("random_mixture", horizon=2)
    actions = dict.fromkeys(AGENTS, 0)
    for _ in range(2):
        assert list(env.reset()[0]) == env.agents == list(AGENTS)
        for over in (False, True):
            _, _, terminations, truncations, _ = env.step(actions)
            assert terminations == dict.fromkeys(AGENTS, over)
            assert truncations == dict.fromkeys(AGENTS, False)
        assert (env.agents, env.possible_agents) == ([], list(AGENTS))
        assert env.state() in env.state_space
        assert env.step({}) == ({},) * 5
        with pytest.raises(RuntimeError, match="reset"):
            env.step(actions)


@pytest.mark.parametrize("dead_steps", [0, 1, 2])
def test_an_aec_environment_resets_however_many_agents_have_left(dead_steps):
    env = lmmg_envs.env(line(["max", "min"], [1, 2]))
    env.reset()
    env.step(0)
    env.step(0)
    assert env.terminations == dict.fromkeys(AGENTS, True)
    assert env.truncations == dict.fromkeys(AGENTS, False)
    for _ in range(dead_steps):
        env.step(None)
    assert aec_return(env, lambda observation, mask: 0) == {"max_0": 3, "min_0": -3}


@pytest.mark.parametrize("make", MAKERS)
def test_use_before_reset_says_to_reset(make):
    env = make("soccer", render_mode="ansi")
    for call in (env.state, env.render, lambda: env.step(dict.fromkeys(AGENTS, 0))):
        with pytest.raises(RuntimeError, match="reset"):
            call()


def spoil(value):
    if isinstance(value, np.ndarray):
        value[...] = 7
    elif isinstance(value, dict | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            spoil(part)
        if isinstance(value, dict):
            value.clear()
            value["__all__"] = True


@pytest.mark.parametrize("form", FORMS)
def test_a_caller_cannot_spoil_later_results(form):
    env, twin = (lmmg_envs.parallel_env(awkward(False), observation=form) for _ in range(2))
    for seed in (0, 0, 1, 1):
        result, expected = env.reset(seed=seed), twin.reset(seed=seed)
        while twin.agents:
            assert data_equivalence(result, expected, exact=True)
            spoil((result, env.state()))
            actions = dict.fromkeys(AGENTS, 2)
            result, expected = env.step(actions), twin.step(actions)
            assert actions == dict.fromkeys(AGENTS, 2)
        assert data_equivalence(result, expected, exact=True)
        spoil(result)


def test_a_caller_cannot_spoil_an_aec_environment():
    env, twin = (lmmg_envs.env(awkward(False), observation="dict") for _ in range(2))
    for seed in (0, 0):
        env.reset(seed=seed)
        twin.reset(seed=seed)
        while not twin.terminations["max_0"]:
            assert data_equivalence(env.last(), twin.last(), exact=True)
            spoil(env.last())
            env.step(0)
            twin.step(0)


def test_a_turn_based_game_asks_only_the_mover_and_loses_no_reward():
    env = lmmg_envs.env(line(["min", "max", "max", "nobody", "min"], [1, 2, 4, 8, 16]))
    env.reset()
    turns = []
    for agent in env.agent_iter():
        _, reward, terminated, _, _ = env.last()
        turns.append((agent, reward, terminated))
        env.step(None if terminated else 0)
    assert turns == [
        ("min_0", 0, False),
        ("max_0", 1, False),
        ("max_0", 2, False),
        ("min_0", -7, False),
        ("min_0", -8, False),
        ("max_0", 28, True),
        ("min_0", -16, True),
    ]


@pytest.mark.parametrize("form", FORMS)
def test_the_second_mover_of_a_simultaneous_game_cannot_see_the_first_action(form):
    views = []
    for action in range(3):
        env = start_in(0, lmmg_envs.env, observation=form, render_mode="ansi")
        env.step(action)
        assert env.agent_selection == "min_0"
        views.append((env.last(), env.state(), env.render()))
    assert all(data_equivalence(view, views[0], exact=True) for view in views)


@pytest.mark.parametrize("turn_based", [False, True])
@given(seed=st.integers(0, 2**32), choices=st.lists(st.integers(0, 2), min_size=70, max_size=70))
def test_aec_and_parallel_play_the_same_game(turn_based, seed, choices):
    totals = []
    for make, play in zip(MAKERS, (parallel_return, aec_return), strict=True):
        env = make(awkward(turn_based), observation="index")
        env.reset(seed=seed)
        totals.append(play(env, lambda observation, mask: choices[observation]))
    assert totals[0] == pytest.approx(totals[1], abs=1e-12)
    assert totals[0]["max_0"] == -totals[0]["min_0"]


def test_next_states_follow_the_table():
    env, samples = start_in(0, observation="index"), 5000
    counts = np.zeros(7)
    for _ in range(samples):
        env.reset()
        counts[env.decode(env.step({"max_0": 1, "min_0": 2})[0]["max_0"]).state] += 1
    expected = samples * awkward_tables(False)["transitions"][0, 0, 1, 2]
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize("make", MAKERS)
def test_render_takes_the_argument_that_rllib_passes(make):
    env = make("soccer", render_mode="ansi")
    env.reset(seed=0)
    assert env.render(env.render_mode) == env.render()
    assert "step 0" in env.render()
    assert make("soccer").render_mode is None


def test_a_game_without_a_picture_draws_its_text_in_frames_of_one_size():
    env = lmmg_envs.parallel_env(awkward(False), render_mode="rgb_array")
    frames = np.array([env.render() for _ in sights(env, 0)])
    assert (frames.dtype, frames.shape[3]) == (np.uint8, 3)
    assert len({frame.tobytes() for frame in frames}) == len(frames) > 1


@pytest.mark.parametrize(
    "option", [{"observation": "flat"}, {"render_mode": "3d"}, {"strict": "no"}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        lmmg_envs.parallel_env("soccer", **option)


def test_coordinates_worked_by_hand():
    env = lmmg_envs.parallel_env("inspection", observation="coordinates")
    env.reset()
    seen = env.step({"max_0": 1, "min_0": 0})[0]
    # Three of four periods and one of two inspections are left, at step 1 of 5.
    assert seen["min_0"] == pytest.approx([3 / 4, 1 / 2, 1 / 5, 1])
    for wrong in ([0.6, 0.5, 0.2, 1], [0.75, 0.5, 1.2, 1], [np.nan] * 4, [0.75, 0.5, 0.2]):
        with pytest.raises(lmmg_envs.InputError, match="not a coordinates observation"):
            env.decode(np.array(wrong))
    # States without codes have no geometry.
    env = lmmg_envs.parallel_env(line(["max", "min"], [0, 0]), observation="coordinates")
    assert env.reset()[0]["max_0"].tolist() == [1, 0, 0, 0]
