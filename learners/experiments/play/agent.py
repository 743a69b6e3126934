"""A one-sided learner as an agent in somebody else's PettingZoo loop."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from learners.experiments.play.loop import state_reader
from learners.experiments.play.same_game import check_own_environment
from learners.one_sided import OneSidedLearner
from lmmg_envs.errors import InputError, shown


class Agent:
    """Plays the side of `learner` in `env`, and teaches it what happens. It never steps `env`.

    Call `reset` after each reset of `env`, `act` for its action, and `observe` after each move.

    Args:
        learner: a `OneSidedLearner`.
        env: a PettingZoo environment of two agents.
        state_of: maps this agent's observation to the Model's state. Not needed for lmmg's own.
        agents: the (max, min) agents; by default `env.possible_agents`, in order.

    Attributes:
        name: the agent that it plays, as `env` calls it.
    """

    def __init__(
        self,
        learner: OneSidedLearner,
        env: Any,
        *,
        state_of: Callable[[Any], int] | None = None,
        agents: tuple[Any, Any] | None = None,
    ) -> None:
        if not isinstance(learner, OneSidedLearner):
            raise InputError(
                "an Agent needs a learner that plays one side, as from "
                f'make_learner(name, model, side="min"), not {type(learner).__name__}'
            )
        known = list(getattr(env, "possible_agents", ()))
        self._agents = tuple(known if agents is None else agents)
        if len(known) != 2 or len(self._agents) != 2 or {*self._agents} != {*known}:
            raise InputError(f"an Agent needs a PettingZoo environment of two agents, not {known}")
        self.learner, self.name = learner, self._agents[learner.player]
        self._state_of = state_reader(env, state_of, learner.model.num_states, self.name)
        self._own_env = state_of is None
        if self._own_env:
            check_own_environment(env, learner.model, None, misspecified=False)
        self._legal = (learner.model.legal_max, learner.model.legal_min)
        self._step, self._state = 0, -1

    def reset(self, observation: Any) -> None:
        """Begin an episode.

        Args:
            observation: this agent's first.
        """
        self._step, self._state = 0, self._state_of(observation)
        self.learner.begin_episode()

    def act(self, observation: Any) -> int:
        """Choose its action.

        Args:
            observation: this agent's, of the state that `reset` or `observe` last saw.

        Returns:
            A legal action.
        """
        self._require_running()
        if self._state_of(observation) != self._state:
            raise InputError(
                "this is not the state that the agent last saw: call observe after every move, "
                "and reset after every reset"
            )
        if self.learner.model.terminal[self._state]:  # an environment may idle there
            return int(self._legal[self.learner.player][self._state].argmax())
        return self.learner.choose(self._step, self._state)

    def observe(self, observation: Any, reward: float, actions: Mapping[Any, Any]) -> None:
        """Learn from a move.

        Args:
            observation: this agent's next.
            reward: this agent's own.
            actions: a dict by agent. A player who had no choice may be left out. In lmmg's
                environments an illegal action counts for the lowest legal one, as it is played.
        """
        self._require_running()
        learner, after = self.learner, self._state_of(observation)
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, not {shown(actions)}")
        if not learner.model.terminal[self._state]:
            a, b = (self._played(actions, player) for player in (0, 1))
            learner.observe(self._step, self._state, a, b, learner.sign * float(reward), after)
        self._step, self._state = self._step + 1, after

    def _require_running(self) -> None:
        if self._state < 0 or self._step == self.learner.model.horizon:
            raise InputError("no episode is running: give its first observation to reset")

    def _played(self, actions: Mapping[Any, Any], player: int) -> int:
        agent, legal = self._agents[player], np.flatnonzero(self._legal[player][self._state])
        if agent not in actions:
            if len(legal) > 1:
                raise InputError(f"actions has none for {shown(agent)}, who had a choice")
            return legal.item()
        given = np.asarray(actions[agent])
        if given.size != 1 or given.dtype.kind not in "iu":
            raise InputError(f"{agent}'s action must be an integer, not {shown(actions[agent])}")
        return legal.item(0) if self._own_env and given.item() not in legal else given.item()
