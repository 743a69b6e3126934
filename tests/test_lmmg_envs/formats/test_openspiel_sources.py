"""OpenSpiel games given as objects, and loaded from several threads."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lmmg_envs import InputError, load, parallel_env, save_game, solve

pyspiel = pytest.importorskip("pyspiel")


def test_a_game_object_stands_for_its_string():
    string = "nim(pile_sizes=1;2)"
    game = parallel_env(pyspiel.load_game(string), tremble=0.2).game
    assert (game, game.name) == (load(f"openspiel:{string}", tremble=0.2), f"openspiel:{string}")
    with pytest.raises(InputError, match=r"kuhn_poker.*imperfect information"):
        load(pyspiel.load_game("kuhn_poker"))


def test_a_game_object_needs_no_string():
    matrix = pyspiel.create_matrix_game([[3, -1], [-1, 1]], [[-3, 1], [1, -1]])
    assert solve(load(matrix)).value == pytest.approx(1 / 3)


def test_threads_leave_standard_error_as_it_was(monkeypatch, capfd):
    load_game = pyspiel.load_game

    def slowly(string):  # the first to begin is the first to end
        time.sleep(0.1)
        return load_game(string)

    monkeypatch.setattr(pyspiel, "load_game", slowly)
    with ThreadPoolExecutor(2) as pool:
        games = list(pool.map(load, ["openspiel:matrix_rps", "openspiel:matrix_mp"]))
    os.write(2, b"still here")
    assert [game.model.num_actions for game in games] == [(3, 3), (2, 2)]
    assert capfd.readouterr().err == "still here"


def test_a_gambit_tree_becomes_a_table_and_a_missing_file_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "openspiel:efg_game(filename=duel.efg)"
    with pytest.raises(InputError, match=r"there is no file 'duel\.efg'"):
        load(source)
    (tmp_path / "duel.efg").write_text("""EFG 2 R "Duel" { "A" "B" } ""
p "" 1 1 "" { "L" "R" } 0
c "" 1 "" { "h" 1/4 "t" 3/4 } 0
t "" 1 "" { 4, -4 }
p "" 2 1 "" { "x" "y" } 0
t "" 2 "" { 1, -1 }
t "" 3 "" { -1, 1 }
t "" 4 "" { 0.1, -0.1 }
""")
    save_game(load(source), "duel.csv")
    assert solve(load("duel.csv")).value == pytest.approx(4 / 4 - 3 / 4)
