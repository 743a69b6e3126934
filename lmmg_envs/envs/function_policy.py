"""From a function of observations, such as a trained network, to a Policy that can be scored."""

import numpy as np

from lmmg_envs.envs.function_answers import BATCH, SAME_BATCH, PolicyFunction, Questions, repeats
from lmmg_envs.envs.observations import Observer
from lmmg_envs.errors import InputError, shown
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy, as_played
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.streams import probe

_OTHER_BATCH = 1e-3  # how far answers in different batches may differ: float32 sums in any order


def policy_from_function(
    game: Game | Model,
    function: PolicyFunction,
    min_function: PolicyFunction | None = None,
    *,
    observation: str = "box",
) -> Policy:
    """The Markov policy that `function(observations, masks)` plays in this game's environments.

    The function gets a batch of n observations in the form `observation`, and their int8 masks
    (n, actions). It returns probabilities (n, actions), or integer actions (n,) if it is
    deterministic, as an array or a torch tensor. It plays both sides unless `min_function` is
    given, and is asked only where play can be and its player has a choice. Probability on an
    illegal action counts for the lowest legal one, as the environments play it.

    Each question is put more than once, to refuse a function with randomness or hidden memory.
    """
    model = model_of(game)
    unrolled = model.unrolled
    observer = Observer(model, observation)
    functions = (function, function if min_function is None else min_function)
    sides = []
    for player, legal_by_place in enumerate((unrolled.legal_max, unrolled.legal_min)):
        if not callable(functions[player]):
            raise InputError(
                f"a policy function must be callable as function(observations, masks), "
                f"not {shown(functions[player])}"
            )
        legal = legal_by_place[unrolled.places]
        nodes = np.flatnonzero(legal.sum(axis=1) > 1)
        steps, states = unrolled.steps[nodes], unrolled.states[unrolled.places[nodes]]
        survey = _Survey(functions[player], Questions(model, observer, player, steps, states))
        rows = np.zeros((len(legal), observer.actions))
        rows[:, 0] = 1.0  # without a choice, every action plays as the one legal action
        rows[nodes] = survey.probabilities()
        sides.append(as_played(rows, legal))
    return NodePolicy(model, *sides)


def model_of(game: Game | Model) -> Model:
    """A function's policy needs no hidden weights, so a Model serves as well as its Game."""
    if not isinstance(game, Game | Model):
        raise InputError(
            f"policies need a Game, as lmmg_envs.load returns, or its Model, "
            f"not {type(game).__name__}"
        )
    return game.model if isinstance(game, Game) else game


class _Survey:
    """Puts all the `questions` to a function, and checks that it answers them as a table would."""

    def __init__(self, function: PolicyFunction, questions: Questions) -> None:
        self.function, self.questions = function, questions

    def probabilities(self) -> Floats:
        everything = np.arange(len(self.questions.states))
        rows = self._rows(everything)
        probabilities = self.questions.normalised(rows)
        if len(rows):
            self._require_markov(everything, rows)
        return probabilities

    def _require_markov(self, everything: Ints, rows: Floats) -> None:
        """Ask again: in another order, in a smaller batch, and just as before."""
        shuffled = probe().permutation(everything)[:BATCH]
        # Rows that miss 1 show a low precision, and rounding may turn a tie between pure actions.
        tolerance = _OTHER_BATCH + 10 * np.abs(rows.sum(axis=1) - 1).max()
        ties = 1 + len(shuffled) // 50 if np.isin(rows, (0, 1)).all() else 0
        for asked in (shuffled, shuffled[: max(2, len(shuffled) // 2)]):
            self._compare(asked, rows, tolerance, ties)
        for _ in range(repeats(len(rows))):
            self._compare(everything, rows, SAME_BATCH, 0)

    def _compare(self, asked: Ints, rows: Floats, tolerance: float, ties: int) -> None:
        changed = asked[~(np.abs(self._rows(asked) - rows[asked]) <= tolerance).all(axis=1)]
        if len(changed) > ties:
            raise InputError(
                f"{self.questions.at(changed[0])} changed between two calls with the same "
                "observation. A policy that samples its actions must return their probabilities, "
                "a network must be in evaluation mode, and a policy with memory cannot be scored "
                "as a table: use policy_with_memory"
            )

    def _rows(self, asked: Ints) -> Floats:
        questions = self.questions
        rows = np.zeros((len(asked), questions.observer.actions))
        for start in range(0, len(rows), BATCH):
            batch = asked[start : start + BATCH]
            output = self.function(*questions.arguments(batch))
            rows[start : start + BATCH] = questions.rows(batch, output)
        return rows
