"""Every solver of a zero-sum stage game."""

from lmmg_envs.dynamic.matrix_games.batches import by_legal_shape
from lmmg_envs.dynamic.matrix_games.solve import solve_matrix_games, values_and_gaps

__all__ = ["by_legal_shape", "solve_matrix_games", "values_and_gaps"]
