"""Convex optimisation of NOMA with caches: declare an order, get a CVXPY problem.

The names in `__all__` are the public API. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from noma_cvx.analytic import paper
    from noma_cvx.analytic.auditing import audit
    from noma_cvx.analytic.checking.cross_check import cross_check
    from noma_cvx.analytic.comparison import compare
    from noma_cvx.analytic.regions import pareto
    from noma_cvx.errors import InputError, NomaWarning, SolverError
    from noma_cvx.files.problem import load, new
    from noma_cvx.model.order import Order
    from noma_cvx.model.system import System
    from noma_cvx.optimize.bisection import Probe, bisect
    from noma_cvx.optimize.boundary import Boundary
    from noma_cvx.optimize.explain import explain, list_orders
    from noma_cvx.optimize.formulate import formulate
    from noma_cvx.optimize.result import Result
    from noma_cvx.optimize.results import Results
    from noma_cvx.optimize.sum_rate import max_sum_rate
    from noma_cvx.optimize.verbs import max_rate_profile, min_delivery_time, min_power
    from noma_cvx.studies.batching import batch
    from noma_cvx.studies.loading import load_result
    from noma_cvx.studies.monte_carlo.running import draw_channels, simulate
    from noma_cvx.studies.pairing import pair
    from noma_cvx.studies.reproduction import reproduce
    from noma_cvx.studies.saving import save

__version__ = "0.1.0"
__all__ = [
    "Boundary",
    "InputError",
    "NomaWarning",
    "Order",
    "Probe",
    "Result",
    "Results",
    "SolverError",
    "System",
    "audit",
    "batch",
    "bisect",
    "compare",
    "cross_check",
    "draw_channels",
    "explain",
    "formulate",
    "list_orders",
    "load",
    "load_result",
    "max_rate_profile",
    "max_sum_rate",
    "min_delivery_time",
    "min_power",
    "new",
    "pair",
    "paper",
    "pareto",
    "reproduce",
    "save",
    "simulate",
]

# Names load on first use, so that `noma-cvx --help` waits for neither CVXPY nor Numba.
_HOMES = {
    "analytic.auditing": ("audit",),
    "analytic.checking.cross_check": ("cross_check",),
    "analytic.comparison": ("compare",),
    "analytic.regions": ("pareto",),
    "errors": ("InputError", "NomaWarning", "SolverError"),
    "files.problem": ("load", "new"),
    "model.order": ("Order",),
    "model.system": ("System",),
    "optimize.bisection": ("bisect", "Probe"),
    "optimize.boundary": ("Boundary",),
    "optimize.explain": ("explain", "list_orders"),
    "optimize.formulate": ("formulate",),
    "optimize.result": ("Result",),
    "optimize.results": ("Results",),
    "optimize.sum_rate": ("max_sum_rate",),
    "optimize.verbs": ("min_delivery_time", "min_power", "max_rate_profile"),
    "studies.batching": ("batch",),
    "studies.loading": ("load_result",),
    "studies.monte_carlo.running": ("simulate", "draw_channels"),
    "studies.pairing": ("pair",),
    "studies.reproduction": ("reproduce",),
    "studies.saving": ("save",),
}

if not TYPE_CHECKING:  # or a type checker would accept any name at all

    def __getattr__(name: str) -> object:
        if name == "paper":
            return import_module(f"{__name__}.analytic.paper")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
