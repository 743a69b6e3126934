"""Game files: one table of keys, as JSON or as .npz. docs/formats.md lists the keys."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError, shown
from lmmg_envs.features import (
    FactoredFeatures,
    Features,
    GeneralFeatures,
    MixtureFeatures,
    OneHotFeatures,
    WeightSpace,
)
from lmmg_envs.formats import chance_files
from lmmg_envs.formats.tables import sheet
from lmmg_envs.formats.tables.export import write_transitions
from lmmg_envs.game import Game
from lmmg_envs.model import TRAITS, Model
from lmmg_envs.native import INTERFACE, TABLES
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats, finite_array, frozen, real_array
from lmmg_envs.support.checks import choice, flag, whole_number
from lmmg_envs.support.storage import (
    PathLike,
    atomic_writer,
    check_format,
    naming,
    read_json,
    read_npz,
    write_npz,
)
from lmmg_envs.transition_rewards import KEY, advice_for, checked_indices

FORMAT = 3
SUFFIXES = (".json", ".npz", *sheet.SUFFIXES)

_ENDINGS = ("horizon", "discount", "criterion")  # at least one is needed
_PAYMENTS = ("rewards", "transition_rewards", "sparse_transition_rewards")  # likewise
_HIDDEN = ("weights", "theta", "transitions")
_FOR_MODELS = ("stationary", "dimension")  # what the shape of the hidden part would tell
_SINCE_FORMAT_2 = (*_ENDINGS[1:], *_PAYMENTS[1:], *_FOR_MODELS)
_OPTIONAL = (
    *_ENDINGS[1:],
    *_PAYMENTS[1:],
    "initial_state",
    "legal_max",
    "legal_min",
    "terminal",
    "state_names",
    "max_actions",
    "min_actions",
    "state_codes",
    *TABLES,
    INTERFACE,
)
# Each way to give the dynamics, and the keys that go with it.
_DYNAMICS = {
    "kernels": ("weights",),
    "sparse_kernels": ("weights",),
    "features": ("theta", "bound"),
    "sparse_features": ("theta", "bound"),
    "psi": ("mu", "theta", "bound"),
    "transitions": (),
    "chances": ("unknowns", "weights"),
}
_COMPANIONS = ("weights", "theta", "bound", "mu", "unknowns", "expressions")


def read_game(path: PathLike) -> Game:
    game = read_game_or_model(path)
    if isinstance(game, Model):
        missing = f"the key {game.features.weights_key!r} is missing"
        if game.features.weight_space is WeightSpace.TABLE:
            missing = f"exactly one of the keys {', '.join(_DYNAMICS)} is needed"
        with naming(path):
            raise InputError(
                f"{missing}. With no hidden weights a file is only a model, which lmmg certify "
                "and load_model take"
            )
    return game


def read_game_or_model(path: PathLike) -> Game | Model:
    """A file that leaves out the hidden weights holds a Model."""
    with naming(path), open(path, "rb") as file:
        zipped = file.read(2) == b"PK"
    if zipped or Path(path).suffix.lower() == ".npz":
        arrays = read_npz(path)
        content = {k: v.item() if v.ndim == 0 else frozen(v) for k, v in arrays.items()}
    else:
        content = read_json(path)
    with naming(path):
        game = _build(chance_files.from_npz(content) if zipped else content)
    if isinstance(game, Game):
        game.name = Path(path).stem
    return game


def save_game(game: Game | Model, path: PathLike) -> None:
    """Write a game file, which loads back equal, or a table of transitions.

    Args:
        game: a Game; or a Model, which has no hidden weights and is read by `load_model`.
        path: ends in .json or .npz; or in .csv or .tsv for a table, which keeps names and chances,
            but neither hidden kernels nor observations.

    Example:
        >>> game = lmmg_envs.load("nim")
        >>> lmmg_envs.save_game(game, "nim.npz")
        >>> lmmg_envs.load("nim.npz") == game
        True
    """
    suffix = choice("file ending", Path(path).suffix.lower(), SUFFIXES)
    if not isinstance(game, Game | Model):
        raise InputError(f"only a Game or a Model can be saved, not {type(game).__name__}")
    model = game if isinstance(game, Model) else game.model
    model.require_only("a game file", *TRAITS.keys() - {"unlisted_outcomes"})
    if suffix in sheet.SUFFIXES:
        write_transitions(game, path)
        return
    content = _content(game)
    if suffix == ".npz":
        write_npz(path, chance_files.for_npz(content) if "chances" in content else content)
        return
    too_large = InputError(f"{path}: too large for JSON; write an .npz file instead")
    if sum(np.size(value) for value in content.values()) > limits.JSON_BYTES // 5:
        raise too_large
    content = chance_files.for_json(content) if "chances" in content else content
    lines = (f' "{key}": {json.dumps(_plain(key, value))}' for key, value in content.items())
    text = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(text) > limits.JSON_BYTES:
        raise too_large
    with atomic_writer(path) as file:
        file.write(text)


def _content(game: Game | Model) -> dict[str, Any]:
    model = game if isinstance(game, Model) else game.model
    features = model.features
    parts = features.parts()
    content = model.parts() | parts
    if isinstance(game, Model):
        content["stationary"] = model.stationary
        if any(key.startswith("sparse_") for key in parts):  # its last coordinates may be empty
            content["dimension"] = model.dimension
    elif features.named:
        content["weights"] = game.unknowns
    else:
        hidden = game.hidden_part()
        if features.weight_space is WeightSpace.TABLE:
            hidden = hidden.reshape(*hidden.shape[:-1], *features.shape, features.width)
        content[features.weights_key] = hidden
    # The oldest format that can hold the game, so that older releases read all that they can.
    newest = model.criterion == "until_end" or features.named or model.native_observations
    oldest = 3 if newest else 2 if content.keys() & _SINCE_FORMAT_2 else 1
    return {"format": oldest, **content}


def _plain(key: str, value: Any) -> Any:
    if key == INTERFACE:
        return json.loads(value)
    if key.startswith("sparse_"):
        indices = min(5, value.shape[1] - 1)
        return [[*map(int, row[:indices]), *row[indices:]] for row in value.tolist()]
    return value.tolist() if isinstance(value, np.ndarray) else value


def _build(content: Any) -> Game | Model:
    if not isinstance(content, dict):
        raise InputError("a game file must hold one object with keys such as horizon and rewards")
    check_format(content.get("format", 1), FORMAT)
    form = _check_keys(content)
    options = {key: content[key] for key in ("horizon", *_OPTIONAL) if content.get(key) is not None}
    rewards = real_array("rewards", content["rewards"]) if "rewards" in content else None
    stationary = flag("stationary", content.get("stationary", False))
    key = next((key for key in _HIDDEN if key in content), None)
    built: Game | Model
    if key is None:
        model = built = Model(
            _features(content, form, rewards, None), rewards, stationary=stationary, **options
        )
    elif key == "transitions":
        built = Game.from_transitions(content[key], rewards, **options)
        model = built.model
    elif form == "chances":
        model = Model(_features(content, form, rewards, None), rewards, **options)
        built = Game(model, content[key])
    else:
        weights = finite_array(key, content[key])
        if form.startswith("sparse_") and (weights.ndim not in (1, 2) or weights.size == 0):
            raise InputError(f"{key} has shape {weights.shape}; it must be [d] or [H][d]")
        features = _features(content, form, rewards, weights)
        model = Model(features, rewards, stationary=weights.ndim == 1, **options)
        built = Game(model, weights)
    for stated in ("stationary", "dimension"):
        if content.get(stated, actual := getattr(model, stated)) != actual:
            raise InputError(
                f"{stated} is {shown(content[stated])}, but the other keys make it {actual}"
            )
    return built


def _features(
    content: dict[str, Any], form: str, rewards: Floats | None, weights: Floats | None
) -> Features:
    if form == "transitions":
        states, *actions = _sizes(content, rewards)
        return OneHotFeatures(states, (actions[0], actions[1]))
    if form == "chances":
        states, max_actions, min_actions = _sizes(content, rewards)
        return chance_files.read_chances(content, (states, max_actions, min_actions))
    table = content[form]
    if form == "psi":
        return FactoredFeatures(table, content["mu"], bound=content["bound"])
    if form.startswith("sparse_"):
        dimension = content.get("dimension") if weights is None else weights.shape[-1]
        table = _sparse_table(form, table, dimension, content, rewards)
    if form.endswith("features"):
        return GeneralFeatures(table, bound=content["bound"])
    return MixtureFeatures(table)


def _check_keys(content: dict[str, Any]) -> str:
    """Refuse unknown, missing and clashing keys; return the key that gives the dynamics."""
    for key in content:
        known = (*_DYNAMICS, *_COMPANIONS, *_OPTIONAL, *_FOR_MODELS)
        choice("key", key, ("format", "horizon", "rewards", *known))
    forms = [key for key in _DYNAMICS if key in content]
    if len(forms) > 1 or (not forms and content.keys() & _COMPANIONS):
        found = f"; found {' and '.join(forms)}" if forms else ""
        raise InputError(f"exactly one of the keys {', '.join(_DYNAMICS)} is needed{found}")
    form = forms[0] if forms else "transitions"  # the model of a tabular game needs no key
    for keys in (_ENDINGS, _PAYMENTS, *zip(_DYNAMICS[form])):
        if not content.keys() & keys and keys[0] not in _HIDDEN:
            raise InputError(f"the key {keys[0]!r} is missing")
    optional = ("expressions",) if form == "chances" else ()
    for key in _COMPANIONS:
        if key in content and key not in (*_DYNAMICS[form], *optional):
            raise InputError(f"the key {key!r} does not go with {form!r}")
    return form


def _sizes(content: dict[str, Any], rewards: Floats | None) -> tuple[int, ...]:
    """S, A and B, for a file whose dynamics do not show them."""
    if rewards is None:
        shape = real_array(KEY, content.get(KEY, ())).shape
        if len(shape) not in (4, 5):
            raise InputError("the key 'rewards' is missing, and S, A and B follow from its shape")
        return shape[-4:-1]
    advice = advice_for(rewards.shape)
    by_step = len(rewards.shape) == 4 and len(rewards) == content.get("horizon")
    if rewards.ndim not in (3, 4) or rewards.size == 0 or (advice and not by_step):
        raise InputError(
            f"rewards has shape {rewards.shape}; it must be [S][A][B] or [H][S][A][B]{advice}"
        )
    return rewards.shape[-3:]


def _sparse_table(
    key: str, value: Any, dimension: Any, content: dict[str, Any], rewards: Floats | None
) -> sparse.coo_array:
    sizes = _sizes(content, rewards)
    entries = finite_array(key, value)
    if entries.ndim != 2 or entries.shape[1] != 6:
        raise InputError(
            f"{key} has shape {entries.shape}; each row must be [i, s, a, b, next state, value]"
        )
    if dimension is None:
        dimension = np.floor(entries[:, 0].max(initial=0)) + 1
    shape = (whole_number("dimension", dimension, 1, limits.ENTRIES), *sizes, sizes[0])
    try:
        indices = checked_indices(key, entries[:, :5], shape)
    except InputError as error:
        raise InputError(f"{error}{advice_for(() if rewards is None else rewards.shape)}") from None
    return sparse.coo_array((entries[:, 5], tuple(indices.T)), shape=shape)
