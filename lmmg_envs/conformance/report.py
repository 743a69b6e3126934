"""What a check can conclude, and how the conclusions read."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

from lmmg_envs.envs.rendering import printable
from lmmg_envs.support.checks import choice

Status = Literal["passed", "failed", "skipped"]


class Failed(Exception):
    """Raised by a check that found a fault. Unlike `assert`, `python -O` keeps it."""


class Skipped(Exception):
    """Raised by a check that does not apply, with the reason."""


@dataclass(frozen=True)
class CheckResult:
    """One check. `detail` says what was covered, what went wrong, or why it does not apply."""

    name: str
    status: Status
    detail: str
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Report:
    """The `results` of all checks on `source`; `report["masks"]` is one of them."""

    source: str
    results: tuple[CheckResult, ...]

    @property
    def ok(self) -> bool:
        """Whether no check failed. Skipped checks and warnings do not count against it."""
        return not self.failures

    @property
    def failures(self) -> tuple[CheckResult, ...]:
        return tuple(result for result in self.results if result.status == "failed")

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warning for result in self.results for warning in result.warnings)

    def as_dict(self) -> dict[str, Any]:
        checks = [dataclasses.asdict(result) for result in self.results]
        return {"ok": self.ok, "source": self.source, "checks": checks}

    def __getitem__(self, name: str) -> CheckResult:
        by_name = {result.name: result for result in self.results}
        return by_name[choice("check", name, by_name)]

    def __bool__(self) -> bool:
        """So that `assert report` cannot pass by accident."""
        return self.ok

    def __str__(self) -> str:
        width = max(len(result.name) for result in self.results)
        lines = []
        for result in self.results:
            status = "FAILED" if result.status == "failed" else result.status
            lines.append(f"{status:<8} {result.name:<{width}}  {result.detail}")
            lines += [f"{'warning':<8} {result.name:<{width}}  {text}" for text in result.warnings]
        return printable("\n".join([*lines, self._summary()]))

    def __repr__(self) -> str:
        """The failures come first: pytest shows this, and shortens it."""
        faults = [f"{result.name}: {result.detail}" for result in self.failures]
        return printable("\n".join([self._summary(), *faults]))

    def _summary(self) -> str:
        statuses = [result.status for result in self.results]
        counts = [f"{statuses.count(status)} {status}" for status in ("passed", "skipped")]
        if self.warnings:
            counts.append(f"{len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}")
        failed = ", ".join(result.name for result in self.failures)
        verdict = f"{len(self.failures)} failed ({failed})" if failed else "ok"
        return f"{self.source}: {verdict}, {', '.join(counts)}"
