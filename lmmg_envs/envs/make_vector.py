from lmmg_envs.envs.make import sb3_vector_env, vector_env  # noqa: F401  # SHIM
