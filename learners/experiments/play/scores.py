"""The scores of play: gap, regret and coverage, which need the true theta, and the Model's fit."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from learners.backends import backend_named
from learners.base import Learner, guard_of
from learners.confidence.fit import FitTest
from learners.experiments.play.same_game import moves_differ
from learners.one_sided import OneSidedLearner
from lmmg_envs.envs.opponents import Opponent
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.exact import best_response, duality_gap
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.bounds import BUDGET, Bounds
from lmmg_envs.exact.precision import NoBoundError
from lmmg_envs.exact.sides import Sides
from lmmg_envs.exact.values import equilibrium
from lmmg_envs.game import Game
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.population import AnyPolicy, strategy_of
from lmmg_envs.strategies import SIDES

NEGLIGIBLE_GAP = 1e-9  # of the reward scale
_LARGE = 2_000  # nodes, from which the table of true transitions beats the default back end


def fit_test_of(learner: Learner) -> FitTest:
    """Its `fits`, `refutation` and `refute`. `learner.fits` may be a setting of a subclass."""
    return guard_of(learner).fit_test


class PlayScores:
    """What a loop knows of its policies. Without the game, as here, that is nothing."""

    regret: float | None = None
    side_value: float | None = None

    def gap(self, policy: Policy) -> float | None:
        return None

    def loss(self, policy: Policy) -> float:
        """What playing `policy` now adds to the regret."""
        return 0.0

    def add(self, loss: float) -> None:
        if self.regret is not None:
            self.regret += loss

    def tabulate_opponent(self, growth: float) -> None:
        """Make or check a function's table, if the episodes have grown `growth`-fold since."""

    def _give_up_regret(self, why: str) -> None:
        self.regret = None
        warnings.warn(f"there is no exact regret, as {why}", InputNote, stacklevel=2)


class SelfPlayScores(PlayScores):
    """An episode's loss is the duality gap of its policy."""

    def __init__(self, game: Game, learner: Learner) -> None:
        self.regret = 0.0
        self._gap_of = gap_function(game, learner)
        self._last: tuple[Policy | None, float | None] = (None, 0.0)
        self._refusal = ""

    def gap(self, policy: Policy) -> float | None:
        if policy is not self._last[0]:
            try:
                self._last = (policy, self._gap_of(policy))
            except NoBoundError as error:  # a policy that is still learning may walk in circles
                self._last, self._refusal = (policy, None), str(error)
        return self._last[1]

    def loss(self, policy: Policy) -> float:
        if self.regret is None:
            return 0.0
        if (gap := self.gap(policy)) is None:
            self._give_up_regret(self._refusal)
        return gap or 0.0


class OneSidedScores(PlayScores):
    """Shortfalls from the game's value, in the learner's own rewards.

    The gap is the shortfall against a best response, and the loss is that against the opponent.
    """

    side_value: float

    def __init__(self, game: Game, learner: OneSidedLearner, opponent: Opponent) -> None:
        self._game, self._learner, self._opponent = game, learner, opponent
        backup = CentredBackup(game)
        self.side_value = 0.0 + learner.sign * (equilibrium(backup)[0] + backup.offset)
        self.regret = 0.0
        self._last_gap: tuple[Policy | None, float | None] = (None, 0.0)
        self._last_loss: tuple[Policy | None, AnyPolicy | None, float] = (None, None, 0.0)
        self._table: AnyPolicy | None = None  # of an opponent that is a function
        self._tabulated_at = 0

    def gap(self, policy: Policy) -> float | None:
        if policy is not self._last_gap[0]:
            try:
                held_to = best_response(self._game, policy, SIDES[self._opponent.side]).value
            except NoBoundError:
                return None
            self._last_gap = (policy, max(self.side_value - self._learner.sign * held_to, 0.0))
        return self._last_gap[1]

    def loss(self, policy: Policy) -> float:
        if self.regret is None:
            return 0.0
        try:
            other = self._opponent.policy if self._table is None else self._table
            if policy is not self._last_loss[0] or other is not self._last_loss[1]:
                self._last_loss = (policy, other, self.side_value - self._return(policy, other))
        except InputError as error:
            self._give_up_regret(str(error))
            return 0.0
        return self._last_loss[2]

    def tabulate_opponent(self, growth: float) -> None:
        """A function is scored as the table of its answers, for as long as they stay the same."""
        episodes, earlier = self._learner.episodes, self._tabulated_at
        due = self._table is None or (episodes > earlier and episodes >= growth * earlier)
        if self.regret is None or not self._opponent.is_function or not due:
            return
        self._tabulated_at = episodes
        try:
            table = self._opponent.policy
        except InputError as error:
            self._give_up_regret(str(error))
            return
        if self._table is None:
            self._table = table
        elif table != self._table:
            self._give_up_regret(f"the opponent {self._opponent.name} changed its answers")

    def _return(self, policy: Policy, other: AnyPolicy) -> float:
        pair = (other, policy) if self._learner.player else (policy, other)
        sides = [strategy_of(self._game.model, each, side) for side, each in enumerate(pair)]
        earned = Sides(self._game, sides, BUDGET).expected_return()
        if isinstance(earned, Bounds):
            raise InputError("the opponent's memory is too large to walk through")
        return self._learner.sign * earned


def one_sided_scores(game: Game, learner: OneSidedLearner, opponent: Opponent) -> PlayScores:
    """A game can be learnt although its value is not known."""
    try:
        return OneSidedScores(game, learner, opponent)
    except NoBoundError as error:
        warnings.warn(f"play is not scored, as {error}", InputNote, stacklevel=2)
        return PlayScores()


def check_scorable(game: Game, learner: Learner, misspecified: bool) -> None:
    if not isinstance(game, Game):
        raise InputError("game must be a Game whose model is the learner's")
    if game.model is learner.model or game.model == learner.model:
        return
    if not misspecified:
        raise InputError(
            "game must be a Game whose model is the learner's; "
            "pass misspecified=True if they differ on purpose"
        )
    if difference := moves_differ(learner.model, game.model):
        raise InputError(f"the learner's policies do not suit game: they differ in {difference}")


def gap_function(game: Game, learner: Learner) -> Callable[[Policy], float]:
    """The exact duality gap of the learner's policies, on its own back end where that suits."""
    same = game.model is learner.model or game.model == learner.model
    model = learner.model if same else game.model
    large = learner.backend != "compiled" and len(model.unrolled.places) >= _LARGE
    if large or model.traits:  # the back ends' scorers know only the paper's setting
        return lambda policy: duality_gap(game, NodePolicy(game.model, *policy.at_nodes(model)))
    gap = backend_named(learner.backend).gap_function(model.unrolled, game.weight_blocks())
    return lambda policy: gap(*policy.at_nodes(model))


class Coverage(NamedTuple):
    """How a guarantee fared against the true theta."""

    distance: float = 0.0  # the farthest that theta ever lay from a set's centre, in radii
    exceeded: bool = False  # whether an exact gap was ever above its certificate

    @property
    def failed(self) -> bool:
        return self.distance > 1 or self.exceeded

    def with_plan(self, game: Game, learner: Any, gap_of: Callable[[Policy], float]) -> "Coverage":
        """Also covering the learner's present plan, its confidence set, and the policy kept."""
        slack = NEGLIGIBLE_GAP * learner.scaling.scale
        plans = (learner.current, (learner.policy, learner.certificate))
        exceeded = any(gap_of(policy) > certificate + slack for policy, certificate in plans)
        distance = learner.confidence_set.region().distance(game.weight_blocks())
        return Coverage(max(self.distance, distance), self.exceeded or exceeded)
