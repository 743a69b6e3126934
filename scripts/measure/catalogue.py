"""Writes docs/games.md from the registered games: python scripts/measure catalogue

The large tasks take a minute, so their rows are kept from the page unless --large is given.
"""

import argparse
import inspect

import numpy as np

import lmmg_envs
from lmmg_envs import Game, Model, duality_gap, solve
from lmmg_envs.dynamic.drivers import at_start, backward, fixed_point
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.features import UnknownFeatures
from lmmg_envs.games import BUILT_IN
from lmmg_envs.games.tasks import Task, tasks
from lmmg_envs.registry import entry
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer
from measure.shared import ROOT, row, uniform_gap

PAGE = ROOT / "docs" / "games.md"

INTRODUCTION = """\
# Games

<!-- Written by `scripts/measure catalogue` from the games' docstrings. Edit those, and run it. -->

```sh
lmmg list
lmmg solve pursuit --set width=4    # in Python, lmmg_envs.load("pursuit", width=4)
lmmg play soccer --min uniform --gif soccer.gif
```

Each game's name links to its rules, which the [reference](reference.rst) also shows. Its `model`
names the actions. To add a game, see the [tutorial](tutorial.md).

{games}
The parameter `seed` draws the instance, hidden weights included, and has no part in an episode's
chance. `noise` changes only the hidden weights, so a learner cannot read it from the model, and
`noise=0` gives the classic game. `weights` replaces the hidden weights of any game. In these games
an outcome of chance, such as a goal, is paid one step later, so one on the last step is never paid.

## At their defaults

The figures are exact, and per step in a game with no horizon, which has the
[average reward](tutorial.md#discounts-and-criteria). *Value* is the max player's. The *uniform gap*
is the duality gap of uniform play. The *guess gap* is that of a Nash policy for a fixed guess at
theta: what it costs not to learn. The guess is the shortest theta under which probabilities sum to
1, which for a mixture is equal weights; or the middle of each named unknown's range. Where the
guess has several Nash policies, a fixed random change of at most 1e-6 to each reward picks one.

The *pure share* is the least gap of any pair of deterministic policies, as a share of the uniform
gap: what it costs not to mix. It is 0 just when the game has a deterministic equilibrium, as every
turn-based game does, and above 1 where uniform play beats every deterministic pair.

| Game | Features | States | Actions | H | d | Value | Uniform gap | Guess gap | Pure share |
|---|---|--:|--:|--:|--:|--:|--:|--:|--:|
"""
TASKS = """
## Tasks

`lmmg_envs.tasks()` names the benchmark's tasks, and each name is a source:
`lmmg solve soccer-small`. A task is a game at fixed parameters, and takes none of that game's own.
Every simultaneous task has a pure share of at least a fifth, so a learner must mix to do well.
Every task's states have coordinates, for `observation="coordinates"`.

| Task | Parameters | Moves | States | Actions | H | d | Uniform gap | Pure share |
|---|---|---|--:|--:|--:|--:|--:|--:|
"""
PLAY = """
## Watching and playing

`lmmg play GAME` prints one episode. Each of `--max` and `--min` is `nash`, the default, `uniform`,
`best-response`, `human`, or the file of a policy or a population. A GIF holds at most 1,000 steps.
`--json` prints `seed`, `return`, `states`, `actions` and `rewards`, and with no horizon
`truncated`. The return is the max player's, under the game's own objective.

With `--max human`, type an action's number, its name or the start of its name. Where actions are
named by numbers, only the names count. A forced move is made for you. A policy never sees your
simultaneous move, but two people at one terminal do see each other's.
"""
KINDS = ("simultaneous", "turn-based")
FAMILIES = {
    lmmg_envs.MixtureFeatures: "mixture",
    lmmg_envs.GeneralFeatures: "general",
    lmmg_envs.FactoredFeatures: "factored",
    lmmg_envs.OneHotFeatures: "one-hot",
    UnknownFeatures: "named unknowns",
}


