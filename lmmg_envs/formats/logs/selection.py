"""Which of a log's moves to learn from. That must never depend on how a move came out.

An outcome is *hidden* if no next_state, next row, reward or rule of the game tells it, which can
happen only to an episode's last move. That an episode stops may say something of that outcome, so
leaving out just those moves would bias the rest. There are two safe ways to be rid of them:

- leave out every move of their kind, as known beforehand: by step, state and actions;
- stop the log before them, since a guarantee holds after any number of rows.

Where those would leave too little, the log is read under an assumption, and proves nothing.

These cases stay guaranteed:

- Hidden outcomes at the log's highest step, which is the horizon or a time limit that is assumed to
  have been set beforehand. Every move of that step is left out, unless its reward would have told
  its next state whatever had happened.
- The same at the horizon of a tabular game whose steps are not pooled, where several next states
  pay alike. `certify` keeps those moves, since only their rewards matter, and its `weights` then
  say nothing of their next states.
- Hidden outcomes only in the log's second half, or in episodes that may still be running. The
  log is used up to the first of them.
- A blank last `next_state` that may be a name which pandas erased. It is that name if other last
  rows spell a state of each kind that it could also be: one that ends the game, and one that does
  not. Otherwise, at the highest step or the log's end, it is a hidden outcome.
- With no horizon, moves in states that the game never reaches from its start. They are left out.

These do not:

- Episodes that stop earlier, after a move that cannot have ended the game. Those moves are left
  out, though the episodes may have been cut for how they came out.
- The same, after a move that can have. They are taken to have ended. The log is refused if there is
  no horizon, several endings are possible, or another episode was plainly cut.
- A blank last `next_state`, as above, with no such rows and at an earlier step. It is that name.
- Rewards that all match the Model's, but could also be other outcomes', rounded: every cell is
  whole, and a 10 may be 10.4. They are taken as exact. Rewards that are plainly rounded, and may be
  either of two with the same next state, are refused.
"""

import numpy as np

from lmmg_envs.errors import InputError
from lmmg_envs.features import WeightSpace
from lmmg_envs.formats.logs.cells import BLANK
from lmmg_envs.formats.logs.moves import CheckedMoves
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Bools, Ints


def select_moves(moves: CheckedMoves, model: Model, merge: bool) -> tuple[Bools, str]:
    """The rows to use, whose next states are then filled in, and what had to be assumed, if any."""
    used, assumed = np.ones(len(moves.steps), dtype=bool), moves.assumed
    running = moves.episodes.still_running()
    if (blank := np.flatnonzero(moves.next_states == BLANK)).size:
        counts, places = moves.possible(blank, np.ones(len(model.unrolled.states), dtype=bool))
        moves.fill_in(blank[counts == 1], places[counts == 1])
    if (hidden := moves.next_states == BLANK).any():
        used &= ~_hidden_by_the_limit(moves, model, hidden, running, merge)
        hidden = moves.next_states == BLANK
        rows = np.flatnonzero(hidden & used)
        if rows.size and 2 * rows[0] >= len(used):  # better half a log than no guarantee
            running = min(running, rows[0])
        if (late := rows[rows >= running]).size:
            used[late[0] :] = False
            if _bear_on_the_gap(model, moves.steps[late[0] + 1 :]):
                moves.notes.append(
                    f"the log is used only up to {moves.table.place(late[0])}: with no next_state, "
                    "it does not show how that move came out"
                )
        if (rows < running).any():
            stops = used & (hidden | (moves.steps < moves.steps.max()))
            assumed = _assume_why_they_stop(moves, model, blank[(blank < running) & stops[blank]])
            used &= moves.next_states != BLANK
    if not assumed and (doubtful := np.flatnonzero(moves.doubtful_rewards() & used)).size:
        assumed = (
            f"the reward {moves.table.columns['reward'].at(doubtful[0])} on "
            f"{moves.table.place(doubtful[0])} may be that of another outcome, rounded, and no "
            "reward in the log has enough decimals to rule that out. Log the rewards in full"
        )
    _note_short_episodes(moves, model, running)
    return used, assumed


