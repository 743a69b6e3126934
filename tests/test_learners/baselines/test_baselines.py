"""What every baseline must do: learn, play legally, and resume exactly."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from helpers.dense import DATA
from helpers.kept_learners import assert_holds_all_of
from helpers.notes import unpaid_rewards

import lmmg_envs
from learners import Learner, make_learner
from learners.catalogue import LEARNERS
from learners.experiments.play.self_play import self_play
from lmmg_envs import Game, InputError, Policy, duality_gap
from lmmg_envs.support import limits

BASELINES = [name for name in LEARNERS if name not in ("nash-ucrl", "certified")]
LEARNING = [name for name in BASELINES if name != "uniform"]
MODEL_BASED = ["greedy", "nash-vtr", "nash-vi", "vi-ulcb", "omni-vi"]
VARIANTS = [(name, {}) for name in BASELINES] + [(name, {"replan": "lazy"}) for name in MODEL_BASED]
FAST = "compiled" if importlib.util.find_spec("numba") else "cvxpy"
BACKENDS = sorted({"cvxpy", FAST})
SAMPLES = DATA / "baselines"
SMALL = {"states": 4, "actions": 2, "horizon": 3}


def dense_game(seed, *, unit=1.0, **options):
    random = np.random.default_rng(seed)
    kernels = random.dirichlet(np.full(4, 0.5), (3, 4, 2, 2))
    weights, rewards = random.dirichlet(np.ones(3), 3), random.uniform(-1, 1, (4, 2, 2))
    return Game.from_kernels(kernels, weights, unit * rewards, 3, **options)


def run(game, learner, episodes):
    return self_play(lmmg_envs.parallel_env(game), learner, episodes, game=game)


def share_of_uniform(game, name, backend):
    result = run(game, make_learner(name, game.model, backend=backend), 3000)
    return result.gap / duality_gap(game, Policy.uniform(game.model))


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNING)
def test_default_settings_learn_four_state_games(name):
    games = [lmmg_envs.load("random_mixture", seed=seed, **SMALL) for seed in (0, 1)]
    games += [lmmg_envs.load("tabular", **SMALL), dense_game(0), dense_game(1)]
    assert max(share_of_uniform(game, name, FAST) for game in games) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNING)
def test_the_default_back_end_learns_too(name):
    assert share_of_uniform(dense_game(2), name, "cvxpy") < 0.6


def test_uniform_regret_is_linear():
    game = dense_game(0)
    gap = duality_gap(game, Policy.uniform(game.model))
    result = run(game, make_learner("uniform", game.model), 20)
    assert (result.gap, result.regret) == pytest.approx((gap, 20 * gap))


def test_only_an_optimist_opens_the_lock():
    game = lmmg_envs.load("combination_lock")
    greedy, optimist = (
        run(game, make_learner(name, game.model, backend=FAST), 300).gap
        for name in ("greedy", "nash-vtr")
    )
    assert greedy >= 0.8 - 0.25 - 1e-9  # the value, less what walking away pays
    assert optimist < 0.1


@pytest.fixture(scope="module")
def varied_games():
    """Terminal states, turns, illegal actions, every feature family, a random start, H = 1."""
    names = ["combination_lock", "nim", "lower_bound", "low_rank", "tabular", "inspection"]
    games = [lmmg_envs.load(name) for name in names]
    ends_early = dense_game(3, initial_state=[0.5, 0.25, 0.25, 0], terminal=[3])
    return [*games, ends_early, lmmg_envs.load("random_mixture", horizon=1)]


@pytest.mark.slow
@unpaid_rewards
@pytest.mark.parametrize("name", BASELINES)
def test_every_kind_of_game_is_played_legally(name, varied_games):
    for game in varied_games:
        model = game.model
        learner = make_learner(name, model, backend=FAST)
        result = self_play(lmmg_envs.parallel_env(game, strict=True), learner, 40, game=game)
        for policy in (result.policy, learner.current.policy):
            for table, legal in ((policy.max, model.legal_max), (policy.min, model.legal_min)):
                assert table.min() >= 0
                assert np.allclose((table * legal).sum(axis=2), 1)
        assert not result.guaranteed
        assert (result.certificate is None) == (name not in MODEL_BASED or name == "greedy")


@pytest.mark.parametrize("name", LEARNING)
def test_results_are_in_the_units_of_the_game(name):
    small, large = (
        run(game, make_learner(name, game.model, backend=FAST), 50)
        for game in (dense_game(4, unit=4.0), dense_game(4, unit=4096.0))
    )
    assert large.regret == pytest.approx(1024 * small.regret)
    assert (large.certificate or 0) == pytest.approx(1024 * (small.certificate or 0))


def play(game, learner, first, last):
    """Episodes whose chance depends only on their number."""
    for episode in range(first, last):
        chance, state = np.random.default_rng(episode), 0
        learner.begin_episode()
        for step in range(game.model.horizon):
            a, b = learner.act(step, state)
            states, chances = game.transition(step, state, a, b)
            after = int(chance.choice(states, p=chances))
            learner.observe(step, state, a, b, game.model.rewards[step, state, a, b], after)
            state = after
    return learner


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("name", "settings"), VARIANTS)
def test_a_resumed_learner_equals_an_unbroken_one(name, settings, backend, tmp_path):
    game = lmmg_envs.load("low_rank", **SMALL) if name == "omni-vi" else dense_game(5)
    # Lazy replanning first skips a review after episode 100.
    stop, last = (103, 120) if settings else (17, 30)

    def fresh():
        return make_learner(name, game.model, seed=3, backend=backend, **settings)

    unbroken, copy = play(game, fresh(), 0, stop), fresh()
    copy.set_state(unbroken.get_state())
    unbroken.save(tmp_path / "learner.npz")
    expected = play(game, unbroken, stop, last).get_state()
    for resumed in (copy, LEARNERS[name].load(tmp_path / "learner.npz", game.model)):
        np.testing.assert_equal(play(game, resumed, stop, last).get_state(), expected)
        assert resumed.policy == unbroken.policy


@pytest.mark.slow
@pytest.mark.parametrize("name", BASELINES)
def test_a_kept_sample_loads_and_continues(name):
    """Each sample is `play(game, make_learner(name, game.model), 0, 20)`, as first saved."""
    game = lmmg_envs.load(SAMPLES / "game.json")
    learner = LEARNERS[name].load(SAMPLES / f"{name}.npz", game.model)
    assert_holds_all_of(learner, SAMPLES / f"{name}.npz")
    unbroken = play(game, LEARNERS[name](game.model, **learner.settings), 0, 40).get_state()
    for key, value in play(game, learner, 20, 40).get_state().items():
        if value.dtype == float:  # another machine may round differently
            np.testing.assert_allclose(value, unbroken[key], atol=1e-6, err_msg=key)
        else:
            np.testing.assert_array_equal(value, unbroken[key], err_msg=key)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("nash-vi", {"bonus_scale": -1}, "bonus_scale must be"),
        ("nash-vtr", {"bonus_scale": float("nan")}, "bonus_scale must be finite"),
        ("nash-q", {"delta": 1}, "delta must be"),
        ("vi-ulcb", {"replan": "never"}, "unknown replan"),
        ("minimax-q", {"exploration": 2}, "exploration must be"),
        ("v-learning", {"learning_rate": "fast"}, "learning_rate must be a number"),
        ("uniform", {"backend": "gpu"}, "unknown backend"),
        ("greedy", {"bonus_scale": 1}, "unknown setting of greedy"),
        ("nash_vi", {}, "Did you mean 'nash-vi'"),
    ],
)
def test_a_bad_setting_is_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        make_learner(name, dense_game(0).model, **settings)


@pytest.mark.parametrize("name", LEARNING)
def test_oversize_tables_are_refused(name, monkeypatch):
    model = dense_game(0).model
    monkeypatch.setattr(limits, "ENTRIES", 5 if name == "posterior" else 50)  # it keeps H × d
    with pytest.raises(InputError, match="too large"):
        make_learner(name, model)


def test_importing_the_learners_imports_no_solver():
    code = "import sys, learners; print({'cvxpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


OWN = """
from learners import Learner

