from lmmg_envs.exact.values import equilibrium as equilibrium  # SHIM
