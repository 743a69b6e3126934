"""Learners on one side, in the loop that faces them with an opponent."""

import numpy as np
import pytest

import lmmg_envs
from learners import NashUCRL, OneSidedLearner, Plan, make_learner
from learners.catalogue import LEARNERS, ONE_SIDED
from learners.experiments import Agent, play_against, self_play
from learners.nash_ucrl import CONFIDENCES
from lmmg_envs import Game, InputError, InputNote, Policy, Population

SMALL = {"states": 4, "actions": 2, "dimension": 2, "horizon": 3}
GAME = lmmg_envs.load("random_mixture", **SMALL)
SIDES = ("max", "min")
EPISODIC = [name for name in ONE_SIDED if name != "ucsg"]
# Its value is 0.2, at (0.4, 0.6) for both. Against uniform play the first row earns 0.5.
MATRIX = np.array([[2.0, -1.0], [-1.0, 1.0]])


def one_shot(matrix):
    return Game.from_transitions(np.ones((1, *matrix.shape, 1)), matrix[None], 1)


def played(name, side, opponent, episodes, game=GAME, **settings):
    learner = make_learner(name, game.model, side=side, **settings)
    return play_against(lmmg_envs.parallel_env(game), learner, opponent, episodes, game=game)


def always(*actions):
    return Policy(*(np.eye(2)[[[action]]] for action in actions))


class FirstAction(OneSidedLearner):
    saved = ()

    def plan(self):
        return Plan(always(0, 0))

    def learn(self, step, state, max_action, min_action, reward, after):
        pass


@pytest.mark.parametrize(
    ("side", "opponent", "loss", "exploitability"),
    [
        ("max", "uniform", 0.2 - 0.5, 1.2),
        ("max", "nash", 0.0, 1.2),
        ("max", "best-response", 1.2, 1.2),
        ("min", "best-response", 1.8, 1.8),
        ("min", always(1, 0), -1.2, 1.8),
        ("max", Population([always(0, 0), always(0, 1)], min_weights=[0.25, 0.75]), 0.45, 1.2),
        ("max", lambda observations, masks: np.ones(len(masks), dtype=int), 1.2, 1.2),
        ("max", FirstAction(one_shot(MATRIX).model, side="min"), -1.8, 1.2),
    ],
)
def test_regret_and_exploitability_by_hand(side, opponent, loss, exploitability):
    game = one_shot(MATRIX)
    learner = FirstAction(game.model, side=side)
    result = play_against(lmmg_envs.parallel_env(game), learner, opponent, 10, game=game)
    assert result.regret == pytest.approx(10 * loss, abs=1e-7)
    assert result.exploitability == pytest.approx(exploitability)
    assert result.side_value == pytest.approx(0.2 if side == "max" else -0.2)


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("name", ["nash-ucrl", "omni-vi", "v-learning", "minimax-q"])
def test_a_minimax_learner_beats_uniform_play_against_a_best_response(name, side):
    key = f"{side}_exploitability"
    result = played(name, side, "best-response", 200)
    assert result.exploitability == pytest.approx(
        getattr(lmmg_envs.score(GAME, result.policy), key)
    )
    assert result.exploitability < 0.6 * getattr(
        lmmg_envs.score(GAME, Policy.uniform(GAME.model)), key
    )


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("confidence", CONFIDENCES)
def test_only_a_guaranteed_set_proves_a_floor_and_it_holds(confidence, side):
    name = {"counts": "tabular", "unknowns": "intrusion"}.get(confidence)
    game = lmmg_envs.load(name) if name else GAME
    result = played("nash-ucrl", side, "uniform", 30, game, confidence=confidence)
    if confidence == "scaled":
        assert result.floor is None
        return
    assert result.floor <= result.side_value - result.exploitability + 1e-9
    assert all(row.gap <= row.certificate + 1e-9 for row in result.history)


