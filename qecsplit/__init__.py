"""Logical error rates far below Monte Carlo's reach, with error bars. docs/python.md shows how to use these names."""

import importlib
from typing import TYPE_CHECKING, Any

from qecsplit.errors import InputError
from qecsplit.version import __version__

if TYPE_CHECKING:
    from qecsplit.api.budgeting import Budget, Comparison, budget, compare
    from qecsplit.api.designing import Design, Footprint, design
    from qecsplit.api.distances import fault_distance
    from qecsplit.api.estimating import estimate, monte_carlo
    from qecsplit.api.faults import describe_faults
    from qecsplit.api.plotting import plot
    from qecsplit.api.pruning import Cores, prune
    from qecsplit.api.results import Result, Sweep, UntrustedWarning, load

__all__ = [
    "Budget",
    "Comparison",
    "Cores",
    "Design",
    "Footprint",
    "InputError",
    "Result",
    "Sweep",
    "UntrustedWarning",
    "__version__",
    "budget",
    "compare",
    "describe_faults",
    "design",
    "estimate",
    "fault_distance",
    "load",
    "monte_carlo",
    "plot",
    "prune",
]
# Each is imported when it is first used, since the sampler takes seconds to load.
_HOMES = {
    "Budget": "budgeting",
    "Comparison": "budgeting",
    "Sweep": "results",
    "budget": "budgeting",
    "compare": "budgeting",
    "Cores": "pruning",
    "Design": "designing",
    "Footprint": "designing",
    "Result": "results",
    "UntrustedWarning": "results",
    "describe_faults": "faults",
    "design": "designing",
    "estimate": "estimating",
    "fault_distance": "distances",
    "load": "results",
    "monte_carlo": "estimating",
    "plot": "plotting",
    "prune": "pruning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qecsplit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"qecsplit.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
