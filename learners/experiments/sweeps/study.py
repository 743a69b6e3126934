"""Study files: grids of games, learners and seeds, in TOML. docs/studies.md lists the keys."""

import contextlib
import dataclasses
import itertools
import json
import math
import re
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from learners.experiments.runs.config import DEFAULT_LEARNER, RunConfig
from learners.experiments.runs.folder import slug
from learners.experiments.runs.opponent import is_policy_file
from lmmg_envs.errors import InputError, shown
from lmmg_envs.registry import is_file
from lmmg_envs.support.checks import choice, some_text, whole_number
from lmmg_envs.support.storage import PathLike, check_format, digest, naming, read_text

FORMAT = 1
MAX_RUNS = 100_000
RUN_SEED = "run"  # as the value of a game's parameter `seed`

_TABLES = ("params", "settings")
_SCALARS = ("episodes", "log_every", "target_gap")
_GRID_KEYS = ("game", "learner", "label", "side", "opponent", *_TABLES, "seeds", *_SCALARS)
Table = dict[str, Any]


@dataclass(frozen=True)
class PlannedRun:
    config: RunConfig  # `game` is as the study file has it
    file: Path | None  # of a game that is not registered
    tied: bool  # whether the run's seed draws the instance too
    where: str  # in the study file
    label: str | None = None  # of the learner, for reports; no part of the run's identity
    opponent_file: Path | None = None

    @property
    def name(self) -> str:
        """Of its folder. It leaves out `episodes`, so that raising them extends the run."""
        config = self.config
        fixed = config.stored() | {"episodes": None, "tied": self.tied}
        mark = digest({"run": json.dumps(fixed, sort_keys=True)})[:10]
        game = config.game if self.file is None else self.file.stem
        return f"{slug(game)}-{slug(config.learner)}-seed{config.seed}-{mark}"

    @property
    def params(self) -> Table:
        """As the study file has them."""
        return self.config.params | ({"seed": RUN_SEED} if self.tied else {})


@dataclass(frozen=True)
class Study:
    path: Path
    title: str
    runs: list[PlannedRun]


def read_study(path: PathLike) -> Study:
    """The runs that a study file asks for. Games and learners are not yet checked."""
    path = Path(path).expanduser()
    text = read_text(path)
    with naming(path):
        content = _parsed(text)
        check_format(content.pop("format", 1), FORMAT)
        title = content.pop("title", "")
        if not isinstance(title, str):
            raise InputError(f"title must be text, not {shown(title)}")
        grids = content.pop("grid", None)
        _check_keys(content, ("format", "title", "grid", *_GRID_KEYS))
        runs: dict[str, PlannedRun] = {}
        labels: dict[str, str] = {}
        for where, grid in _grids(grids):
            with located(where):
                _check_keys(grid, _GRID_KEYS)
                for run in _expand(_merged(content, grid), where, path.parent, len(runs)):
                    _add(runs, run)
                    _add_label(labels, run)
    labelled = [dataclasses.replace(r, label=labels.get(_pairing(r))) for r in runs.values()]
    return Study(path, title or path.stem, labelled)


