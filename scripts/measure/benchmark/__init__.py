"""Measure speed and growth side by side, and print the ratios as a Markdown table."""

import platform
from importlib import import_module
from importlib.metadata import version

from measure.shared import chosen, print_heading, print_row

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


def main() -> None:
    names = chosen(__doc__, BENCHMARKS)
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "cvxpy", "numba"))
    print(f"Python {platform.python_version()} on {platform.machine()}, {packages}")
    print_heading("Work", "Measured", "Against", "Ratio", "Target")
    for name in names:
        module, function = BENCHMARKS[name].split(".")
        for row in getattr(import_module(f"{__name__}.{module}"), function)():
            print_row(*row.cells())
