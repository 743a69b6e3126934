"""Learning with no horizon: until the game ends, and the toolkit and Exploiter under a discount."""

import json

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.ending_games import FROZEN_LAKE, UNTIL_END, by_hand, holds_serve, lake, tennis
from helpers.notes import prints_notes

import learners
import lmmg_envs
from learners import CertifiedNash, Exploiter, MinimaxQ, certify, toolkit
from learners.experiments import play_against, resume, self_play, train
from learners.planning.infinite_horizon import extrapolate
from lmmg_envs import Game, InputError, Model, Policy, best_response, duality_gap, solve

FAMILIES = ("mixture", "one_hot", "general", "factored")
TOLERANCE = 1e-9


def random_game(family, seed, turns=False, **objective):
    """Four states and two ends that pay on arrival. At state 0 the first actions stall."""
    random = np.random.default_rng(seed)
    kernels = random.dirichlet(np.full(6, 0.5), (2, 6, 2, 2))
    kernels[:, 0, 0, 0] = np.eye(6)[0]
    weights = random.dirichlet([3, 3])
    table = np.tensordot(weights, kernels, 1)
    prizes = np.broadcast_to([0, 0, 0, 0, 3.0, -2.0], table.shape)
    options = {"terminal": [4, 5], "transition_rewards": prizes, **objective}
    if turns:
        moves = np.arange(6) % 2 == 0
        options["legal_max"], options["legal_min"] = (
            np.column_stack([np.ones(6, bool), own]) for own in (moves, ~moves)
        )
    if family == "mixture":
        return Game.from_kernels(kernels, weights, None, **options)
    if family == "one_hot":
        return Game.from_transitions(table, None, **options)
    if family == "general":
        features = lmmg_envs.GeneralFeatures([kernels[0], kernels[1] - kernels[0]], bound=1.5)
        return Game(Model(features, None, stationary=True, **options), [1, weights[1]])
    features = lmmg_envs.FactoredFeatures(np.eye(6), table, bound=2.5)
    return Game(Model(features, None, stationary=True, **options), np.ones(6))


def logged(game, path, episodes):
    env = lmmg_envs.record(lmmg_envs.parallel_env(game, max_cycles=30), path)
    self_play(env, learners.Uniform(game.model), episodes)
    env.close()
    return path


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_what_a_log_proves_until_the_end_is_true(tmp_path, family):
    seed = FAMILIES.index(family)
    game = random_game(family, seed, turns=seed % 2, **UNTIL_END)
    log, value = logged(game, tmp_path / "log.csv", 600), solve(game).value
    stalling = Policy(*[np.eye(2)[[0] * 6]] * 2)
    for options in ({}, {"safe": True}, {"policy": stalling}):
        found = certify(game.model, log, **options)
        assert found.guaranteed
        gap = duality_gap(game, found.policy)
        assert found.gap_low - TOLERANCE <= gap <= found.certificate + TOLERANCE
        assert -2 <= found.floor <= best_response(game, found.policy, "min").value + TOLERANCE
        assert 3 >= found.ceiling >= best_response(game, found.policy, "max").value - TOLERANCE
        assert found.floor - TOLERANCE <= value <= found.ceiling + TOLERANCE
        if family == "one_hot":  # no data exclude a tiny chance that the stall wins
            assert found.ceiling == 3
        elif not options:
            assert found.certificate < 2.5  # of 5 with no data


def test_a_log_bounds_the_chance_of_holding_serve(tmp_path):
    game = tennis(0.6)
    found = certify(game.model, logged(game, tmp_path / "log.csv", 1000))
    assert found.floor < holds_serve(0.6) < found.ceiling < found.floor + 0.15
    assert found.certificate < TOLERANCE  # nobody has a choice


@pytest.mark.slow
@pytest.mark.parametrize(("goal", "backend"), [("regret", "cvxpy"), ("certificate", "compiled")])
def test_the_certified_learner_crosses_a_lake_on_which_it_could_stall(goal, backend):
    if backend == "compiled":
        pytest.importorskip("numba")
    game = lake(["SFF", "FHF", "FFG"], weights=(0.6, 0.25, 0.15, 0))
    learner = CertifiedNash(game.model, goal=goal, backend=backend)
    env = lmmg_envs.parallel_env(game, max_cycles=60)
    result = self_play(env, learner, 300, game=game, target_gap=0.1)
    assert result.guaranteed
    assert result.gap <= result.certificate <= 0.1
    assert all(gap <= certificate + TOLERANCE for _, gap, certificate, _ in result.history)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["mixture", "general"])
def test_each_played_certificate_holds_where_both_choose(family):
    game = random_game(family, 7, **UNTIL_END)
    env = lmmg_envs.parallel_env(game, max_cycles=20)
    result = self_play(env, CertifiedNash(game.model), 40, game=game)
    assert all(gap <= certificate + TOLERANCE for _, gap, certificate, _ in result.history)
    assert result.gap <= result.certificate < result.history[0][2]


