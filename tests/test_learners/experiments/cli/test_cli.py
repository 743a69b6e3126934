import functools
import json
import subprocess
import sys

import pytest
from helpers import command
from helpers.dense import DATA, ROOT, VALUES
from helpers.notes import prints_notes

import lmmg_envs

BENCHMARK = str(DATA / "benchmark.json")


@pytest.fixture
def lmmg(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return functools.partial(command.lmmg, capsys)


def test_list(lmmg):
    listed = json.loads(lmmg("list", "--json")[1])
    assert [game["name"] for game in listed] == lmmg_envs.names()
    assert {game["name"]: game["turn_based"] for game in listed}["random_turn_based"]
    assert "soccer (simultaneous)" in lmmg("list")[1]


def test_solve_then_score(lmmg):
    status, out, _ = lmmg("solve", BENCHMARK, "--json", "--out", "nash.npz")
    expected = VALUES["benchmark"] | {"states": 10, "horizon": 5, "dimension": 4}
    assert status == 0
    assert {key: json.loads(out)[key] for key in expected} == pytest.approx(expected)
    scored = json.loads(lmmg("score", BENCHMARK, "nash.npz", "--json")[1])
    assert scored["gap"] == pytest.approx(0, abs=1e-12)
    assert "already exists" in lmmg("solve", BENCHMARK, "--out", "nash.npz")[2]
    assert lmmg("solve", BENCHMARK, "--out", "nash.npz", "--force")[0] == 0
    status, _, error = lmmg("score", "soccer", "nash.npz")
    assert status == 2
    assert "nash.npz: the policy's max has shape (5, 10, 3)" in error


@prints_notes
def test_parameters_and_notes(lmmg):
    weights = "weights=[0.333, 0.333, 0.333]"
    _, out, error = lmmg("solve", "random_mixture", "--set=dimension=3", "--set", weights, "--json")
    assert json.loads(out)["dimension"] == 3
    assert error == "Note: weights sums to 0.999 and was normalised\n"


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("solve socer", "Did you mean 'soccer'"),
        ("slove soccer", "Did you mean 'solve'"),
        ("solve soccer --set widht=3", "Did you mean 'width'"),
        ("solve soccer --set source=nim", "unknown parameter 'source'"),
        ("solve soccer --set width", "expected key=value"),
        ("solve soccer --set width=wide", "width must be a whole number"),
        ("solve soccer --set width=100000", "too large"),
        ("solve random_mixture --set states=1e9", "states must be from 1 to 5,000,000"),
        ("solve missing.json", "cannot read missing.json"),
        ("solve soccer --out no/such/folder.npz", "cannot write"),
        ("score soccer missing.npz", "cannot read missing.npz"),
    ],
)
def test_bad_input_exits_2_with_one_line(lmmg, args, message):
    status, out, error = lmmg(*args.split())
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


@pytest.mark.slow
@pytest.mark.parametrize("args", [["--help"], ["list"]])
def test_light_commands_import_nothing_heavy(args):
    code = (
        "import atexit, sys; from learners.experiments.cli import main;"
        "heavy = {'cvxpy', 'numba', 'matplotlib', 'dask', 'pyspiel', 'pytest', 'torch'};"
        f"atexit.register(lambda: print(heavy & sys.modules.keys())); main({args})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "set()"


@pytest.mark.slow
def test_the_selfplay_script_ends_below_a_fifth_of_the_uniform_gap():
    script = ROOT / "scripts" / "selfplay.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    uniform, learned = (
        float(line.split("gap ")[1].split(",")[0]) for line in done.stdout.splitlines()[:2]
    )
    assert learned < uniform / 5
