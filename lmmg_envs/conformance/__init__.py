"""Checks that an environment, and the game behind it, are what they claim to be."""

from lmmg_envs.conformance.report import CheckResult, Report
from lmmg_envs.conformance.runner import check

Result = CheckResult  # its released name

__all__ = ["Report", "Result", "check"]
