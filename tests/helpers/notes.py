"""Marks for the warnings that some tests expect. Any other warning fails a test."""

import pytest

# Random games have rewards in terminal states, so that code which paid them would be caught.
unpaid_rewards = pytest.mark.filterwarnings("ignore:.*never paid:lmmg_envs.InputNote")
# Tests of rules and of random streams play games in which every episode has the same return.
equal_returns = pytest.mark.filterwarnings("ignore:nothing can happen within horizon")
# The command prints its notes, and these tests read them there.
prints_notes = pytest.mark.filterwarnings("default::lmmg_envs.InputNote")
