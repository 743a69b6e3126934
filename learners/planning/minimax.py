"""Planning for one side: each of an upper and a lower Q is solved as a matrix game."""

from dataclasses import dataclass

import numpy as np

from learners.backends import Backend
from learners.planning.infinite_horizon import improve, outer_bounds
from learners.planning.optimistic import (
    Draft,
    JointPlan,
    JointPolicy,
    ValueRule,
    by_place,
    certified_width,
)
from learners.support import stored_keys
from learners.support.scaling import RewardScaling
from lmmg_envs.dynamic.drivers import Backup, StageRule, at_start, drive
from lmmg_envs.dynamic.stage_rules import BestResponses
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled


@dataclass
class MinimaxPlan(JointPlan):
    """`play` solves the upper Q, and `lower_play` the lower. `values` are the two games'."""

    lower_play: JointPolicy

    saved = stored_keys.MINIMAX_PLAN

    @classmethod
    def first(cls, model: Model) -> "MinimaxPlan":
        return cls(**vars(JointPlan.first(model)), lower_play=JointPolicy.first(model))

    def restored(self) -> None:
        self.play.restored()
        self.lower_play.restored()

    def optimistic_rows(self, player: int) -> Floats:
        """A player's minimax strategy in the game that is better for it."""
        return (self.lower_play.min_rows if player else self.play.max_rows).copy()

    def safe_rows(self, player: int) -> Floats:
        """The same in the game that is worse for it, which has the highest floor."""
        return (self.play.min_rows if player else self.lower_play.max_rows).copy()

    def by_node(self) -> Floats:
        unrolled = self.play.model.unrolled
        return self.values[:, unrolled.steps, unrolled.places]


def minimax_plan(
    q_bounds: Backup, last: MinimaxPlan, epsilon: float, engine: Backend
) -> MinimaxPlan:
    """A strategy of `last` stays wherever it is still within ε of minimax."""
    drafts = Draft(last.play), Draft(last.lower_play)
    unrolled = drafts[0].unrolled

    def each_game(step: int, layer: Layer, q: Floats) -> Floats:
        # The marginals of a CCE of (Q, Q) are minimax strategies. V is the best reply's value, so
        # it is a bound however roughly they were found.
        return np.array(
            [
                engine.cce_rule(epsilon, ValueRule.DEVIATION, draft, step, layer, q[[end, end]])[
                    end
                ]
                for end, draft in enumerate(drafts)
            ]
        )

    def settle(unrolled: Unrolled, backup: Backup, rule: StageRule, functions: int) -> Floats:
        safe = drafts[1].max_rows, drafts[0].min_rows
        return improve(unrolled, backup, rule, safe, last.by_node(), last.width)

    values = by_place(unrolled, drive(unrolled, q_bounds, each_game, 2, settle=settle))
    width = certified_width(unrolled, values, 0.0)
    return MinimaxPlan(
        drafts[0].play(), values, np.zeros(unrolled.horizon), width, drafts[1].play()
    )


def own_returns(scaling: RewardScaling, player: int, by_node: Floats) -> tuple[float, float]:
    """Upper and lower V at the start, as the optimistic and the pessimistic return of `player`."""
    ends = [scaling.scale * v + scaling.offset for v in at_start(scaling.unrolled, by_node)]
    sign = 1 - 2 * player
    return sign * ends[player], sign * ends[1 - player]


def floor_of(scaling: RewardScaling, player: int, policy: Policy, q_bounds: Backup) -> float:
    """The least that `player`'s side of `policy` earns, in its own rewards, if `q_bounds` hold."""
    replies = BestResponses(scaling.unrolled, *policy.at_nodes(scaling.model))
    values = drive(scaling.unrolled, q_bounds, replies, 2, settle=outer_bounds)
    return own_returns(scaling, player, values)[1]
