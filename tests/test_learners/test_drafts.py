"""From a log alone: headings of its own, needless columns, drafted tables and their bounds."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.command import lmmg
from helpers.measure import measurement
from helpers.notes import prints_notes
from scipy.special import betaln

import lmmg_envs
from learners import CertifiedNash, NashUCRL, certify, toolkit
from learners.confidence.unknowns.unlisted import _of_outcomes
from lmmg_envs import InputError, InputNote, Policy, draft, load_model
from lmmg_envs.drafted import Seen

KEPT = Path(__file__).parents[1] / "data" / "tables-format-1"
GOALS = np.array([[0.55, 0.95], [0.9, 0.6]])
HEADINGS = {"max_action": "Side", "min_action": "Keeper", "reward": "Goal"}
FLAGS = [part for pair in HEADINGS.items() for part in ("--column", "=".join(pair))]
COLUMNS = ("episode", "step", "state", "max_action", "min_action", "reward", "next_state")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kicks(count=4000):
    random = np.random.default_rng(0)
    side, keeper = random.random(count) < 0.3, random.random(count) < 0.6
    goal = random.random(count) < GOALS[1 * side, 1 * keeper]
    names = np.array(["L", "R"])
    return pd.DataFrame({"Side": names[1 * side], "Keeper": names[1 * keeper], "Goal": 1 * goal})


def kick_model():
    moves = [f"kick,{a},{b},{end}" for a in "LR" for b in "LR" for end in ("in,?,1", "out,?,0")]
    header = "state,max_action,min_action,next_state,probability,reward"
    Path("model.csv").write_text("\n".join([header, *moves]))
    return load_model("model.csv")


def as_log(episodes):
    rows = [(e, h, *move) for e, moves in enumerate(episodes) for h, move in enumerate(moves)]
    return dict(zip(COLUMNS, zip(*rows, strict=True), strict=False))


def drafted(log, rewards, **options):
    draft(log, "game.csv", rewards=rewards, **options)
    return load_model("game.csv")


def test_a_sheet_of_kicks_gives_a_readable_safe_policy_in_two_commands(capsys):
    kicks().to_csv("kicks.csv")
    assert (
        lmmg(capsys, "draft", "kicks.csv", *FLAGS, "--rewards", 0, 1, "--out", "g.csv").status == 0
    )
    said = lmmg(capsys, "certify", "g.csv", "kicks.csv", *FLAGS, "--safe", "--out", "p.csv")
    assert re.search(r"guaranteed +yes.*covers +only the actions.*max +'L', 'R'", said.out, re.S)
    rows = csv.DictReader(Path("p.csv").read_text().splitlines())
    mix = [float(r["probability"]) for r in rows if (r["player"], r["state"]) == ("max", "start")]
    again = ("certify", "g.csv", "kicks.csv", *FLAGS, "--policy", "p.csv", "--json")
    found = json.loads(lmmg(capsys, *again).out)
    assert 0.65 < found["floor"] <= (mix @ GOALS).min() <= 0.75
    assert found["covers"] == {"start": {"max": ["L", "R"], "min": ["L", "R"]}}


def test_columns_that_the_model_makes_needless_may_be_left_out():
    model, sheet = kick_model(), kicks(300)
    ends = np.where(sheet.Goal, "in", "out")
    whole = sheet.rename(columns={heading: key for key, heading in HEADINGS.items()})
    whole = whole.assign(episode=range(300), step=0, state="kick", next_state=ends)
    expected = certify(model, whole).certificate
    for log, columns in [
        (sheet, HEADINGS),
        (sheet.assign(Goal=np.where(sheet.Goal, "Yes", "no")), HEADINGS),
        (whole.drop(columns=["reward", "step"]), None),
        (
            whole.rename(columns={"max_action": "min_action", "min_action": "max_action"}),
            {"max_action": "min_action", "min_action": "max_action"},
        ),
    ]:
        assert certify(model, log, columns=columns).certificate == expected
    for log, columns, message in [
        (whole.drop(columns=["reward", "next_state"]), None, "no column reward or next_state"),
        (sheet, None, "no column max_action or min_action.*--column"),
        (sheet, HEADINGS | {"state": "Zone"}, "no column 'Zone', which was to be state"),
        (sheet, {"Side": "max_action"}, "heading comes second: max_action=Side"),
        (whole.assign(episode=0).drop(columns="step"), None, "row 1: episode '0' comes again"),
        (
            sheet.mask((sheet.index == 5)[:, None] & [True, True, False]),
            HEADINGS,
            "row 5: max_action is blank",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            certify(model, log, columns=columns)


def test_with_no_horizon_a_bag_of_transitions_is_a_log(capsys):
    flags = ("--set", "discount=0.7", "--episodes", 20, "--max-cycles", 9, "--out", "log.csv")
    lmmg(capsys, "collect", "unending_tug", *flags)
    model, log = load_model("unending_tug", discount=0.7), pd.read_csv("log.csv")
    bag = log.drop(columns=["episode", "step", "reward"])
    uniform = Policy.uniform(model)
    assert certify(model, bag, uniform).certificate == certify(model, log, uniform).certificate
    with pytest.raises(InputError, match="no column episode"):
        certify(load_model("soccer"), bag)


def test_training_starts_from_a_log_with_headings_of_its_own(capsys):
    lmmg(capsys, "collect", "inspection", "--episodes", 30, "--out", "log.csv")
    Path("own.csv").write_text(Path("log.csv").read_text().replace("max_action", "Guard"))
    start = ("train", "inspection", "--episodes", 2, "--json", "--from-log")
    runs = [(*start, "log.csv"), (*start, "own.csv", "--column", "max_action=Guard")]
    first, second = (json.loads(lmmg(capsys, *run).out)["certificate"] for run in runs)
    assert first == second
    assert "needs --from-log" in lmmg(capsys, "train", "inspection", "--column", "step=t").err


@pytest.mark.parametrize("from_draft", [False, True])
def test_the_logged_policy_is_the_players_frequencies(from_draft):
    sheet = kicks()
    model = drafted(sheet, (0, 1), columns=HEADINGS) if from_draft else kick_model()
    found = certify(model, sheet, "logged", columns=HEADINGS)
    x, y = (
        sheet[key].value_counts(normalize=True)[["L", "R"]].to_numpy() for key in ("Side", "Keeper")
    )
    assert np.array([found.policy.max[0, 0], found.policy.min[0, 0]]) == pytest.approx(
        np.array([x, y])
    )
    assert 0 < found.gap_low <= (GOALS @ y).max() - (x @ GOALS).min() <= found.certificate


def test_a_disaster_that_the_log_missed_still_lowers_the_floor():
    """1,000 safe trips leave a chance of 0.003 likely enough, and that would cost 0.303."""
    log = as_log([[("road", "drive", "dry", 1, "home")]] * 1000)
    found = certify(drafted(log, (-100, 1)), log)
    level = np.log(4 / 0.05 * 11 * 12 / 10)
    unseen = (1 - np.exp(-level / 999)) / (1 - np.exp(-2))  # of an outcome, and of a start
    assert found.guaranteed
    assert found.floor == pytest.approx(1 - 101 * (1 - (1 - unseen) ** 2), rel=1e-6)
    assert found.floor < 1 - 0.303


def test_the_gap_counts_choices_in_play_that_is_not_listed():
    """The lane may hold a choice between the best and the worst, and be played wrongly by both."""
    model, walk = load_model(KEPT / "draft.csv"), [("road", "walk", "dry", 0, "lane")]
    policy = Policy(np.tile([0, 1, 0], (4, 1)), np.tile([1, 0], (4, 1)))
    found = certify(model, as_log([walk] * 5000 + [[("road", "drive", "dry", 1, "home")]]), policy)
    assert found.certificate >= 11
    Path("one.csv").write_text(re.sub(r"road,drive.*\n", "", (KEPT / "draft.csv").read_text()))
    model = load_model("one.csv", horizon=2, start="road")
    assert 11 <= certify(model, as_log([walk] * 5000)).certificate < 11.1


def test_the_intervals_are_those_of_the_proof_and_hold_for_lists_chosen_by_the_data():
    (ends,), (unseen,) = _of_outcomes([[Seen(30, None, True), Seen(10, None, True)]], 3.0)
    mixture = betaln(30.5, 10.5) - betaln(0.5, 0.5)
    assert 30 * np.log(ends[0]) + 10 * np.log1p(-ends[0]) == pytest.approx(
        mixture - 3 + np.log(ends[0])
    )
    assert (1 - (1 - np.exp(-2)) * unseen) ** 39 == pytest.approx(np.exp(-2 - 3))
    # A long tail of rare outcomes, where those that were seen are the ones that were lucky.
    random, chances = np.random.default_rng(1), np.append([0.5, 0.3], np.full(400, 0.2 / 400))
    logs = random.multinomial(200, chances, 300)
    groups = [[Seen(times, None, True) for times in log[log > 0]] for log in logs]
    misses = [
        [
            ((chances[log > 0] < ends[:, 0]) | (chances[log > 0] > ends[:, 1])).any(),
            chances[log == 0].sum() > rest,
        ]
        for log, ends, rest in zip(logs, *_of_outcomes(groups, np.log(10)), strict=True)
    ]
    assert np.mean(misses, axis=0).max() <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", measurement("draft_coverage").KINDS)
def test_every_claim_holds_in_the_true_game(kind):
    for seed, episodes in enumerate([3, 40, 1500]):
        guaranteed, *failed, _, _ = measurement("draft_coverage").trial(kind, episodes, seed)
        assert (guaranteed, any(failed)) == (True, False)


def test_a_state_ends_the_game_only_if_the_log_shows_that():
    win, on, last = ("s", "a", "b", 1, "won"), ("s", "a", "b", 0, "s"), ("s", "a", "b", 0, "far")
    episodes = [[win], [on, win], [on, on, last]] * 20
    found = draft(as_log(episodes), "game.csv", rewards=(0, 1))
    assert (found.horizon, found.terminal, found.unexplored) == (3, ["won"], ["far"])
    cut = [[on], [("s", "a", "b", 0, "odd")]]  # one plain cut, so the other may be one too
    with pytest.warns(InputNote, match="1 episodes stop early in a state where others go on"):
        found = draft(as_log(cut + episodes), "game.csv", rewards=(0, 1))
    assert (found.terminal, found.unexplored) == (["won"], ["odd", "far"])
    hidden = as_log([[move[:-1] for move in moves] for moves in episodes])
    with pytest.warns(InputNote, match="stop early with no next_state"):
        found = certify(drafted(hidden, (0, 1)), hidden)
    assert (found.guaranteed, "taken to have ended" in found.unproven) == (False, True)


def test_a_last_step_with_no_next_state_still_shows_its_rewards():
    log = as_log([[("first", "a", "b", 0), ("second", "a", "b", 1)]] * 3000)
    found = certify(drafted(log, (0, 1)), log)
    assert "second,a,b,anything else,?,1" in Path("game.csv").read_text()
    assert (found.guaranteed, 0.98 < found.floor < 1) == (True, True)


def test_a_later_log_may_show_what_the_table_does_not_list():
    fine, crash = [("road", "drive", "dry", 1, "home")], [("road", "drive", "dry", -5, "ditch")]
    model = drafted(as_log([fine] * 10), (-5, 1))
    with pytest.warns(InputNote, match="1 moves, first on row 2000, are left out"):
        found = certify(model, as_log([fine, crash] * 1000 + [[("road", "fly", "dry", 1, "home")]]))
    assert (found.guaranteed, -2.6 < found.floor < -2 < found.ceiling) == (True, True)
    with pytest.raises(
        InputError, match="row 1: reward is -6, but the table bounds it from -5 to 1"
    ):
        certify(model, as_log([fine, [("road", "drive", "dry", -6, "ditch")]]))
    Path("game.csv").write_text(
        re.sub(r"road,drive,dry,anything.*\n", "", Path("game.csv").read_text())
    )
    with pytest.raises(InputError, match="row 1: the table rules out this outcome"):
        certify(load_model("game.csv"), as_log([fine, crash]))


def test_a_sorted_log_is_refuted():
    sheet = kicks().sort_values("Goal")
    with pytest.warns(InputNote, match="Was the log sorted"):
        found = certify(drafted(sheet, (0, 1), columns=HEADINGS), sheet, columns=HEADINGS)
    assert not found.guaranteed


def test_only_certify_takes_a_draft():
    model = load_model(KEPT / "draft.csv")
    for use in (
        NashUCRL,
        CertifiedNash,
        toolkit.Confidence,
        lambda m: lmmg_envs.save_game(m, "g.json"),
    ):
        with pytest.raises(InputError, match="anything else"):
            use(model)
    with pytest.raises(InputError, match="only a model"):
        lmmg_envs.load(KEPT / "draft.csv")
    with pytest.raises(InputError, match="criterion=until_end"):
        load_model(model, criterion="until_end")
    assert certify(load_model(model, horizon=3)).floor == pytest.approx(-30)


@prints_notes
def test_draft_refuses_bad_input_and_notes_names_that_look_alike(capsys):
    kicks(20).to_csv("kicks.csv", index=False)
    before = Path("kicks.csv").read_text()
    for flags, message in [
        (("--rewards", 0, 0.5, "--out", "g.csv"), "reward is 1, which is not from 0 to 0.5"),
        (("--rewards", 1, 0, "--out", "g.csv"), "from low to high"),
        (("--rewards", 0, 1, "--out", "g.json"), "unknown file ending"),
        (("--rewards", 0, 1, "--out", "kicks.csv", "--force"), "would replace the input"),
    ]:
        said = lmmg(capsys, "draft", "kicks.csv", *FLAGS, *flags)
        assert (said.status, message in said.err) == (2, True), said.err
    assert (Path("kicks.csv").read_text(), Path("g.csv").exists()) == (before, False)
    Path("kicks.csv").write_text(before + "l,=R,1\nL,R,0.")
    said = lmmg(capsys, "draft", "kicks.csv", *FLAGS, "--rewards", 0, 1, "--out", "g.csv")
    assert "'L' and 'l' are kept apart" in said.err
    assert "line 23 is no whole move" in said.err
    assert "start,'L,'=R,anything else" in Path("g.csv").read_text()


def two_starts():
    """Every episode scores in the end, but those that start far out lose 1 on the way."""
    near = [[("near", side, "b", 1, "goal")] for side in "LR"]
    far = [[("far", side, "b", -1, "near"), *shot] for side, shot in zip("LR", near, strict=True)]
    return as_log((near + far) * 1500)


def without_rows(pattern):
    lines = Path("game.csv").read_text().splitlines(keepends=True)
    Path("game.csv").write_text("".join(line for line in lines if not re.match(pattern, line)))


def test_deleting_the_first_action_keeps_the_starts():
    draft(log := two_starts(), "game.csv", rewards=(-1, 1))
    without_rows(r"\w+,L,")
    with pytest.warns(InputNote, match="left out"):
        found = certify(load_model("game.csv", horizon=2), log)
    assert 0.4 < found.floor <= 0.5 <= found.ceiling < 0.6


def test_a_forgotten_heading_is_not_taken_for_a_needless_column():
    """The rows of all steps would pass for starts, or all states or actions for one."""
    log = pd.DataFrame(two_starts())
    model = drafted(log, (-1, 1))
    with pytest.raises(InputError, match="does not show where episodes start"):
        certify(model, log.rename(columns={"episode": "Match", "step": "Touch"}))
    firsts = log[log.step == 0].drop(columns=["episode", "step", "next_state"])
    draft(firsts, "game.csv", rewards=(-1, 1))
    with pytest.raises(InputError, match="no column state"):
        certify(load_model("game.csv", start="near"), firsts.drop(columns="state"))
    without_rows("far")
    with pytest.raises(InputError, match="no column state"):
        certify(load_model("game.csv"), firsts.drop(columns="state"))
    without_rows(r"\w+,R,")
    with pytest.raises(InputError, match="no column max_action"):
        certify(load_model("game.csv"), firsts.drop(columns="max_action"))


def test_a_bag_of_moves_shows_no_starts():
    bag = pd.DataFrame(two_starts()).drop(columns=["episode", "step"])
    with pytest.warns(InputNote, match="an episode of one step, though play goes on"):
        draft(bag, "game.csv", rewards=(-1, 1))
    with pytest.warns(InputNote, match="taken to start in 'far'"):
        draft(bag[2:], "game.csv", rewards=(-1, 1), horizon=2)
    found = certify(load_model("game.csv"), bag[2:])
    assert -0.1 < found.floor <= 0 <= found.ceiling < 0.1


def test_the_policy_names_the_one_action_that_a_log_shows():
    trips = [[("road", "drive", "", 0, "lane"), ("lane", "", "", 1, "far")]] * 9
    log = as_log([[("road", "drive", "", 0, "home")], *trips])
    certify(model := drafted(log, (0, 1), horizon=3), log).policy.save("policy.csv", model)
    assert Path("policy.csv").read_text().splitlines()[1:] == [
        "max,road,drive,1",
        "max,anything else,uniform,1",
        "min,anything else,uniform,1",
    ]


def test_a_logged_name_that_counts_as_a_gap_gets_advice():
    for move in (("NA", "a", "b", 0), ("EU", "NA", "b", 0)):
        with pytest.raises(InputError, match=r"row 1: \w+ is NA, which counts as blank.*write 'NA"):
            draft(as_log([[("EU", "a", "b", 0)], [move]]), "game.csv", rewards=(0, 1))
    log = as_log([[("'NA", "a", "b", 0)]])
    assert [*certify(drafted(log, (0, 1)), log).covers] == ["NA"]


def test_the_logged_policy_of_a_step_is_not_that_of_steps_past_the_horizon():
    log = as_log([[("s", side, "b", 0, "s") for side in "LRRL"]] * 5)
    found = certify(drafted(log, (0, 1), horizon=2), log, "logged")
    assert found.policy.max[:, 0].tolist() == [[1, 0], [0, 1]]


def test_the_command_prints_all_that_a_draft_assumes(capsys):
    pd.DataFrame(two_starts())[:60].to_csv("log.csv")
    assert "lmmg draft writes" in lmmg(capsys, "certify", "log.csv").err
    lmmg(capsys, "draft", "log.csv", "--rewards", -3, 1, "--out", "game.csv")
    said = lmmg(capsys, "certify", "game.csv", "log.csv").out
    for assumed in ("only the actions", "from -3 to 1 a step", "same at every step", "in 'goal'"):
        assert assumed in said


def test_endings_under_the_name_of_a_live_state_are_not_guaranteed_as_cuts():
    """Each step pays 1, and ends the game with the chance ½. Taken for cuts, they leave it 4."""
    lengths, step = np.random.default_rng(0).geometric(0.5, 2000).clip(max=4), ("on", "a", "b", 1)
    log = as_log([[(*step, "on")] * length for length in lengths])
    with pytest.warns(InputNote, match="stop early in a state where others go on, first in 'on'"):
        found = certify(drafted(log, (0, 1)), log)
    assert (found.floor > 3, found.guaranteed) == (True, False)
    with pytest.warns(InputNote, match="taken to start in 'on'"):
        assert certify(drafted(bag := dict([*log.items()][2:]), (0, 1), horizon=4), bag).guaranteed
    appended = as_log([[(*step, "on")] * length for length in [1, *[2] * 200]])
    with pytest.warns(InputNote, match="^1 episodes stop early"):
        assert certify(drafted(appended, (0, 1)), appended).guaranteed
