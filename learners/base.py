"""Learner: what the self-play loop drives, and what a learner of your own extends."""

import inspect
from abc import ABC, abstractmethod
from bisect import bisect_right
from itertools import accumulate
from typing import Any, ClassVar, NamedTuple, Self

from learners.support import saving
from learners.support.guard import Guard, require_traits
from learners.support.scaling import RewardScaling
from learners.support.state import State, Stored
from learners.support.validation import unreachable
from lmmg_envs.errors import InputError
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.checks import whole_number
from lmmg_envs.support.fixed import Overridable
from lmmg_envs.support.storage import PathLike
from lmmg_envs.support.streams import Stream, generator


class Plan(NamedTuple):
    """What a learner plays in one episode.

    Args:
        policy: both players' play.
        certificate: a bound on its duality gap in the game's units, if there is one.
    """

    policy: Policy
    certificate: float | None = None


class _Guarantee:
    """`guaranteed` is set to whether a proof covers the certificate if the Model is right. It reads
    as false once the data refute the Model, or rest on a guess."""

    def __get__(self, learner: Any, cls: Any) -> bool:
        if learner is None:
            return cls._claims_guarantee
        return learner._claims_guarantee and guard_of(learner).fit_test.allows_guarantee

    def __set__(self, learner: Any, claim: bool) -> None:
        learner._claims_guarantee = claim


