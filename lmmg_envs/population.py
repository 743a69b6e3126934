"""Population: policies of which each side draws one at the start of an episode."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lmmg_envs.errors import InputError, shown
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy
from lmmg_envs.strategies import SIDES, Markov, MemoryPolicy, Mixture, Strategy
from lmmg_envs.support.arrays import Floats, distributions, finite_array, frozen, require_shape
from lmmg_envs.support.fixed import Immutable
from lmmg_envs.support.outputs import note_ending
from lmmg_envs.support.storage import PathLike, check_format, naming, read_npz, write_npz

FORMAT = 1
_WEIGHTS = ("max_weights", "min_weights")


class Population(Immutable):
    """Policies of which each side draws one, independently, and plays it for a whole episode.

    Args:
        policies: each a Policy or a policy with memory. A Population stands for its own members,
            which share its weights.
        max_weights, min_weights: each side's chances of drawing them; uniform by default.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[1, -1], [-1, 1]]], 5)
        >>> heads, tails = (lmmg_envs.Policy([row], [row]) for row in ([1, 0], [0, 1]))
        >>> lmmg_envs.score(game, lmmg_envs.Population([heads, tails])).max_exploitability
        4.0
    """

    _fixed = ("policies", *_WEIGHTS)
    _instead = "a Population never changes. Make another"

    def __init__(
        self,
        policies: Iterable["AnyPolicy"],
        max_weights: ArrayLike | None = None,
        min_weights: ArrayLike | None = None,
    ) -> None:
        given = _checked_members(policies)
        self.policies: tuple[Policy | MemoryPolicy, ...] = tuple(
            member
            for each in given
            for member in (each.policies if isinstance(each, Population) else [each])
        )
        _require_alike(self.policies)
        self.max_weights: Floats = _shared_out("max_weights", max_weights, given)
        self.min_weights: Floats = _shared_out("min_weights", min_weights, given)

    @staticmethod
    def load(path: PathLike) -> "Population":
        """Read a population that `save` wrote.

        Args:
            path: an .npz file. That of a Policy gives a population of one.

        Returns:
            The Population.
        """
        loaded = load_policy(path)
        return loaded if isinstance(loaded, Population) else Population([loaded])

    def save(self, path: PathLike) -> None:
        """Write the members' tables and the weights. No member may have memory.

        Args:
            path: the .npz file to write.
        """
        note_ending(path, ".npz")
        arrays = {
            "format": FORMAT,
            "max_weights": self.max_weights,
            "min_weights": self.min_weights,
        }
        for number, member in enumerate(self.policies):
            if not isinstance(member, Policy):
                raise InputError(f"policies[{number}] has memory, which a file cannot hold")
            arrays |= {f"max_{number}": member.max, f"min_{number}": member.min}
        write_npz(path, arrays)

    def strategy(self, model: Model, side: int) -> Strategy:
        """One side's play. Members of weight 0 are checked against the game, and then left out."""
        weights, members = (self.max_weights, self.min_weights)[side], []
        for number, member in enumerate(self.policies):
            with _as_member(number):
                members.append(strategy_of(model, member, side))
        drawn = np.flatnonzero(weights)
        if len(drawn) == 1:
            return members[drawn[0]]
        return Mixture([members[number] for number in drawn], weights[drawn])

    def __len__(self) -> int:
        return len(self.policies)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Population)
            and self.policies == other.policies
            and np.array_equal(self.max_weights, other.max_weights)
            and np.array_equal(self.min_weights, other.min_weights)
        )

    def __repr__(self) -> str:
        return f"Population({len(self)} policies)"


AnyPolicy = Policy | Population | MemoryPolicy


def strategy_of(model: Model, policy: AnyPolicy, side: int) -> Strategy:
    """How the max side (0) or the min side (1) of `policy` plays in this game."""
    if isinstance(policy, Policy):
        return Markov(policy.at_nodes(model)[side])
    if not isinstance(policy, Population | MemoryPolicy):
        raise InputError(
            f"policy must be a Policy, a Population or a policy with memory, "
            f"not {type(policy).__name__}"
        )
    return policy.strategy(model, side)


def load_policy(path: PathLike) -> Policy | Population:
    """What a policy file or a population file holds."""
    arrays = read_npz(path)
    if not arrays.keys() & {*_WEIGHTS, "max_0", "min_0"}:
        return Policy.load(path)
    with naming(path):
        return _from_arrays(arrays)


def _from_arrays(arrays: dict[str, NDArray[Any]]) -> Population:
    check_format(arrays.pop("format", 1), FORMAT)
    weights = [arrays.pop(key, None) for key in _WEIGHTS]
    members: list[Policy] = []
    while arrays or not members:
        keys = [f"{side}_{len(members)}" for side in SIDES]
        if missing := [key for key in keys if key not in arrays]:
            rest = f", and {shown(min(arrays))} is left over" if arrays else ""
            raise InputError(f"the key {missing[0]!r} is missing{rest}")
        with _as_member(len(members)):
            members.append(Policy(*(frozen(arrays.pop(key)) for key in keys)))
    return Population(members, *weights)


@contextlib.contextmanager
def _as_member(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"policies[{number}] of the population: {error}") from error


def _checked_members(policies: Any) -> tuple[AnyPolicy, ...]:
    if isinstance(policies, str) or not isinstance(policies, Iterable):
        raise InputError(f"policies must be a list of policies, not {shown(policies)}")
    members = tuple(policies)
    if not members:
        raise InputError("policies is empty; a population needs at least one member")
    for number, member in enumerate(members):
        if not isinstance(member, AnyPolicy):
            raise InputError(
                f"policies[{number}] is {shown(member)}; "
                "it must be a Policy, a Population or a policy with memory"
            )
    return members


def _require_alike(members: tuple[Policy | MemoryPolicy, ...]) -> None:
    tables = [(number, each) for number, each in enumerate(members) if isinstance(each, Policy)]
    tables.sort(key=lambda entry: -entry[1].max.ndim)
    for number, member in tables:
        if not _alike(member, tables[0][1]):
            raise InputError(
                f"policies[{number}] is {member}, but policies[{tables[0][0]}] is "
                f"{tables[0][1]}; all members must have the shape of one game"
            )


def _alike(policy: Policy, other: Policy) -> bool:
    """Whether both could be of one game: either may be padded, and `policy` may have no step."""
    widths = {max(each.max.shape[-1], each.min.shape[-1]) for each in (policy, other)}
    return len(widths) == 1 and policy.max.shape[:-1] == other.max.shape[-policy.max.ndim : -1]


def _shared_out(key: str, value: ArrayLike | None, given: tuple[AnyPolicy, ...]) -> Floats:
    """The checked weights of what was `given`, with a Population's shared among its members."""
    weights = finite_array(key, np.full(len(given), 1 / len(given)) if value is None else value)
    require_shape(key, weights, {"[policies]": (len(given),)})
    shares = [
        weight * getattr(each, key, np.ones(1))
        for weight, each in zip(distributions(key, weights), given, strict=True)
    ]
    return frozen(np.concatenate(shares))
