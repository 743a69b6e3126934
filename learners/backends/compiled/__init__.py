"""Numba twins of the hot loops. The tests hold each equal to its NumPy original.

Importing this package compiles it, or reads it from numba's cache.
"""

from learners.backends import Backend
from learners.backends.compiled.paper import CompiledPaperConfidence
from learners.backends.compiled.regression import CompiledRidges, regression_data
from learners.backends.compiled.scoring import gap_function
from learners.backends.compiled.simplex import solve_cce
from learners.backends.compiled.stages import cce_rule, layout_of
from learners.backends.compiled.sweep import plan
from learners.nash_ucrl import PaperConfidence

BACKEND = Backend(
    name="compiled",
    solve_cce=solve_cce,
    prepare=lambda model: layout_of(model.unrolled),
    cce_rule=cce_rule,
    plan=plan,
    regression_data=regression_data,
    ridges=CompiledRidges,
    gap_function=gap_function,
    sets={PaperConfidence: CompiledPaperConfidence},
)
