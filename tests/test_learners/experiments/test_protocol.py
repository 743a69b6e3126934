import itertools

import numpy as np
import pytest
from helpers.dense import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import trim_mean

import lmmg_envs
from learners.experiments.protocol import BUDGETS, SEEDS, interquartile_mean, task_sizes
from learners.experiments.sweeps.study import read_study
from lmmg_envs import Bounds

SCORES = st.lists(st.floats(0, 3), min_size=2, max_size=7)


@given(st.lists(SCORES, min_size=1, max_size=3))
def test_the_interquartile_mean_is_scipys_trimmed_mean_in_any_order(tasks):
    estimate = interquartile_mean(tasks)
    assert estimate.mean == pytest.approx(trim_mean(np.concatenate(tasks), 0.25))
    assert interquartile_mean([task[::-1] for task in tasks]) == estimate


def test_the_interval_is_that_of_all_possible_resamples():
    scores = [0.1, 0.25, 0.3, 0.7, 2.0]
    means = trim_mean(list(itertools.product(scores, repeat=5)), 0.25, axis=1)
    low, high = interquartile_mean([scores]).interval
    assert np.quantile(means, 0.02) <= low <= np.quantile(means, 0.03)
    assert np.quantile(means, 0.97) <= high <= np.quantile(means, 0.98)


def test_seeds_are_drawn_again_within_each_task_and_one_seed_has_no_interval():
    assert interquartile_mean([[0.0] * 4, [1.0] * 4]) == (0.5, (0.5, 0.5))
    assert interquartile_mean([[0.2]]) == (0.2, None)


def test_every_task_has_a_budget():
    assert set(task_sizes().values()) == set(BUDGETS)


def test_the_reference_study_spends_the_budget_of_each_small_and_medium_task():
    runs = read_study(ROOT / "scripts/studies/benchmark.toml").runs
    tasks = {name: task for name, task in lmmg_envs.tasks().items() if task.size != "large"}
    assert len(runs) == SEEDS * len(tasks)
    for name, task in tasks.items():
        horizon = task.params.get("horizon") or lmmg_envs.load(name).model.horizon
        episodes = {run.config.episodes for run in runs if run.config.game == name}
        assert episodes == {BUDGETS[task.size] // horizon}


@pytest.mark.parametrize("seed", range(5))
def test_bounds_on_scores_contain_the_exact_mean_and_its_interval(seed):
    random = np.random.default_rng(seed)
    scores = random.random((2, 5))
    bounded = [[Bounds(x * random.random(), x + random.random()) for x in task] for task in scores]
    exact, found = interquartile_mean(scores), interquartile_mean(bounded)
    assert found.mean.low < exact.mean < found.mean.high
    assert found.interval[0] < exact.interval[0] < exact.interval[1] < found.interval[1]
