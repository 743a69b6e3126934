"""Exact answers that use theta: Nash values, best responses and duality gaps."""

from lmmg_envs.exact.scores import best_response, duality_gap, expected_return, score, solve

__all__ = ["best_response", "duality_gap", "expected_return", "score", "solve"]
