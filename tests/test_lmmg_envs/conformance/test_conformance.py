"""The conformance kit as users call it: on games, on their own environments, from the shell."""

import json
import subprocess
import sys

import numpy as np
import pytest
from helpers.broken_envs import Pennies, RewardsLeak
from helpers.command import lmmg

import lmmg_envs
from lmmg_envs import InputError, check
from lmmg_envs.games import BUILT_IN

MODEL_CHECKS = {"rules", "apis_agree", "kernels", "feature_norm", "theta_norm", "transitions"}


def skipped(report):
    return {result.name for result in report.results if result.status == "skipped"}


def python(code, *flags):
    script = f"import sys; sys.path[:0] = {sys.path!r}\n{code}"
    done = subprocess.run([sys.executable, *flags, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(BUILT_IN))
def test_every_registered_game_passes_with_no_warning(name):
    report = check(name)
    assert report.ok, report
    assert report.warnings == ()
    assert skipped(report) <= {"max_cycles"}


def test_wide_kernels_get_fewer_steps_and_the_report_says_so():
    report = check("low_rank", states=2_000, landings=1_000, dimension=100, horizon=2)
    assert report.ok, report
    assert report["transitions"].detail.startswith("500 draws")


def test_an_environment_without_a_model_skips_the_model_checks():
    report = check(Pennies)
    assert report.ok, report
    assert report.warnings == ()
    assert skipped(report) == MODEL_CHECKS
    assert "needs a model" in report["kernels"].detail


class Bare(Pennies):
    """No mask, state, rendering or max_cycles."""

    metadata = {"name": "bare"}  # noqa: RUF012

    def __init__(self):
        super().__init__()
        del self.state_space

    def info(self):
        return {}


def test_what_an_environment_lacks_is_skipped_and_not_passed():
    report = check(Bare)
    assert report.ok, report
    lacking = {"state", "render", "max_cycles", "episode_length", "masks"}
    assert skipped(report) == MODEL_CHECKS | lacking


class SuddenDeath(Pennies):
    def step(self, actions):
        results = super().step(actions)
        if self.stake < 0.5:
            self.agents = []
            results[2].update(self.each(lambda: True))
        return results


def test_an_early_ending_is_no_fault():
    report = check(SuddenDeath)
    assert report.ok, report
    assert skipped(report) == MODEL_CHECKS | {"max_cycles"}


def test_a_failing_report_names_the_fault_and_is_repeatable():
    report = check(RewardsLeak, check_seed=3)
    assert not report
    assert [result.name for result in report.failures] == ["zero_sum"]
    assert "1 failed (zero_sum)" in repr(report).splitlines()[0]
    assert "do not sum to zero" in repr(report)
    assert report == check(RewardsLeak, check_seed=3)


def test_warnings_are_reported_and_do_not_fail():
    class Blank(Bare):
        def observe(self):
            return np.zeros(2, np.float32)

    report = check(Blank)
    assert report["aec_api"].status == "passed"
    assert "all zeros" in report["aec_api"].warnings[0]


def test_the_command_finds_a_module_in_the_current_folder(tmp_path, monkeypatch, capsys):
    (tmp_path / "my_pennies.py").write_text(
        "from helpers.broken_envs import *\nprint('noise')\n"
        "def make(leak=False):\n    return RewardsLeak() if leak else Pennies()\n"
    )
    monkeypatch.chdir(tmp_path)
    path = list(sys.path)
    status, out, _ = lmmg(capsys, "check", "my_pennies:make", "--json")
    assert (status, json.loads(out)["ok"]) == (0, True)
    status, out, _ = lmmg(capsys, "check", "my_pennies:make", "--set", "leak=true")
    assert status == 1
    assert "FAILED   zero_sum" in out
    assert sys.path == path


def test_an_existing_path_with_a_colon_is_a_game_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lmmg_envs.save_game(lmmg_envs.load("big_match"), "game.json")
    (tmp_path / "game.json").rename("run:one")
    assert check("run:one")["transitions"].status == "passed"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("no_such_module:make", "cannot import no_such_module"),
        ("json:nothing", "has no nothing"),
        ("json:__name__", "must be a function or a class"),
        ("builtins:dict", "must return a PettingZoo ParallelEnv"),
        ("json:loads", "raised TypeError"),
        ("folder/my_env.py:make", "package.module:factory"),
        ("socer", "Did you mean 'soccer'"),
        (Pennies(), "give the function that makes one"),
    ],
)
def test_bad_sources_are_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        check(source)


def test_three_players_are_refused():
    def crowd():
        env = Pennies()
        env.possible_agents.append("third_0")
        return env

    with pytest.raises(InputError, match="two possible_agents"):
        check(crowd)


def test_importing_the_package_loads_nothing_heavy():
    heavy = ("cvxpy", "numba", "matplotlib", "pytest", "pyspiel")
    assert python(f"import lmmg_envs; print([m for m in {heavy} if m in sys.modules])") == "[]\n"


@pytest.mark.slow
def test_pettingzoo_tests_still_bite_under_optimisation_and_without_pytest():
    code = (
        "sys.modules['pytest'] = sys.modules['pygame'] = None\n"
        "import lmmg_envs\nfrom helpers import broken_envs\n"
        "report = lmmg_envs.check(broken_envs.NewSpaceEachTime)\n"
        "print(report['parallel_api'].detail, report['parallel_seed'].status)"
    )
    out = python(code, "-O")
    assert out.startswith("AssertionError: observation_space should return the exact same")
    assert out.endswith(" passed\n")
