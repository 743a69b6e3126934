"""The control that learns nothing."""

from learners.backends import backend_named
from learners.base import Learner, Plan
from lmmg_envs.model import TRAITS, Model


class Uniform(Learner):
    """Both players choose uniformly among their legal actions.

    Args:
        model, seed: as for `Learner`.
        backend: serves scoring alone.
    """

    saved = ()
    takes = tuple(TRAITS)

    def __init__(self, model: Model, *, backend: str = "cvxpy", seed: int = 0) -> None:
        super().__init__(model, seed=seed)
        self.backend = backend_named(backend).name

    def plan(self) -> Plan:
        return self.current

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        pass