def paid_on_arrival():
    """Its rewards are far from [-1, 1], so that a wrong shift or scale would show."""
    random = np.random.default_rng(0)
    kernels = random.dirichlet(np.ones(3), (2, 3, 2, 2))
    paid = random.uniform(0, 8, (3, 2, 2, 3))
    model = lmmg_envs.Model(
        lmmg_envs.MixtureFeatures(kernels),
        random.uniform(20, 30, (3, 2, 2)),
        3,
        discount=0.6,
        transition_rewards=paid,
        stationary=True,
    )
    return Game(model, [0.8, 0.2])


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    "game",
    [
        paid_on_arrival(),
        lmmg_envs.load("nim", piles=(1, 2)),
        lmmg_envs.load("tabular", states=2, horizon=2),
        lmmg_envs.load("inspection", periods=2, inspections=1),
    ],
    ids=["outcomes and a discount", "turns", "one-hot", "masks"],
)
def test_the_exploiter_proves_a_true_floor_on_every_kind_of_game(game, side):
    result = played("exploiter", side, "uniform", 100, game)
    worst = result.side_value - result.exploitability
    uniform_gap = lmmg_envs.duality_gap(game, Policy.uniform(game.model))
    assert worst - 2 * uniform_gap <= result.floor <= worst + 1e-9
    assert result.exploitability <= result.certificate + 1e-9


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("floor", "first"), [(None, 1.0), (-1.5, 1.0), (-0.4, 0.7), (0.0, 0.5)])
def test_the_exploiter_goes_as_far_as_its_floor_allows(floor, first, side):
    # With chance p on the first action the worst case is 1 − 2p, and more p always earns more.
    game = one_shot(MATRIX if side == "max" else -MATRIX.T)
    result = played("exploiter", side, always(0, 0), 10, game, floor=floor)
    assert first - 0.02 <= getattr(result.policy, side)[0, 0, 0] <= first + 1e-9


def test_the_exploiter_claims_no_floor_that_it_cannot_have():
    result = played("exploiter", "max", "uniform", 10, one_shot(MATRIX), floor=0.3)
    assert result.floor == pytest.approx(0.2, abs=1e-6)


def test_the_exploiter_gains_most_of_what_a_best_response_gains():
    uniform, nash = Policy.uniform(GAME.model), lmmg_envs.solve(GAME).policy
    result = played("exploiter", "max", "uniform", 600, floor=-3)
    own, safe = (
        lmmg_envs.expected_return(GAME, Policy(policy.max, uniform.min))
        for policy in (result.policy, nash)
    )
    assert own - safe >= 0.8 * (lmmg_envs.best_response(GAME, uniform, "max").value - safe) > 0


@pytest.mark.parametrize("name", EPISODIC)
def test_a_saved_learner_keeps_its_side_and_settings(name, tmp_path):
    learner = make_learner(name, GAME.model, side="min", seed=3)
    play_against(lmmg_envs.parallel_env(GAME), learner, "uniform", 5)
    learner.save(tmp_path / "learner.npz")
    loaded = ONE_SIDED[name].load(tmp_path / "learner.npz", GAME.model)
    assert loaded.settings == learner.settings
    assert (loaded.side, loaded.seed, loaded.policy) == ("min", 3, learner.policy)


def test_two_learners_with_one_seed_draw_apart():
    pair = [make_learner("q-learning", GAME.model, side=side) for side in SIDES]
    draws = [[learner.choose(0, 0) for _ in range(40)] for learner in pair]
    assert draws[0] != draws[1]


@pytest.mark.parametrize("name", sorted(LEARNERS.keys() - ONE_SIDED.keys()))
def test_the_others_refuse_a_side_by_name(name):
    with pytest.raises(InputError, match=f"{name} must drive both players"):
        make_learner(name, GAME.model, side="max")


def test_each_loop_refuses_the_other_kind_of_learner():
    env = lmmg_envs.parallel_env(GAME)
    with pytest.raises(InputError, match="q-learning plays one side only"):
        make_learner("q-learning", GAME.model)
    with pytest.raises(InputError, match="needs an opponent"):
        self_play(env, make_learner("nash-ucrl", GAME.model, side="max"), 1)
    with pytest.raises(InputError, match="NashUCRL drives both players"):
        play_against(env, NashUCRL(GAME.model), "uniform", 1)
    with pytest.raises(InputError, match="setting of omni-vi 'bonus'"):
        make_learner("omni-vi", GAME.model, side="max", bonus=1)
    with pytest.raises(InputError, match="no horizon; on one side, the learner 'minimax-q' can"):
        make_learner("nash-ucrl", lmmg_envs.load("tabular", discount=0.9).model, side="max")
    with pytest.raises(InputError, match="needs the policy that it answers"):
        lmmg_envs.single_agent_env(GAME, opponent="best-response")


