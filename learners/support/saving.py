"""A learner as plain arrays, and as an .npz file. stored_keys.py spells out the keys."""

import json
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from learners.confidence.fit import FitTest
from learners.support import stored_keys
from learners.support.migration import upgraded
from learners.support.state import State, collect, restore
from lmmg_envs.errors import InputError
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.storage import PathLike, check_format, naming, read_npz, write_npz

FORMAT = 3

_Learner = TypeVar("_Learner", bound=Any)


def state_of(learner: Any, fit_test: FitTest) -> State:
    if learner.saved is None:
        raise InputError(f"{type(learner).__name__} cannot be saved: it has no attribute `saved`")
    shared = collect(_Progress(learner)) | collect(fit_test)
    return {"format": np.array(FORMAT)} | shared | collect(learner, "own.")


def put_state(learner: Any, fit_test: FitTest, state: State) -> None:
    check_format(state.get("format", 1), FORMAT)
    state = upgraded(state, learner)
    progress = _Progress(learner)
    restore(progress, state)
    restore(fit_test, state)
    learner.episodes = progress.episodes
    learner.current = learner.current._make(progress.current.plan())
    learner._best = learner.current._make(progress.best.plan())
    restore(learner, state, "own.")


def save(learner: Any, path: PathLike) -> None:
    about = {
        "learner": type(learner).__name__,
        "settings": json.dumps(learner.settings),
        "model": learner.model.fingerprint,
    }
    write_npz(path, about | learner.get_state(), compress=False)


def load(cls: Callable[..., _Learner], path: PathLike, model: Model) -> _Learner:
    arrays = read_npz(path)
    with naming(path):
        if not {"format", "learner", "settings", "model"} <= arrays.keys():
            raise InputError("not a saved learner")
        check_format(arrays["format"], FORMAT)
        if arrays["learner"].item() != cls.__name__:
            raise InputError(f"it holds a {arrays['learner']}, not a {cls.__name__}")
        if isinstance(model, Model) and arrays["model"].item() != model.fingerprint:
            raise InputError("it was saved for a different model")
        learner = cls(model, **json.loads(arrays["settings"].item()))
        learner.set_state(arrays)
    return learner


class _SavedPlan:
    saved = stored_keys.PLAN

    def __init__(self, model: Model, policy: Policy, certificate: float | None) -> None:
        self._model = model
        self.max_rows, self.min_rows = (rows.copy() for rows in policy.at_nodes(model))
        self.certificate = math.nan if certificate is None else certificate

    def plan(self) -> tuple[Policy, float | None]:
        policy = NodePolicy(self._model, self.max_rows, self.min_rows)
        return policy, None if math.isnan(self.certificate) else self.certificate


class _Progress:
    """The part of the state that all learners have."""

    saved = stored_keys.PROGRESS

    def __init__(self, learner: Any) -> None:
        self.episodes, self.random, self.scaling = learner.episodes, learner.random, learner.scaling
        self.current = _SavedPlan(learner.model, *learner.current)
        self.best = _SavedPlan(learner.model, *learner._best)
