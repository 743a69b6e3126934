from learners.experiments.console import action_name, mixed_action, one_line  # noqa: F401  # SHIM
