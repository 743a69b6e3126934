from lmmg_envs.dynamic.matrix_games import by_legal_shape as by_legal_shape  # SHIM
