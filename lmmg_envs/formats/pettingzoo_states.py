"""From the nodes of a walk to the states of a game; and whether its players can tell those."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

from lmmg_envs.errors import InputError
from lmmg_envs.formats.pettingzoo_play import Move, Position, View
from lmmg_envs.formats.pettingzoo_walk import Node
from lmmg_envs.native import BOTH

_SETS_A_STATE = 10  # of states that a player cannot tell apart while it has no choice


@dataclass(eq=False, slots=True)
class State:
    position: Position
    moves: dict[Move, tuple[float, "State"]]  # the max player's reward, and the next state
    longest: int  # the most steps that can follow
    name: str = ""

    def asks(self, player: int) -> bool:
        return self.position.mover in (player, BOTH)


def first_state(root: Node, nodes: Iterable[Node]) -> State:
    """Nodes that look alike and have the same future are one state, whatever their depth."""
    states: dict[Node, State] = {}
    known: dict[Hashable, State] = {}
    for node in sorted(nodes, key=lambda node: -node.depth):
        position, moves = _as_one_step(node) or (
            node.position,
            {move: (edge.reward, edge.after) for move, edge in node.edges.items()},
        )
        onward = {move: (paid, states[after]) for move, (paid, after) in sorted(moves.items())}
        longest = max((1 + after.longest for _, after in onward.values()), default=0)
        key = (position._replace(owed=0.0), tuple(onward.items()))
        states[node] = known.setdefault(key, State(position, onward, longest))
    return states[root]


def _as_one_step(node: Node) -> tuple[Position, dict[Move, tuple[float, Node]]] | None:
    """Two turns as a simultaneous move, if the second player is shown nothing of the first's."""
    first, edges = node.position.mover, node.edges
    if first not in (0, 1) or len({edge.after for edge in edges.values()}) < 2:
        return None
    second = 1 - first
    shown = {
        (e.reward, e.after.position.mover, e.after.position.views[second]) for e in edges.values()
    }
    (_, mover, view), *others = shown
    if others or mover != second:
        return None
    views = list(node.position.views)
    views[second] = view
    moves = {
        (own[0] + reply[0], own[1] + reply[1]): (edge.reward + then.reward, then.after)
        for own, edge in edges.items()
        for reply, then in edge.after.edges.items()
    }
    return node.position._replace(mover=BOTH, views=tuple(views)), moves


def unseen_by(player: int, agent: object, start: State, count: int) -> set[str]:
    """What of the past a player with a perfect memory may not know: "actions", "states" or neither.

    It sees its own observations and masks whenever it is asked. It must know the state, one of
    `count`, wherever it has a choice.
    """
    unseen: set[str] = set()
    pending: list[frozenset[State]] = []
    seen: set[frozenset[State]] = set()

    def look(arrivals: Iterable[State]) -> None:
        by_view: dict[View, set[State]] = defaultdict(set)
        for state in _until_asked(player, list(arrivals), unseen):
            by_view[state.position.views[player]].add(state)
        for view, states in by_view.items():
            if len(states) > 1:
                if len(view.legal) > 1 or len(seen) > _SETS_A_STATE * count:
                    raise _hidden_from(agent, states)
                unseen.add("states")
            if (possible := frozenset(states)) not in seen:
                seen.add(possible)
                pending.append(possible)

    look([start])
    while pending:
        by_action: dict[int, list[State]] = defaultdict(list)
        for state in pending.pop():
            for move, (_, after) in state.moves.items():
                by_action[move[player]].append(after)
        for arrivals in by_action.values():
            look(arrivals)
    return unseen


def _until_asked(player: int, arrivals: list[State], unseen: set[str]) -> Iterator[State]:
    """The states at which it is next asked. Two ways to one state hide something from it."""
    origins: dict[State, State | None] = {}
    pending: list[tuple[State | None, State]] = [(None, state) for state in arrivals]
    while pending:
        origin, state = pending.pop()
        if not state.moves:
            continue
        if state in origins:
            unseen.add("actions" if origins[state] is origin else "states")
            continue
        origins[state] = origin
        if state.asks(player):
            yield state
        else:
            pending += [(state, after) for _, after in state.moves.values()]


def _hidden_from(agent: object, states: set[State]) -> InputError:
    first, second = sorted(state.name for state in states)[:2]
    return InputError(
        f"it has hidden information: with all that {agent} has observed and done, it cannot tell "
        f"the state {first!r} from {second!r}. A gap here would be that of an opponent who sees "
        "more. Show the whole state to both players; or for a game of imperfect information, use "
        "OpenSpiel's exploitability"
    )
