"""A user's own observations, in every environment, in scoring and in files."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import lmmg_envs
from learners import NashUCRL
from learners.experiments import self_play
from lmmg_envs import InputError

AGENTS = ("max_0", "min_0")
SAMPLE = Path(__file__).parents[2] / "data" / "games-format-3" / "native.json"


def planes(state, agent):
    """Where the rope's mark is, in the agent's own plane."""
    board = np.zeros((2, 5, 1), dtype=np.float32)
    board[AGENTS.index(agent), state + 2] = 0.1
    return board


def mirrored(state, agent):
    return np.array([state if agent == "max_0" else -state], dtype=np.int8)


def nested(state, agent):
    return {"board": planes(state, agent) > 0, "lead": state / 3, "more": {"side": len(agent)}}


def tug(observe, **options):
    """A match pulls the mark up, and a miss down, unless the rope slips."""
    return lmmg_envs.from_function(
        lambda s, a, b: [s + (1 if a == b else -1), s],
        lambda s, a, b: (s + (a == b == 0)) * (abs(s) < 2),
        start=0,
        actions=([0, 1], [0, 1, 2]),
        weights=[0.7, 0.3],
        terminal=lambda s: abs(s) == 2,
        observe=observe,
        **({"horizon": 4} | options),
    )


def label(env):
    """The state, from the box that `state()` gives in any form."""
    return env.game.view.labels[lmmg_envs.env(env.game).decode(env.state()).state]


@pytest.mark.parametrize("observe", [planes, mirrored, nested])
def test_every_environment_shows_what_the_rules_give(observe):
    game = tug(observe)
    labels = game.view.labels

    def same(seen, state, agent):
        return all(map(np.array_equal, flat(seen), flat(observe(state, agent))))

    def flat(seen):
        return (
            [x for key in sorted(seen) for x in flat(seen[key])] if type(seen) is dict else [seen]
        )

    env = pickle.loads(pickle.dumps(lmmg_envs.parallel_env(game, observation="native")))
    for seed in range(5):
        seen, _ = env.reset(seed=seed)
        while env.agents:
            seen = env.step({"max_0": seed % 2, "min_0": 0})[0]
            for agent in AGENTS:
                assert seen[agent] in env.observation_space(agent)
                assert same(seen[agent], label(env), agent)
                assert data_equivalence(env.encode(*env.decode(seen[agent], agent)), seen[agent])
    alone = lmmg_envs.single_agent_env(game, player="min", observation="native")
    assert same(alone.reset(seed=0)[0], 0, "min_0")
    for options, agents in [({}, AGENTS * 3), ({"player": "min"}, ["min_0"] * 3)]:
        both = [
            lmmg_envs.vector_env(game, 3, observation=form, autoreset_mode="SameStep", **options)
            for form in ("native", "index")
        ]
        for envs in both:
            envs.reset(seed=0)
        ended = 0
        for _ in range(8):
            (seen, *_, infos), (indices, *_, plain) = (
                envs.step(np.zeros(len(agents), dtype=int)) for envs in both
            )
            assert seen in both[0].observation_space
            states = [both[1].decode(index).state for index in indices]
            assert data_equivalence(seen, both[0].encode(states, 0, agents))
            for slot in np.flatnonzero(infos.get("_final_obs", [])):
                state, ended = both[1].decode(plain["final_obs"][slot]).state, ended + 1
                assert same(infos["final_obs"][slot], labels[state], agents[slot])
        assert ended


def test_decode_tells_only_what_the_observation_does():
    env = lmmg_envs.parallel_env(tug(mirrored, horizon=2), observation="native")
    index = env.game.view.labels.index
    assert env.decode(mirrored(0, "max_0")) == (0, None, None)
    assert env.decode(mirrored(2, "min_0"), "min_0") == (index(2), 2, "min_0")
    assert env.decode(mirrored(1, "max_0"), "max_0") == (index(1), None, "max_0")
    assert env.encode(0, None, None).tolist() == [0]
    with pytest.raises(InputError, match=r"does not tell the state.*Say whose"):
        env.decode(mirrored(1, "max_0"))
    with pytest.raises(InputError, match="which agent"):
        env.encode(index(1), 0, None)
    with pytest.raises(InputError, match="not a native observation"):
        env.decode(np.array([0.5]))


def test_a_network_on_native_observations_is_its_table():
    game = tug(mirrored)

    def network(observations, masks):
        return (observations[:, 0] > 0).astype(int)

    table = lmmg_envs.policy_from_function(game, network, observation="native")
    labels = np.array(game.view.labels)
    by_hand = lmmg_envs.Policy(
        np.tile(np.eye(2)[(labels > 0) * 1], (4, 1, 1)),
        np.tile(np.eye(3)[(labels < 0) * 1], (4, 1, 1)),
    )
    gap = lmmg_envs.duality_gap(game, by_hand)
    assert lmmg_envs.duality_gap(game, table) == pytest.approx(gap)
    remembering = lmmg_envs.policy_with_memory(
        game, lambda o, m, kept: (network(o, m), kept + 1), np.zeros(1), observation="native"
    )
    assert lmmg_envs.duality_gap(game, remembering) == pytest.approx(gap)
    env = lmmg_envs.single_agent_env(game, opponent=network, observation="native")
    assert env.optimal_return == pytest.approx(lmmg_envs.best_response(game, by_hand, "max").value)


def test_learners_play_the_same_on_native_observations():
    game = tug(mirrored)
    gaps = [
        self_play(
            lmmg_envs.parallel_env(game, observation=form), NashUCRL(game.model), 20, game=game
        ).regret
        for form in ("box", "native")
    ]
    assert gaps[0] == gaps[1]


@pytest.mark.slow
def test_check_covers_the_native_form():
    game = tug(nested)
    for source in (game, lambda: lmmg_envs.parallel_env(tug(mirrored), observation="native")):
        report = lmmg_envs.check(source)
        assert report.ok, report


def test_a_longer_horizon_and_a_discount_keep_the_observations():
    for game in (tug(planes, horizon=1).with_horizon(5), lmmg_envs.load(tug(planes), discount=0.9)):
        env = lmmg_envs.env(game, observation="native")
        assert (env.encode(game.view.labels.index(2), 0, "min_0") == planes(2, "min_0")).all()


def test_a_buffer_that_is_filled_again_is_copied():
    buffer = np.zeros(1, dtype=np.int8)

    def reusing(state, agent):
        buffer[:] = mirrored(state, agent)
        return buffer

    assert tug(reusing) == tug(mirrored) != tug(planes)


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        (lambda s, agent: [abs(s)], "same in the states '1' and '-1'.*sees more"),
        (lambda s, agent: np.random.default_rng().random(2), "no noise"),
        (lambda s, agent: np.zeros(s + 3), "one shape"),
        (lambda s, agent: str(s), "arrays of numbers"),
        (lambda s, agent: np.array([s, np.nan]), "NaN"),
        (lambda s, agent: 2**60 + s, "past 2"),
        (lambda s, agent: {str(s): s}, "keys"),
        (3, "must be a function"),
    ],
)
def test_observations_that_would_give_a_wrong_number_are_refused(observe, message):
    with pytest.raises(InputError, match=message):
        tug(observe)


def test_what_has_no_native_form_says_so():
    with pytest.raises(InputError, match="no native observations"):
        lmmg_envs.env("soccer", observation="native")
    uneven = tug(lambda s, agent: [s] * (1 + AGENTS.index(agent)))
    assert lmmg_envs.env(uneven, observation="native").observation_space("min_0").shape == (2,)
    with pytest.raises(InputError, match="same spaces"):
        lmmg_envs.vector_env(uneven, 2, observation="native")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    table=arrays.arrays(
        st.sampled_from(["?", "u1", "i2", "f2", "f4", "f8"]),
        arrays.array_shapes(min_dims=0, max_dims=3, max_side=3).map(lambda shape: (5, *shape)),
        elements={"allow_nan": False, "allow_infinity": False},
    ),
    ending=st.sampled_from(["json", "npz"]),
)
def test_any_array_is_saved_and_loaded_whole(table, ending, tmp_path_factory):
    game = tug(lambda s, agent: {"any": table[s], "state": s})
    path = tmp_path_factory.mktemp("native") / f"tug.{ending}"
    lmmg_envs.save_game(game, path)
    env = lmmg_envs.env(path, observation="native")
    assert env.game == game
    seen = env.encode(np.arange(5), 0, "min_0")["any"]
    assert seen.dtype == table.dtype
    assert (seen == table[list(game.view.labels)]).all()


def test_the_kept_file_opens_and_a_damaged_one_is_refused(tmp_path):
    assert lmmg_envs.load(SAMPLE) == tug(nested)
    content, path = json.loads(SAMPLE.read_text()), tmp_path / "damaged.json"
    huge = {"Box": {"low": 0, "high": 1, "shape": [10**6] * 2, "dtype": "int8"}}
    for change, message in [
        ({"min_observations": None}, "min_observations must hold"),
        ({"max_observations": [[0.5] * 12] * 5}, "do not fit"),
        ({"interface": {"spaces": [huge, huge]}}, "wider"),
        ({"interface": {"spaces": [{"Text": {}}] * 2}}, "no kind of space"),
        ({"interface": [1]}, "interface"),
    ]:
        path.write_text(json.dumps(content | change))
        with pytest.raises(InputError, match=message):
            lmmg_envs.load(path)
    path.write_text(json.dumps(content | {"interface": None}))
    space = lmmg_envs.env(path, observation="native").observation_space("max_0")
    assert isinstance(space, spaces.Box)