def fixed_guess(game: Game) -> Game:
    """The same model under the shortest theta for which probabilities sum to 1."""
    model, features = game.model, game.model.features
    if features.named:
        space = features.named.space
        return game.with_weights(
            dict(zip(space.names, space.centre(space.low, space.high), strict=True))
        )
    sums = features.phi_v(np.ones(model.num_states), model.unrolled.states)
    rows = sums[model.unrolled.row_of >= 0] * features.scale
    block = np.linalg.lstsq(rows, np.ones(len(rows)), rcond=1e-9)[0]
    return game.with_weights(np.tile(block, features.blocks))


def guess_gap(game: Game) -> float:
    guess = fixed_guess(game)
    # Without the jitter, which of several Nash policies is found hangs on the last bit.
    jitter = np.random.default_rng(0).uniform(-1e-6, 1e-6, guess.model.rewards.shape)
    jitter[:, guess.model.terminal] = 0.0
    parts = guess.model.parts() | {"rewards": guess.model.rewards + jitter}
    untied = Game(Model(guess.model.features, **parts), guess.weights)
    return duality_gap(game, solve(untied).policy)


def pure_bounds(step: int, layer: Layer, q: Floats) -> Floats:
    """The stage rule of a side that commits to one action: min_b max_a Q₀ and max_a min_b Q₁."""
    best_rows = q[0].max(axis=1, where=layer.legal_max[:, :, None], initial=-np.inf)
    best_columns = q[1].min(axis=2, where=layer.legal_min[:, None, :], initial=np.inf)
    upper = best_rows.min(axis=1, where=layer.legal_min, initial=np.inf)
    return np.array([upper, best_columns.max(axis=1, where=layer.legal_max, initial=-np.inf)])


def deterministic_gap(game: Game) -> float:
    """The least duality gap of any pair of deterministic policies."""
    unrolled = game.model.unrolled
    if game.model.criterion == "average":
        gains = fixed_point(unrolled, CentredBackup(game), pure_bounds, 2, tolerance=1e-9)
        return float(gains.high[0] - gains.low[1])
    upper, lower = at_start(unrolled, backward(unrolled, CentredBackup(game), pure_bounds, 2))
    return upper - lower


def sizes(model: Model) -> list[str]:
    actions = "{} × {}".format(*model.num_actions)
    return [f"{model.num_states:,}", actions, str(model.horizon or "none"), str(model.dimension)]


def with_figures(cells: list[str], figures: list[float]) -> str:
    numbers = (f"{round(figure, 3) + 0.0:.3f}" for figure in figures)
    return row(*cells, *numbers)


def rules(name: str) -> str:
    return f"../lmmg_envs/games/{name}.py"


def table_row(name: str) -> str:
    game = lmmg_envs.load(name)
    uniform = uniform_gap(game)
    cells = [f"`{name}`", FAMILIES[type(game.model.features)], *sizes(game.model)]
    figures = [solve(game).value, uniform, guess_gap(game), deterministic_gap(game) / uniform]
    return with_figures(cells, figures)


def task_row(name: str, task: Task, *, large: bool) -> str:
    parameters = ", ".join(f"`{key}={value}`" for key, value in task.params.items())
    cells = [f"[`{name}`]({rules(task.game)})", parameters, KINDS[task.turn_based]]
    if task.size == "large" and not large:
        for line in PAGE.read_text(encoding="utf-8").splitlines(keepends=True):
            if line.startswith(row(*cells).strip()):
                return line
    game = task.build()
    uniform = uniform_gap(game)
    return with_figures(cells + sizes(game.model), [uniform, deterministic_gap(game) / uniform])


def summary(name: str) -> str:
    registered = entry(name)
    parameters = ", ".join(f"{key}={value}" for key, value in registered.defaults.items())
    return (
        f"- [`{name}`]({rules(name)}): {inspect.getdoc(registered.builder).splitlines()[0]}\n"
        f"  `{registered.env_id}` is {KINDS[registered.turn_based]}, with `{parameters}`.\n"
    )


def catalogue(*, large: bool = False) -> str:
    names = sorted(BUILT_IN)
    introduction = INTRODUCTION.format(games="".join(map(summary, names)))
    task_rows = (task_row(name, task, large=large) for name, task in tasks().items())
    return "".join([introduction, *map(table_row, names), TASKS, *task_rows, PLAY])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="measure the large tasks too")
    PAGE.write_text(catalogue(large=parser.parse_args().large), encoding="utf-8")
