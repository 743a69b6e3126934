"""Nash-UCRL and other learners for zero-sum linear mixture Markov games."""

from learners.base import Learner, Plan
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
from learners.catalogue import make_learner
from learners.cce import solve_cce
from learners.certified import CertifiedNash
from learners.errors import ModelMismatch
from learners.exploiter import Exploiter
from learners.nash_ucrl import NashUCRL
from learners.offline import certify, learn_from_log
from learners.one_sided import OneSidedLearner
from learners.one_sided_ucrl import OneSidedNashUCRL
from lmmg_envs.version import __version__ as __version__

__all__ = [
    "UCSG",
    "VIULCB",
    "CertifiedNash",
    "Exploiter",
    "Greedy",
    "Learner",
    "MinimaxQ",
    "ModelMismatch",
    "NashQ",
    "NashUCRL",
    "NashVI",
    "NashVTR",
    "OmniVI",
    "OneSidedLearner",
    "OneSidedMinimaxQ",
    "OneSidedNashUCRL",
    "OneSidedOmniVI",
    "OneSidedUCSG",
    "OneSidedVLearning",
    "Plan",
    "PosteriorSampling",
    "QLearning",
    "Uniform",
    "VLearning",
    "certify",
    "learn_from_log",
    "make_learner",
    "solve_cce",
]