class Learner(ABC):
    """A central controller of both players. It sees a Model and transitions, never theta.

    In each episode call `begin_episode`, and then `act` and `observe` at every step.

    A subclass writes `plan` and `learn`, draws only from `self.random`, and keeps each argument of
    its constructor in an attribute of the same name. To be resumable it lists, in `saved`, the
    attributes that change as it learns: arrays, numbers, or flat lists of numbers.

    Args:
        model: what is known of the game, such as `game.model`.
        seed: of `random`.

    Attributes:
        random: its NumPy generator.
        episodes: how many it has begun.
        current: the Plan that is being played.
        guaranteed: whether a proof covers `certificate`. A subclass sets it, and it reads as false
            once the data refute the Model, or rest on a guess.
        takes: what a subclass can learn beyond a plain sum over a horizon: "transition_rewards",
            "discount", "discounted_forever", "until_end", "running_rewards" or "average".
    """

    saved: ClassVar[tuple[str | Stored, ...] | None] = None
    guaranteed = _Guarantee()
    backend = "cvxpy"
    takes: ClassVar[tuple[str, ...]] = ()  # the `Model.traits` that it does not refuse
    _claims_guarantee = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        claim = inspect.getattr_static(cls, "guaranteed")
        if isinstance(claim, bool):  # it would hide the descriptor
            cls._claims_guarantee, cls.guaranteed = claim, _Guarantee()

    def __init__(self, model: Model, *, seed: int = 0) -> None:
        if not isinstance(model, Model):
            raise InputError(
                f"a learner takes a Model, such as game.model, not {type(model).__name__}"
            )
        require_traits(self, model)
        self.model = model
        self.seed = whole_number("seed", seed)
        self.random = generator(Stream.LEARNER, self.seed)
        self.scaling = RewardScaling(model)
        self.episodes = 0
        self.current = self._best = Plan(Policy.uniform(model))
        self._offered: Plan | None = None
        self.__guard = Guard(model, self.scaling.ordinary)

    @abstractmethod
    def plan(self) -> Plan:
        """The plan for episode `self.episodes`, from 1. The same Policy is not scored twice."""

    @abstractmethod
    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        """Take in a transition that fits the model. `observe` calls this.

        Args:
            step, state, max_action, min_action, reward, after: as for `observe`.
        """

    def begin_episode(self) -> Plan:
        """Plan the next episode, and return that Plan."""
        self.__guard.run(self, self.__begin_episode)
        return self.current

    def act(self, step: int, state: int) -> tuple[int, int]:
        """Choose both players' actions; by default independently, from the planned policy.

        Args:
            step, state: indices, from 0.

        Returns:
            The max player's action and the min player's.
        """
        node = self.node(step, state)
        max_rows, min_rows = self.current.policy.at_nodes(self.model)
        return self._draw(max_rows[node].tolist()), self._draw(min_rows[node].tolist())

    def observe(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        """Check one transition against the model, and learn from it.

        Args:
            step: from 0. With no horizon all steps are alike, and `learn` gets step 0.
            state, max_action, min_action: the move, by index.
            reward: the max player's, in the game's units and not discounted.
            after: the next state.

        Raises:
            ModelMismatch: the model rules it out.
        """
        if self.model.horizon is None:
            step = 0
        self.__guard.observe(
            self, self._claims_guarantee, step, state, max_action, min_action, reward, after
        )

    def node(self, step: int, state: int) -> int:
        node = self.model.unrolled.node(step, state)
        if node < 0:
            raise self.__guard.refuted_by(unreachable(step, state))
        return node

    @Overridable
    def fits(self) -> bool | None:
        """False once the data refute the Model, and None if nothing has tested it.

        A guaranteed learner tests it on all that it has observed. A ModelMismatch refutes it too.
        """
        return guard_of(self).fit_test.fits

    @property
    def policy(self) -> Policy:
        """The policy with the smallest certificate so far; the latest on a tie or without one."""
        return self._best.policy

    @property
    def certificate(self) -> float | None:
        """The certificate of `policy`."""
        return self._best.certificate

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments after the model, with defaults filled in."""
        parameters = self._constructor_parameters()[1:]
        names = [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        for name in names:
            if not hasattr(self, name):
                raise InputError(f"{type(self).__name__} must keep its argument as self.{name}")
        return {name: getattr(self, name) for name in names}

    def get_state(self) -> State:
        """All that has changed since construction, as plain arrays."""
        self.__guard.require_whole(self)
        return saving.state_of(self, self.__guard.fit_test)

    def set_state(self, state: State) -> None:
        """Continue from `get_state` of a learner with the same model and settings."""
        guard = self.__guard
        guard.interrupted = guard.half_restored = True
        saving.put_state(self, guard.fit_test, state)
        self._offered = None
        guard.interrupted = guard.half_restored = False

    def save(self, path: PathLike) -> None:
        """Write the learner, with all that it has learned.

        Args:
            path: the .npz file to write.
        """
        saving.save(self, path)

    @classmethod
    def load(cls, path: PathLike, model: Model) -> Self:
        """Read a learner that `save` wrote.

        Args:
            path: the file, which must hold a learner of this class.
            model: the one that it was made with. Any other is refused.

        Returns:
            The learner, which goes on exactly as the original would.
        """
        return saving.load(cls, path, model)

    @classmethod
    def _constructor_parameters(cls) -> list[inspect.Parameter]:
        return list(inspect.signature(cls).parameters.values())

    def __begin_episode(self) -> None:
        self.episodes += 1
        self._adopt(self.plan())

    def _adopt(self, offered: Plan) -> None:
        if offered is self.current or (offered is self._offered and offered is not None):
            return
        if not isinstance(offered, Plan) or not isinstance(offered.policy, Policy):
            raise InputError(f"{type(self).__name__}.plan must return Plan(policy)")
        policy, certificate = offered
        if self._offered is not None and policy is self._offered.policy:
            policy = self.current.policy
        elif not isinstance(policy, NodePolicy):
            policy = NodePolicy(self.model, *policy.at_nodes(self.model))
        self._offered = offered
        self.current = Plan(policy, certificate)
        self._keep_if_best(self.current)

    def _keep_if_best(self, plan: Plan) -> None:
        """`plan` need not be played: its certificate is enough."""
        best = self._best.certificate
        if best is None or (plan.certificate is not None and plan.certificate <= best):
            self._best = plan

    def _draw(self, probabilities: list[float]) -> int:
        cumulative = list(accumulate(probabilities))
        return bisect_right(cumulative, self.random.random() * cumulative[-1])


def guard_of(learner: Learner) -> Guard:
    return learner._Learner__guard  # type: ignore[attr-defined]
