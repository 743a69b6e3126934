"""Tables of transitions and of policies: what they mean, how they go round, and what is refused."""

import csv
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.command import lmmg
from helpers.notes import equal_returns
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import lmmg_envs
from learners.experiments import resume, train
from lmmg_envs import Game, InputError, InputNote, Policy, load, load_model, save_game, solve

KEPT = Path(__file__).parents[2] / "data" / "tables-format-1"
KICKS = (KEPT / "numbers.csv").read_text()
HEADER = KICKS.partition("\n")[0] + "\n"
# The keeper charges at a rebound, which leaves [[0.4, 1], [0.925, 0.5]].
VALUE = (0.925 - 0.4 * 0.5) / (1 + 0.925 - 0.4 - 0.5)


@pytest.fixture
def sheet(tmp_path):
    def write(text, name="game.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def uniform_gap(game):
    return lmmg_envs.duality_gap(game, Policy.uniform(game.model))


def test_a_table_of_numbers_is_the_game_worked_by_hand():
    game = load(KEPT / "numbers.csv")
    model = game.model
    assert solve(game).value == pytest.approx(VALUE, abs=1e-12)
    assert (model.horizon, model.state_names) == (2, ("run-up", "rebound", "saved", "goal"))
    assert model.terminal.tolist() == [False, False, True, True]
    assert model.legal_max.sum(axis=1)[:2].tolist() == [2, 1]
    assert solve(load(KEPT / "numbers.csv", start="rebound")).value == pytest.approx(0.25)
    both = load(KEPT / "numbers.csv", start={"rebound": 0.5, "run-up": 0.5})
    assert solve(both).value == pytest.approx((0.25 + VALUE) / 2)
    assert solve(load(KEPT / "numbers.csv", horizon=1)).value == pytest.approx(0.7)


def test_named_unknowns_with_ranges_values_and_starts():
    game = load(KEPT / "unknowns.csv")
    night = 0.7 * 2 - 0.3 * (0.6 + 3 * 0.4)
    assert solve(game).value == pytest.approx(0.75 * 1.3 * night + 0.25 * (night - 0.5))
    assert load(KEPT / "unknowns.csv", weights={"detect": 0.8}).unknowns["loot[3]"] == 0.4
    with pytest.raises(InputError, match="outside its range"):
        load(KEPT / "unknowns.csv", weights={"detect": 0.9})


def test_question_marks_make_a_model_and_share_what_numbers_leave(sheet):
    path = sheet(HEADER + "s,a,b,x,0.5,0\ns,a,b,y,?,2\ns,a,b,z,?,4\n")
    with pytest.raises(InputError, match="only a model"):
        load(path)
    assert load_model(path).features.space.names == ["s, a, b[y]", "s, a, b[z]"]
    game = load(path, weights={"s, a, b": {"y": 0.75, "z": 0.25}})
    assert solve(game).value == pytest.approx(0.5 * (0.75 * 2 + 0.25 * 4))


def test_moves_whose_names_run_together_keep_chances_of_their_own(sheet):
    rows = [f"{move},{after},?,1\n" for move in ('"s, t",u,v', 's,"t, u",v') for after in "xy"]
    model = load_model(sheet(HEADER + "".join(rows)), start={"s": 0.5, "s, t": 0.5})
    assert len(model.features.space.groups) == 2


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace(",", ";").replace(".", ","), "cp1252"),
        (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (
            lambda text: "Penalties\n\n" + text.title().replace("_", " ") + "Total,,,,5,6",
            "utf-8-sig",
        ),
        (lambda text: text.replace("0.25", "25%").replace("0.75", "3/4"), "utf-8"),
        (
            lambda text: text.replace("goal,1,1", "goal,0.5,1\nrun-up,left,right,goal,0.5,1"),
            "ascii",
        ),
        (lambda text: text.replace("goal,1,1", "goal,?,1"), "ascii"),
    ],
)
@pytest.mark.filterwarnings("ignore:line 15 is no whole move")
def test_as_people_save_it(sheet, change, encoding):
    assert solve(load(sheet(change(KICKS), encoding=encoding))).value == pytest.approx(VALUE)


