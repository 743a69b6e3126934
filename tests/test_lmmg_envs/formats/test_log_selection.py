"""Whether a logged move is used never depends on how it came out, and no guess is guaranteed."""

import numpy as np
import pytest
from helpers.logged_play import HEADER, as_columns, as_text, by_name, moves_of, play

import lmmg_envs
from lmmg_envs import Game, InputError, InputNote, Outcome
from lmmg_envs.formats.logs.reading import read_log

pytestmark = pytest.mark.filterwarnings("ignore::lmmg_envs.InputNote")


def lottery(*outcomes, **options):
    """Every move draws one of `outcomes`, each a (state, reward); "over" ends the game."""
    return lmmg_envs.from_function(
        lambda *_: [Outcome(*each) for each in outcomes],
        None,
        start=outcomes[0][0],
        actions=(["draw"], ["wait"]),
        weights=np.full(len(outcomes), 1 / len(outcomes)),
        terminal=lambda state: state == "over",
        **options,
    )


def stripped(rows, game):
    return read_log(as_columns(rows, HEADER[:-1]), game.model)


def first_steps(rows, steps):
    return [row for row in rows if row[1] < steps]


def moves(rows):
    return [row[1:] for row in rows]


@pytest.mark.parametrize("objective", [{"horizon": 5}, {"discount": 0.5}])
def test_a_reward_that_tells_every_outcome_stands_for_next_state(objective):
    game = lottery(("a", 0), ("b", 2), ("over", 1), **objective)
    rows = [row for row in play(game, 60) if row[1] <= row[0] % 4]
    log = stripped(rows, game)
    assert (moves_of(log), log.unproven) == (moves(rows), "")


@pytest.mark.parametrize("objective", [{"horizon": 2}, {"horizon": 5}, {"discount": 0.5}])
def test_at_a_time_limit_a_move_is_not_kept_only_when_its_reward_tells(objective):
    game = lottery(("a", 0), ("b", 0), ("over", 1), **objective)
    rows = first_steps(play(game, 60), 2)
    log = stripped(rows, game)
    assert (moves_of(log), log.unproven) == (moves(first_steps(rows, 1)), "")


def test_nor_only_when_it_tells_through_the_rounding():
    game = lottery(("a", 1 / 3), ("b", 0.334), ("c", 5), horizon=2)
    rows = play(game, 40)
    assert moves_of(stripped(rows, game)) == moves(rows)
    rounded = [[*row[:5], round(row[5], 2)] for row in rows]
    assert moves_of(stripped(rounded, game)) == moves(first_steps(rows, 1))


def kicks(prizes, horizon, stationary=False):
    """A tabular game, in which any move may lead to any state, and that state sets the pay."""
    table = np.full((*[horizon] * (not stationary), 4, 2, 1, 4), 0.25)
    paid = np.broadcast_to(prizes, (4, 2, 1, 4))
    return Game.from_transitions(table, None, horizon, transition_rewards=paid)


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("given", [0, 0.5])
def test_a_tabular_games_last_reward_stands_for_all_the_states_that_pay_it(horizon, given):
    game = kicks([0, 1, 0, 1], horizon)
    rows = play(game, 40)
    cells = [[*row[:6], row[6] if row[0] < 40 * given else None] for row in rows]
    log = read_log(as_columns(cells), game.model, merge=True)
    merged = [[*row[:6], row[6] % 2] if row[1] + 1 == horizon else row for row in rows]
    assert (moves_of(log), log.unproven) == (moves(merged), "")
    assert set(log.merged) == {2 * row[2] + row[3] for row in rows if row[1] + 1 == horizon}
    assert moves_of(read_log(as_columns(cells), game.model)) == moves(
        first_steps(rows, horizon - 1)
    )


def test_but_not_where_the_steps_are_pooled_or_rounding_joins_two_rewards():
    for game in (kicks([0, 1, 0, 1], 2, stationary=True), kicks([0, 1 / 3, 0, 0.334], 2)):
        rows = play(game, 40)
        log = read_log(as_columns([[*r[:5], round(r[5], 2)] for r in rows]), game.model, merge=True)
        assert (moves_of(log), log.merged.size) == (moves(first_steps(rows, 1)), 0)


def blanked(rows, game, omitted):
    """By name, after a trip through pandas, with no next_state in the last rows `omitted`."""
    lasts = {row[0]: row for row in rows}
    cells = by_name(rows, game.model)
    for row, named in zip(rows, cells, strict=True):
        if lasts[row[0]] is row and omitted(named[6]):
            named[6] = None
    return as_columns([[None if cell in ("NA", "None") else cell for cell in r] for r in cells])


