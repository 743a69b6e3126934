"""The policies that a user can ask for by name."""

from collections.abc import Iterable

from lmmg_envs.errors import InputError, unknown
from lmmg_envs.exact.scores import solve
from lmmg_envs.formats.tables.sheet import is_table
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.population import Population, load_policy
from lmmg_envs.registry import is_file
from lmmg_envs.support.storage import PathLike, naming


def named_policy(
    game: Game | Model, kind: str, name: PathLike, *others: str
) -> Policy | Population:
    """The policy "uniform", "nash" or that of a file. An error offers `others` as choices too."""
    model = game if isinstance(game, Model) else game.model
    if name == "uniform":
        return Policy.uniform(model)
    if name == "nash":
        if isinstance(game, Model):
            raise InputError(f"the {kind} 'nash' needs the game's hidden weights")
        return solve(game).policy
    if not is_file(name):
        raise unknown(kind, name, ("uniform", "nash", *others, "a policy's .npz file"))
    if is_table(name):
        return Policy.load(name, model)
    saved = load_policy(name)
    with naming(name):
        if isinstance(saved, Policy):
            return NodePolicy(model, *saved.at_nodes(model))
        saved.strategy(model, 0)  # refuses a member of another game
        return saved


def named_policies(
    game: Game, kind: str, names: Iterable[str], *others: str
) -> dict[str, Policy | Population]:
    """Each distinct name's policy. Solving comes last, so a mistyped name is refused at once."""
    distinct = sorted(set(names), key=lambda name: (name == "nash", name))
    return {name: named_policy(game, kind, name, *others) for name in distinct}