def select_starts(moves: CheckedMoves, model: Model) -> Ints:
    """Every episode's first state, if those are a fair sample of the Model's; or else none.

    Against an opponent, its opening is logged at the reset. So of the episodes that had only just
    begun when the log stopped, it shows those that the opponent opens, and not the others.
    """
    if model.horizon is None:
        return moves.starts[:0]
    chooses = np.array([legal.sum(axis=1) > 1 for legal in (model.legal_max, model.legal_min)])
    openers = chooses[:, model.initial > 0]
    just_begun = np.zeros(0, dtype=int)
    for side in chooses[(openers != openers[:, :1]).any(axis=1)]:
        rows = firsts = np.flatnonzero(moves.steps == 0)
        while rows.size:  # follow each episode for as long as this side has no choice
            waits = ~side[moves.states[rows]]
            just_begun = np.union1d(just_begun, firsts[waits & _unfinished(moves, model, rows)])
            goes_on = waits & (moves.episodes.following[rows] >= 0)
            firsts, rows = firsts[goes_on], moves.episodes.following[rows[goes_on]]
    alike = np.isin(moves.starts, moves.states[just_begun]).sum()
    return moves.starts if 2 * len(just_begun) <= max(np.sqrt(alike), 2) else moves.starts[:0]


def _hidden_by_the_limit(
    moves: CheckedMoves, model: Model, hidden: Bools, running: int, merge: bool
) -> Bools:
    """No row follows the log's highest step: the moves there that can have a hidden outcome."""
    at_limit = moves.steps == moves.steps.max()
    needed = np.flatnonzero(~hidden).max(initial=max(running, 0))
    if not (hidden & at_limit)[:needed].any():  # stopping the log will lose nothing more
        return np.zeros_like(hidden)
    rows = np.flatnonzero(at_limit)
    at_horizon = moves.steps[rows[0]] + 1 == model.horizon
    if not at_horizon and len(rows) == 1:  # one longest episode shows no limit
        return np.zeros_like(hidden)
    at_limit[rows] = ~moves.always_told(rows)
    if at_horizon and merge and _only_last_rewards_matter(model):
        at_limit[moves.merge_by_reward(np.flatnonzero(at_limit))] = False
    if at_horizon and _bear_on_the_gap(model, moves.steps[at_limit]):
        moves.notes.append(
            "some episodes end with no next_state, so the game's last step is left out"
        )
    return at_limit


def _only_last_rewards_matter(model: Model) -> bool:
    """Whether the last step may move chance among next states that pay alike, and stay a game of
    this Model. Every policy has the same values in both games."""
    apart = model.horizon == 1 or not model.stationary
    tabular = model.features.weight_space is WeightSpace.TABLE
    return tabular and apart and model.unrolled.outcomes is not None


def _bear_on_the_gap(model: Model, steps: Ints) -> bool:
    """The last step's dynamics matter only if they pay, or tell of the other steps'."""
    last_matters = model.stationary or model.unrolled.outcomes is not None
    return bool((last_matters | (steps + 1 != model.horizon)).any())


def _assume_why_they_stop(moves: CheckedMoves, model: Model, rows: Ints) -> str:
    """Episodes that stop early at `rows` all ended, if they can have, or were all cut blindly."""
    place = moves.table.place
    ends = model.terminal[model.unrolled.states]
    (endings, ending), (others, _) = moves.possible(rows, ends), moves.possible(rows, ~ends)

    def refuse(unclear: Bools, why: str) -> None:
        if unclear.any():
            raise InputError(
                f"{place(rows[np.argmax(unclear)])}: the episode stops here and {why}, so the row "
                f"needs its next_state{moves.advice_on_blanks(0)}"
            )

    either = (endings > 0) & (others > 0)
    if model.horizon is None:
        refuse(either, "it may have ended or been cut short")
    elif (cut := rows[endings == 0]).size:
        refuse(either, f"it may have ended or been cut short, as on {place(cut[0])}")
    refuse(endings > 1, "it can end in several states")
    what = "have been cut whatever their last move brought"
    hidden = endings + others > 1
    if either.any():
        moves.fill_in(rows, ending)
        moves.match_rewards()
        what = "have ended, not been cut short"
    return (
        f"{hidden.sum():,} episodes stop early with no next_state, first on "
        f"{place(rows[hidden][0])}; they are taken to {what}, which the log cannot show. Give "
        "their last rows a next_state"
    )


def _unfinished(moves: CheckedMoves, model: Model, rows: Ints) -> Bools:
    """Whether each row is its episode's last, though the game is not known to be over."""
    after = moves.next_states[rows]
    over = ((after != BLANK) & model.terminal[after]) | (moves.steps[rows] + 1 == model.horizon)
    return (moves.episodes.following[rows] < 0) & ~over


def _note_short_episodes(moves: CheckedMoves, model: Model, running: int) -> None:
    lasts = np.flatnonzero(moves.episodes.following[: max(running, 0)] < 0)
    if model.horizon and (count := int(_unfinished(moves, model, lasts).sum())):
        moves.notes.append(
            f"{count:,} of the log's episodes stop before the game ends. A guarantee assumes that "
            "no move was left out for its outcome"
        )
