"""Confidence sets for theta. Each takes batches of transitions and gives a `Region`."""
