"""After an exception at any line, a learner is right, or refuses to go on."""

import copy
import signal

import numpy as np
import pytest
from helpers.command import posix_only
from helpers.cutting import cut_at
from helpers.dense import random_game
from helpers.notes import unpaid_rewards

import lmmg_envs
from learners import NashUCRL, make_learner
from learners.experiments import self_play
from lmmg_envs import InputError


def episode(game, learner):
    learner.begin_episode()
    state = int(game.model.initial.argmax())
    for step in range(game.model.horizon):
        a, b = learner.act(step, state)
        states, chances = game.transition(step, state, a, b)
        after = int(np.random.default_rng([learner.episodes, step]).choice(states, p=chances))
        learner.observe(step, state, a, b, game.model.rewards[step, state, a, b], after)
        state = after


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["cvxpy", "compiled"])
@pytest.mark.parametrize("confidence", ["paper", "tight", "likelihood"])
def test_an_exception_at_any_line(confidence, backend):
    game, _ = random_game(3, plain=True, turns=True)
    start = NashUCRL(game.model, confidence, backend)
    episode(game, start)
    line, went_on, refused = 0, 0, 0
    while True:
        line += 1
        learner = copy.deepcopy(start, {id(game.model): game.model})
        if not cut_at(line, lambda learner=learner: episode(game, learner)):
            break
        assert lmmg_envs.duality_gap(game, learner.policy) <= learner.certificate + 1e-9
        try:
            policy, certificate = learner.begin_episode()
        except InputError:
            refused += 1
            for call in (learner.begin_episode, learner.get_state, learner.estimated_weights):
                with pytest.raises(InputError, match="interrupted"):
                    call()
            continue
        went_on += 1
        assert policy.at_nodes(game.model)[0] == pytest.approx(
            learner._joint_plan.play.joint.sum(axis=2)
        )
        assert policy.at_nodes(game.model)[1] == pytest.approx(
            learner._joint_plan.play.joint.sum(axis=1)
        )
        assert lmmg_envs.duality_gap(game, policy) <= certificate + 1e-9
        assert learner.confidence_set.samples.max() <= 2, "no sample may count twice"
    assert went_on > refused > 0


def test_a_cut_replan_leaves_no_stale_policy_under_a_new_certificate():
    """The dynamics are known, so the first whole plan proves a gap of 0."""
    game = lmmg_envs.load("random_turn_based", dimension=1, horizon=2)
    for line in range(1, 10_000):
        learner = NashUCRL(game.model, "tight")
        learner._joint_plan.play.marginals()  # as an earlier plan would have left it
        if not cut_at(line, learner.begin_episode):
            break
        policy, certificate = learner.begin_episode()
        assert max(certificate, lmmg_envs.duality_gap(game, policy)) < 1e-9
    assert line > 50


@pytest.mark.parametrize("name", ["nash-vi", "nash-q", "v-learning"])
def test_a_learner_that_cannot_recover_refuses(name):
    game, _ = random_game(3, plain=True, turns=True)
    learner = make_learner(name, game.model)

    def failing(*_):
        raise MemoryError

    learner.learn = failing
    with pytest.raises(MemoryError):
        episode(game, learner)
    del learner.learn
    with pytest.raises(InputError, match="interrupted"):
        learner.begin_episode()


@unpaid_rewards
def test_half_a_restore_is_refused():
    learner = NashUCRL(random_game(3)[0].model)
    state = learner.get_state()
    del state["own.schedule.next_review"]
    with pytest.raises(InputError, match="has no own"):
        learner.set_state(state)
    with pytest.raises(InputError, match="interrupted"):
        learner.begin_episode()


@posix_only
def test_ctrl_c_in_self_play_waits_for_the_end_of_the_episode():
    game = lmmg_envs.load("random_turn_based")
    learner, env = NashUCRL(game.model, "tight"), lmmg_envs.parallel_env(game)
    update = learner.confidence_set.update

    def pressed(*arguments):
        if learner.episodes == 7:
            signal.raise_signal(signal.SIGINT)
        update(*arguments)

    learner.confidence_set.update = pressed
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            self_play(env, learner, 50)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert learner.episodes == 7
    assert self_play(env, learner, 3).episodes == 10
