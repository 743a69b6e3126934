"""Learners by name, and a user's own as `package.module:Class`."""

import inspect
from typing import Any

from learners.base import Learner
from learners.baselines.greedy import Greedy
from learners.baselines.minimax_q import MinimaxQ, OneSidedMinimaxQ
from learners.baselines.nash_q import NashQ
from learners.baselines.nash_vi import NashVI
from learners.baselines.nash_vtr import NashVTR
from learners.baselines.omni_vi import OmniVI, OneSidedOmniVI
from learners.baselines.posterior import PosteriorSampling
from learners.baselines.q_learning import QLearning
from learners.baselines.ucsg import UCSG, OneSidedUCSG
from learners.baselines.uniform import Uniform
from learners.baselines.v_learning import OneSidedVLearning, VLearning
from learners.baselines.vi_ulcb import VIULCB
from learners.certified import CertifiedNash
from learners.exploiter import Exploiter
from learners.nash_ucrl import NashUCRL
from learners.one_sided import OneSidedLearner
from learners.one_sided_ucrl import OneSidedNashUCRL
from lmmg_envs.errors import InputError, unknown
from lmmg_envs.model import Model
from lmmg_envs.support.checks import choice
from lmmg_envs.support.importing import imported

LEARNERS: dict[str, type[Learner]] = {
    "nash-ucrl": NashUCRL,
    "certified": CertifiedNash,
    "nash-vtr": NashVTR,
    "nash-vi": NashVI,
    "vi-ulcb": VIULCB,
    "omni-vi": OmniVI,
    "nash-q": NashQ,
    "v-learning": VLearning,
    "minimax-q": MinimaxQ,
    "posterior": PosteriorSampling,
    "greedy": Greedy,
    "uniform": Uniform,
}
AVERAGE_REWARD: dict[str, type[Learner]] = {"ucsg": UCSG}  # these take no game with a horizon
ONE_SIDED: dict[str, type[Learner]] = {
    "nash-ucrl": OneSidedNashUCRL,
    "exploiter": Exploiter,
    "omni-vi": OneSidedOmniVI,
    "v-learning": OneSidedVLearning,
    "minimax-q": OneSidedMinimaxQ,
    "q-learning": QLearning,
    "ucsg": OneSidedUCSG,
}


def learner_class(name: str, one_sided: bool = False) -> type[Learner]:
    if isinstance(name, str) and ":" in name:
        cls = _own_class(name)
    else:
        two_sided = LEARNERS | AVERAGE_REWARD
        known = two_sided | ONE_SIDED if one_sided else ONE_SIDED | two_sided
        if not isinstance(name, str) or name not in known:
            raise unknown("learner", name, [*two_sided | ONE_SIDED, "package.module:Class"])
        cls = known[name]
    if issubclass(cls, OneSidedLearner) and not one_sided:
        raise InputError(f"{name} plays one side only: give it a side, max or min, and an opponent")
    if one_sided and not issubclass(cls, OneSidedLearner):
        raise InputError(
            f"{name} must drive both players, so it cannot play one side. "
            f"These can: {', '.join(ONE_SIDED)}, or a subclass of learners.OneSidedLearner"
        )
    return cls


def make_learner(name: str, model: Model, /, *, seed: int = 0, **settings: Any) -> Learner:
    """Make a learner by name.

    Args:
        name: as for `--learner`, such as "nash-ucrl", "certified" or "package.module:Class".
        model: what is known of the game.
        seed: of the learner's draws.
        settings: for its constructor. `side`, "max" or "min", gives the learner of that side alone.

    Returns:
        The Learner.

    Example:
        >>> model = lmmg_envs.load_model("nim")
        >>> type(learners.make_learner("minimax-q", model, side="min")).__name__
        'OneSidedMinimaxQ'
    """
    cls = _class_for(name, settings)
    signature = inspect.Signature(cls._constructor_parameters())
    parameters = list(signature.parameters.values())[1:]
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
        for key in settings:
            choice(f"setting of {name}", key, [parameter.name for parameter in parameters])
    try:
        signature.bind(model, seed=seed, **settings)
    except TypeError as error:
        raise InputError(
            f"{name} cannot be made as {cls.__name__}(model, seed=…, **settings): {error}"
        ) from None
    learner = cls(model, seed=seed, **settings)
    if not hasattr(learner, "episodes"):
        raise InputError(f"{cls.__name__}.__init__ must call super().__init__(model, seed=seed)")
    return learner


def _class_for(name: str, settings: dict[str, Any]) -> type[Learner]:
    if "side" in settings and isinstance(name, str) and ":" in name:
        cls = _own_class(name)
        if "side" in inspect.signature(cls).parameters:  # it may mean something else by the word
            return cls
    return learner_class(name, one_sided="side" in settings)


def _own_class(name: str) -> type[Learner]:
    cls = imported(name, form="Class", example="Mine", suits=_is_learner)
    if not _is_learner(cls):
        raise InputError(f"{name} must be a subclass of learners.Learner")
    if inspect.isabstract(cls):
        raise InputError(f"{name} must define {' and '.join(sorted(cls.__abstractmethods__))}")
    return cls


def _is_learner(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Learner) and value is not Learner
