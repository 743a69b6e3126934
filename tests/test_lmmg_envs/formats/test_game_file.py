import io
import json
import zipfile

import numpy as np
import pytest
from helpers.dense import DATA, FAMILIES, random_game
from helpers.notes import unpaid_rewards
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import InputError, InputNote

pytestmark = unpaid_rewards

THIRD = 1 / 3


def content(**changes):
    game = {
        "horizon": 2,
        "rewards": [[[0]], [[1]], [[-2]]],
        "kernels": [[[[[0, 1, 0]]]] * 3, [[[[THIRD] * 3]]] * 3],
        "weights": [0.25, 0.75],
    }
    return {key: value for key, value in (game | changes).items() if value is not None}


def kernels_with(row):
    kernels = json.loads(json.dumps(content()["kernels"]))
    kernels[1][2][0][0] = row
    return kernels


@pytest.fixture
def load(tmp_path):
    def write_and_load(**changes):
        path = tmp_path / "game.json"
        path.write_text(json.dumps(content(**changes)))
        return lmmg_envs.load(path)

    return write_and_load


def test_a_file_worked_by_hand(load):
    assert lmmg_envs.solve(load()).value == pytest.approx(0.25 * 1 + 0.75 * (1 - 2) / 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernels": kernels_with([0.5, 0.4, 0])}, r"kernels\[1\]\[2\]\[0\]\[0\] sums to 0.9"),
        ({"kernels": kernels_with([0.5, 0.49, 0])}, "sums to 0.99"),
        ({"kernels": kernels_with([0, 0, 0])}, r"kernels\[1\]\[2\]\[0\]\[0\] sums to 0"),
        ({"kernels": kernels_with([1.5, -0.5, 0])}, r"\[2\]\[0\]\[0\]\[1\] is -0.5, a negative"),
        ({"kernels": kernels_with([0.5, 0.5])}, r"kernels\[1\]\[2\]\[0\]\[0\] has length 2"),
        ({"kernels": kernels_with([1, None, 0])}, r"\[0\]\[0\]\[1\] is None"),
        ({"kernels": kernels_with([1, "0", 0])}, r"\[0\]\[0\]\[1\] is '0'"),
        ({"kernels": np.zeros((2, 3, 1, 1, 3)).tolist()}, "state 0, actions .* sum to 0"),
        ({"rewards": [[[0]], [[float("nan")]], [[0]]]}, r"rewards\[1\]\[0\]\[0\] is nan"),
        ({"rewards": [[[0]], [[1e300]], [[0]]]}, r"rewards\[1\]\[0\]\[0\] is past the limit"),
        ({"rewards": [[[0]], [[1]]]}, r"rewards has shape \(2, 1, 1\)"),
        ({"weights": [0.5, 0.6]}, "weights sums to 1.1"),
        ({"weights": [[1, 0]] * 3}, r"weights has shape \(3, 2\)"),
        ({"weights": None}, "'weights' is missing"),
        ({"wieghts": [1, 0]}, "unknown key 'wieghts'. Did you mean 'weights'"),
        ({"bound": 2}, "'bound' does not go with 'kernels'"),
        ({"transitions": [1]}, "found kernels and transitions"),
        ({"format": 99, "novelty": 1}, "format is 99"),
        ({"horizon": 0}, "horizon must be from 1 to 10,000"),
        ({"horizon": 10**12}, "horizon must be from 1 to 10,000"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"initial_state": 3}, "initial_state is 3"),
        ({"initial_state": [1, 1, 0]}, "initial_state sums to 2"),
        ({"terminal": [0]}, "state 0, which is terminal"),
        ({"terminal": [0, 0, 1]}, "not a mask"),
        ({"legal_max": [[1], [0], [1]]}, r"legal_max\[1\] has no legal action"),
        ({"state_names": ["a", "b", 3]}, r"state_names\[2\]"),
        ({"kernels": None, "sparse_kernels": [[0, 0, 0, 0, 3, 1]]}, r"sparse_kernels\[0\]\[4\]"),
    ],
)
def test_bad_content_is_named(load, changes, message):
    with pytest.raises(InputError, match=f"game.json: .*{message}"):
        load(**changes)


@pytest.mark.parametrize("third", [0.333, 0.33])
def test_rounded_probabilities_are_normalised_with_a_note(load, third):
    with pytest.warns(InputNote, match=r"kernels\[1\]\[2\]\[0\]\[0\] sums to 0.99"):
        game = load(kernels=kernels_with([third] * 3))
    assert game.transition(0, 2, 0, 0)[1] == pytest.approx([0.25, 0.5, 0.25], abs=1e-15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_files_read_the_same_however_they_were_saved(load, tmp_path, encoding):
    names = ["café", "b", "c"]
    text = json.dumps(content(state_names=names), indent=1, ensure_ascii=False)
    (tmp_path / "OTHER.JSON").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert lmmg_envs.load(str(tmp_path / "OTHER.JSON")) == load(state_names=names)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.json", b"", "empty"),
        ("a.json", b'{"horizon": 1,\n}', "line 2"),
        ("a.json", b'{"horizon": 1, "horizon": 2}', "'horizon' appears twice"),
        ("a.json", b"[1]", "one object"),
        ("a.json", b"[" * 200_000, "not valid JSON"),
        ("a.npz", b"{}", "not an .npz"),
        ("a.npz", b"PK\x03\x04 cut short", "damaged"),
    ],
    ids=range(7),
)
def test_damaged_files(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        lmmg_envs.load(tmp_path / name)


def test_npz_has_the_same_keys_and_is_never_unpickled(load, tmp_path):
    np.savez(tmp_path / "game.npz", **content())
    assert lmmg_envs.load(tmp_path / "game.npz") == load()
    np.savez(tmp_path / "game.npz", **content(weights=np.array([{}], dtype=object)))
    with pytest.raises(InputError, match="weights holds pickled objects"):
        lmmg_envs.load(tmp_path / "game.npz")


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, description)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("kernels.npy", header.getvalue())
    with pytest.raises(InputError, match="too large: kernels"):
        lmmg_envs.load(tmp_path / "huge.npz")


@given(st.integers(0, 10**6), st.sampled_from(FAMILIES), st.sampled_from([".json", ".npz"]))
def test_any_game_loads_back_equal(tmp_path_factory, seed, family, suffix):
    game, _ = random_game(seed, family)
    path = tmp_path_factory.mktemp("games") / f"game{suffix}"
    lmmg_envs.save_game(game, path)
    loaded = lmmg_envs.load(path)
    assert loaded == game
    assert loaded != random_game(seed + 1, family)[0]
    assert lmmg_envs.solve(loaded).value == lmmg_envs.solve(game).value


KEPT = json.loads((DATA / "games-format-1" / "values.json").read_text())


@pytest.mark.parametrize("name", KEPT)
def test_kept_files_open_with_their_values(name):
    game = lmmg_envs.load(DATA / "games-format-1" / name)
    assert lmmg_envs.solve(game).value == pytest.approx(KEPT[name]["value"], abs=1e-7)
    # Run folders and saved learners store fingerprints.
    assert game.fingerprint == KEPT[name]["fingerprint"]


def test_any_source_takes_a_horizon_and_weights(load):
    game = load()
    assert lmmg_envs.solve(lmmg_envs.load(game, horizon=4, weights=[1, 0])).value == 3
    with pytest.raises(InputError, match="weights for 2 steps only"):
        lmmg_envs.load(load(weights=[[1, 0], [0, 1]]), horizon=3)
    with pytest.raises(InputError, match="Did you mean 'horizon'"):
        lmmg_envs.load(game, horizn=3)
