"""Finds every move of a deterministic environment by playing it, and checks each one it replays.

A *node* is a number of moves made and a `Position`. Episodes only run forwards from reset(), each
along known moves to a node with untried ones.

The environment is never copied. Seeds change, now and then a new environment is made, and every
step is compared with the table so far. Once all moves are known, 2,000 more random episodes are
replayed, or 8,000 steps if that comes first.

The environment's attributes are compared too. If all moves to a state leave the same ones, no
counter hides in them. If not, two searches of 15,000 steps follow the pasts that leave different
attributes.
"""

import itertools
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from lmmg_envs.errors import InputError
from lmmg_envs.formats.pettingzoo_inside import Draws, attributes
from lmmg_envs.formats.pettingzoo_play import OVER, Driver, Move, Position
from lmmg_envs.formats.size_limit import SizeLimit, at_least
from lmmg_envs.support import limits

FOR_CHANCE = (
    "Only a deterministic environment can be enumerated. Write its rules with their chances for "
    "from_function; or log its play with record(env, path, state_of=...), and certify that"
)

_SAMPLES = (30, 120, 250, 500, 1_000)  # random episodes after which the size is estimated
_SAMPLED_STEPS = 30_000
_REPLAYS, _REPLAYED_STEPS = 2_000, 8_000  # of the last random play, whichever comes first
_PROBING_STEPS = 15_000  # of each of the two searches for a hidden variable
_STEPS_A_STATE, _UNCOUNTED_STEPS = 50, 100_000  # the second is for sampling and verifying
_BYTES_A_STATE = 4_000  # of observations
_REPEATS = 20  # of two episodes that disagree, to tell chance from a hidden variable


class HiddenState(InputError):
    """Two pasts that look alike have different futures."""


class Edge(NamedTuple):
    reward: float
    after: "Node"
    found_by: list[Move]  # an episode's moves, of which this is one


@dataclass(eq=False, slots=True)
class Node:
    depth: int
    position: Position
    edges: dict[Move, Edge] = field(default_factory=dict)
    inside: int | None = None  # a digest of the environment's attributes

    def moves(self) -> list[Move]:
        if self.position.mover == OVER:
            return []
        first, second = self.position.views
        return list(itertools.product(first.legal, second.legal))


@dataclass(eq=False, slots=True)
class _Visit:
    """A node in one sweep, with the moves that are left: untried, or on the way to untried ones."""

    untried: list[Move]
    onward: list[tuple[Move, "_Visit"]] = field(default_factory=list)


