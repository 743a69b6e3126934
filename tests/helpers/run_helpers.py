"""What the tests of train, resume, sweep and report share."""

import os
import shutil
import time
from pathlib import Path

import numpy as np

from helpers.dense import DATA
from learners import Learner, ModelMismatch, Plan
from lmmg_envs import Policy

# Only one player moves at a time, so no run on it has to load a solver.
TURNS = DATA / "turns.json"


def results(folder):
    """The part of a run folder that must not depend on how the run was broken up."""
    with np.load(Path(folder, "policy.npz")) as policy:
        tables = {side: policy[side].tobytes() for side in ("max", "min")}
    return tables | {"metrics": Path(folder, "metrics.csv").read_bytes()}


def snapshot(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


def sample(name, into):
    """A copy of a kept sample."""
    return Path(shutil.copytree(DATA / name, Path(into, name)))


class Unsaved(Learner):
    def plan(self):
        return Plan(Policy.uniform(self.model))

    def learn(self, *transition):
        pass


class Wanderer(Learner):
    """Cheap, and its policy depends on every transition and draw so far.

    At episode `at` it does what `trouble` says, unless the file `unless` exists. To "wait", it
    writes its process number to `unless` + ".pid" first.
    """

    saved = ("memory",)

    def __init__(self, model, *, seed=0, trouble="", at=0, unless=""):
        super().__init__(model, seed=seed)
        self.trouble, self.at, self.unless = trouble, at, unless
        self.memory = 0

    def plan(self):
        if self.episodes == self.at and not (self.unless and os.path.exists(self.unless)):
            self._make_trouble()
        shape = (self.model.horizon, self.model.num_states)
        random = np.random.default_rng(self.memory)
        return Plan(Policy(*(random.dirichlet(np.ones(n), shape) for n in self.model.num_actions)))

    def learn(self, step, state, max_action, min_action, reward, after):
        self.memory = (31 * self.memory + after + 5 * max_action + 11 * min_action) % 1_000_003

    def _make_trouble(self):
        if self.trouble == "mismatch":
            raise ModelMismatch("on purpose")
        if self.trouble == "raise":
            raise ZeroDivisionError("on purpose")
        if self.trouble == "die":
            os._exit(9)
        Path(self.unless + ".new").write_text(str(os.getpid()))
        os.replace(self.unless + ".new", self.unless + ".pid")
        while not os.path.exists(self.unless):
            time.sleep(0.02)
