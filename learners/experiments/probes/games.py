"""The probes: tiny games, each of which one known bug fails. docs/probes.md lists them.

Most are puzzles for one player, the hero. Chance picks the hero's side and one of two orders of the
actions, so a bug on one side alone shows, and no constant action does well. Such a bug costs half
of the puzzle's margin: what the hero loses by the wrong choice.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from lmmg_envs.envs.refereed import RefereedGame
from lmmg_envs.formats.enumeration import from_function
from lmmg_envs.game import Game

STEPS = 40_000  # for each probe
BASIC = ("learning", "min_sign")
END = "end"
Option = tuple[float, str] | None  # the hero's reward and the next room; None is illegal


class Probe(NamedTuple):
    """`bug_gap` is the gap that the bug typically leaves. A trainer must get under half of it.

    The bugs of the probes in `after`, which run earlier, can fail this one too. `mixed` says that
    no pure policy is an equilibrium.
    """

    build: Callable[[], Game]
    bug_gap: float
    cause: str
    after: tuple[str, ...] = BASIC
    mixed: bool = False

    @property
    def threshold(self) -> float:
        return self.bug_gap / 2


class Room(NamedTuple):
    """The hero or its rival chooses while the other waits. With "both", the rival acts in vain."""

    mover: Literal["hero", "rival", "both"]
    options: Sequence[Option]


def _puzzle(*variants: dict[str, Room], horizon: int | None, discount: float | None = None) -> Game:
    """Play begins in the room "start" of one variant. A state is (hero, variant, room)."""
    actions = range(len(variants[0]["start"].options))

    def chooser(state: tuple) -> tuple[int, Room]:
        hero, variant, name = state
        room = variants[variant][name]
        return (1 - hero if room.mover == "rival" else hero), room

    def chosen(state: tuple, *pair: int) -> tuple[float, tuple | str]:
        player, room = chooser(state)
        option = room.options[pair[player]]
        assert option is not None
        return option[0], END if option[1] == END else (*state[:2], option[1])

    def legal(state: tuple) -> tuple[Sequence[int], Sequence[int]]:
        player, room = chooser(state)
        own = [action for action in actions if room.options[action] is not None]
        other = actions if room.mover == "both" else [0]
        return (other, own) if player else (own, other)

    starts = [(hero, variant, "start") for hero in (0, 1) for variant in range(len(variants))]
    return from_function(
        lambda state, a, b: [chosen(state, a, b)[1]],
        lambda state, a, b: chosen(state, a, b)[0] * (-1 if state[0] else 1),
        start=dict.fromkeys(starts, 1 / len(starts)),
        actions=(actions, actions),
        weights=[1.0],
        horizon=horizon,
        discount=discount,
        legal=legal,
        terminal=lambda state: state == END,
    )


def _in_two_orders(**rooms: Room) -> list[dict[str, Room]]:
    """The options moved round by one place, and by two."""
    return [
        {
            name: Room(mover, [*options[-shift:], *options[:-shift]])
            for name, (mover, options) in rooms.items()
        }
        for shift in (1, 2)
    ]


def min_sign() -> Game:
    """One action wins 1, and the others lose 1."""
    return _puzzle(*_in_two_orders(start=Room("both", [(1, END), *[(-1, END)] * 2])), horizon=1)


def masks() -> Game:
    """Every legal action costs, so an illegal one, never tried and valued at 0, looks best.

    It would play as the lowest legal action, which is bad. So is the free move, to a room where
    only an illegal action would cost nothing.
    """
    good, bad, free = (-0.3, END), (-1, END), (0, "trap")
    variants = [
        {"start": Room("both", start), "trap": Room("both", trap)}
        for start, trap in (
            ([None, bad, good, free], [bad, None, None, bad]),
            ([bad, free, None, good], [None, bad, bad, None]),
        )
    ]
    return RefereedGame(_puzzle(*variants, horizon=2), strict=True)


def _matrix_games(payoffs: np.ndarray) -> Game:
    """Chance picks one of these, (n, A, B), to be played once."""
    count, *actions = payoffs.shape
    return from_function(
        lambda state, a, b: [END],
        lambda state, a, b: payoffs[state, a, b],
        start=dict.fromkeys(range(count), 1 / count),
        actions=(range(actions[0]), range(actions[1])),
        weights=[1.0],
        horizon=1,
        terminal=lambda state: state == END,
    )


def learning() -> Game:
    """The control: in each of four states, one action wins the max player 1 and the other loses 1.

    The min player's action does not matter, so none of the other bugs fails it.
    """
    first = np.array([[1, 1], [-1, -1]])
    return _matrix_games(np.array([first, -first, -first, first]))


def mixing() -> Game:
    """Matching pennies, and a third action that loses. A side that does not mix gives away 1."""
    return _matrix_games(np.array([[[0, -1, -1], [1, 1, -1], [1, -1, 1]]]))


def cycling() -> Game:
    """Six games of pennies whose equilibria are 0.7 to 0.3, at stakes from 0.75 to 1.

    Plain gradient steps circle each equilibrium, no nearer on the whole than uniform play began.
    They circle each at its own pace, so no moment is lucky in all six.
    """
    first = [(0.7, 0.7), (0.3, 0.7), (0.7, 0.3), (0.3, 0.3), (0.7, 0.3), (0.3, 0.3)]
    payoffs = np.array([np.outer([1 - x, -x], [1 - y, -y]) for x, y in first])
    payoffs -= payoffs.min(axis=(1, 2), keepdims=True) + 0.35  # within ±0.35
    return _matrix_games(payoffs / 0.35 * np.linspace(0.75, 1, 6)[:, None, None])


def opponents_turn() -> Game:
    """The move that costs 0.3 wins 1 during the rival's turn, and those that pay 0.3 lose 1.

    In one variant the rival's move ends the game, and in the other the hero moves again.
    """
    variants = [
        _in_two_orders(
            start=Room("hero", [(-0.3, "winning"), *[(0.3, "losing")] * 2]),
            winning=Room("rival", [(1, then)] * 3),
            losing=Room("rival", [(-1, then)] * 3),
            again=Room("hero", [(0, END)] * 3),
        )[order]
        for order, then in enumerate((END, "again"))
    ]
    return _puzzle(*variants, horizon=3)


def moving_twice() -> Game:
    """One move earns the hero another, which wins 1. The others pass the turn, and draw."""
    variants = _in_two_orders(
        start=Room("hero", [(0, "again"), *[(0, "passed")] * 2]),
        again=Room("hero", [(1, END), *[(0.5, END)] * 2]),
        passed=Room("rival", [(0, END)] * 3),
    )
    return _puzzle(*variants, horizon=2)


def ending() -> Game:
    """The max player gets 0.5 and the game ends, or gets 1 and it lasts five idle steps more.

    A trainer that looks past an ending sees the next episode's reward. Its max player then hurries
    and its min player stalls, and both are wrong. A state is (chooser, slow action), or "idle".
    """

    def slow(state: tuple | str, *pair: int) -> bool:
        return state == "idle" or pair[int(state[0])] == state[1]

    return from_function(
        lambda state, a, b: ["idle" if slow(state, a, b) else END],
        lambda state, a, b: 0.0 if state == "idle" else 1.0 if slow(state, a, b) else 0.5,
        start={(chooser, action): 0.25 for chooser in (0, 1) for action in (0, 1)},
        actions=(range(2), range(2)),
        weights=[1.0],
        horizon=6,
        discount=0.9,
        terminal=lambda state: state == END,
    )


def truncation() -> Game:
    """Pay 0.7 now, or 0.4 at each later step, which comes to 1.6. Episodes are cut at 2 steps.

    A trainer that stops at the cut sees one payment of the debt, 0.32, and prefers it.
    """
    variants = _in_two_orders(
        start=Room("both", [(-0.7, "free"), *[(0, "debt")] * 2]),
        free=Room("both", [(0, "free")] * 3),
        debt=Room("both", [(-0.4, "debt")] * 3),
    )
    return RefereedGame(_puzzle(*variants, horizon=None, discount=0.8), time_limit=2)


def step() -> Game:
    """One state and three steps. At each, another action gains its player 1 over the rest."""
    gains = np.eye(3) - 0.5
    rewards = gains[:, None, :, None] - np.roll(gains, 1, axis=1)[:, None, None, :]
    return Game.from_transitions(np.ones((1, 3, 3, 1)), rewards, 3, stationary=False)


def exploration() -> Game:
    """0.1 at once, or 1 after three right moves in a row.

    A learner that has settled must stray twice in one episode to find the 1: at the first move, and
    at the third, where the wrong actions pay a little too. Both act at every step, so that no
    mistake about turns fails it.
    """
    variants = _in_two_orders(
        start=Room("both", [(-0.02, "second"), (0, END), (0.1, END)]),
        second=Room("both", [(-0.05, END), (0, "third"), (-0.05, END)]),
        third=Room("both", [(1, END), (0.05, END), (0.05, END)]),
    )
    return _puzzle(*variants, horizon=3)


# From the plainest to the subtlest, since a plain bug may fail the later probes too.
PROBES = {
    "learning": Probe(
        learning,
        1.0,
        "it does not learn even a one-step choice. Check the direction of the update, the "
        "learning rate, the number of steps, and that the trained policy is the one returned",
        after=(),
    ),
    "min_sign": Probe(
        min_sign,
        1.0,
        "the min player's sign is wrong. An environment pays each agent its own reward, so both "
        "maximise; a shared Q or value is the max player's, and the min player minimises it",
        after=("learning",),
    ),
    "masks": Probe(
        masks,
        0.35,
        "masks are ignored. Use them when acting and exploring, in the target's best next action, "
        "and in the policy returned",
    ),
    "step": Probe(
        step,
        2.0,
        "the policy or its values ignore the step. With a horizon, the best action in a state "
        "can change from step to step",
    ),
    "opponents_turn": Probe(
        opponents_turn,
        0.7,
        "a reward that arrives on the opponent's turn is lost. Credit a move with all that is paid "
        "until its player moves again, or the game ends",
    ),
    "moving_twice": Probe(
        moving_twice,
        0.5,
        "turns are assumed to alternate. Negate the next value only if the other player moves next",
    ),
    "ending": Probe(
        ending,
        0.25,
        "values are bootstrapped past an ending, into the next episode. After a termination "
        "the target is the reward alone",
    ),
    "truncation": Probe(
        truncation,
        0.45,
        "a truncation is taken for an ending. Bootstrap from the episode's last observation, not "
        "the next one's first, with the game's discount",
    ),
    "mixing": Probe(
        mixing,
        1.0,
        "the policy never mixes, or hardly. Return probabilities and not a greedy action. A "
        "softmax collapses when its last iterate spirals outwards: average the policies, raise the "
        "entropy bonus, or solve the stage games",
        mixed=True,
    ),
    "cycling": Probe(
        cycling,
        0.5,
        "the last iterate circles the equilibrium. Average the policies, or lower the entropy "
        "bonus slowly (a large one holds play near uniform), or solve the stage games. An average "
        "may only need more steps",
        after=(*BASIC, "mixing"),
        mixed=True,
    ),
    "exploration": Probe(
        exploration,
        0.88,
        "too little exploration: play settles on the first small reward. Keep ε or the entropy "
        "bonus up for longer",
    ),
}