@pytest.mark.parametrize("omitted", ["ended", "cut", "neither"])
@pytest.mark.parametrize("cut", ["at a limit", "anywhere"])
def test_a_next_state_that_was_never_written_is_not_guaranteed_as_an_erased_name(cut, omitted):
    game = lottery(("EU", 1), ("NA", 1), ("over", 1), horizon=5)
    rows = [r for r in play(game, 90) if r[1] <= (2 if cut == "at a limit" else r[0] % 3)]
    omits = {"ended": ["over"], "cut": ["EU", "NA"], "neither": []}[omitted]
    log = read_log(blanked(rows, game, omits.__contains__), game.model)
    if omitted == "neither":
        assert (moves_of(log), log.unproven) == (moves(rows), "")
    elif (omitted, cut) == ("cut", "at a limit"):
        assert (moves_of(log), log.unproven) == (moves(first_steps(rows, 2)), "")
    else:
        assert "keep_default_na=False" in log.unproven


def test_endings_in_a_state_named_none_are_read():
    """Only a move that could also have gone on leaves room for a cut."""
    table, names = np.zeros((3, 1, 1, 3)), {"state_names": ["play", "won", "None"]}
    for chances, proven in (([0, 0.5, 0.5], True), ([0.5, 0.25, 0.25], False)):
        table[:] = chances
        game = Game.from_kernels(
            [table], [1], np.eye(3)[0, :, None, None], 30, terminal=[1, 2], **names
        )
        rows = play(game, 30)
        log = read_log(blanked(rows, game, lambda _: False), game.model)
        assert (moves_of(log), not log.unproven) == (moves(rows), proven)


def test_a_move_with_one_outcome_needs_no_next_state():
    table = np.zeros((2, 2, 1, 2))
    table[:, 0, 0], table[:, 1, 0] = [0, 1], [0.5, 0.5]
    game = Game.from_kernels([table], [1], np.arange(4.0).reshape(2, 2, 1), 2)
    rows = play(game, 30)
    assert moves_of(stripped(rows, game)) == moves(r for r in rows if r[1] == 0 or r[3] == 0)


def test_stops_taken_for_endings_prove_nothing_and_a_time_limit_is_not_one():
    game = lottery(("a", 1), ("over", 1), horizon=5)
    rows = first_steps(play(game, 60), 3)
    with pytest.warns(InputNote, match="nothing is guaranteed.*taken to have ended"):
        log = stripped(rows, game)
    assert "Give their last rows a next_state" in log.unproven
    assert moves_of(log) == moves(first_steps(rows, 2)[: len(log.steps)])
    assert len(log.steps) >= len(first_steps(rows, 2)) - 1
    assert not read_log(as_columns(rows), game.model).unproven


def test_episodes_cut_at_various_steps_with_no_next_state_prove_nothing():
    """Here they were cut on reaching "b", which the log therefore never shows."""
    game = lottery(("a", 1), ("b", 1), horizon=6)
    rows, over = [], set()
    for row in play(game, 40):
        rows += [row] * (row[0] not in over)
        over |= {row[0]} if row[-1] == 1 else set()
    assert "taken to have been cut" in stripped(rows, game).unproven
    assert not read_log(as_columns(rows), game.model).unproven


def test_a_log_is_stopped_before_a_late_cut_and_keeps_its_guarantee():
    game = lottery(("a", 1), ("b", 1), horizon=4)
    rows = [row for row in play(game, 20) if row[0] != 15 or row[1] < 2]
    with pytest.warns(InputNote, match="used only up to row 61"):
        log = stripped(rows, game)
    assert (moves_of(log), log.unproven) == (moves(first_steps(rows[:61], 3)), "")


def test_every_start_is_given_even_if_its_move_is_left_out():
    table, rewards = np.full((3, 1, 1, 3), 1 / 3), np.arange(3.0).reshape(3, 1, 1)
    game = Game.from_transitions(table, rewards, 1, initial_state=[0.2, 0.3, 0.5])
    log = stripped(rows := play(game, 20), game)
    assert (len(log.steps), log.starts.tolist()) == (0, [row[2] for row in rows])


ROUNDED = {
    "to whole numbers": ((10, 10.4), lambda r: f"{r:.0f}"),
    "by pandas": ((10, 10.4), lambda r: float(round(r))),
    "far more than the span allows": ((0, 0.4, 1), round),
    "towards zero": ((0, 0.8, 3), int),
    "to cents": ((0.25, 0.254, 9), lambda r: round(r, 2)),
    "to three figures": ((0.001, 1230, 1234), lambda r: f"{r:.3g}"),
    "to single precision": ((0.5, 2.0**24, 2.0**24 + 1), np.float32),
}


