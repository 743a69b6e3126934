"""Two-player zero-sum linear mixture Markov games, as PettingZoo environments, scored exactly."""

from lmmg_envs import jax as jax  # not in __all__, where it would hide JAX itself
from lmmg_envs.conformance import check
from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.ensemble_gaps import ensemble_gaps
from lmmg_envs.envs.function_policy import policy_from_function
from lmmg_envs.envs.make import env, parallel_env, sb3_vector_env, vector_env
from lmmg_envs.envs.memory_policy import policy_with_memory
from lmmg_envs.envs.recording import record
from lmmg_envs.envs.single_agent import single_agent_env
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.exact import best_response, duality_gap, expected_return, score, solve
from lmmg_envs.exact.bounds import Bounds
from lmmg_envs.exact.explanation import explain, occupancy
from lmmg_envs.exact.inspection import action_values, reachable, state_index, state_values
from lmmg_envs.exact.matches import match
from lmmg_envs.exact.matrix_games import solve_matrix_games
from lmmg_envs.features import FactoredFeatures, GeneralFeatures, MixtureFeatures, OneHotFeatures
from lmmg_envs.formats.enumeration import Outcome, from_function
from lmmg_envs.formats.game_file import save_game
from lmmg_envs.formats.pettingzoo_import import from_pettingzoo
from lmmg_envs.formats.tables.draft import draft
from lmmg_envs.game import Game, View
from lmmg_envs.games.tasks import tasks
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy
from lmmg_envs.population import Population
from lmmg_envs.registry import load, load_model, names, register, register_task
from lmmg_envs.unknowns.expression import Unknown
from lmmg_envs.version import __version__ as __version__

__all__ = [
    "Bounds",
    "Ensemble",
    "FactoredFeatures",
    "Game",
    "GeneralFeatures",
    "InputError",
    "InputNote",
    "MixtureFeatures",
    "Model",
    "OneHotFeatures",
    "Outcome",
    "Policy",
    "Population",
    "Unknown",
    "View",
    "action_values",
    "best_response",
    "check",
    "draft",
    "duality_gap",
    "ensemble_gaps",
    "env",
    "expected_return",
    "explain",
    "from_function",
    "from_pettingzoo",
    "load",
    "load_model",
    "match",
    "names",
    "occupancy",
    "parallel_env",
    "policy_from_function",
    "policy_with_memory",
    "reachable",
    "record",
    "register",
    "register_task",
    "save_game",
    "sb3_vector_env",
    "score",
    "single_agent_env",
    "solve",
    "solve_matrix_games",
    "state_index",
    "state_values",
    "tasks",
    "vector_env",
]
