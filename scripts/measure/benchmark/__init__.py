"""Print the ratios of speed and growth. A run of all of them renews docs/results.md."""

import platform
from collections.abc import Iterator
from importlib import import_module
from importlib.metadata import version

from measure.shared import chosen, write_table

# Each is a function of this package that yields `timing.Row`s. It is imported only when it runs,
# so that a process whose memory is measured holds no other benchmark's libraries.
BENCHMARKS = {
    "episodes": "speed.episodes",
    "lazy": "speed.lazy",
    "certified": "proofs.certified",
    "stages": "speed.stages",
    "solving": "speed.solving",
    "exact": "exact.exact",
    "discounted": "objectives.discounted",
    "loading": "loading.loading",
    "populations": "populations.populations",
    "stepping": "speed.stepping",
    "vector": "vectors.vector",
    "ensemble": "ensembles.ensemble",
    "jax": "ensembles.in_jax",
    "sweeping": "speed.sweeping",
    "low-rank": "growth.low_rank",
    "sparse": "growth.sparse_mixture",
    "soccer": "growth.soccer",
    "certified-soccer": "growth.certified_soccer",
    "one-hot": "growth.one_hot",
    "long-run": "growth.long_run",
    "logs": "logs.certifying",
    "unknowns": "unknowns.unknowns",
}


def rows(names: list[str]) -> Iterator[tuple[str, ...]]:
    for name in names:
        module, function = BENCHMARKS[name].split(".")
        for row in getattr(import_module(f"{__name__}.{module}"), function)():
            yield row.cells()


def main() -> None:
    names = chosen(__doc__, BENCHMARKS)
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "cvxpy", "numba"))
    print(f"Python {platform.python_version()} on {platform.machine()}, {packages}")
    heading = ("Work", "Measured", "Against", "Ratio", "Target")
    write_table("speed", heading, rows(names), whole=names == list(BENCHMARKS))
