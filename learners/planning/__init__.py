"""Planning as functions: from bounds on Q to a policy, its values and its certificate."""