@pytest.mark.parametrize(
    ("delimiter", "reward", "other", "meant"),
    [(",", "1.250", "1", 1.25), (",", '"1,250"', "1", 1250), (";", "1.250", "0,5", 1250)],
)
def test_a_mark_before_three_digits_is_read_as_the_other_cells_show(
    sheet, delimiter, reward, other, meant
):
    rows = [
        HEADER.strip().split(","),
        ["s", "a", "b", "t", "1", reward],
        ["t", "a", "b", "u", "1", other],
    ]
    text = "\n".join(map(delimiter.join, rows))
    assert load(sheet(text)).model.rewards[0, 0, 0, 0] == meant


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "saved,0.6",
            "saved,0.7",
            "line 2: in state 'run-up', the move ('left', 'left') sums to 1.1",
        ),
        ("saved,0.6", "saved,O.6", "line 2: cannot read 'O.6'"),
        (
            "saved,0.6",
            "saved,p",
            "line 2: in state 'run-up', the move ('left', 'left') sums to 0.4 + p",
        ),
        ("saved,0.6", "saved,__import__('os')", "line 2: cannot read"),
        ("saved,0.6", "saved,-0.6", "line 2: probability is -0.6"),
        ("saved,0.6", "saved,NA", "line 2: probability is 'NA'; write ?"),
        ("goal,1,1", "goal,1,", "line 4: reward is blank"),
        ("goal,1,1", "goal,1,one", "line 4: reward is 'one'"),
        ("goal,1,1", "goal,1,from 0 to 1", "line 4: the reward can be a range only"),
        ("goal,1,1", "goal,?,1\nrun-up,left,right,goal,?,1", "line 5 repeats line 4"),
        ("run-up,left,right,goal,1,1\n", "", "the move ('left', 'right') has no row"),
        ("run-up,left,right", "run-up,,right", "line 4: max_action is blank"),
        ("left,rebound", "left,Rebound.", "line 6: 'Rebound.' looks like 'rebound'"),
        ("stay,saved", "stay,run-up", "needs a horizon"),
        ("probability", "chance", "there is no column probability"),
        ("reward\n", "reward,lmmg_format\nx,y,z,w,1,0,2\n", "format is 2"),
        ("reward\n", "reward,unknown\n,,,,,,p\n", "line 2: no probability has the unknown 'p'"),
        ("reward\n", "reward,start\ngoal,,,,,,1\n", "line 2: unknown start 'goal'"),
    ],
)
def test_a_bad_row_is_reported_by_its_line(sheet, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(sheet(KICKS.replace(old, new)))


def test_what_is_ambiguous_or_too_large_is_refused_and_a_slip_is_noted(sheet):
    with pytest.raises(InputError, match=r"line 2: the reward '1,250' may be 1\.250 or 1250"):
        load(sheet(HEADER.replace(",", "\t") + "s\ta\tb\tt\t1\t1,250\n"))
    with pytest.raises(InputError, match="limit for a table of transitions is 5,000,000 rows"):
        load(sheet(HEADER + "s\n" * 5_001_000))
    with pytest.raises(InputError, match="unknown parameter 'size'"):
        load(KEPT / "numbers.csv", size=3)
    with pytest.warns(InputNote, match="line 9: the state 'rebound' cannot be reached"):
        load(sheet(KICKS.replace("left,rebound", "left,rebond")))


def test_json_still_opens_under_the_name_of_a_table(tmp_path):
    save_game(game := load("inspection"), tmp_path / "game.json")
    assert load((tmp_path / "game.json").rename(tmp_path / "game.csv")) == game


@pytest.mark.filterwarnings("ignore:.* does not keep")
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("soccer", {}),
        ("nim", {}),
        ("inspection", {"discount": 0.9, "horizon": 3}),
        ("unending_tug", {}),
        ("big_match", {}),
        ("intrusion", {"hosts": 3}),
        ("random_mixture", {"stationary": True, "discount": 0.8}),
        (KEPT / "unknowns.csv", {}),
        (KEPT / "numbers.csv", {"criterion": "until_end"}),
    ],
)
def test_an_exported_game_and_its_policy_come_back_with_the_same_answers(tmp_path, name, params):
    game = load(name, **params)
    save_game(game, tmp_path / "game.tsv")
    again, solution = load(tmp_path / "game.tsv"), solve(game)
    assert (again.model.objective, again.unknowns) == (game.model.objective, game.unknowns)
    assert solve(again).value == pytest.approx(solution.value, abs=1e-8)
    assert uniform_gap(again) == pytest.approx(uniform_gap(game), abs=1e-8)
    solution.policy.save(tmp_path / "policy.csv", game)
    assert lmmg_envs.duality_gap(again, Policy.load(tmp_path / "policy.csv", again)) < 1e-7
    back = Policy.load(tmp_path / "policy.csv", game).at_nodes(game.model)
    assert all(map(np.array_equal, back, solution.policy.at_nodes(game.model)))


