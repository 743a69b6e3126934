"""Logs made without the product's writer: rows from an environment, and CSV from the csv module."""

import csv
import io

import numpy as np

import lmmg_envs

HEADER = ["episode", "step", "state", "max_action", "min_action", "reward", "next_state"]


def play(game, episodes, seed=0, choose=None):
    """Rows of uniform play, or of `choose(step, state, rows so far)`."""
    env = lmmg_envs.parallel_env(game, observation="index", strict=True)
    random, model, rows = np.random.default_rng([seed, 1]), game.model, []

    def uniform(step, state, rows):
        options = (np.flatnonzero(legal[state]) for legal in (model.legal_max, model.legal_min))
        return [int(each[random.integers(len(each))]) for each in options]

    for episode in range(episodes):
        seen, _ = env.reset(seed=seed if episode == 0 else None)
        step = 0
        while env.agents:
            state = env.decode(seen["max_0"]).state
            a, b = (choose or uniform)(step, state, rows)
            seen, paid, *_ = env.step({"max_0": a, "min_0": b})
            rows.append(
                [episode, step, state, a, b, paid["max_0"], env.decode(seen["max_0"]).state]
            )
            step += 1
    return rows


def as_columns(rows, header=HEADER):
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=False))


def as_text(rows, header=HEADER, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows([header, *rows])
    return text.getvalue()


def by_name(rows, model):
    name = model.state_name
    return [
        [e, h, name(s), model.max_actions[a], model.min_actions[b], r, name(after)]
        for e, h, s, a, b, r, after in rows
    ]


def moves_of(log):
    """What was read, as the rows of `play` less their episode."""
    columns = (
        log.steps,
        log.states,
        log.max_actions,
        log.min_actions,
        log.rewards,
        log.next_states,
    )
    return [list(row) for row in zip(*(column.tolist() for column in columns), strict=True)]
