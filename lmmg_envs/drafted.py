"""The Model of a table whose moves may have outcomes that it does not list."""

from functools import cached_property
from itertools import compress
from math import prod
from typing import Any, NamedTuple

import numpy as np

from lmmg_envs.errors import InputError
from lmmg_envs.features import UnknownFeatures
from lmmg_envs.model import Model
from lmmg_envs.objective import Objective

WAIT = "wait"  # the action of a player whose cell in a table is blank
Arrival = tuple[int, float]  # a next state, and all that the move pays with it


class OwnChances(NamedTuple):
    """A move whose chances are all `?`."""

    unknown_of: dict[Arrival, str]  # empty if it has one outcome only
    listed: frozenset[Arrival]
    ends: tuple[Arrival, ...]  # the worst and the best of anything else, if that may happen


class Seen(NamedTuple):
    """How often one distinct outcome came, as the log names it, and what the table takes it for."""

    times: int
    arrival: Arrival | None  # None for anything else
    exact: bool  # whether no other outcome can be taken for that


class Tally(NamedTuple):
    by_cell: dict[int, list[Seen]]
    starts: list[Seen]
    moves: int  # the distinct ones of the whole log, listed or not


class DraftedModel(Model):
    """Whatever is not listed leads to its last state, where each step pays the least or the most
    that a step can. So it bounds a game, and is none: only `certify` takes it.

    If the chances of the starts are unknown, `initial` only says which there may be, and it
    includes the last state. A state is `unexplored` if its only row is anything else, as the last
    one's is.
    """

    def __init__(
        self, features: UnknownFeatures, *args: Any, own: dict[int, OwnChances], **options: Any
    ) -> None:
        super().__init__(features, *args, **options)
        self.own_chances, self.elsewhere = own, self.num_states - 1
        self.starts_unknown = bool(self.initial[self.elsewhere])
        self.beyond = own[self.elsewhere * prod(self.num_actions)]  # the last state's one move
        self.reward_range = [reward for _, reward in self.beyond.ends]
        self.unexplored = np.zeros(self.num_states, dtype=bool)
        for cell in (cell for cell, move in own.items() if not move.listed):
            self.unexplored[cell // prod(self.num_actions)] = True
        self.unexplored &= self.legal_max.sum(axis=1) * self.legal_min.sum(axis=1) == 1
        if self.criterion != "total":
            raise InputError(
                f"a table with anything else cannot take criterion={self.criterion}: play that is "
                "not listed has no bound there. Give a horizon or a discount"
            )

    @cached_property
    def traits(self) -> frozenset[str]:
        return super().traits | {"unlisted_outcomes"}

    def listed_actions(self) -> dict[str, dict[str, list[str]]]:
        """Each player's, by name, in every state that has been explored."""
        sides = {
            "max": (self.max_actions, self.legal_max),
            "min": (self.min_actions, self.legal_min),
        }
        return {
            self.state_name(state): {
                side: [*compress(names, legal[state])] for side, (names, legal) in sides.items()
            }
            for state in range(self.elsewhere)
            if not (self.terminal[state] or self.unexplored[state])
        }

    def laid_out(self, objective: Objective) -> "DraftedModel":
        assert self.features.named is not None
        parts = self.parts() | objective.parts()
        return DraftedModel(self.features.named, own=self.own_chances, **parts)
