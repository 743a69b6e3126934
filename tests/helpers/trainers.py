"""Two quick tabular trainers for the probes, one of each kind, in which a `bug` can be planted."""

import numpy as np

import lmmg_envs

GAMES = 128


class Play:
    """Steps of a vector environment, by slot. Observations are rows of the trainer's tables."""

    def __init__(self, game, seed, bug):
        self.envs = lmmg_envs.vector_env(
            game, GAMES, observation="index", autoreset_mode="SameStep"
        )
        self.game, self.bug, self.random = game, bug, np.random.default_rng(seed)
        self.shape = self.envs.single_observation_space.n, self.envs.single_action_space.n
        self.legal = np.ones(self.shape, bool)
        self.now = self.see(*self.envs.reset(seed=seed))

    def row(self, observations):
        return (
            observations % (2 * self.game.model.num_states) if self.bug == "step" else observations
        )

    def see(self, observations, infos):
        if self.bug != "masks":
            self.legal[self.row(observations)] = infos["action_mask"]
        return self.row(observations)

    def step(self, policy):
        before = self.now
        actions = (policy[before] / self.random.exponential(size=policy[before].shape)).argmax(1)
        observations, rewards, ended, cut, infos = self.envs.step(actions)
        self.now = self.see(observations, infos)
        after = self.now.copy()
        if cut.any():
            after[cut] = self.row(infos["final_obs"][cut].astype(int))
        over = {"ending": False, "truncation": ended | cut}.get(self.bug, ended)
        return before, actions, rewards, self.game.model.discount * (1 - over), after

    def returned(self, policy):
        if self.bug == "mixing":
            policy = np.eye(self.shape[1])[policy.argmax(axis=1)]
        return lmmg_envs.policy_from_function(
            self.game, lambda seen, masks: policy[self.row(seen)], observation="index"
        )


def move_towards(table, cells, targets, rate):
    counts, totals = np.zeros((2, *table.shape))
    np.add.at(counts, cells, 1)
    np.add.at(totals, cells, targets - table[cells])
    table += (1 - (1 - rate) ** counts) * totals / np.maximum(counts, 1)


def mirror_descent(game, steps, seed, bug=None):
    """Each side learns its own Q, and takes steps of magnetic mirror descent on it."""
    play = Play(game, seed, bug)
    q, logits, rounds = np.zeros(play.shape), np.zeros(play.shape), steps // GAMES
    for number in range(rounds):
        weights = np.exp(logits - logits.max(axis=1, keepdims=True)) * play.legal + 1e-300
        policy = weights * play.legal / weights.sum(axis=1, keepdims=True)
        if bug == "exploration":
            policy = np.eye(play.shape[1])[np.where(play.legal, q, -np.inf).argmax(axis=1)]
        before, actions, rewards, discount, after = play.step(policy)
        values = (policy * q).sum(axis=1)[after]
        choosing = play.legal.sum(axis=1) > 1
        if bug == "learning":
            rewards *= -1
        if bug == "min_sign":
            rewards[1::2] *= -1
        if bug == "opponents_turn":
            rewards *= choosing[before]
        if bug == "moving_twice":  # in a game of turns, whoever moves next is taken for the rival
            values[choosing[before] & choosing[after] & ~choosing[after ^ 1]] *= -1
        move_towards(q, (before, actions), rewards + discount * values, 0.05)
        magnet = 0.0 if bug == "cycling" else 0.3 - 0.22 * number / rounds
        rate = 0.2 * (1 - 0.8 * number / rounds)
        logits = (logits + rate * q) / (1 + rate * magnet)
    return play.returned(policy)


def minimax_q(game, steps, seed, bug=None, exploration=0.2):
    """One Q of both actions, and ε-greedy play from its stage games."""
    play = Play(game, seed, bug)
    rows, actions = play.shape
    q = np.zeros((rows // 2, actions, actions))
    exploration = 0.0 if bug == "exploration" else exploration
    for _ in range(steps // GAMES // 4):
        legal = play.legal.copy()
        values, x, y = lmmg_envs.solve_matrix_games(q, legal[::2], legal[1::2])
        if bug == "min_sign":
            y = lmmg_envs.solve_matrix_games(-q, legal[::2], legal[1::2]).min
        if bug == "masks_in_target":
            values = lmmg_envs.solve_matrix_games(q)[0]
        policy = np.stack([x, y], axis=1).reshape(play.shape)
        for _ in range(4):
            chances = ((1 - exploration) * policy + exploration / actions + 1e-300) * play.legal
            before, chosen, rewards, discount, after = play.step(chances)
            targets = (rewards + discount * values[after // 2])[::2]
            move_towards(q, (before[::2] // 2, chosen[::2], chosen[1::2]), targets, 0.3)
    return play.returned(policy)
