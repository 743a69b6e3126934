"""The environments of an Ensemble."""

import copy
import pickle

import numpy as np
import pytest
from helpers.ensemble_cases import CASES, case, refuted
from helpers.env_cases import AGENTS

import learners
import lmmg_envs
from learners.experiments import Agent, play_against, self_play
from learners.experiments.play.collect import collect
from lmmg_envs import Ensemble, InputError, InputNote
from lmmg_envs.conformance import rules, sampling
from lmmg_envs.conformance.runner import run_one
from lmmg_envs.conformance.subject import subject_of
from lmmg_envs.envs import sampler
from lmmg_envs.envs.parallel import ParallelGameEnv

MAX, MIN = AGENTS
SINGLE = (lmmg_envs.parallel_env, lmmg_envs.env, lmmg_envs.single_agent_env)


def signposts(count=6, horizon=2):
    """Member k always goes to state k, so that play itself tells the member."""
    kernels = np.broadcast_to(np.eye(count)[:, None, None, None], (count, count, 2, 2, count))
    rewards = np.random.default_rng(0).random((count, 2, 2))
    game = lmmg_envs.Game.from_kernels(kernels, np.eye(count)[0], rewards, horizon)
    return Ensemble(game, np.eye(count))


def begun(env, **arguments):
    """The max agent's first observation and info, in any environment of one game."""
    result = env.reset(**arguments)
    if result is None:
        return env.observe(MAX), env.infos[MAX]
    return (result[0][MAX], result[1][MAX]) if MAX in result[1] else result


def members_of(env, count, **arguments):
    return [begun(env, **arguments)[1]["member"] for _ in range(count)]


def sampled(ensemble, games=300, steps=10):
    """Members and moves of uniform legal play in a vector environment."""
    envs, random = lmmg_envs.vector_env(ensemble, games), np.random.default_rng(0)
    _, infos = envs.reset(seed=0)
    batch, rows = envs._batch, []
    for _ in range(steps):
        before, playing = (batch.steps.copy(), batch.states.copy()), ~batch.over
        actions = (random.random(infos["action_mask"].shape) * infos["action_mask"]).argmax(axis=1)
        _, rewards, _, _, infos = envs.step(actions)
        columns = (infos["member"][::2], *before, actions[::2], actions[1::2], batch.states)
        rows.append(np.column_stack([*columns, rewards[::2]])[playing])
    rows = np.vstack(rows)
    return rows[:, 0], rows[:, 1:]


def assert_each_member_is_played(ensemble):
    members, moves = sampled(ensemble)

    def passes(game, own):
        return not refuted(game, own[own[:, 0] == 0, 1].astype(int), own)

    assert all(passes(game, moves[members == k]) for k, game in enumerate(ensemble))
    assert not all(passes(game, moves[members == (k + 1) % 3]) for k, game in enumerate(ensemble))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_game_of_a_batch_follows_its_own_member(name):
    assert_each_member_is_played(case(name))


def test_so_it_does_when_chances_are_mixed_as_it_goes(monkeypatch):
    monkeypatch.setattr(sampler, "_TABLE_ENTRIES", 200)
    assert_each_member_is_played(Ensemble(case("signed")[0], [[1, -0.8], [1, 0], [1, 0.8]]))


@pytest.mark.parametrize("name", CASES)
def test_an_episode_is_that_of_its_member_under_the_same_seed(name):
    """So the draw of a member takes nothing from the stream of chance."""
    ensemble = case(name)
    env = lmmg_envs.parallel_env(ensemble, observation="index", max_cycles=ensemble.model.horizon)
    for seed in range(6):
        first, infos = env.reset(seed=seed)
        plain = lmmg_envs.parallel_env(ensemble[infos[MIN]["member"]], observation="index")
        assert plain.reset(seed=seed)[0] == first
        for step in range(8):
            actions = {MAX: step % 2, MIN: 1} if env.agents else {}
            assert env.step(actions)[:4] == plain.step(actions)[:4]


