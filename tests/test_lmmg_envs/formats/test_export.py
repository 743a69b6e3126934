import functools
import json

import numpy as np
import pytest
from helpers.command import lmmg

import lmmg_envs
from lmmg_envs.games import BUILT_IN


@pytest.fixture
def export(capsys):
    return functools.partial(lmmg, capsys, "export")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".json", ".npz"])
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_game_loads_back_equal(name, suffix, tmp_path, export):
    path = tmp_path / f"game{suffix}"
    assert export(name, path, "--set", "seed=3").status == 0
    original, loaded = lmmg_envs.load(name, seed=3), lmmg_envs.load(path)
    assert loaded == original
    assert loaded != lmmg_envs.load(name, seed=4)
    # Equality rests on a fingerprint, so compare what follows from the numbers too.
    assert type(loaded.model.features) is type(original.model.features)
    assert loaded.model.bound == original.model.bound
    np.testing.assert_array_equal(loaded.theta, original.theta)
    assert lmmg_envs.solve(loaded).value == lmmg_envs.solve(original).value


def test_a_file_is_replaced_only_by_force(tmp_path, export):
    path = tmp_path / "game.json"
    path.write_text("my notes")
    status, _, err = export("nim", path)
    assert status == 2
    assert "--force" in err
    assert export("nim", path, "--force", "--set", "noise=2").status == 2
    assert path.read_text() == "my notes"
    assert export("nim", path, "--force").status == 0
    assert lmmg_envs.load(path) == lmmg_envs.load("nim")


def test_it_converts_a_file_and_reports_in_json(tmp_path, export):
    text, binary = tmp_path / "a.json", tmp_path / "b.NPZ"
    export("big_match", text)
    status, out, _ = export(text, binary, "--json")
    assert status == 0
    assert json.loads(out) == {
        "file": str(binary),
        "bytes": binary.stat().st_size,
    }
    assert lmmg_envs.load(binary) == lmmg_envs.load("big_match")


@pytest.mark.parametrize(
    ("game", "file", "message"),
    [
        ("nim", "game.txt", "unknown file ending"),
        ("nimm", "game.json", "Did you mean 'nim'"),
        ("nim", "missing/game.json", "cannot write"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(game, file, message, tmp_path, export):
    status, _, err = export(game, tmp_path / file)
    assert status == 2
    assert message in err
    assert not list(tmp_path.iterdir())
