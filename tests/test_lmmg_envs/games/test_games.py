"""What holds for every built-in game, and for the catalogue that describes them."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from helpers.measure import measurement
from helpers.notes import equal_returns

import lmmg_envs
from lmmg_envs import InputError, load
from lmmg_envs.games import BUILT_IN
from lmmg_envs.registry import entry

CATALOGUE = vars(measurement("catalogue"))
RANDOM_MODELS = {"low_rank", "random_mixture", "random_turn_based", "tabular"}
PICTURED = {"combination_lock", "nim", "pursuit", "river_swim", "soccer"}
SIZES = {"states", "actions", "dimension", "horizon", "width", "height", "periods", "dials"}
SIZES |= {"inspections", "target", "faces"}

every_game = pytest.mark.parametrize("name", BUILT_IN)


def test_the_catalogue_is_current():
    page = CATALOGUE["PAGE"].read_text(encoding="utf-8")
    assert page == CATALOGUE["catalogue"](), "run python scripts/measure catalogue"


@pytest.mark.parametrize(
    ("name", "guess"),
    [("nim", [1 / 3] * 3), ("low_rank", [0.5] * 6), ("tabular", [0.25] * 64)],
)
def test_the_fixed_guess_is_the_centre_of_the_family(name, guess):
    assert CATALOGUE["fixed_guess"](load(name)).weights[0] == pytest.approx(guess)


@every_game
def test_the_hidden_weights_matter(name):
    gaps = [CATALOGUE["guess_gap"](load(name, seed=seed)) for seed in range(5)]
    assert gaps[0] > 0.2
    assert np.median(gaps) > 0.2
    assert min(gaps) > 0.05


@every_game
def test_the_seed_draws_the_instance(name):
    assert load(name, seed=1) == load(name, seed=1)
    assert load(name, seed=1) != load(name, seed=0)
    assert load(name, seed=1).model.bound == pytest.approx(load(name).model.bound, rel=1e-3)


@pytest.mark.parametrize("name", sorted(BUILT_IN.keys() - RANDOM_MODELS))
def test_the_model_tells_nothing_of_the_weights(name):
    model = load(name).model
    assert load(name, seed=1).model == model
    if "noise" in entry(name).defaults:
        assert load(name, noise=0).model == load(name, noise=1).model == model


@every_game
def test_the_papers_normalisation_holds(name):
    game = load(name)
    features, states = game.model.features, np.arange(game.model.num_states)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (5, len(states)))
    for values in (np.ones(len(states)), *signs):
        assert np.linalg.norm(features.phi_v(values, states), axis=-1).max() <= 1 + 1e-12
    assert np.linalg.norm(game.theta, axis=1).max() <= game.model.bound * (1 + 1e-12)


@every_game
def test_it_is_listed_as_it_is(name):
    model = load(name).model
    assert entry(name).turn_based == model.turn_based
    assert not any(action.isdigit() for action in (*model.max_actions, *model.min_actions))


@equal_returns
@every_game
def test_max_cycles_sets_the_horizon_or_truncates_a_game_that_has_none(name):
    endless = load(name).model.horizon is None
    for cycles in (2, 4, 13):
        env = lmmg_envs.parallel_env(name, max_cycles=cycles)
        assert (env.game.model.horizon, env.max_cycles) == (None if endless else cycles, cycles)


@every_game
def test_every_state_can_be_shown_after_pickling(name):
    game = pickle.loads(pickle.dumps(load(name)))
    view = game.view
    labels = [view.label(state) for state in range(game.model.num_states)]
    if name not in RANDOM_MODELS:
        assert len({view.text(label) for label in labels}) == len(labels)
    assert (view.picture is not None) == (name in PICTURED)
    if view.picture is not None:
        some = {*labels[:8], *(label for label in labels if isinstance(label, str))}
        pictures = [view.picture(label) for label in some]
        assert {(p.shape[2], p.dtype.name) for p in pictures} == {(3, "uint8")}
        assert len({picture.shape for picture in pictures}) == 1
        assert len({picture.tobytes() for picture in pictures}) == len(some)


@every_game
def test_every_parameter_is_checked(name):
    for parameter in entry(name).defaults:
        for value in ("many", -3, float("nan"), [[]]):
            with pytest.raises(InputError, match=parameter):
                load(name, **{parameter: value})


@pytest.mark.parametrize(
    ("name", "params"),
    [
        *(
            (name, {key: 10**9})
            for name in BUILT_IN
            for key in sorted(SIZES & entry(name).defaults.keys())
        ),
        ("tabular", {"states": 10**4}),
        ("tabular", {"states": 300, "horizon": 1000, "stationary": False}),
        ("low_rank", {"states": 10**6, "actions": 10}),
        ("poisson_jump", {"horizon": 10**4, "rate": 1000, "actions": 4000}),
        ("poisson_jump", {"horizon": 1000}),
        ("lower_bound", {"dimension": 13, "horizon": 10**4, "episodes": 10**9}),
        ("nim", {"piles": [20] * 5}),
        ("pig", {"target": 100}),
        ("pursuit", {"width": 30, "height": 30}),
        ("soccer", {"width": 30, "height": 30}),
    ],
    ids=str,
)
def test_oversize_is_refused_before_allocating(name, params):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"too large|must be from"):
            load(name, **params)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_low_rank_builds_a_million_states_without_copying_its_tables():
    tracemalloc.start()
    try:
        model = load("low_rank", states=10**6).model
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * model.features.mu.nbytes
    assert len(model.unrolled.states) <= 1 + entry("low_rank").defaults["landings"]


def test_no_game_needs_pillow_until_it_is_drawn():
    code = (
        "import sys, lmmg_envs; [lmmg_envs.load(name) for name in lmmg_envs.names()];"
        "sys.exit('PIL' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
