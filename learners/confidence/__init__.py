"""Confidence sets for the hidden weights, the estimate, and the test of the Model's fit."""

from collections.abc import Callable

from learners.backends import Backend
from learners.confidence.base import ConfidenceSet
from learners.confidence.counts import CountConfidence
from learners.confidence.likelihood import LikelihoodConfidence
from learners.confidence.tight import TightConfidence
from learners.confidence.unknowns.box import UnknownsConfidence
from lmmg_envs.features import WeightSpace
from lmmg_envs.model import Model

# All are guaranteed. The paper's own set is in nash_ucrl.py.
SETS: dict[str, Callable[[Model, float, Backend], ConfidenceSet]] = {
    "tight": TightConfidence,
    "likelihood": LikelihoodConfidence,
    "counts": CountConfidence,
    "unknowns": UnknownsConfidence,
}
_NARROWEST = {
    WeightSpace.SIMPLEX: "likelihood",
    WeightSpace.TABLE: "counts",
    WeightSpace.BALL: "tight",
    WeightSpace.UNKNOWNS: "unknowns",
}


def confidence_for(model: Model) -> str:
    """The narrowest of `SETS` that takes `model`."""
    return _NARROWEST[model.features.weight_space]