@pytest.mark.parametrize("how", ROUNDED)
def test_rewards_rounded_onto_another_outcome_prove_nothing(how):
    prizes, rounding = ROUNDED[how]
    game = lottery(*(("a", prize) for prize in prizes), horizon=4)
    rows = play(game, 20)
    log = read_log(as_columns(rows), game.model)
    assert (moves_of(log), log.unproven) == (moves(rows), "")
    rounded = [[*row[:5], rounding(row[5]), row[6]] for row in rows]
    assert "enough decimals" in read_log(as_columns(rounded), game.model).unproven


def test_rounding_that_keeps_the_outcomes_apart_is_guaranteed():
    game = lottery(("a", 10), ("a", 10.9), ("a", 100), horizon=4)
    rows = play(game, 20)
    log = read_log(as_columns([[*r[:5], round(r[5]), r[6]] for r in rows]), game.model)
    assert (moves_of(log), log.unproven) == (moves(rows), "")


@pytest.mark.slow
@pytest.mark.parametrize("last", [*HEADER, "remark"])
@pytest.mark.parametrize("names", [False, True])
def test_a_file_cut_at_any_byte_gives_only_true_rows(tmp_path, last, names):
    states = ["é, 1", "é, 12", *(f"s{at}" for at in range(2, 13))]
    game = lottery(*((s, prize) for s in states for prize in (1, 1.5, 12)), horizon=12)
    rows = [[12, step, 12 * (step > 0), 0, 0, 1.5, 12] for step in range(11)]
    rows += [[1, 0, 0, 0, 0, 1.0, 1], [1, 1, 1, 0, 0, 12.0, 1], [12, 11, 12, 0, 0, 1.5, 12]]
    header = sorted([*HEADER, "remark"], key=last.__eq__)
    cells = as_columns(by_name(rows, game.model) if names else rows) | {"remark": ["a, b"] * 14}
    whole = as_text(zip(*map(cells.get, header), strict=True), header).encode()
    for size in range(len(b"".join(whole.splitlines(True)[:-2])), len(whole)):
        (tmp_path / "log.csv").write_bytes(whole[:size])
        found = moves_of(read_log(tmp_path / "log.csv", game.model))
        assert found == moves(rows[: len(found)])
        assert len(found) >= whole[:size].count(b"\n") - 1
    assert len(found) == len(rows)


def test_a_last_row_is_kept_if_no_longer_state_can_follow_its_move(tmp_path):
    table = np.zeros((13, 1, 1, 13))
    table[0, ..., 1:3] = table[1:, ..., [1, 12]] = 0.5
    model = Game.from_kernels([table], [1], np.arange(13.0).reshape(13, 1, 1), 2).model
    rows = [[0, 0, 0, 0, 0, 0, 1], [0, 1, 1, 0, 0, 1, 1]]
    for count in (1, 2):
        (tmp_path / "log.csv").write_text(as_text(rows[:count]).rstrip())
        assert moves_of(read_log(tmp_path / "log.csv", model)) == moves(rows[:1])


def test_play_with_no_horizon_may_be_logged_from_any_state_and_step():
    game = lottery(("a", 0), ("b", 1), discount=0.5)
    rows = play(game, 1)[:200]
    for step in (lambda at: at % 20, lambda at: 5000 + at):
        log = read_log(as_columns([[r[1] // 20, step(r[1]), *r[2:]] for r in rows]), game.model)
        assert [move[1:] for move in moves_of(log)] == [row[2:] for row in rows]
        assert (log.episodes, len(log.starts)) == (10, 0)
    with pytest.raises(InputError, match="has step 8, but no step 7"):
        read_log(as_columns(rows[3:7] + rows[8:]), game.model)


def test_even_from_one_that_the_game_never_reaches():
    table = np.zeros((3, 1, 1, 3))
    table[..., :2] = 0.5
    model = Game.from_kernels([table], [1], np.arange(3.0).reshape(3, 1, 1), discount=0.5).model
    rows = [[0, 0, 2, 0, 0, 2, 1], [0, 1, 1, 0, 0, 1, 0]]
    with pytest.warns(InputNote, match="first on row 0, are left out"):
        assert moves_of(read_log(as_columns(rows), model)) == moves(rows[1:])