@equal_returns
def test_export_says_what_a_table_cannot_hold(tmp_path):
    with pytest.raises(InputError, match="differ by step"):
        save_game(load("random_mixture"), tmp_path / "game.csv")
    with pytest.raises(InputError, match="weights that have no names"):
        save_game(load("inspection").model, tmp_path / "game.csv")
    assert not (tmp_path / "game.csv").exists()
    with pytest.warns(InputNote, match="does not keep the hidden weights"):
        save_game(load("soccer", horizon=3), tmp_path / "game.csv")
    with pytest.raises(InputError, match="longest_horizon is 3"):
        load(tmp_path / "game.csv", horizon=4)


AWKWARD = [
    "=1+1",
    "-2",
    "@a",
    "1.0",
    "1",
    "01",
    "NA",
    "anything else",
    "#x",
    "'q",
    "a,b",
    'é"',
    "state",
    "State",
]


@settings(max_examples=15)
@given(st.permutations(AWKWARD), st.sampled_from([1.125, -1234.0, 1e-9, 0.1 + 0.2]))
def test_names_stay_text_and_numbers_stay_whole(tmp_path_factory, names, reward):
    folder, (first, last, *actions) = tmp_path_factory.mktemp("names"), names[:6]
    game = lmmg_envs.from_function(
        lambda *move: [last],
        lambda state, a, b: reward * (state == first and actions.index(a) == actions.index(b) - 2),
        start=first,
        actions=(actions[:2], actions[2:]),
        terminal=lambda state: state == last,
        weights=[1],
        horizon=1,
    )
    save_game(game, folder / "game.tsv")
    solve(game).policy.save(folder / "policy.tsv", game)
    assert load(folder / "game.tsv").model.state_names == (first, last)
    assert solve(load(folder / "game.tsv")).value == pytest.approx(reward / 2)
    assert Policy.load(folder / "policy.tsv", game) == solve(game).policy
    for file, keys in (("game", ["state", "max_action", "next_state"]), ("policy", ["action"])):
        with (folder / f"{file}.tsv").open(encoding="utf-8-sig", newline="") as text:
            cells = [row[key] for row in csv.DictReader(text, delimiter="\t") for key in keys]
        assert not any(re.match(r"[-=+@\d]", cell) for cell in cells)
        assert pd.read_csv(folder / f"{file}.tsv", sep="\t")[keys].notna().all().all()


def test_a_policy_by_names_is_scored_as_worked_by_hand(capsys):
    said = lmmg(capsys, "score", KEPT / "numbers.csv", KEPT / "policy.csv", "--json")
    best_kick, best_dive = 0.9 + 0.1 * 0.375, 0.25 * 1 + 0.75 * 0.5
    assert json.loads(said.out)["gap"] == pytest.approx(best_kick - best_dive)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "0.5", "line 2: the play in state 0 ('run-up') sums to 0.75"),
        ("0.75", "often", "line 3: 'often' is not a probability"),
        ("run-up,right", "run-up,left", "line 3: it repeats line 2"),
        ("run-up,right", "run-up,rigt", "line 3: action 'rigt' is neither"),
        ("min,0,run-up,left", "min,0,run-up,stay", "line 4: the action 3 ('stay') is not legal"),
        ("min,0", "min,2", "line 4: step is '2'; it must be from 0 to 1"),
        ("min,0", "keeper,0", "line 4: player is 'keeper'"),
        ("min,,anything else,uniform,1\n", "", "min has no row for the state 1 ('rebound')"),
    ],
)
def test_a_bad_policy_is_reported(sheet, old, new, message):
    path = sheet((KEPT / "policy.csv").read_text().replace(old, new), "policy.csv")
    with pytest.raises(InputError, match=re.escape(message)):
        Policy.load(path, load(KEPT / "numbers.csv"))


def test_a_policy_may_leave_out_what_its_own_play_avoids_and_needs_its_game(sheet):
    path = sheet("Player;State;Action;Probability\nMax;Run-up;left;100%\nmin;run-up;right;1")
    game = load(KEPT / "numbers.csv")
    assert lmmg_envs.duality_gap(game, Policy.load(path, game)) == pytest.approx(0.6)
    with pytest.raises(InputError, match="needs its game"):
        Policy.load(path)


def test_the_commands_take_tables_and_a_run_keeps_its_own_copies(capsys, sheet, tmp_path):
    game, policy = sheet((KEPT / "unknowns.csv").read_text()), tmp_path / "policy.csv"
    assert lmmg(capsys, "export", game, tmp_path / "game.json").status == 0
    assert load(tmp_path / "game.json") == load(game)
    game = sheet(KICKS, "kicks.txt")
    assert lmmg(capsys, "solve", game, "--out", policy).status == 0
    assert policy.read_text().splitlines()[-1] == "min,rebound,charge,1"
    assert lmmg(capsys, "match", game, policy, "uniform").status == 0
    whole = train(game, 8, out=tmp_path / "whole", opponent=policy)
    train(game, 4, out=tmp_path / "run", opponent=policy)
    game.unlink()
    policy.unlink()
    assert resume(tmp_path / "run", 8)["regret"] == whole["regret"]


