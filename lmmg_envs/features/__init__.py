"""Feature families: the known part phi of P_h(s'|s,a,b) = <phi(s'|s,a,b), theta_h>."""

from lmmg_envs.features.base import Features, WeightSpace
from lmmg_envs.features.factored import FactoredFeatures
from lmmg_envs.features.one_hot import OneHotFeatures
from lmmg_envs.features.sparse import GeneralFeatures, MixtureFeatures
from lmmg_envs.features.unknown import UnknownFeatures

__all__ = [
    "FactoredFeatures",
    "Features",
    "GeneralFeatures",
    "MixtureFeatures",
    "OneHotFeatures",
    "UnknownFeatures",
    "WeightSpace",
]
