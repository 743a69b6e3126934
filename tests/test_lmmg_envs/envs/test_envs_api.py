"""PettingZoo's own checks, on every game and every form of observation."""

from functools import partial
from types import SimpleNamespace

import pettingzoo
import pytest
from helpers.env_cases import AGENTS, FORMS, awkward, built_in
from pettingzoo import test as checks
from pettingzoo.utils.conversions import aec_to_parallel, parallel_to_aec

import lmmg_envs
from lmmg_envs.registry import entry

# The checks give advice, such as to name agents player_0, as warnings.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")


def run_checks(game, **options):
    parallel = partial(lmmg_envs.parallel_env, game, **options)
    aec = partial(lmmg_envs.env, game, **options)
    checks.parallel_api_test(parallel(), num_cycles=50)
    checks.parallel_seed_test(parallel, num_cycles=50)
    checks.api_test(aec(), num_cycles=50)
    checks.seed_test(aec, num_cycles=50)
    checks.state_test(aec(), parallel())
    # Only api_test looks at whether observations lie in their space.
    checks.api_test(parallel_to_aec(parallel()), num_cycles=50)


@pytest.mark.parametrize("name", lmmg_envs.names())
def test_every_game_passes(name):
    run_checks(built_in(name))
    checks.render_test(partial(lmmg_envs.env, built_in(name)))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("turn_based", [False, True])
def test_every_form_passes(form, turn_based):
    run_checks(awkward(turn_based), observation=form)


def test_max_cycles_sets_the_horizon():
    makers = {
        name: partial(getattr(lmmg_envs, name), "random_mixture")
        for name in ("env", "parallel_env")
    }
    checks.max_cycles_test(SimpleNamespace(**makers))
    with pytest.raises(lmmg_envs.InputError, match="another name for horizon"):
        lmmg_envs.env("random_mixture", max_cycles=3, horizon=4)


def test_only_a_simultaneous_aec_environment_converts_to_parallel():
    checks.parallel_api_test(aec_to_parallel(lmmg_envs.env(awkward(False))), num_cycles=50)
    with pytest.raises(AssertionError, match="Converting"):
        aec_to_parallel(lmmg_envs.env(awkward(True)))


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="the registry came in PettingZoo 1.27")
@pytest.mark.parametrize(
    ("api", "kind"), [("parallel", pettingzoo.ParallelEnv), ("aec", pettingzoo.AECEnv)]
)
def test_the_registry_makes_a_game_with_parameters(api, kind):
    env = pettingzoo.make(api, entry("random_mixture").env_id, states=3, observation="index")
    assert isinstance(env, kind)
    assert env.possible_agents == list(AGENTS)
    assert env.unwrapped.game == lmmg_envs.load("random_mixture", states=3)