@pytest.mark.parametrize("make", SINGLE)
def test_a_reset_draws_chooses_or_keeps_the_member(make):
    env = make(signposts(), show_weights=True)
    begun(env, seed=0)
    drawn = members_of(env, 600)
    assert np.abs(np.bincount(drawn) - 100).max() < 4 * np.sqrt(100 * 5 / 6)
    begun(env, seed=0)
    assert members_of(env, 600) == drawn
    observation, info = begun(env, options={"member": 4})
    assert (info["member"], observation[-6:].tolist()) == (4, [0, 0, 0, 0, 1, 0])
    assert members_of(env, 5, options={"member": "keep"}) == [4] * 5
    for wrong in (6, -1, 0.5, "same", True, [1, 2]):
        with pytest.raises(InputError, match="member"):
            env.reset(options={"member": wrong})
    with pytest.warns(InputNote, match="ignores 'member'"):
        make(signposts()[0]).reset(options={"member": 0})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_member_stays_for_so_many_episodes_of_a_batch(mode):
    envs = lmmg_envs.vector_env(
        signposts(horizon=1), 40, autoreset_mode=mode, show_weights=True, episodes_per_member=3
    )
    chosen, ended = np.arange(40) % 6, []
    envs.reset(seed=0, options={"member": chosen})
    while len(ended) < 9:
        observations, _, over, _, infos = envs.step(np.zeros(80, dtype=int))
        assert observations in envs.observation_space
        assert (observations[:, -6:].argmax(axis=1) == infos["member"]).all()
        if over.all():
            last, members = infos.get("final_obs", observations), infos.get("final_info", infos)
            assert [envs.decode(each).state for each in last] == members["member"].tolist()
            assert [each[-6:].argmax() for each in last] == members["member"].tolist()
            ended.append(members["member"][::2])
    spells = np.reshape(ended, (3, 3, 40))
    assert (spells[0] == chosen).all()
    assert (spells == spells[:, :1]).all()
    assert (spells[1] != spells[2]).mean() > 0.5


@pytest.mark.parametrize("entries", [0, 10**6])
@pytest.mark.parametrize("form", ["box", "dict", "coordinates"])
def test_a_batch_shows_the_weights_after_its_plain_observations(form, entries, monkeypatch):
    monkeypatch.setattr("lmmg_envs.envs.observations._TABLE_ENTRIES", entries)
    ensemble, last = case("mixture"), []
    for show in (True, False):
        envs = lmmg_envs.vector_env(ensemble, 9, observation=form, show_weights=show)
        envs.reset(seed=0)
        seen, *_, infos = envs.step(np.arange(18) % 5)
        last.append(seen["observation"] if form == "dict" else seen)
    due = np.hstack([last[1], ensemble.shown_weights[infos["member"]]])
    np.testing.assert_array_equal(last[0], due)


def test_a_masked_reset_changes_only_those_games_members():
    envs = lmmg_envs.vector_env(signposts(), 3)
    envs.reset(options={"member": [1, 1, 2, 2, 3, 3]})
    mask = np.repeat([False, True, False], 2)
    assert envs.reset(options={"reset_mask": mask, "member": 5})[1]["member"][::2].tolist() == [
        1,
        5,
        3,
    ]
    with pytest.raises(InputError, match="same for both slots"):
        envs.reset(options={"member": [0, 1, 2, 2, 3, 3]})


@pytest.mark.parametrize("form", ["box", "dict", "coordinates"])
@pytest.mark.parametrize("name", ["by step", "signed", "named"])
def test_weights_are_hidden_unless_asked_for(name, form):
    ensemble = case(name)
    plain, hidden, shown = (
        lmmg_envs.parallel_env(source, observation=form, show_weights=show)
        for source, show in ((ensemble[0], False), (ensemble, False), (ensemble, True))
    )
    assert hidden.observation_space(MIN) == plain.observation_space(MIN)
    without, seen = (env.reset(seed=1, options={"member": 2})[0][MIN] for env in (hidden, shown))
    assert seen in shown.observation_space(MIN)
    assert shown.state() in shown.state_space
    assert shown.decode(seen) == hidden.decode(without)
    np.testing.assert_equal(shown.encode(*shown.decode(seen), member=2), seen)
    if form == "dict":
        without, seen = without["observation"], seen["observation"]
    assert seen.tolist() == [*without, *ensemble.shown_weights[2]]
    with pytest.raises(InputError, match="needs member="):
        shown.encode(0, 0, MAX)


