"""Importing anyone's PettingZoo environment: exact on its own terms, or refused."""

import json
import random
from functools import partial
from typing import ClassVar

import numpy as np
import pytest
from gymnasium import spaces
from helpers.command import lmmg
from helpers.notes import equal_returns
from helpers.own_envs import (
    Rounds,
    Tree,
    counting,
    hidden_count,
    matrix,
    pennies,
    repeated_pennies,
    whole_past,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.utils.conversions import parallel_to_aec, turn_based_aec_to_parallel
from pettingzoo.utils.wrappers import TerminateIllegalWrapper

import lmmg_envs
from lmmg_envs import InputError, Policy, Population, duality_gap, from_pettingzoo, solve

pytestmark = equal_returns

PENNIES = [[2, -1], [-1, 1]]  # its value is 1/5; whoever shows its action first loses 1 or more


@pytest.fixture(autouse=True, scope="module")
def fewer_replays():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lmmg_envs.formats.pettingzoo_walk._REPLAYS", 100)
        yield


def classic(name):
    return pytest.importorskip(f"pettingzoo.classic.{name}.{name}")


def native(game, function, *more):
    return lmmg_envs.policy_from_function(game, function, *more, observation="native")


def uniform(observations, masks):
    return masks / masks.sum(axis=1, keepdims=True)


class Masked(Tree):
    """Its masks are in the observations, and allow nothing to a player who waits."""

    def observation_space(self, agent):
        box = super().observation_space(agent)
        return spaces.Dict(observation=box, action_mask=spaces.MultiBinary(3))

    def observe(self, agent):
        mask = self.infos[agent]["action_mask"] * (agent == self.agent_selection)
        return {"observation": super().observe(agent).copy(), "action_mask": mask}


@pytest.fixture(scope="module")
def tic_tac_toe():
    return from_pettingzoo(classic("tictactoe").env)


@pytest.mark.slow
def test_tic_tac_toe_has_openspiels_value_and_gap(tic_tac_toe):
    game = tic_tac_toe
    assert (game.model.num_states, game.model.horizon, game.model.num_actions) == (5478, 9, (9, 9))
    assert solve(game).value == 0
    assert duality_gap(game, native(game, uniform)) == pytest.approx(1.919659, abs=1e-6)


@pytest.mark.slow
def test_a_network_earns_in_the_real_tic_tac_toe_what_it_is_scored_at(tic_tac_toe):
    weights, real = np.random.default_rng(0).normal(size=(20, 18, 9)), classic("tictactoe").env()
    ours = lmmg_envs.env(tic_tac_toe, observation="native")
    assert ours.observation_space("min_0") == real.observation_space("player_2")
    returns = set()
    for each in weights:

        def network(seen, masks, each=each):
            assert (seen["action_mask"] == masks).all()
            logits = (seen["observation"].reshape(-1, 18) - 0.3) @ each
            return np.where(masks, logits, -np.inf).argmax(axis=1)

        real.reset()
        ours.reset()
        while not real.terminations["player_1"]:
            seen = real.last()[0]
            assert all((seen[key] == ours.last()[0][key]).all() for key in seen)
            batch = {key: part[None] for key, part in seen.items()}
            for env in (real, ours):
                env.step(network(batch, batch["action_mask"]).item())
        returns.add(paid := real.rewards["player_1"])
        assert lmmg_envs.expected_return(tic_tac_toe, native(tic_tac_toe, network)) == paid
    assert len(returns) > 1


def test_a_network_that_ignores_the_masks_is_refused(tic_tac_toe):
    with pytest.raises(InputError, match=r"illegal action.*Apply the masks"):
        native(tic_tac_toe, lambda seen, masks: np.full(masks.shape, 1 / 9))


def test_an_illegal_action_is_refused_where_only_one_is_legal():
    game = from_pettingzoo(partial(Tree, (0, {a: (a, (1, {0: (0, None)})) for a in range(3)})))

    def last(seen, masks, *memories):
        return (np.full(len(masks), 2), *memories) if memories else np.full(len(masks), 2)

    with pytest.raises(InputError, match=r"min_0.*illegal action 2"):
        native(game, last)
    remembering = lmmg_envs.policy_with_memory(game, last, np.array([0]), observation="native")
    with pytest.raises(InputError, match=r"min_0.*illegal action 2"):
        lmmg_envs.expected_return(game, remembering)


def test_a_player_who_waits_with_an_empty_mask_is_not_asked():
    def make():
        env = Masked(matrix(PENNIES))
        env.render_mode = None
        return turn_based_aec_to_parallel(env)

    game = from_pettingzoo(make)
    policy = native(game, lambda seen, masks: uniform(seen, seen["action_mask"]))
    assert duality_gap(game, policy) == pytest.approx(0.5 + 1)


@pytest.mark.slow
@pytest.mark.parametrize("api", ["env", "parallel_env"])
def test_rock_paper_scissors_is_simultaneous(api):
    game = from_pettingzoo(partial(getattr(classic("rps"), api), max_cycles=3, screen_height=14))
    assert (game.model.horizon, game.model.turn_based) == (3, False)
    assert duality_gap(game, native(game, uniform)) == pytest.approx(0)
    # Copying the last action, from rock, loses every round to one who remembers its own.
    assert duality_gap(game, native(game, lambda seen, masks: seen % 3)) == pytest.approx(6)


@pytest.mark.slow
def test_connect_four_is_refused_from_random_play():
    with pytest.raises(InputError, match=r"too large.*random episodes point to"):
        from_pettingzoo(classic("connect_four").env)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("show", [lambda p, past: 0, lambda p, past: len(past)])
def test_a_first_action_that_is_hidden_makes_a_simultaneous_move(first, show):
    game = from_pettingzoo(partial(Tree, matrix(PENNIES, first), show))
    assert (game.model.horizon, solve(game).value) == (1, pytest.approx(0.2))
    shown = from_pettingzoo(partial(Tree, matrix(PENNIES, first)))
    assert (shown.model.horizon, solve(shown).value) == (2, [-1, 1][first])


def test_state_of_cannot_show_a_player_what_it_does_not_see():
    blind = partial(Tree, matrix(PENNIES), lambda player, past: 0)
    game = from_pettingzoo(blind, state_of=lambda env: env.past)
    assert solve(game).value == pytest.approx(0.2)


def test_turns_and_hidden_actions_can_be_mixed():
    tree = (1, {0: (0, matrix(PENNIES)), 1: (1, matrix([[0, -3], [-3, 0]], first=1))})
    game = from_pettingzoo(partial(Tree, tree, lambda player, past: whole_past(player, past[:1])))
    assert solve(game).value == pytest.approx(min(0.2, 1 - 1.5))


def trees(depth):
    after = st.none() if depth == 1 else st.none() | trees(depth - 1)
    moves = st.dictionaries(st.integers(0, 2), st.tuples(st.integers(-3, 3), after), min_size=1)
    return st.tuples(st.integers(0, 1), moves)


def backed_up(tree, by_mover):
    if tree is None:
        return 0
    return by_mover[tree[0]](
        [paid + backed_up(after, by_mover) for paid, after in tree[1].values()]
    )


@settings(max_examples=12, derandomize=True, deadline=None)
@given(tree=trees(4), start=st.integers(-1, 2), as_parallel=st.booleans())
def test_any_tree_has_its_minimax_value_and_gap(tree, start, as_parallel):
    """Players move twice running, have one action, and are paid on the other's turn."""

    def make():
        env = Tree(tree, start=start)
        env.render_mode = None
        return turn_based_aec_to_parallel(env) if as_parallel else env

    game = from_pettingzoo(make)
    assert solve(game).value == pytest.approx(backed_up(tree, (max, min)))
    gap = backed_up(tree, (max, np.mean)) - backed_up(tree, (np.mean, min))
    assert duality_gap(game, native(game, uniform)) == pytest.approx(gap)
    highest = native(game, lambda seen, masks: start + 2 - masks[:, ::-1].argmax(axis=1))
    last = [lambda values: values[-1]] * 2
    assert lmmg_envs.expected_return(game, highest) == backed_up(in_order(tree), last)


def in_order(tree):
    return tree and (tree[0], {a: (paid, in_order(t)) for a, (paid, t) in sorted(tree[1].items())})


def test_an_illegal_move_wrapper_is_never_tripped_even_if_the_agents_share_a_mask():
    class Sharing(Masked):
        shared: ClassVar = {"observation": np.zeros(1), "action_mask": np.zeros(3, np.int8)}

        def observe(self, agent):
            for key, part in super().observe(agent).items():
                self.shared[key][:] = part
            return self.shared

    game = from_pettingzoo(lambda: TerminateIllegalWrapper(Sharing(matrix(PENNIES)), -5))
    assert solve(game).value == -1


def test_a_debt_may_be_settled_on_a_later_turn():
    tree = (0, {a: ((a, 0), (1, {0: ((0, -a), None)})) for a in (1, 2)})
    assert solve(from_pettingzoo(partial(Tree, tree))).value == 2


def test_memory_is_carried_over_the_turns_that_the_environment_gives():
    # The max player moves at once twice, the first time with no choice.
    tree = (0, {0: (0, (0, {0: (0, (1, {0: (0, (0, {a: (a, None) for a in range(3)}))}))}))})
    game = from_pettingzoo(partial(Tree, tree))

    def count_turns(seen, masks, turns):
        return np.where(masks.sum(axis=1) > 1, turns[:, 0].clip(0, 2), 0), turns + 1

    policy = lmmg_envs.policy_with_memory(game, count_turns, np.array([-1]), observation="native")
    assert lmmg_envs.expected_return(game, policy) == 1


def test_action_numbers_and_masks_are_the_environments_own(tmp_path):
    def rule(env, a, b):
        env.shown = (3 * a + b,) * 2
        return 10 * a + b

    made = from_pettingzoo(partial(Rounds, rule, 1, (2, 3), start=5))
    lmmg_envs.save_game(made, tmp_path / "own.json")
    game = lmmg_envs.load(tmp_path / "own.json")
    assert game == made
    assert game.model.min_actions == ("5", "6", "7")

    def last(seen, masks):
        return np.full(len(masks), 4 + masks.shape[1])

    assert lmmg_envs.expected_return(game, native(game, last)) == 67
    with pytest.raises(InputError, match=r"outside Discrete\(2, start=5\)"):
        native(game, lambda seen, masks: masks.argmax(axis=1))
    env = lmmg_envs.parallel_env(game, observation="native")
    assert env.action_space("min_0") == spaces.Discrete(3, start=5)
    assert env.reset()[1]["max_0"]["action_mask"].tolist() == [1, 1]
    assert env.step({"max_0": 6, "min_0": 5})[1]["max_0"] == 65
    envs = lmmg_envs.vector_env(game, 2, opponent=last, observation="native")
    envs.reset()
    assert envs.step(np.array([5, 6]))[1].tolist() == [57, 67]
    report = lmmg_envs.check(partial(lmmg_envs.parallel_env, game, observation="native"))
    assert report.ok, report


def test_both_apis_of_an_environment_give_one_game():
    game = from_pettingzoo(repeated_pennies)
    assert solve(game).value == pytest.approx(0.4)
    assert from_pettingzoo(lambda: parallel_to_aec(repeated_pennies())) == game


def test_a_counter_that_the_players_can_work_out_needs_state_of():
    with pytest.raises(InputError, match=r"do not tell its states apart.*state_of="):
        from_pettingzoo(counting)
    # Twice [[3, -1], [-1, 2]], of value 5/7, and then the plain game.
    game = from_pettingzoo(counting, state_of=hidden_count)
    assert solve(game).value == pytest.approx(2 * 5 / 7 + 0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("keeps_a_list", "sign"), [(False, 1), (True, 1), (False, -1)])
def test_a_counter_that_random_play_never_trips_is_found(keeps_a_list, sign):
    def lock(env, a, b):
        env.hidden += sign * (a == env.time % 3)
        env.played = [*env.played, a] if keeps_a_list else []
        return float(env.hidden == sign * 20)

    begin = lambda env, seed: setattr(env, "played", [])  # noqa: E731
    with pytest.raises(InputError, match="do not tell its states apart"):
        from_pettingzoo(partial(Rounds, lock, 20, (3, 1), begin=begin))


def secret(env, a, b):
    """The first action is hidden from the min player for two steps."""
    env.hidden = env.hidden if env.time else a
    env.shown = (env.hidden, 0)
    return PENNIES[env.hidden][b] * env.time


PARTLY_HIDDEN = partial(Tree, matrix([*PENNIES, [0, 0]]), lambda p, past: past[:1] == (2,))
TOLD_BY_A_REWARD = (0, {a: (a, reply) for a, (_, reply) in matrix(PENNIES)[1].items()})


@pytest.mark.parametrize("state_of", [None, lambda env: getattr(env, "past", 0)])
@pytest.mark.parametrize(
    "factory",
    [partial(Rounds, secret), PARTLY_HIDDEN, partial(Tree, TOLD_BY_A_REWARD, lambda p, past: 0)],
)
def test_hidden_information_is_refused(factory, state_of):
    with pytest.raises(InputError, match=r"hidden information.*amy.*sees more"):
        from_pettingzoo(factory, state_of=state_of)


def test_a_population_is_refused_where_its_actions_cannot_be_seen():
    for factory, seen in [
        (repeated_pennies, True),
        (partial(Rounds, lambda e, a, b: a * b), False),
    ]:
        game = from_pettingzoo(factory)
        pure = [native(game, lambda o, masks, a=a: np.full(len(masks), a)) for a in (0, 1)]
        if seen:  # after one round, the best response knows the member
            assert duality_gap(game, Population(pure)) == pytest.approx(0.5 + 1.5 + 0 + 1)
            continue
        assert lmmg_envs.expected_return(game, Population(pure)) == pytest.approx(0.5)
        with pytest.raises(InputError, match="cannot always work out the other's actions"):
            duality_gap(game, Population(pure))


def dealing(env, seed):
    env.shown = tuple(np.random.default_rng(seed).permutation(3)[:2].tolist())


def face_down(env, seed):
    env.hidden = np.random.default_rng(seed).integers(2)


def rarely(draw):
    return partial(Rounds, lambda env, a, b: pennies(env, a, b) - 1e9 * (draw(env) < 1e-9))


def rarely_when_made():
    trap = random.random() < 1e-9
    return Rounds(lambda env, a, b: pennies(env, a, b) - 1e9 * trap)


def one_for_each_environment():
    card = random.SystemRandom().random()
    return Rounds(lambda env, a, b: card)


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        (partial(Rounds, pennies, begin=dealing), r"has chance: reset\(\) began once with"),
        (partial(Rounds, lambda env, a, b: env.hidden, begin=face_down), "has chance: the moves"),
        (
            partial(Rounds, lambda e, a, b: np.random.default_rng().random() < 0.1 or 0),
            "has chance",
        ),
        (one_for_each_environment, "has chance"),
        (rarely_when_made, "from Python's random module"),
        (rarely(lambda env: env.generator.random()), "draws random numbers, from generator"),
        (rarely(lambda env: random.random()), "from Python's random module"),
        (rarely(lambda env: np.random.rand()), "from np.random"),  # noqa: NPY002
        (partial(Rounds, pennies, begin=lambda env, seed: env.generator.random()), "draws random"),
        (partial(Rounds, lambda env, a, b: (a, 1 - a), 1), "not zero-sum: an episode paid zed"),
        (partial(Rounds, lambda env, a, b: np.nan), "was paid nan"),
        (partial(Rounds, pennies, None), "need not end: an episode was still"),
        (
            partial(Rounds, lambda env, a, b: setattr(env, "over", a + b == 2) or a, None),
            "repeated",
        ),
        (partial(Rounds, lambda env, a, b: setattr(env, "shown", ("a", "b")) or 0), "does not fit"),
        (
            partial(Rounds, lambda env, a, b: 1 / (a - a)),
            r"ZeroDivisionError.*test_pettingzoo_import",
        ),
        (partial(Tree, (0, {})), "allows no action"),
        (lambda: 3, "must return a PettingZoo"),
        (repeated_pennies(), "takes the function"),
    ],
)
def test_what_cannot_be_scored_exactly_is_refused(factory, message):
    with pytest.raises(InputError, match=message):
        from_pettingzoo(factory)


