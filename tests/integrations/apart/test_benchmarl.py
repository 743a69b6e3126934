"""Run by `scripts/test --benchmarl`."""

from helpers.library_runs import assert_learns, assert_recipe_prints_a_gap, both_kinds


def test_ippo_finds_the_dominant_strategies(tmp_path):
    assert_learns("benchmarl_ippo.py", both_kinds(tmp_path), 400)


def test_the_manuals_recipe_runs_and_prints_a_gap(tmp_path):
    assert_recipe_prints_a_gap("from benchmarl", tmp_path)