def test_native_observations_serve_while_the_weights_are_hidden():
    game = lmmg_envs.from_function(
        lambda s, a, b: [0, 1],
        lambda s, a, b: s,
        start=0,
        actions=(["x"], ["y"]),
        weights=[0.5, 0.5],
        horizon=2,
        observe=lambda s, agent: np.array([7 * s]),
    )
    ensemble = Ensemble(game, np.eye(2))
    env = lmmg_envs.parallel_env(ensemble, observation="native")
    env.reset(options={"member": 1})
    assert env.step({MAX: 0, MIN: 0})[0][MAX].tolist() == [7]
    with pytest.raises(InputError, match="'native' has no room"):
        lmmg_envs.parallel_env(ensemble, observation="native", show_weights=True)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_finishes_its_episode_and_then_draws_its_own_members(duplicate):
    env = lmmg_envs.parallel_env(signposts(), show_weights=True)
    env.reset(seed=0, options={"member": 3})
    twin = duplicate(env)
    assert twin.decode(twin.step({MAX: 0, MIN: 0})[0][MAX]).state == 3
    assert members_of(twin, 30) != members_of(env, 30)


def test_an_assigned_generator_decides_the_members_too():
    runs = []
    for seed in (5, 5, 6):
        env = lmmg_envs.single_agent_env(signposts())
        env.np_random = np.random.default_rng(seed)
        runs.append(members_of(env, 30))
    assert runs[0] == runs[1] != runs[2]


def test_an_opponent_that_is_a_function_sees_its_own_games_weights():
    ensemble = signposts(horizon=1)

    def by_parity(observations, masks):
        return observations[:, -6:].argmax(axis=1) % 2

    options = {"opponent": by_parity, "show_weights": True}
    envs = lmmg_envs.vector_env(ensemble, 30, **options)
    members = envs.reset(seed=0)[1]["member"]
    due = ensemble.model.rewards[0, 0, 1]
    assert (envs.step(np.ones(30, dtype=int))[1] == due[members % 2]).all()
    env = lmmg_envs.single_agent_env(ensemble, **options)
    env.reset(options={"member": 3})
    assert env.step(1)[1] == due[1]
    with pytest.raises(InputError, match="no one policy"):
        _ = env.opponent


def test_what_assumes_fixed_weights_refuses_by_name(tmp_path):
    ensemble, log = signposts(), tmp_path / "log.csv"
    env, model = lmmg_envs.parallel_env(ensemble), ensemble.model
    side = learners.make_learner("nash-ucrl", model, side="min")
    for refused in [
        *(lambda make=make: lmmg_envs.record(make(ensemble), log) for make in SINGLE),
        lambda: lmmg_envs.record(lmmg_envs.vector_env(ensemble, 2), log),
        lambda: collect(ensemble, ("uniform", "uniform"), 1, log),
        lambda: self_play(env, learners.NashUCRL(model), 1),
        lambda: self_play(env, learners.NashUCRL(model), 1, state_of=lambda observation: 0),
        lambda: play_against(env, side, "uniform", 1),
        lambda: Agent(side, env),
        lambda: learners.experiments.train(ensemble, out=tmp_path / "run"),
        lambda: lmmg_envs.duality_gap(env.game, lmmg_envs.Policy.uniform(model)),
        lambda: lmmg_envs.single_agent_env(ensemble, opponent="nash"),
        lambda: lmmg_envs.single_agent_env(ensemble, opponent=side),
        lambda: lmmg_envs.single_agent_env(ensemble).optimal_return,
        lambda: lmmg_envs.parallel_env(ensemble, weights=np.eye(6)[0]),
        lambda: lmmg_envs.parallel_env(ensemble[0], show_weights=True),
        lambda: lmmg_envs.vector_env(ensemble[0], 2, episodes_per_member=2),
    ]:
        with pytest.raises(InputError, match="Ensemble"):
            refused()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_check_passes_an_ensemble_and_catches_play_of_another_member():
    ensemble = case("by step")
    report = lmmg_envs.check(ensemble)
    assert report.ok, report
    assert str(report).endswith(" 0 skipped")

    class Mislabelled(ParallelGameEnv):
        def reset(self, seed=None, options=None):
            observations, infos = super().reset(seed, options)
            return observations, {agent: info | {"member": 0} for agent, info in infos.items()}

    with subject_of(lambda: Mislabelled(ensemble, show_weights=True), {}, 0) as subject:
        assert run_one(rules.rules, subject).status == "passed"
        assert run_one(sampling.transitions, subject).status == "failed"