def label(name: str, values: Table) -> str:
    """As in "nash-ucrl confidence=tight"."""
    words = (f"{k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in sorted(values.items()))
    return " ".join([name, *words])


def opposition(config: RunConfig) -> dict[str, str]:
    """The run's side, and its opponent with that one's settings; nothing for self-play."""
    if config.opponent is None or config.side is None:
        return {}
    settings = {key: value for key, value in config.opponent_settings.items() if value is not None}
    return {"side": config.side, "opponent": label(config.opponent, settings)}


@contextlib.contextmanager
def located(where: str) -> Iterator[None]:
    """Put a place in the study file in front of any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from error


def _grids(grids: Any) -> list[tuple[str, Table]]:
    if grids is None:
        return [("", {})]
    grids = _as_list("grid", grids)
    if not all(isinstance(grid, dict) for grid in grids):
        raise InputError("grid must be a table that begins with the line [[grid]]")
    return [(f"grid {number}", grid) for number, grid in enumerate(grids, 1)]


def _expand(grid: Table, where: str, folder: Path, before: int) -> Iterator[PlannedRun]:
    if "game" not in grid:
        raise InputError("the key 'game' is missing")
    games = _entries("game", grid["game"], ("params", *_SCALARS))
    learners = _entries("learner", grid.get("learner", DEFAULT_LEARNER), ("settings", "label"))
    seeds = _seeds(grid.get("seeds", 1))
    sides, opponents = _as_list("side", grid.get("side")), _opponents(grid.get("opponent"))
    for game, side, (opponent, its_settings), learner in itertools.product(
        games, sides, opponents, learners
    ):
        cell = _merged(grid, game | learner)
        axes = {key: _axes(key, cell.get(key, {})) for key in _TABLES}
        before += len(seeds) * math.prod(len(v) for table in axes.values() for v in table.values())
        _check_count(before)
        options = {k: cell[k] for k in _SCALARS if k in cell}
        options |= {"side": side, "opponent": opponent, "opponent_settings": its_settings}
        name = some_text("label", cell["label"]) if "label" in cell else None
        file = _file(cell["game"], folder, is_file)
        opponent_file = _file(opponent, folder, is_policy_file) if opponent else None
        points = itertools.product(_points(axes["params"]), _points(axes["settings"]), seeds)
        for params, settings, seed in points:
            tied = params.get("seed") == RUN_SEED
            if isinstance(params.get("seed"), str) and not tied:
                raise InputError(
                    f'params.seed must be a whole number or "{RUN_SEED}", '
                    f"not {shown(params['seed'])}"
                )
            own = params | {"seed": seed} if tied else params
            config = RunConfig(cell["game"], own, cell["learner"], settings, seed, **options)
            yield PlannedRun(config, file, tied, where, name, opponent_file)


def _opponents(value: Any) -> list[tuple[str | None, Table]]:
    """Each with its settings. None stands for self-play."""
    if value is None:
        return [(None, {})]
    opponents: list[tuple[str | None, Table]] = []
    for entry in _entries("opponent", value, ("settings",)):
        axes = _axes("opponent.settings", entry.get("settings", {}))
        _check_count(math.prod(map(len, axes.values())))
        opponents += [(entry["opponent"], point) for point in _points(axes)]
    return opponents


def _check_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"too many runs: the limit for one study is {MAX_RUNS:,}")


def _add(runs: dict[str, PlannedRun], run: PlannedRun) -> None:
    """A run that two grids share is played once."""
    config = run.config
    key = dataclasses.replace(run, config=dataclasses.replace(config, log_every=None)).name
    earlier = runs.setdefault(key, run)
    for name in ("episodes", "log_every"):
        if getattr(earlier.config, name) != getattr(config, name):
            raise InputError(
                f"{name} differs between two runs of {config.learner} on {config.game} with seed "
                f"{config.seed} that are otherwise the same; keep one of them"
            )


def _add_label(labels: dict[str, str], run: PlannedRun) -> None:
    """A label holds for all seeds of its learner on a game, whichever grid asks for them."""
    if run.label is not None and labels.setdefault(_pairing(run), run.label) != run.label:
        raise InputError(
            f"{label(run.config.learner, run.config.settings)} on {run.config.game} has two labels,"
            f" {shown(labels[_pairing(run)])} and {shown(run.label)}; keep one of them"
        )


def _pairing(run: PlannedRun) -> str:
    config = run.config
    parts = [config.game, run.params, config.learner, config.settings, config.target_gap]
    return json.dumps([*parts, opposition(config)], sort_keys=True)


def _entries(key: str, value: Any, extras: tuple[str, ...]) -> list[Table]:
    """Each game or learner is a name, or a table of its name and keys that apply to it alone."""
    entries = []
    for given in _as_list(key, value):
        entry = dict(given) if isinstance(given, dict) else {"name": given}
        with located(key):
            _check_keys(entry, ("name", *extras))
            if "name" not in entry:
                raise InputError("the key 'name' is missing")
        name = entry.pop("name")
        if not isinstance(name, str):
            raise InputError(f"{key} must be a name in quotes, not {shown(name)}")
        entries.append(entry | {key: name})
    return entries


def _seeds(value: Any) -> list[int]:
    if isinstance(value, list):
        return [whole_number("each of seeds", seed) for seed in _as_list("seeds", value)]
    return list(range(whole_number("seeds, a count or a list,", value, 1, MAX_RUNS)))


def _axes(key: str, table: Table) -> dict[str, list[Any]]:
    return {name: _as_list(f"{key}.{name}", value) for name, value in table.items()}


def _points(axes: dict[str, list[Any]]) -> list[Table]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _as_list(key: str, value: Any) -> list[Any]:
    if value == []:
        raise InputError(f"{key} is an empty list")
    return value if isinstance(value, list) else [value]


def _merged(outer: Table, inner: Table) -> Table:
    return outer | inner | {key: outer.get(key, {}) | inner.get(key, {}) for key in _TABLES}


def _check_keys(table: Table, known: tuple[str, ...]) -> None:
    for key, value in table.items():
        choice("key", key, known)
        if key in _TABLES and not isinstance(value, dict):
            raise InputError(f"{key} must be a table, as in {key} = {{ name = value }}")


def _file(name: str, folder: Path, names_a_file: Callable[[str], bool]) -> Path | None:
    """Paths are relative to the study file, with either kind of slash."""
    name = name.replace("\\", "/")
    return folder / Path(name).expanduser() if names_a_file(name) else None


def _parsed(text: str) -> Table:
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as in text copied from a web page
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = ""
        if any(quote in line for quote in "“”‘’"):
            hint = '. Quotes must be straight: "'
        elif "\\" in line:
            hint = ". Write the slashes of a path as /"
        raise InputError(f"not valid TOML: {error}: {shown(line)}{hint}") from None