@given(st.integers(0, 1000), st.booleans())
def test_a_sparse_table_is_the_game_of_the_dense_one(seed, flat):
    random = np.random.default_rng(seed)
    table = random.random((5, 2, 3, 5)) * (random.random((5, 2, 3, 5)) < 0.4) + np.eye(5)[seed % 5]
    table, rewards = table / table.sum(axis=-1, keepdims=True), random.normal(size=(5, 2, 3))
    given = sparse.csr_matrix(table.reshape(-1, 5)) if flat else sparse.coo_array(table)
    with warnings.catch_warnings(action="error"):
        games = [Game.from_transitions(each, rewards, 3) for each in (given, table)]
    assert uniform_gap(games[0]) == pytest.approx(uniform_gap(games[1]), abs=1e-12)
    assert games[0].model.unrolled.table.nnz <= np.count_nonzero(table)


def test_a_bad_sparse_table_is_refused():
    with pytest.raises(InputError, match=r"transitions\[0, 0, 0\] sums to 0.5"):
        Game.from_transitions(sparse.eye_array(2) / 2, np.zeros((2, 1, 1)), 1)
    with pytest.raises(InputError, match="must be"):
        Game.from_transitions(sparse.eye_array(2), np.zeros((2, 2, 1)), 1)


@pytest.mark.filterwarnings("ignore:.* cannot be reached")
@pytest.mark.parametrize("name", ["numbers", "unknowns", "draft"])
def test_a_table_saved_again_by_r_has_na_for_its_blanks(tmp_path, name):
    frame = pd.read_csv(KEPT / f"{name}.csv")
    frame = frame.reindex(range(len(frame) + 1)).rename(index=lambda row: row + 1)
    frame.to_csv(tmp_path / "r.csv", na_rep="NA", quoting=csv.QUOTE_NONNUMERIC)
    assert load_model(tmp_path / "r.csv") == load_model(KEPT / f"{name}.csv")


def test_na_is_a_name_as_a_state_or_among_actions(sheet):
    model = load(sheet(HEADER + "NA,NA,NA,EU,1,1\nNA,EU,NA,EU,1,0\n")).model
    names = (model.state_names, model.max_actions, model.min_actions)
    assert [*map(list, names)] == [["NA", "EU"], ["NA", "EU"], ["wait"]]


def test_an_exported_table_may_be_sorted_but_takes_no_start_that_it_lacks_rows_for(tmp_path):
    line = sparse.csr_array(np.eye(5, k=1) + np.diag([0, 0, 0, 0, 1]))
    rewards = np.arange(5.0).reshape(-1, 1, 1)
    save_game(Game.from_transitions(line, rewards, 3), path := tmp_path / "game.csv")
    pd.read_csv(path)[::-1].to_csv(path)
    assert solve(load(path)).value == solve(load(path, start=0)).value == 0 + 1 + 2
    with pytest.raises(InputError, match="takes no other start"):
        load(path, start=2)  # worth 2 + 3 + 4, but 3 and 4 have no rows


def test_a_number_that_is_no_name_is_not_taken_for_an_index(sheet):
    game = load(sheet(HEADER + "".join(f"s,{zone},,end,1,{zone}\n" for zone in (3, 5, 7))))
    header = "player,state,action,probability\n"
    thirds = sheet(header + "max,s,3,1/3\nmax,s,7,2/3\n", "policy.csv")
    assert lmmg_envs.duality_gap(game, Policy.load(thirds, game)) == pytest.approx(4 / 3)
    for zone in ("1", "'1"):
        with pytest.raises(InputError, match=r"line 2: action .* is not one of the game's names"):
            Policy.load(sheet(f"{header}max,s,{zone},1\n", "policy.csv"), game)


def test_names_that_a_spreadsheet_would_convert_stay_text(sheet, tmp_path):
    converted, plain = ["True", "false", "May 5", "Sept2", "$5"], ["May", "market 1", "truest"]
    game = load(sheet(HEADER + "".join(f"s,{a},,end,1,{len(a)}\n" for a in converted + plain)))
    save_game(game, tmp_path / "again.csv")
    written = pd.read_csv(tmp_path / "again.csv").max_action.tolist()
    assert written == [f"'{name}" for name in converted] + plain
    assert load(tmp_path / "again.csv").model == game.model
