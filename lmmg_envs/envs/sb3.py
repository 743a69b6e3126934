"""A vector environment in Stable-Baselines3's terms. Importing this imports that library."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.adapter import note_unused_options
from lmmg_envs.envs.vector import Infos, VectorGameEnv
from lmmg_envs.errors import InputError


class SB3VectorEnv(VecEnv):
    """`envs` must reset on the same step, as that library expects."""

    def __init__(self, envs: VectorGameEnv) -> None:
        self.envs, self.game = envs, envs.game
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        options = {key: value for each in self._options for key, value in each.items()}
        chosen = None
        if isinstance(self.game, Ensemble) and "member" in options:
            del options["member"]
            members = [each.get("member") for each in self._options]
            alike = all(np.array_equal(each, members[0]) for each in members)
            chosen = {"member": members[0] if alike else members}
        note_unused_options(options)
        observations, infos = self.envs.reset(seed=self._seeds[0], options=chosen)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = _by_slot(infos)
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[Infos]]:
        observations, rewards, terminated, truncated, infos = self.envs.step(self._actions)
        over, by_slot = terminated | truncated, _by_slot(infos)
        for slot in np.flatnonzero(over):
            self.reset_infos[slot] = by_slot[slot]
            by_slot[slot] = {
                "action_mask": infos["final_info"]["action_mask"][slot],
                "illegal_action": bool(infos["final_info"]["illegal_action"][slot]),
                "terminal_observation": infos["final_obs"][slot],
                "TimeLimit.truncated": bool(truncated[slot]),
            }
            if "member" in infos:
                by_slot[slot]["member"] = int(infos["final_info"]["member"][slot])
        return observations, rewards.astype(np.float32), over, by_slot

    def close(self) -> None:
        self.envs.close()

    def render(self, mode: str | None = None) -> Any:
        """With "ansi", the text of all the slots, which the base class would drop."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n\n".join(self.envs.render())
        return super().render(mode)

    def get_images(self) -> Sequence[Any]:
        return self.envs.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if indices is not None:
            raise InputError(f"{attr_name} cannot be set for some slots: they share one object")
        setattr(self.envs, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **options: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise InputError(
                f"a slot has no method {method_name!r}, only 'action_masks' and 'render'"
            )
        by_slot = getattr(self.envs, method_name)(*args, **options)
        return [None if by_slot is None else by_slot[slot] for slot in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_slot(infos: Infos) -> list[Infos]:
    pairs = zip(infos["action_mask"], infos["illegal_action"].tolist(), strict=True)
    by_slot = [
        {"action_mask": mask, "illegal_action": illegal, "TimeLimit.truncated": False}
        for mask, illegal in pairs
    ]
    if "member" in infos:
        for info, member in zip(by_slot, infos["member"].tolist(), strict=True):
            info["member"] = member
    return by_slot
