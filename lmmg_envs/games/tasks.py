"""The benchmark's tasks: built-in games at fixed parameters."""

from typing import Any, NamedTuple

from lmmg_envs.game import Game
from lmmg_envs.games import BUILT_IN


class Task(NamedTuple):
    """The built-in `game` at `params`. Its `size` is "small", "medium" or "large"."""

    game: str
    params: dict[str, Any]
    size: str

    @property
    def turn_based(self) -> bool:
        return BUILT_IN[self.game].turn_based

    def build(self) -> Game:
        return BUILT_IN[self.game].builder(**self.params)


def tasks() -> dict[str, Task]:
    """The benchmark's tasks by name, from small to large. Each name is a source.

    A task has its `game`, `params`, `size` ("small", "medium" or "large") and `turn_based`.
    """
    # Results cite these names, so a task never changes. No registered name can hold a hyphen.
    chosen = (
        Task("soccer", {"width": 3, "height": 2, "horizon": 8}, "small"),
        Task("pursuit", {"width": 3, "height": 3, "horizon": 8}, "small"),
        Task("nim", {"piles": (2, 3, 4)}, "small"),
        Task("soccer", {"width": 5, "height": 4, "horizon": 20}, "medium"),
        Task("pursuit", {"width": 6, "height": 6, "horizon": 16}, "medium"),
        Task("pig", {"target": 12, "faces": 6, "horizon": 24}, "medium"),
        Task("soccer", {"width": 14, "height": 10, "horizon": 40}, "large"),
        Task("pig", {"target": 36, "faces": 6, "horizon": 60}, "large"),
    )
    return {f"{task.game}-{task.size}": task for task in chosen}
