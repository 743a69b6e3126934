"""Variants of learners and games that show where a difference in regret comes from."""

from typing import Any

import lmmg_envs
from learners import Greedy, Learner, NashUCRL, NashVTR, Plan, make_learner
from learners.confidence.base import ConfidenceSet
from learners.confidence.regions import Ellipsoids
from learners.experiments import self_play
from lmmg_envs import Game, Model
from measure.shared import uniform_gap


class NeverLearns(Learner):
    """Keeps `greedy`'s first policy, the equilibrium of a guess at the weights."""

    saved = ()

    def __init__(self, model: Model, *, backend: str = "cvxpy", seed: int = 0) -> None:
        super().__init__(model, seed=seed)
        self.backend = backend
        self._plan = Greedy(model, backend=backend).begin_episode()

    def plan(self) -> Plan:
        return self._plan

    def learn(self, *transition: Any) -> None:
        pass


def _narrow(confidence_set: ConfidenceSet, scale: float) -> None:
    """Multiply all of the radius, where `bonus_scale` leaves its term √λ·B as it is."""
    whole = confidence_set.region

    def region() -> Ellipsoids:
        ellipsoids = whole()
        return ellipsoids._replace(radius=scale * ellipsoids.radius)

    confidence_set.region = region


class NarrowUCRL(NashUCRL):
    def __init__(self, model: Model, *, backend: str, radius_scale: float, seed: int = 0) -> None:
        self.radius_scale = radius_scale
        super().__init__(model, backend=backend, seed=seed, bonus_scale=3e-5, replan="lazy")
        _narrow(self.confidence_set, radius_scale)


class NarrowVTR(NashVTR):
    def __init__(self, model: Model, *, backend: str, radius_scale: float, seed: int = 0) -> None:
        self.radius_scale = radius_scale
        super().__init__(model, backend=backend, seed=seed, replan="lazy")
        _narrow(self.confidence_set, radius_scale)


def share_with_separate_steps(
    name: str, learner: str, settings: dict[str, Any], seed: int, episodes: int
) -> float:
    """Regret over uniform play's in a built-in game, if the Model does not say `stationary`."""
    game = lmmg_envs.load(name, seed=seed)
    game = Game(Model(game.model.features, **game.model.parts()), game.weights)
    player = make_learner(learner, game.model, seed=seed, backend="compiled", **settings)
    env = lmmg_envs.parallel_env(game, observation="index")
    regret = self_play(env, player, episodes, game=game).regret
    assert regret is not None
    return regret / episodes / uniform_gap(game)