def test_minimax_q_learns_to_end_the_game():
    game = lake(["SFF", "FHF", "FFG"], weights=(0.8, 0.1, 0.1, 0))
    env = lmmg_envs.parallel_env(game, max_cycles=50)
    assert duality_gap(game, self_play(env, MinimaxQ(game.model), 4000).policy) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["certified", "minimax-q"])
def test_a_run_until_the_end_resumes_exactly(tmp_path, learner):
    lmmg_envs.save_game(random_game("mixture", 3, turns=True, **UNTIL_END), tmp_path / "game.json")
    for name, episodes in (("whole", 12), ("parts", 5)):
        train(str(tmp_path / "game.json"), episodes, learner=learner, out=tmp_path / name)
    resume(tmp_path / "parts", 12)
    whole, parts = (Policy.load(tmp_path / name / "policy.npz") for name in ("whole", "parts"))
    np.testing.assert_array_equal([whole.max, whole.min], [parts.max, parts.min])


def test_rewards_along_the_way_and_other_learners_are_refused_by_name():
    costly = lake(FROZEN_LAKE, cost=0.1).model
    for attempt in (CertifiedNash, MinimaxQ, lambda model: certify(model, "none.csv")):
        with pytest.raises(InputError, match="rewards before the move that ends it"):
            attempt(costly)
    for attempt in (learners.NashUCRL, toolkit.Confidence):
        with pytest.raises(InputError, match="criterion=until_end"):
            attempt(tennis(0.6).model)


OBJECTIVES = [{"horizon": 3}, {"horizon": 3, "discount": 0.5}, {"discount": 0.8}]


@pytest.mark.parametrize("objective", [*OBJECTIVES, {"discount": 0.9999}])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_toolkit_solves_a_known_game(family, objective):
    game = random_game(family, 1, **objective)
    backup = toolkit.weighted_backup(game.model, game.weights)
    found = toolkit.backward(game.model, backup, toolkit.maximin)
    assert found.values[0] == pytest.approx(solve(game).value, abs=1e-8)
    uniform = Policy.uniform(game.model)
    followed = toolkit.backward(game.model, backup, toolkit.follow(game.model, uniform))
    assert followed.values[0] == pytest.approx(lmmg_envs.expected_return(game, uniform), abs=1e-8)


def test_values_that_never_settle_get_a_note():
    model = random_game("mixture", 1, discount=0.8).model

    def flipping(stage, values):
        return np.full((1, len(stage.states), 2, 2), float(values[0, 0] < 0.5))

    with pytest.warns(lmmg_envs.InputNote, match="did not settle"):
        toolkit.backward(model, flipping, toolkit.maximin)


@pytest.mark.slow
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_toolkits_sets_and_estimates_close_in_on_the_truth(family, objective):
    game, random = random_game(family, 2, **objective), np.random.default_rng(0)
    model, uniform = game.model, Policy.uniform(game.model)
    confidence, estimate = toolkit.Confidence(model), toolkit.Estimate(model)
    for state, a, b in random.integers((4, 2, 2), size=(3000, 3)).tolist():
        states, rewards, chances = game.outcomes(1, state, a, b)
        drawn = random.choice(len(states), p=chances)
        for part in (confidence, estimate):
            part.record(1, state, a, b, rewards[drawn], states[drawn])
    follow, truth = toolkit.follow(model, uniform), lmmg_envs.expected_return(game, uniform)
    upper, lower = toolkit.backward(model, confidence.backup(), follow, functions=2).values
    assert upper - 2.5 < lower <= truth <= upper
    proof = confidence.certify(uniform)
    assert proof.low <= truth <= proof.high
    assert duality_gap(game, uniform) <= proof.certificate
    guessed = toolkit.backward(model, toolkit.weighted_backup(model, estimate.weights()), follow)
    assert guessed.values[0] == pytest.approx(truth, abs=0.2)


def test_an_estimate_learns_from_a_reward_that_the_next_state_does_not_tell():
    game = lmmg_envs.from_function(
        lambda s, a, b: [lmmg_envs.Outcome(0, 1.0), lmmg_envs.Outcome(0, -1.0)],
        start=0,
        actions=([0], [0]),
        weights=[0.5, 0.5],
        discount=0.5,
    )
    estimate = toolkit.Estimate(game.model)
    for step, reward in enumerate([1.0] * 80 + [-1.0] * 20):
        estimate.record(step, 0, 0, 0, reward, 0)
    assert estimate.weights()[0] == pytest.approx([0.8, 0.2], abs=0.01)


class Sampler(learners.Learner):
    def __init__(self, model):
        super().__init__(model)
        self.estimate = toolkit.Estimate(model)

    def plan(self):
        backup = toolkit.weighted_backup(self.model, self.estimate.sample(self.random))
        return learners.Plan(toolkit.backward(self.model, backup, toolkit.maximin).policy)

    def learn(self, *transition):
        self.estimate.record(*transition)