def test_seeding_is_no_chance_and_draws_can_be_declared_harmless():
    def seeding(env, seed):
        env.own, env.old = random.Random(seed), np.random.RandomState(seed)
        env.hidden = seed

    def laid_out_from_one_seed():
        random.seed(0)
        random.random()
        return repeated_pennies()

    game = from_pettingzoo(repeated_pennies)
    assert from_pettingzoo(laid_out_from_one_seed) == game
    assert from_pettingzoo(partial(Rounds, pennies, begin=seeding)) == game
    assert from_pettingzoo(rarely(lambda env: 1 + random.random()), ignore_draws=True) == game


def test_stale_rewards_and_other_spaces_are_refused():
    class Stale(Tree):
        def _accumulate_rewards(self):
            pass

    class Continuous(Rounds):
        def action_space(self, agent):
            return spaces.Box(0, 1)

    with pytest.raises(InputError, match=r"last\(\) pays"):
        from_pettingzoo(partial(Stale, matrix(PENNIES)))
    with pytest.raises(InputError, match="one Discrete space"):
        from_pettingzoo(partial(Continuous, pennies))
    with pytest.raises(InputError, match="over 8 states"):
        from_pettingzoo(repeated_pennies, max_states=8)
    with pytest.raises(InputError, match="state_of must return"):
        from_pettingzoo(repeated_pennies, state_of=lambda env: env.generator.bit_generator)


