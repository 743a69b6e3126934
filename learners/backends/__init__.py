"""The two back ends, behind one interface. Neither solver is imported until it is needed."""

from __future__ import annotations

import functools
import importlib
import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lmmg_envs.support.checks import choice
from lmmg_envs.support.extras import missing_extra
from lmmg_envs.support.progress import working

if TYPE_CHECKING:  # these modules call a back end in turn
    from learners.confidence.regression import Ridges
    from learners.data import Transitions
    from learners.planning.optimistic import Draft, JointPlan, ValueRule
    from lmmg_envs.dynamic.drivers import Backup
    from lmmg_envs.model import Model
    from lmmg_envs.support.arrays import Floats
    from lmmg_envs.unrolled import Layer, Unrolled

_MODULES = {"cvxpy": "reference", "compiled": "compiled"}


@dataclass(frozen=True)
class Backend:
    """The parts that have a compiled twin. reference.py names the original of each."""

    name: str
    solve_cce: Callable[[Floats, Floats, float], Floats]
    prepare: Callable[[Model], object]  # does now what is too slow for a timed episode
    cce_rule: Callable[[float, ValueRule, Draft, int, Layer, Floats], Floats]
    plan: Callable[[Backup, JointPlan, float, ValueRule], JointPlan]
    regression_data: Callable[[Unrolled, Transitions, Floats], tuple[Floats, Floats, Floats]]
    ridges: type[Ridges]
    gap_function: Callable[[Unrolled, Floats], Callable[[Floats, Floats], float]]
    sets: Mapping[Any, Any]  # the twin of each confidence set that has one

    def __reduce__(self) -> tuple[Any, ...]:
        return backend_named, (self.name,)


def backend_named(name: str) -> Backend:
    module = _MODULES[choice("backend", name, _MODULES)]
    if name == "compiled" and importlib.util.find_spec("numba") is None:
        raise missing_extra("the compiled back end needs numba", "fast")
    return _loaded(module)


@functools.cache
def _loaded(module: str) -> Backend:
    with working("compiling the back end, which is done once"):
        return importlib.import_module(f"{__name__}.{module}").BACKEND
