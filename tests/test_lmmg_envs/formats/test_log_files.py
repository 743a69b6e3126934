"""However a log was saved, it reads like the clean one, or the error names the cause."""

import csv
import io
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.logged_play import HEADER, as_columns, as_text, by_name, moves_of, play
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import Game, InputError, InputNote, Outcome
from lmmg_envs.formats.logs import columns
from lmmg_envs.formats.logs.reading import read_log
from lmmg_envs.formats.logs.writing import LogText

DATA = Path(__file__).parents[2] / "data"
GAME = lmmg_envs.load("random_mixture")
ROWS = play(GAME, 12)
CLEAN = [row[1:] for row in ROWS]
TEXT = as_text(ROWS)
R_QUOTES = csv.QUOTE_NONNUMERIC


@pytest.fixture
def read(tmp_path):
    def read(content, game=GAME):
        (tmp_path / "log.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return moves_of(read_log(tmp_path / "log.csv", game.model))

    return read


def changed(column, change, rows=ROWS):
    at = HEADER.index(column)
    return [[*row[:at], change(row[at]), *row[at + 1 :]] for row in rows]


def with_cell(row, column, value, rows=ROWS):
    return [*rows[:row], *changed(column, lambda _: value, [rows[row]]), *rows[row + 1 :]]


def dense_game(names):
    """Every state can follow every move and pays alike, so only the cells tell what happened."""
    size = len(names)
    table, start = np.full((size, 1, 1, size), 1 / size), np.full(size, 1 / size)
    rewards = np.arange(1.0, 4.0).reshape(3, 1, 1, 1) * np.ones((size, 1, 1))
    return Game.from_transitions(table, rewards, 3, state_names=names, initial_state=start)


SAVED = {
    "clean": TEXT,
    "tabs": as_text(ROWS, delimiter="\t"),
    "decimal commas": as_text(ROWS, delimiter=";").replace(".", ","),
    "quoted decimal commas": as_text(changed("reward", lambda r: str(r).replace(".", ","))),
    "bom and crlf": as_text(ROWS, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": as_text(ROWS, delimiter="\t").encode("utf-16"),
    "windows-1252": ("Données\n" + TEXT).encode("cp1252"),
    "old mac": as_text(ROWS, lineterminator="\r"),
    "title": 'sep=,\nState, step and reward of 5" robots\n,,,\n' + TEXT,
    "blank rows": TEXT.replace("\n3,", "\n\n,,,,,,\n  \n# a remark\n3,"),
    "header again": TEXT.replace("\n3,0,", f"\n{','.join(HEADER)}\n3,0,"),
    "from a chat": f"```csv\n{TEXT}```\n",
    "minus last": as_text(changed("reward", lambda r: f"{-r}-" if r < 0 else r)),
    "no last line break": TEXT.rstrip(),
    "spaces": TEXT.replace(",", " , "),
    "other headings": as_text(
        [["a\nb", *row[::-1], 7] for row in ROWS],
        ["", "Next State", "REWARD", "minAction", "max-action", "State", " step", "Episode", "x"],
    ),
    "from one": as_text(changed("episode", lambda e: e + 1, changed("step", lambda h: h + 1))),
    "episodes as text": as_text(changed("episode", lambda e: f"run b/{99 - e}")),
    "indices as floats": as_text(changed("next_state", float, changed("step", "{:.2f}".format))),
    "by name": as_text(by_name(ROWS, GAME.model)),
    "names in capitals": as_text(by_name(ROWS, GAME.model)).upper(),
    "two decimals": as_text(changed("reward", lambda r: f"{round(r, 2):g}")),
    "one decimal": as_text(changed("reward", "{:.1f}".format)),
    "three figures": as_text(changed("reward", "{:.2E}".format)),
    "float32": as_text(changed("reward", lambda r: float(np.float32(r)))),
    "typeset minus": TEXT.replace("-", "−"),
    "next state only at the end": as_text([r if r[1] == 4 else r[:-1] for r in ROWS]),
    "R's write.table": as_text(
        [[str(at + 1), *row] for at, row in enumerate(ROWS)], delimiter=" ", quoting=R_QUOTES
    ),
    "R's write.table with tabs": as_text(
        [[at, *row] for at, row in enumerate(ROWS)], delimiter="\t"
    ),
    "R's write.csv": as_text(
        [[str(at), *row[:-1], row[-1] if row[1] == 4 else "NA"] for at, row in enumerate(ROWS)],
        ["", *HEADER],
    ),
    "the index again": as_text([[row[0], *row] for row in ROWS], ["episode", *HEADER]),
    "a long remark": as_text(
        [[*row, "x" * 200_000 * (row is ROWS[3])] for row in ROWS], [*HEADER, "x"]
    ),
    "version": as_text([[*row, 1] for row in ROWS], [*HEADER, "lmmg_format"]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_reads_like_the_clean_file(read, form):
    assert read(SAVED[form]) == CLEAN


REFUSED = {
    "": "the file is empty",
    as_text([]): "has no rows",
    TEXT.replace("min_action", "b"): "no column min_action.*found 'episode'",
    TEXT.split("\n", 1)[1]: "no column episode or step",
    TEXT.replace("next_state", "State"): "two columns are named state",
    TEXT.replace(".", ","): "line 2 has 8 cells.*decimal comma",
    TEXT.replace("\n1,2,", '\n"1,2,'): "line 9 cannot be read; check its quotes",
    "PK\x03\x04": "workbook",
    as_text([[*row, 2] for row in ROWS], [*HEADER, "lmmg_format"]): "format is 2, but",
    as_text(with_cell(7, "step", 1.5)): "line 9: step is '1.5'",
    as_text(with_cell(7, "episode", "")): "line 9: episode is blank",
    as_text(with_cell(7, "state", 10)): "line 9: state '10' is not an index from 0 to 9",
    as_text(with_cell(7, "state", -1)): "line 9: state '-1' is not",
    as_text(with_cell(7, "max_action", "acton 2")): "line 9: .*Did you mean 'action 2'",
    as_text(with_cell(7, "max_action", "")): "line 9: max_action is blank",
    as_text(with_cell(7, "reward", "#REF!")): "line 9: reward is '#REF!'; it must be a number",
    as_text(with_cell(7, "reward", "1e999")): "line 9: reward is 1e999, but",
    as_text(with_cell(7, "reward", ROWS[7][5] + 1e-4)): "line 9: reward is .* the game pays",
    as_text(with_cell(7, "reward", round(ROWS[7][5], 1))): "line 9: reward is .* the game pays",
    as_text(changed("reward", lambda r: -r)): "line 2: .*the max player's reward .60 rows",
    as_text(changed("reward", round)): "reward is .* the game pays",
    as_text(with_cell(5, "state", 1)): "line 7: the game cannot be in state 1 at step 0",
    as_text([*ROWS[:5], [0, 5, ROWS[4][6], 0, 0, 0, 0]]): "line 7: step 5 is past",
    as_text(ROWS + ROWS): "line 62: episode '0' has step 0 again, as on line 2",
    as_text(ROWS[:7] + ROWS[8:]): "line 9: episode '1' has step 3, but no step 2",
    as_text(ROWS[::-1]): "line 2: .* before its step 0, on line 6.*order of play",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_a_bad_file_is_refused_with_its_cause(read, content):
    with pytest.raises(InputError, match=f"log.csv: .*({REFUSED[content]})"):
        read(content)


@pytest.mark.parametrize("name", lmmg_envs.names())
@pytest.mark.parametrize("names", [False, True])
def test_every_game_reads_what_is_written(read, name, names):
    game = lmmg_envs.load(name)
    rows, text = play(game, 10), LogText(game.model, names=names)
    assert read(text.header + text.rows(rows), game) == [row[1:] for row in rows]


@pytest.mark.parametrize("name", ["random_mixture", "lower_bound", "low_rank", "soccer"])
def test_a_next_state_is_refused_exactly_where_the_features_are_zero(name):
    model = (game := lmmg_envs.load(name)).model
    ((*move, _),) = play(game, 1)[:1]
    cell = np.ravel_multi_index(move[2:5], model.features.shape)
    states, phi = model.features.successors(int(cell))
    for after in range(min(model.num_states, 40)):
        if phi[states == after].any():
            assert read_log(as_columns([[*move, after]]), model).next_states == [after]
        else:
            with pytest.raises(InputError, match=f"row 0: .* cannot go to state {after}"):
                read_log(as_columns([[*move, after]]), model)


def test_lines_are_counted_as_an_editor_does(read):
    rows = [[*row, "two\r\nlines"] for row in with_cell(600, "reward", 9, play(GAME, 130))]
    with pytest.raises(InputError, match="line 1204: reward is 9"):
        read("A title\n\n" + as_text(rows, [*HEADER, "note"]))


def test_a_next_state_must_be_where_the_episode_goes_on(read):
    game = dense_game(["a", "b"])
    with pytest.raises(InputError, match=r"line 2: next_state is 1 \('b'\), but .* on line 3"):
        read(as_text([[0, 0, 0, 0, 0, 1, 1], [0, 1, 0, 0, 0, 2, 1]]), game)


def test_a_waiting_player_may_be_blank_but_not_illegal(read):
    game = lmmg_envs.load("nim")
    rows = play(game, 5)
    named = as_text(by_name(rows, game.model))
    assert read(named.replace("wait", ""), game) == [row[1:] for row in rows]
    with pytest.raises(InputError, match=r"line 2: min_action 0 \('take 1 .*is not legal"):
        read(as_text(with_cell(0, "min_action", 0, rows)), game)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.permutations([row[0] for row in ROWS]))
def test_interleaved_episodes_keep_their_order_of_play(turns):
    queues = {e: [row for row in ROWS if row[0] == e] for e in set(turns)}
    rows = [queues[episode].pop(0) for episode in turns]
    sparse = [row if row[1] == 4 else [*row[:-1], None] for row in rows]
    assert moves_of(read_log(as_columns(sparse), GAME.model)) == [row[1:] for row in rows]


def test_a_last_episode_may_be_cut_short_even_within_a_line(read):
    assert read(as_text(ROWS[:-2])) == CLEAN[:-2]
    line = as_text([], ROWS[-2])
    for length in range(1, line.rindex(",") + 2):
        with pytest.warns(InputNote, match="line 60 is no whole move"):
            assert read(as_text(ROWS[:-2]) + line[:length]) == CLEAN[:-2]
    with pytest.warns(InputNote, match="1 of the log's episodes stop before"):
        assert read(as_text(ROWS[:3] + ROWS[5:])) == CLEAN[:3] + CLEAN[5:]


def test_units_and_totals_are_left_out_with_a_note(read):
    rows = [["", "-", "id", "id", "id", "EUR", "id"], *ROWS, ["Total", "", "", "", "", 3.2, ""]]
    with pytest.warns(InputNote, match="line 2, like 1 more, is no whole move"):
        assert read(as_text(rows)) == CLEAN


def without_next_state(rows):
    return as_text([row[:-1] for row in rows], HEADER[:-1])


def test_without_next_states_the_last_step_is_left_out_whatever_happened(read):
    before_the_last = [move for move in CLEAN if move[0] < 4]
    assert read(without_next_state(ROWS)) == before_the_last
    unlucky_blank = [row if row[-1] % 2 else row[:-1] for row in ROWS]
    assert read(as_text(unlucky_blank)) == before_the_last


def test_a_row_without_actions_gives_the_last_state(read):
    rows = []
    for row in ROWS:
        rows += [row, [row[0], 5, row[-1], "", "", "", ""]] if row[1] == 4 else [row]
    assert read(without_next_state(rows)) == CLEAN


def ending_game(ends):
    """State 0 goes on or ends in one of `ends` terminal states; the second action cannot end."""
    kernels = np.zeros((2, 1 + ends, 2, 1, 1 + ends))
    kernels[0, ..., 0], kernels[1, :, 0, :, 1:], kernels[1, :, 1, :, 0] = 1, 1 / ends, 1
    rewards = np.zeros((1 + ends, 2, 1))
    rewards[0, 0] = 1
    return Game.from_kernels(kernels, [0.5, 0.5], rewards, 50, terminal=range(1, 1 + ends))


def test_an_early_end_is_filled_in_so_that_endings_are_not_lost(read):
    rows = play(game := ending_game(1), 30)
    # The log's last episode may as well have been cut short.
    with pytest.warns(InputNote, match="29 episodes stop early .* taken to have ended"):
        assert read(without_next_state(rows), game) == [row[1:] for row in rows[:-1]]


def test_an_early_end_that_is_unclear_is_refused(read):
    with pytest.raises(InputError, match=r"line \d: .*several states.*needs its next_state"):
        read(without_next_state(play(ending_game(2), 9)), ending_game(2))
    rows = [[-1, 0, 0, 1, 0, 0.0, 0], *play(ending_game(1), 9)]
    with pytest.raises(InputError, match="ended or been cut short, as on line 2"):
        read(without_next_state(rows), ending_game(1))


def test_parallel_episodes_that_may_still_run_are_not_taken_to_have_ended(read):
    rows = [[episode, step, 0, 0, 0, 1.0, 0] for step in range(9) for episode in range(3)]
    with pytest.warns(InputNote, match="used only up to line 26"):
        assert read(without_next_state(rows), ending_game(1)) == [row[1:] for row in rows[:-3]]


def test_the_model_decides_between_indices_and_names_that_are_numbers(read):
    lock = lmmg_envs.load("combination_lock")
    assert lock.model.state_names[:4] == ("0", "1", "over", "2")
    rows = play(lock, 200)
    assert max(row[2] for row in rows) >= 3
    for cells in (rows, by_name(rows, lock.model)):
        assert read(as_text(cells), lock) == [row[1:] for row in rows]


def test_where_it_cannot_decide_the_log_must_say(read):
    game = dense_game(["1", "0"])
    rows = play(game, 4)
    with pytest.raises(InputError, match="fit the game both as indices and as its names"):
        read(as_text(rows), game)
    for kind, cells in (("indices", rows), ("Names", by_name(rows, game.model))):
        told = as_text([[*row, kind] for row in cells], [*HEADER, "numbers_are"])
        assert read(told, game) == [row[1:] for row in rows]


@pytest.mark.parametrize(
    "names",
    [
        ["=1+1", "+x", "-1", "@a", "'q", "\tb", 'a,"b"\nc', "é", "NA", "007", "1/2", "Up", "up"],
        ["1", "0"],
        ["twin", "twin", ""],
    ],
)
@pytest.mark.parametrize("by_names", [False, True])
def test_any_names_are_written_as_text_and_read_back(read, names, by_names):
    game = dense_game(names)
    rows, text = play(game, 40), LogText(game.model, names=by_names)
    written = text.header + text.rows(rows)
    assert not re.search(r',"?[=+@\t-]', written.decode())
    assert b",1/2" not in written
    assert read(written, game) == [row[1:] for row in rows]


def test_a_name_that_two_states_share_is_refused(read):
    with pytest.raises(InputError, match="line 2: state 'twin' is a name that the game uses twice"):
        read(as_text([[0, 0, "twin", 0, 0, 1, "twin"]]), dense_game(["twin", "twin"]))


def test_large_rewards_may_have_their_thousands_marked(read):
    game = Game.from_transitions(np.ones((1, 3, 1, 1)), [[[1234.0], [1.234], [-1234567.5]]], 3)
    cells = ["1,234", "1,234", "(1.234.567,50)"]
    rows = [[0, h, 0, h, 0, cell, 0] for h, cell in enumerate(cells)]
    assert [move[4] for move in read(as_text(rows), game)] == [1234.0, 1.234, -1234567.5]


def test_frames_and_parquet_read_like_the_file(tmp_path):
    pandas = pytest.importorskip("pandas")
    pyarrow = pytest.importorskip("pyarrow")
    frame = pandas.DataFrame(as_columns(ROWS))
    named = pandas.DataFrame(as_columns(by_name(ROWS, GAME.model))).astype({"state": "category"})
    holes = frame.assign(next_state=frame.next_state.where(frame.step == 4))
    forms = [frame, named, holes, holes.convert_dtypes(), frame.set_index(["episode", "step"])]
    forms += [frame.round(2).astype({"reward": "float32"}).rename(columns=str.upper)]
    gap = frame.convert_dtypes().assign(episode=lambda each: each.episode + 17 * 10**17)
    forms += [gap.reindex(range(61)), frame.set_index("episode", drop=False).assign(x=[[1]] * 60)]
    for form in forms:
        form.to_parquet(tmp_path / "log.parquet")
        form.to_csv(tmp_path / "log.csv")
        files = (tmp_path / "log.parquet", tmp_path / "log.csv")
        for source in (form, pyarrow.Table.from_pandas(form), *files):
            assert moves_of(read_log(source, GAME.model)) == CLEAN
    assert moves_of(read_log(frame.to_dict(), GAME.model)) == CLEAN


def test_an_index_that_arrow_keeps_only_as_a_range_is_a_column(tmp_path):
    pandas, pyarrow = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    frame = pandas.DataFrame(as_columns(ROWS[::5])).drop(columns="episode").rename_axis("episode")
    frame.to_parquet(tmp_path / "log.parquet")
    for source in (pyarrow.Table.from_pandas(frame), tmp_path / "log.parquet"):
        with pytest.warns(InputNote, match="stop before the game ends"):
            assert moves_of(read_log(source, GAME.model)) == CLEAN[::5]


def test_r_tables_that_were_appended_or_end_in_an_empty_column(read):
    def written(rows, header=HEADER):
        named = [[str(at), *row] for at, row in enumerate(rows, 1)]
        return as_text(named, header, delimiter=" ", quoting=R_QUOTES)

    first, second = written(ROWS[:20]), written(ROWS[20:])
    remarks = written([[*row, ""] for row in ROWS], [*HEADER, "remark"])
    for text in (first + second, first + second.partition("\n")[2], remarks):
        assert read(text) == CLEAN


@pytest.mark.parametrize("name", ["NA", "None"])
def test_a_name_that_pandas_erases_is_read(name):
    pandas = pytest.importorskip("pandas")
    table, rewards = np.full((3, 2, 1, 3), 1 / 3), np.arange(6.0).reshape(3, 2, 1)
    names = {"state_names": ["EU", name, "Asia"], "max_actions": [name, "ship"]}
    model = (game := Game.from_transitions(table, rewards, 3, **names)).model
    rows = play(game, 20)
    frame = pandas.read_csv(io.StringIO(as_text(by_name(rows, model))))
    assert frame.next_state[frame.step == 2].isna().any()
    with pytest.warns(InputNote, match="pandas erases that name"):
        assert moves_of(read_log(frame, model)) == [row[1:] for row in rows]
    # Here the last blanks are gaps, and not that state.
    shifted = frame.assign(next_state=frame.groupby("episode").state.shift(-1))
    with pytest.warns(InputNote, match="last step is left out"):
        assert moves_of(read_log(shifted, model)) == [row[1:] for row in rows if row[1] < 2]


def test_two_names_that_pandas_erases_survive_only_as_we_write_them():
    pandas = pytest.importorskip("pandas")
    model = (game := dense_game(["NA", "None", "EU"])).model
    rows, text = play(game, 20), LogText(model, names=True)
    ours = pandas.read_csv(io.BytesIO(text.header + text.rows(rows)))
    assert moves_of(read_log(ours, model)) == [row[1:] for row in rows]
    with pytest.raises(InputError, match=r"state is blank.*keep_default_na=False"):
        read_log(pandas.read_csv(io.StringIO(as_text(by_name(rows, model)))), model)


def test_parquet_without_pandas_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"needs pandas.*extra 'parquet'"):
        read(b"PAR1")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (ROWS, "must be a path, a DataFrame or a dict"),
        (as_columns(ROWS) | {"step": [0]}, "differ in length"),
        (as_columns(ROWS) | {"step": 0}, "must be a list of cells"),
        ("missing.csv", "cannot read missing.csv"),
    ],
)
def test_other_sources_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_log(source, GAME.model)


def test_a_log_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(columns, "MOST_ROWS", 59)
    for attempt in (lambda: read(TEXT), lambda: read_log(as_columns(ROWS), GAME.model)):
        with pytest.raises(InputError, match="the limit for a log is 59 rows"):
            attempt()


def coin_game(prizes, **options):
    """A toss pays one of `prizes`. The first ends the game, and the others leave it as it was."""
    outcomes = [Outcome("on" if at else "over", prize) for at, prize in enumerate(prizes)]
    return lmmg_envs.from_function(
        lambda *_: outcomes,
        lambda *_: 0.0,
        start="on",
        actions=(["toss"], ["wait"]),
        weights=np.full(len(prizes), 1 / len(prizes)),
        terminal=lambda state: state == "over",
        **options,
    )


def test_a_reward_is_matched_to_its_outcome(read):
    rows = play(game := coin_game([1 / 3, 0.0, 0.001, -2 / 3], horizon=40), 20)
    clean = [row[1:] for row in rows]
    assert read(as_text(rows), game) == clean
    assert read(without_next_state(rows), game) == clean  # the reward shows the ending
    assert read(as_text(changed("reward", "{:.4f}".format, rows)), game) == clean
    with pytest.raises(InputError, match="needs more decimals, to tell two outcomes apart"):
        read(as_text(changed("reward", "{:.2f}".format, rows)), game)
    with pytest.raises(InputError, match=r"line 2: reward is 0.3333.*at the nearest, 0.001"):
        read(as_text([[0, 0, "on", 0, 0, 1 / 3, "on"]]), game)


@pytest.mark.parametrize("params", [{"discount": 0.9}, {"discount": 0.9, "horizon": 4}])
def test_a_discount_leaves_rewards_as_they_were_paid(read, params):
    game = lmmg_envs.load("river_swim", **params)
    rows = play(game, 2)
    assert len(rows) == 2 * params.get("horizon", 1000)
    assert read(as_text(rows), game) == [row[1:] for row in rows]
    if "horizon" in params:
        with pytest.raises(InputError, match="line 2: the game cannot be in state 1 at step 0"):
            read(as_text(with_cell(0, "state", 1, rows)), game)


def test_the_kept_sample_opens():
    log = read_log(DATA / "log-format-1.csv", lmmg_envs.load("combination_lock").model)
    assert log.episodes == 12
    assert moves_of(log)[:2] == [[0, 0, 3, 1, 0.25, 2], [0, 0, 0, 1, 0.0, 1]]