class Unfinished(Learner):
    def plan(self):
        return self.current

class Mine(Unfinished):
    def learn(self, *transition):
        pass

class Seedless(Mine):
    def __init__(self, model):
        super().__init__(model)

class Orphan(Mine):
    def __init__(self, model, seed):
        pass

number = 3
"""


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    (tmp_path / "own_package").mkdir()
    (tmp_path / "own_package" / "mine.py").write_text(OWN)
    (tmp_path / "own_typo.py").write_text("def f(:\n")
    (tmp_path / "own_needy.py").write_text("\nimport absent_dependency\n")
    monkeypatch.chdir(tmp_path)
    yield
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


@pytest.mark.usefixtures("own_folder")
def test_a_learner_of_ones_own_is_found_in_the_current_folder():
    path, game = list(sys.path), dense_game(0)
    learner = make_learner("own_package.mine:Mine", game.model, seed=4)
    assert isinstance(learner, Learner)
    assert (learner.seed, run(game, learner, 3).episodes, sys.path) == (4, 3, path)


@pytest.mark.usefixtures("own_folder")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("own_absent.mine:Mine", "no module 'own_absent.mine'"),
        ("own_package/mine.py:Mine", "write mine:Mine"),
        ("own_package.mine:", "not of the form"),
        ("own_package.mine:Mien", "Choices: Unfinished, Mine"),
        ("own_package.mine:number", "must be a subclass"),
        ("own_package.mine:Unfinished", "must define learn"),
        ("own_package.mine:Seedless", "unexpected keyword argument 'seed'"),
        ("own_package.mine:Orphan", "must call super"),
        ("own_typo:Mine", "SyntaxError.*line 1"),
        ("own_needy:Mine", "absent_dependency.*own_needy.py, line 2"),
    ],
)
def test_a_mistake_in_ones_own_learner_is_named(name, message):
    with pytest.raises(InputError, match=message):
        make_learner(name, dense_game(0).model)