class Cheat(FirstAction):
    def choose(self, step, state):
        return 2


def broken(observations, masks):
    raise RuntimeError("no GPU")


@pytest.mark.filterwarnings("ignore:there is no exact regret")
@pytest.mark.parametrize(
    ("opponent", "message"),
    [
        (broken, "the opponent broken raised RuntimeError: no GPU"),
        (Cheat(one_shot(MATRIX).model, side="min"), "the opponent Cheat: its action 2 is illegal"),
        (FirstAction(GAME.model, side="min"), "the opponent FirstAction was made for another game"),
        (FirstAction(one_shot(MATRIX).model, side="max"), "FirstAction plays the max side"),
        (Policy.uniform(GAME.model), "the opponent Policy.* but this game needs"),
    ],
)
def test_a_bad_opponent_is_named(opponent, message):
    with pytest.raises(InputError, match=message):
        played("q-learning", "max", opponent, 3, one_shot(MATRIX))


def test_an_opponent_that_samples_gives_no_exact_regret():
    random = np.random.default_rng(0)
    with pytest.warns(InputNote, match="no exact regret"):
        result = played("q-learning", "max", lambda _, m: random.integers(2, size=len(m)), 5)
    assert result.regret is None
    assert {row.regret for row in result.history} == {None}
    assert result.exploitability > 0


def test_nor_does_one_that_changes_its_answers():
    game = one_shot(MATRIX)
    learner = FirstAction(game.model, side="max")

    def in_training(observations, masks):
        return np.full(len(masks), int(learner.episodes > 9))

    with pytest.warns(InputNote, match="in_training changed its answers"):
        result = play_against(lmmg_envs.parallel_env(game), learner, in_training, 12, game=game)
    assert result.regret is None


def test_a_learner_spars_in_a_single_agent_environment():
    game = one_shot(MATRIX)
    partner = make_learner("q-learning", game.model, side="min")
    env = lmmg_envs.single_agent_env(game, opponent=partner)
    for seed in range(30):
        env.reset(seed=seed)
        env.step(0)
    assert partner.episodes == 30
    assert partner.policy.min[0, 0].tolist() == [0, 1]


@pytest.mark.parametrize("side", SIDES)
def test_an_agent_learns_what_the_loop_would_teach(side):
    game = lmmg_envs.load("inspection")
    lowest = Policy(*(np.eye(2)[np.zeros((5, 12), dtype=int)] for _ in SIDES))
    looped, own = (make_learner("minimax-q", game.model, side=side) for _ in range(2))
    play_against(lmmg_envs.parallel_env(game), looped, lowest, 20, seed=1)
    env = lmmg_envs.parallel_env(game)
    env.np_random = np.random.default_rng(1)  # the loop's own stream of chance
    agent = Agent(own, env)
    for _ in range(20):
        observations, _ = env.reset()
        agent.reset(observations[agent.name])
        while env.agents:
            actions = dict.fromkeys(env.agents, 0) | {
                agent.name: agent.act(observations[agent.name])
            }
            observations, rewards, *_ = env.step(actions)
            agent.observe(observations[agent.name], rewards[agent.name], actions)
    assert own.visits.sum() >= 20
    assert np.array_equal(own.q, looped.q)


def test_an_agent_takes_turns_with_a_player_who_ignores_masks():
    env, random = lmmg_envs.env("nim"), np.random.default_rng(0)
    learner = make_learner("nash-ucrl", env.game.model, side="min", confidence="likelihood")
    agent = Agent(learner, env)
    with pytest.raises(InputError, match="no episode is running"):
        agent.act(None)
    for seed in range(10):
        env.reset(seed=seed)
        agent.reset(env.observe(agent.name))
        while not env.terminations[agent.name]:
            mover = env.agent_selection
            action = agent.act(env.observe(mover)) if mover == agent.name else random.integers(7)
            env.step(action)
            agent.observe(env.observe(agent.name), env.rewards[agent.name], {mover: action})
    assert (learner.episodes, learner.fits) == (10, True)
