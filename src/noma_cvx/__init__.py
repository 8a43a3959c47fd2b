"""Convex optimisation of NOMA with caches: declare an order, get a CVXPY problem."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    pass

__version__ = "0.1.0"

# Names load on first use, so that `noma-cvx --help` waits for neither CVXPY nor Numba.
_HOMES = {
    "InputError": "errors",
    "NomaWarning": "errors",
    "SolverError": "errors",
    "Order": "model.order",
    "System": "model.system",
    "load": "files.problem",
    "new": "files.problem",
    "save": "files.save",
    "bisect": "optimize.bisection",
    "Probe": "optimize.bisection",
    "formulate": "optimize.formulate",
    "explain": "optimize.explain",
    "list_orders": "optimize.explain",
    "Result": "optimize.result",
    "Results": "optimize.results",
    "min_delivery_time": "optimize.verbs",
    "min_power": "optimize.verbs",
    "max_rate_profile": "optimize.verbs",
    "max_sum_rate": "optimize.sum_rate",
    "pareto": "analytic.regions",
    "Boundary": "optimize.boundary",
    "audit": "analytic.auditing",
    "compare": "analytic.comparison",
    "cross_check": "analytic.checking.cross_check",
    "batch": "studies.batch",
    "simulate": "studies.simulate",
    "reproduce": "studies.reproduce",
    "pair": "studies.pairing",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
