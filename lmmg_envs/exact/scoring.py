from lmmg_envs.exact import best_response, duality_gap  # noqa: F401  # SHIM