class Walk:
    """All the `nodes` of an environment, from `root`.

    Args:
        committers: the players whose last action is kept apart when the turn passes, since the
            observations may not show it yet.
        ignore_draws: go on although the environment draws random numbers.
        show: takes a line of progress.
    """

    root: Node

    def __init__(
        self,
        driver: Driver,
        limit: SizeLimit,
        committers: Container[int],
        ignore_draws: bool,
        show: Callable[[str], None],
    ) -> None:
        self._driver, self._limit, self._committers, self._show = driver, limit, committers, show
        self.nodes: dict[Hashable, Node] = {}
        self._random = random.Random(0)
        self._episodes = self._steps = self._edges = self._bytes = self._deepest = self._pumped = 0
        self._draws, self._drawn = None if ignore_draws else Draws(driver.env), ""
        self._at_reset: dict[Hashable, Hashable] = {}
        self._volatile: set[Hashable] = set()  # attributes that differ by episode, such as a seed
        self._holds_more = False  # whether the attributes differ between two visits to a node
        self._doing = "sampling"
        self._sample()
        self._doing = "enumerating"
        self._sweep(self._compared_inside)
        self._doing = "verifying"
        self._verify()

    def _sample(self) -> None:
        """Refuse at once what random play shows to have chance, or to be far too large."""
        by_depth: dict[int, Counter[Node]] = defaultdict(Counter)
        for episodes in _SAMPLES:
            known = len(self.nodes)
            while self._episodes < episodes and self._steps < _SAMPLED_STEPS:
                for node in self._random_episode():
                    by_depth[node.depth][node] += 1
                self._end()
            self._require_no_draws()
            states = sum(at_least(each.values()) for each in by_depth.values())
            try:
                self._require_small(states)
            except InputError as error:
                seen = f"{self._episodes:,} random episodes point to {states:,.0f} states or more"
                raise InputError(f"{error}. ({seen}.)") from None
            if len(self.nodes) < 1.1 * known:
                return

    def _compared_inside(self, node: Node) -> Node:
        """If every move to a node leaves the same attributes, then every past does."""
        if not self._holds_more:
            inside = hash(self._inside())
            self._holds_more, node.inside = node.inside not in (None, inside), inside
        return node

    def _verify(self) -> None:
        """Replay random episodes; and seek out pasts that leave other attributes at one node."""
        episodes, steps = self._episodes + _REPLAYS, self._steps + _REPLAYED_STEPS
        while self._episodes < episodes and self._steps < steps:
            self._random_episode()
        self._end()
        if self._holds_more:
            values: set[Hashable] = set()

            def with_a_new_value(node: Node) -> Hashable:
                """One counter can be followed to its end, however much else is kept."""
                inside, known = self._inside(), len(values)
                values.update(hash((node, each)) for each in inside)
                return (node, hash(inside)) if len(values) > known or node is self.root else None

            self._sweep(with_a_new_value, _PROBING_STEPS)
            self._sweep(lambda node: (node, hash(self._inside())), _PROBING_STEPS)
        self._require_no_draws()

    def _random_episode(self) -> list[Node]:
        node = self._begin()
        while moves := node.moves():
            node = self._play(self._random.choice(moves))
        return self._trail

    def _sweep(self, key_of: Callable[[Node], Hashable], steps: int | None = None) -> None:
        """Try every move at each key, or as many as `steps` allow. The key None is a dead end."""
        visits: dict[Hashable, _Visit] = {None: _Visit([])}

        def visit_of(node: Node) -> _Visit:
            if (key := key_of(node)) not in visits:
                moves = node.moves()
                self._random.shuffle(moves)
                visits[key] = _Visit(moves)
            return visits[key]

        last = None if steps is None else self._steps + steps
        visit = first = visit_of(self._begin())
        while last is None or self._steps < last:
            if visit.untried:
                move = visit.untried.pop()
                visit.onward.append((move, arrival := visit_of(self._play(move))))
                visit = arrival
            elif route := self._route(visit):
                for move, _ in route:
                    self._play(move)
                visit = route[-1][1]
            elif visit is first:
                break
            else:
                self._end()
                self._require_no_draws()
                self._begin()
                visit = first
        self._end()

    def _route(self, start: _Visit) -> list[tuple[Move, _Visit]]:
        """Random known moves to a visit with untried ones, if any. Dead ends are forgotten."""
        route: list[tuple[Move, _Visit]] = []
        while not (visit := route[-1][1] if route else start).untried:
            if onward := visit.onward:
                chosen = self._random.randrange(len(onward))
                onward[chosen], onward[-1] = onward[-1], onward[chosen]
                route.append(onward[-1])
            elif route:
                route.pop()
                (route[-1][1] if route else start).onward.pop()
            else:
                break
        return route

    def _begin(self) -> Node:
        """Each episode has another seed, some have none, and some a new environment."""
        number = self._episodes
        if number.bit_count() == 1 or number % 512 == 511:
            self._driver.renew()
            self._note_draws()  # the factory's too, or those of an __init__ would be missed
            self._draws = self._draws and Draws(self._driver.env)
        position = self._driver.begin(None if number % 10 == 9 else number)
        if not self.nodes:
            self.root = self.nodes[0, position, None] = Node(0, position)
        elif position != self.root.position:
            starts = self._driver.contrast(self.root.position, position)
            raise InputError(
                f"it has chance: reset() began once with {' and once with '.join(starts)}. "
                f"{FOR_CHANCE}"
            )
        if number < _SAMPLES[0]:
            now = attributes(self._driver.env)
            self._volatile |= {path for path, _ in now.items() ^ (self._at_reset or now).items()}
            self._at_reset = now
        self._episodes += 1
        self._trail, self._moves = [self.root], list[Move]()
        return self.root

    def _play(self, move: Move) -> Node:
        node, moves = self._trail[-1], self._moves
        reward, position = self._driver.play(node.position, move)
        moves.append(move)
        self._steps += 1
        if (edge := node.edges.get(move)) is None:
            edge = node.edges[move] = Edge(reward, self._node_after(node, move, position), moves)
            self._edges += 1
        elif (edge.reward, edge.after.position) != (reward, position):
            raise self._disagreement(node, edge, (reward, position))
        self._trail.append(after := edge.after)
        if self._steps % 500 == 0:
            self._limit.spend(self._steps - _UNCOUNTED_STEPS, _STEPS_A_STATE, "steps to replay")
            self._show(f"{self._doing}, {len(self.nodes):,} states and {self._edges:,} moves")
        return after

    def _node_after(self, node: Node, move: Move, position: Position) -> Node:
        mover, depth = node.position.mover, node.depth + 1
        if depth > limits.HORIZON:
            raise _endless(f"an episode was still going on after {limits.HORIZON:,} moves")
        passes = mover in self._committers and position.mover == 1 - mover
        key = (depth, position, (node.position, move) if passes else None)
        if key not in self.nodes:
            self.nodes[key] = Node(depth, position)
            self._deepest = max(self._deepest, depth)
            self._bytes += sum(len(view.observation) for view in position.views)
            self._limit.spend(len(self.nodes), 1, "states")
            self._limit.spend(self._bytes, _BYTES_A_STATE, "bytes of observations")
        return self.nodes[key]

    def _end(self) -> None:
        self._note_draws()
        self._require_small(len(self.nodes))
        if len(self._moves) > 2 * self._pumped:
            self._require_no_cycle()

    def _note_draws(self) -> None:
        if self._draws and not self._drawn:
            self._drawn = self._draws.since_last() or ""

    def _require_small(self, states: float) -> None:
        self._limit.require(1, states, self._edges, self._driver.counts)

    def _require_no_draws(self) -> None:
        if self._drawn:
            raise InputError(
                f"it may have chance: it draws random numbers, from {self._drawn}, and a rare "
                f"outcome could escape every replay. {FOR_CHANCE}. If the draws change nothing, "
                "as with a chance of 0, give ignore_draws=True"
            )

    def _require_no_cycle(self) -> None:
        """If the last episode came back to a position, go round until a time limit shows."""
        last_seen: dict[Position, int] = {}
        cycle = None
        for node in self._trail:
            if node.position in last_seen:
                cycle = last_seen[node.position], node.depth
            last_seen[node.position] = node.depth
        if cycle is None:
            return
        self._pumped, (start, stop) = len(self._moves), cycle
        depths = itertools.chain(range(start), itertools.cycle(range(start, stop)))
        position = self._driver.begin(0)
        for depth in itertools.islice(depths, limits.HORIZON + 1):
            if position != self._trail[depth].position:
                return
            position = self._driver.play(position, self._moves[depth])[1]
        again = self._named(self._moves[start:stop], self._trail[start:])
        raise _endless(f"the moves {again} were repeated for {limits.HORIZON:,} steps")

    def _inside(self) -> frozenset[Hashable]:
        found = attributes(self._driver.env).items()
        return frozenset(each for each in found if each[0] not in self._volatile)

    def _disagreement(self, node: Node, edge: Edge, now: tuple[float, Position]) -> InputError:
        """Replay both pasts. If each always ends as it did, something is hidden; else, chance."""
        pasts = (edge.found_by[: node.depth + 1], self._moves)
        endings = ((edge.reward, edge.after.position), now)
        first, second = (f"the reward {paid!r}" for paid, _ in endings)
        if edge.reward == now[0]:
            first, second = self._driver.contrast(edge.after.position, now[1])
        one, other = (self._named(past, self._nodes_on(past)) for past in pasts)
        seeds = range(self._episodes, self._episodes + _REPEATS)
        steady = pasts[0] != pasts[1] and all(
            self._replayed(past, seed) == ending
            for seed in seeds
            for past, ending in zip(pasts, endings, strict=True)
        )
        if not steady:
            return InputError(
                f"it has chance: the moves {one} gave {first}, and "
                f"{'the same moves' if pasts[0] == pasts[1] else other} gave {second}. {FOR_CHANCE}"
            )
        return HiddenState(
            f"its observations do not tell its states apart: the moves {one} gave {first}, and "
            f"{other} gave {second}, though all looked the same before the last move. If each "
            "player could work out the difference from what it has seen and done, give "
            "state_of=, a function from the environment to its whole state. If not, the game has "
            "hidden information, and no gap here would be its own"
        )

    def _replayed(self, moves: list[Move], seed: int) -> tuple[float, Position] | None:
        reward, position = 0.0, self._driver.begin(seed)
        for node, move in zip(self._nodes_on(moves), moves, strict=True):
            if position != node.position:
                return None
            reward, position = self._driver.play(position, move)
        return reward, position

    def _nodes_on(self, moves: list[Move]) -> list[Node]:
        """Where each of these known moves is made."""
        return list(
            itertools.accumulate(
                moves[:-1], lambda at, move: at.edges[move].after, initial=self.root
            )
        )

    def _named(self, moves: list[Move], nodes: list[Node]) -> str:
        pairs = zip(nodes, moves, strict=False)
        names = [self._driver.move_name(node.position.mover, move) for node, move in pairs]
        return f"[{'… ' * (len(names) > 20)}{' '.join(names[-20:])}]"


def _endless(seen: str) -> InputError:
    return InputError(
        f"it need not end: {seen}. Have it truncate its episodes, as with a max_cycles of its own"
    )
