"""One episode between policies or people, turn by turn."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import click
import numpy as np

from learners.experiments.console import one_line
from lmmg_envs import Game, Model, parallel_env
from lmmg_envs.envs.observations import AGENTS
from lmmg_envs.envs.opponents import BEST_RESPONSE, ONLY_SLOT, Opponent, OpponentError, as_opponent
from lmmg_envs.errors import InputError, shown
from lmmg_envs.exact.named_policies import named_policies
from lmmg_envs.strategies import SIDES
from lmmg_envs.support.arrays import Ints
from lmmg_envs.support.streams import Stream, generator, run_chance


class Turn(NamedTuple):
    """The state after `step` steps, and the last of those steps."""

    step: int
    state: int
    actions: tuple[int, ...] = ()
    moves: str = ""  # the actions in words
    reward: float = 0.0
    total: float = 0.0  # the return so far, by the game's criterion


def players(game: Game, choices: Sequence[str], *, err: bool) -> list[Opponent]:
    """The max and the min player: each "uniform", "nash", "best-response", "human" or a file."""
    others = ("human", BEST_RESPONSE)
    policies = named_policies(game, "player", set(choices) - {*others}, *others)
    if BEST_RESPONSE in choices and not policies:
        raise InputError("best-response needs a policy to answer: uniform, nash or a file")
    sides = [
        Person(game, side, err)
        if choice == "human"
        else as_opponent(game, policies.get(choice, choice), side, name=choice, faces=True)
        for side, choice in enumerate(choices)
    ]
    for player, other in zip(sides, reversed(choices), strict=True):
        if other in policies:
            player.face(policies[other])
    return sides


def turns(
    game: Game, sides: Sequence[Opponent], seed: int, max_cycles: int | None = None
) -> Iterator[Turn]:
    """A game with no horizon is cut short after `max_cycles` steps."""
    env = parallel_env(game, observation="index", strict=True, max_cycles=max_cycles)
    env.np_random = run_chance(seed)
    observations, _ = env.reset()
    streams = [generator(Stream.WATCHED_PLAYERS, seed, side) for side in (0, 1)]
    for player in sides:
        player.begin(ONLY_SLOT, streams[player.side])
    turn = Turn(0, env.decode(observations[AGENTS[0]]).state)
    yield turn
    while env.agents:
        a, b = (each.act_alone(turn.step, turn.state, streams[each.side]) for each in sides)
        observations, rewards, *_ = env.step(dict(zip(AGENTS, (a, b), strict=True)))
        state = env.decode(observations[AGENTS[0]]).state
        moves, reward = _in_words(game.model, turn.state, (a, b)), rewards[AGENTS[0]]
        for player in sides:
            player.observe_alone(a, b, reward, state)
        turn = Turn(turn.step + 1, state, (a, b), moves, reward, _total(game.model, turn, reward))
        yield turn


def _total(model: Model, before: Turn, reward: float) -> float:
    if model.criterion == "average":
        return before.total + (reward - before.total) / (before.step + 1)
    return before.total + model.discount**before.step * reward


class Person(Opponent):
    """Types each move at a prompt, which goes to standard error if `err`."""

    def __init__(self, game: Game, side: int, err: bool) -> None:
        super().__init__(game, side, "human")
        self._err = err
        self._names = list(map(one_line, (game.model.max_actions, game.model.min_actions)[side]))

    def _choose(self, slots: Ints, steps: Ints, states: Ints, random: np.random.Generator) -> Ints:
        return np.array([self._ask(np.flatnonzero(self.legal[each]).tolist()) for each in states])

    def _ask(self, legal: list[int]) -> int:
        if len(legal) == 1:
            return legal[0]
        names, err, side = self._names, self._err, SIDES[self.side]
        # Numbering names that are themselves numbers would make "1" mean two things.
        numbered = len(set(names)) < len(names) or not any(name.isdigit() for name in names)
        menu = _wrapped([f"[{a}] {names[a]}" if numbered else names[a] for a in legal])
        keys = {str(action): action for action in legal} if numbered else {}
        while True:
            click.echo(f"{menu}\n{side}> ", nl=False, err=err)
            line = _read_line()
            if not line:
                click.echo(err=err)
                raise OpponentError(f"the input ended while it was {side}'s move")
            typed = line.strip().lstrip("\ufeff")
            matches = [keys[typed]] if typed in keys else _named(typed, names, legal)
            if len(matches) == 1:
                return matches[0]
            fault = "could be several actions" if matches else "is not a legal action"
            click.echo(f"{shown(typed)} {fault}. Type one of these, or Ctrl-C to stop:", err=err)


def _wrapped(items: list[str]) -> str:
    """Lines that fit the terminal, with no item split."""
    columns, lines = shutil.get_terminal_size().columns, [items[0]]
    for item in items[1:]:
        if len(lines[-1]) + 3 + len(item) < columns:
            lines[-1] += "   " + item
        else:
            lines.append(item)
    return "\n".join(lines)


def _read_line() -> str:
    """Empty once the input has ended."""
    try:
        return sys.stdin.readline() if sys.stdin else ""
    except UnicodeDecodeError:
        return "\ufffd"


def _named(typed: str, names: list[str], legal: list[int]) -> list[int]:
    """The legal actions with this name, or failing that, those whose names begin so."""
    exact = [action for action in legal if names[action] == typed]
    if exact or not typed[:1].isalpha():
        return exact
    return [action for action in legal if names[action].lower().startswith(typed.lower())]


def _in_words(model: Model, state: int, actions: tuple[int, ...]) -> str:
    """Leaves out a player who has no choice."""
    tables = ((model.legal_max, model.max_actions), (model.legal_min, model.min_actions))
    moves = [
        f"{side}: {one_line(names[action])}"
        for side, action, (legal, names) in zip(SIDES, actions, tables, strict=True)
        if legal[state].sum() > 1
    ]
    return ", ".join(moves) or "no choice"
