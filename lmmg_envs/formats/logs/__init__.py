"""Logs of play: one row for each joint move. docs/formats.md describes the format.

Beyond what that page says:

- Files from R's `write.table` and `write.csv` read as they are, with row names and `NA`, and so do
  appended tables. A pandas index named `episode` or `step` is that column.
- A last row with no line break is left out, with a note, if it may be the beginning of another.
- pandas blanks a state or action named `NA`, `None` or the like. A blank is that name if it is the
  only such name, the log never spells it, and no row shows a blank to be anything else.
- Episodes may be interleaved or cut short, and are read in the order of the rows. Where a mixture's
  steps are pooled, or features are general or factored, another order gives a slightly different
  answer.
- A missing `next_state` is taken from the episode's next row, even one with no actions, or from a
  reward or a move that only one next state goes with. selection.py deals with the rest.
"""