@pytest.mark.slow
def test_the_source_works_in_commands(tmp_path, capsys):
    source = "pettingzoo:helpers.own_envs:repeated_pennies"
    solved = json.loads(lmmg(capsys, "solve", source, "--set", "steps=3", "--json").out)
    assert solved["value"] == pytest.approx(0.6)
    counted = (
        "pettingzoo:helpers.own_envs:counting",
        "--set",
        "state_of=helpers.own_envs:hidden_count",
    )
    assert json.loads(lmmg(capsys, "solve", *counted, "--set", "horizon=1", "--json").out)[
        "value"
    ] == pytest.approx(0.2)
    for command in [
        ("train", source, "--episodes", 2, "--out", tmp_path / "run"),
        ("train", "--resume", tmp_path / "run", "--episodes", 4),
        ("score", source, tmp_path / "run" / "policy.npz"),
        ("collect", source, "--episodes", 3, "--out", tmp_path / "log.csv"),
        ("certify", source, tmp_path / "log.csv"),
        ("export", source, tmp_path / "game.npz"),
        ("check", source),
    ]:
        assert (said := lmmg(capsys, *command)).status == 0, said
    assert lmmg_envs.load(tmp_path / "game.npz") == from_pettingzoo(repeated_pennies)
    assert Policy.load(tmp_path / "run" / "policy.npz").max.shape == (2, 9, 2)
    for wrong, message in [("pettingzoo:no_such_module:env", "no module"), (source, "colour")]:
        with pytest.raises(InputError, match=message):
            lmmg_envs.load(wrong, colour=1)
