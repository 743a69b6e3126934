"""The benchmark's tasks, and the catalogue's measure of the need to mix."""

import itertools
import re

import numpy as np
import pytest
from helpers.measure import measurement

import lmmg_envs
from lmmg_envs import Game, InputError, Policy, load, tasks

CATALOGUE = vars(measurement("catalogue"))
deterministic_gap = CATALOGUE["deterministic_gap"]


def test_matching_pennies_costs_each_deterministic_side_one_a_step():
    pennies = Game.from_transitions(np.ones((1, 2, 2, 1)), [[[1, -1], [-1, 1]]], 3)
    assert deterministic_gap(pennies) == 6


@pytest.mark.parametrize("seed", range(4))
def test_the_deterministic_gap_is_the_least_over_every_deterministic_policy(seed):
    random = np.random.default_rng(seed)
    game = Game.from_transitions(
        random.dirichlet(np.ones(2), (2, 2, 3)),
        random.uniform(-0.7, 0.7, (2, 2, 3)) + np.array([[2, 0, 2], [0, 2, 0]]),
        2,
        initial_state=[0.3, 0.7],
        legal_min=[[1, 1, 0], [0, 1, 1]],
    )
    uppers, lowers = [], []
    for choices in itertools.product((0, 1), repeat=4):
        table = np.reshape(choices, (2, 2))
        policy = Policy(np.eye(2)[table], np.eye(3)[table + np.arange(2)])
        uppers.append(lmmg_envs.best_response(game, policy, "max").value)
        lowers.append(lmmg_envs.best_response(game, policy, "min").value)
    assert deterministic_gap(game) == pytest.approx(min(uppers) - max(lowers))
    assert deterministic_gap(game) > 0


def test_the_catalogue_shows_that_simultaneous_tasks_need_mixing_at_every_size():
    page = CATALOGUE["PAGE"].read_text(encoding="utf-8")
    for name, task in tasks().items():
        *_, states, _, _, _, _, share = re.search(rf"\[`{name}`.*(?= \|)", page)[0].split(" | ")
        assert float(share) == 0 if task.turn_based else float(share) >= 0.2
        assert (int(states.replace(",", "")) >= 30_000) == (task.size == "large")
    kinds = {(task.size, task.turn_based) for task in tasks().values()}
    assert kinds == set(itertools.product(("small", "medium", "large"), (False, True)))


@pytest.mark.parametrize("name", [name for name, task in tasks().items() if task.size == "small"])
def test_a_task_is_a_source_but_no_registered_game(name):
    task, env = tasks()[name], lmmg_envs.parallel_env(name, observation="coordinates")
    assert env.game == load(task.game, **task.params)
    assert (env.game.name, env.game.model.turn_based) == (name, task.turn_based)
    assert env.reset()[0]["max_0"].shape == (env.game.model.state_codes.shape[1] + 2,)
    assert name not in lmmg_envs.names()


def test_a_task_cannot_be_changed():
    tasks()["soccer-small"].params["width"] = 9
    assert load("soccer-small").model.num_states == 63
    with pytest.raises(InputError, match="width"):
        load("soccer-small", width=4)