@pytest.mark.slow
@pytest.mark.parametrize("make", [Sampler, learners.PosteriorSampling])
def test_a_learner_that_plans_with_the_toolkit_takes_what_it_takes(make):
    game = random_game("mixture", 4, discount=0.8)
    env = lmmg_envs.parallel_env(game, max_cycles=20)
    gap = duality_gap(game, self_play(env, make(game.model), 300).policy)
    assert gap < 0.2 * duality_gap(game, Policy.uniform(game.model))
    with pytest.raises(InputError, match="criterion=until_end"):
        make(tennis(0.6).model)


def test_any_other_learner_is_told_how_to_take_a_game():
    model = random_game("mixture", 4, discount=0.8).model

    class Own(Sampler):
        def plan(self):
            self.loss.backward()  # a network's, and not the toolkit's

    class Undiscounted(learners.Learner):
        learn = None

        def plan(self):
            return toolkit.backward(self.model, self.own_backup, toolkit.maximin)

    for cls in (Own, Undiscounted):
        with pytest.raises(InputError, match=r"takes = \('discounted_forever', 'transition_rew"):
            cls(model)
    Own.takes = ("discounted_forever", "transition_rewards")
    assert Own(model).model is model


@pytest.mark.parametrize(
    ("family", "side", "discount"),
    [("mixture", "max", 0.7), ("mixture", "min", 0.995), ("general", "min", 0.5)],
)
def test_an_exploiter_with_no_horizon_keeps_its_floor_and_gains(tmp_path, family, side, discount):
    game = random_game(family, 5, discount=discount)
    sign, other = (1, "min") if side == "max" else (-1, "max")
    floor = sign * solve(game).value - 0.5
    learner = Exploiter(game.model, side=side, floor=floor)
    learners.learn_from_log(learner, logged(game, tmp_path / "log.csv", 1500))
    play_against(lmmg_envs.parallel_env(game, max_cycles=20), learner, "uniform", 3)
    worst = sign * best_response(game, learner.policy, other).value
    assert floor <= learner.proven_floor <= worst + TOLERANCE
    assert sign * solve(game).value - worst <= learner.certificate + TOLERANCE

    nash, uniform = solve(game).policy, Policy.uniform(game.model)
    safe = Policy(nash.max, uniform.min) if side == "max" else Policy(uniform.max, nash.min)
    gained = lmmg_envs.expected_return(game, learner.policy) - lmmg_envs.expected_return(game, safe)
    assert sign * gained > -1e-3
    learner.save(tmp_path / "exploiter.npz")
    assert (
        Exploiter.load(tmp_path / "exploiter.npz", game.model).proven_floor == learner.proven_floor
    )


@prints_notes
def test_solve_gives_the_value_where_uniform_play_could_be_milked(tmp_path, capsys):
    game = by_hand({"start": [[(0, "loop"), (-5, "end")]], "loop": [[(1, "loop")], [(0, "end")]]})
    lmmg_envs.save_game(game, tmp_path / "game.json")
    said = lmmg(capsys, "solve", tmp_path / "game.json", "--json")
    answer = json.loads(said.out)
    assert (said.status, answer["value"], answer["uniform_gap"]) == (0, pytest.approx(-5), None)
    assert "through state 'loop'" in said.err


class Circling(learners.Learner):
    """Walks into the wall in its first episode, and plays at random after that."""

    takes = ("until_end", "running_rewards", "transition_rewards")

    def plan(self):
        uniform, north = Policy.uniform(self.model), np.eye(4)[[0] * self.model.num_states]
        return learners.Plan(uniform if self.episodes > 1 else Policy(north, uniform.min))

    def learn(self, *transition):
        pass


def test_training_goes_on_past_an_infinite_gap():
    game = lake(FROZEN_LAKE, cost=0.1)
    with pytest.warns(lmmg_envs.InputNote, match="no exact regret.*through state"):
        result = self_play(
            lmmg_envs.parallel_env(game, max_cycles=5), Circling(game.model), 4, game=game
        )
    assert (result.history[0].gap, result.regret) == (None, None)
    assert result.gap == duality_gap(game, Policy.uniform(game.model))


@prints_notes
def test_a_game_whose_value_is_not_known_is_still_played_and_scored(tmp_path, capsys):
    soccer, run = ("soccer", "--set", "criterion=until_end"), tmp_path / "run"
    options = "--learner q-learning --opponent uniform --episodes 2 --out"
    said = lmmg(capsys, "train", *soccer, *options.split(), run)
    assert (said.status, "value is not known" in said.out) == (0, True)
    said = lmmg(capsys, "score", *soccer, run / "policy.npz", "--json")
    gap = duality_gap(lmmg_envs.load("soccer", **UNTIL_END), Policy.load(run / "policy.npz"))
    assert (json.loads(said.out)["gap"], json.loads(said.out)["value"]) == (gap, None)
    assert "only the gap is given" in said.err


def test_one_function_may_fade_away_while_another_settles():
    def operator(values):
        return np.array([np.cos(values[0]), values[1] / 3])

    found = extrapolate(operator, np.array([[0.0, 2.0], [1e-310, 2e-310]]), 10.0)
    assert found[0] == pytest.approx(0.7390851, abs=1e-6)
