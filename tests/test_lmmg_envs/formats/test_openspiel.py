import json
import sys

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.dense import DATA

import lmmg_envs
from lmmg_envs import InputError, InputNote, Policy, duality_gap, expected_return, solve

pyspiel = pytest.importorskip("pyspiel")

ROWS = json.loads((DATA / "values.json").read_text())["openspiel"]["games"]
SOCCER = "markov_soccer(horizon=4,grid=AO\nOB)"


def load(string, **params):
    return lmmg_envs.load(f"openspiel:{string}", **params)


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["game"])
def test_reference_values(row):
    game = load(row["game"])
    assert game.model.dimension == 1
    assert solve(game).value == pytest.approx(row["value"], abs=1e-6)
    gap = duality_gap(game, Policy.uniform(game.model))
    assert gap == pytest.approx(row["uniform_gap"], abs=1e-6)


def trembling_minimax(state, trembles):
    """The value by recursion on the whole tree, for a game of turns."""
    if state.is_terminal():
        return state.returns()[0]
    if state.is_chance_node():
        outcomes = state.chance_outcomes()
        return sum(p * trembling_minimax(state.child(a), trembles) for a, p in outcomes)
    values = [trembling_minimax(state.child(a), trembles) for a in state.legal_actions()]
    mover = state.current_player()
    return (1 - trembles[mover]) * (max, min)[mover](values) + trembles[mover] * np.mean(values)


@pytest.mark.parametrize("string", ["nim(pile_sizes=1;2;3)", "pig(winscore=4,horizon=4)"])
@pytest.mark.parametrize("trembles", [(0, 0), (0.3, 0.1), (0, 1)])
def test_trembling_values_match_a_recursion_on_the_tree(string, trembles):
    expected = trembling_minimax(pyspiel.load_game(string).new_initial_state(), trembles)
    assert solve(load(string, tremble=trembles)).value == pytest.approx(expected, abs=1e-12)


def test_trembling_in_a_simultaneous_game_by_hand():
    game = load("matrix_brps", tremble=[0.3, 0.6])
    rock, paper = (np.tile(np.eye(3)[action], (2, game.model.num_states, 1)) for action in (0, 1))
    payoffs = np.array([[0, -25, 50], [25, 0, -5], [-50, 5, 0]])
    expected = np.array([0.8, 0.1, 0.1]) @ payoffs @ np.array([0.2, 0.6, 0.2])
    assert expected_return(game, Policy(rock, paper)) == pytest.approx(expected)


def test_the_model_does_not_reveal_the_tremble():
    games = [load(SOCCER, tremble=tremble) for tremble in (0, 0.2, [0.9, 0.1])]
    assert games[0].model == games[1].model == games[2].model
    assert games[2].weights[0] == pytest.approx([0.09, 0.01, 0.81, 0.09])
    assert solve(games[0]).value == pytest.approx(-0.25)
    assert solve(games[2]).value < -0.3


def test_episodes_pay_real_returns_and_not_their_expectation():
    env = lmmg_envs.parallel_env("openspiel:pig(winscore=4,horizon=4)", tremble=0.5)
    returns = set()
    for seed in range(100):
        env.reset(seed=seed)
        total = 0
        while env.agents:
            total += env.step(dict.fromkeys(env.agents, 0))[1]["max_0"]
        returns.add(total)
    assert returns == {-1, 0, 1}


@pytest.mark.slow
def test_an_import_passes_the_checks_and_survives_export(tmp_path):
    game = load(SOCCER, tremble=0.2)
    report = lmmg_envs.check(game)
    assert report.ok, report
    assert report.warnings == ()
    lmmg_envs.save_game(game, tmp_path / "game.npz")
    assert lmmg_envs.load(tmp_path / "game.npz") == game


def test_a_wide_matrix_game_shares_its_final_positions():
    game = load("blotto(coins=10,fields=3)")
    assert game.model.num_states == 2
    payoffs = pyspiel.load_matrix_game("blotto(coins=10,fields=3)").row_utilities()
    assert np.array_equal(game.model.rewards[0, 0], payoffs)


def test_backslash_n_is_a_new_line():
    assert load(SOCCER.replace("\n", "\\n")) == load(SOCCER)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("string", "params", "cause"),
    [
        *((name, {}, "too large") for name in ("chess", "go", "connect_four", "oware")),
        ("backgammon", {}, "too large"),
        ("mnk(m=300,n=300)", {}, "too large"),
        ("tic_tac_toe", {"max_states": 5_000}, "too large"),
        ("matrix_pd", {}, "not zero-sum"),
        ("kuhn_poker", {}, "imperfect information"),
        ("pig(players=3)", {}, "3-player"),
        ("oware(num_houses_per_player=2,num_seeds_per_house=1)", {}, "hide part of the history"),
        ("go(board_size=2)", {}, "hide part of the history"),
        ("markov_soccer(horizon=1)", {}, "before either player has moved"),
        ("connect_four(rows=0)", {}, "OpenSpiel crashes"),
        ("tictactoe", {}, "Did you mean 'tic_tac_toe'"),
        ("matrix_rps", {"tremble": 1.5}, "tremble must be from 0 to 1"),
        ("matrix_rps", {"tremble": [0.1]}, "two as"),
        ("matrix_rps", {"trembel": 0.1}, "Did you mean 'tremble'"),
    ],
)
def test_refusals_give_the_reason(string, params, cause):
    with pytest.raises(InputError, match=cause):
        load(string, **params)


def test_an_error_is_printed_once(capfd):
    status, out, err = lmmg(capfd, "check", "openspiel:pig(sides=3)")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "Unknown parameter 'sides'" in err


def test_what_openspiel_warns_of_is_passed_on():
    with pytest.warns(InputNote, match="known issues"):
        load("quoridor(board_size=3,wall_count=0)")


def test_without_openspiel_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspiel", None)
    with pytest.raises(InputError, match="extra 'openspiel'"):
        load("tic_tac_toe")
