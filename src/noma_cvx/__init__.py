"""Convex optimisation of NOMA: declare a system and a decoding order, get the proven optimum.

The names in `__all__` are the public API. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from noma_cvx import paper
    from noma_cvx.checks.certificate import Certificate, verify
    from noma_cvx.errors import InputError, NomaWarning, SolverError
    from noma_cvx.io.files.problem import load, new
    from noma_cvx.io.tables.channel_table import ChannelTable
    from noma_cvx.loading import load_result
    from noma_cvx.modelling.explanation import explain, list_orders
    from noma_cvx.modelling.formulation import formulate
    from noma_cvx.objectives.certify import certify
    from noma_cvx.objectives.delivery_time import min_delivery_time
    from noma_cvx.objectives.efficiency import max_energy_efficiency
    from noma_cvx.objectives.evaluate import evaluate
    from noma_cvx.objectives.max_min import max_min_rate
    from noma_cvx.objectives.rate_profile import max_rate_profile
    from noma_cvx.objectives.results import Result, Results
    from noma_cvx.objectives.sum_rate import max_sum_rate
    from noma_cvx.objectives.total_power import min_power
    from noma_cvx.paper.audits import audit
    from noma_cvx.paper.evaluation.reproduction import reproduce
    from noma_cvx.solvers.bisection import Probe, bisect
    from noma_cvx.studies.baselines.comparison import compare
    from noma_cvx.studies.batches.batch import batch
    from noma_cvx.studies.closed_forms.closed_form import closed_form
    from noma_cvx.studies.cross_checks.cross_check import cross_check
    from noma_cvx.studies.fading.ergodic import ergodic_rates
    from noma_cvx.studies.fading.outage import outage
    from noma_cvx.studies.monte_carlo.simulate import draw_channels, simulate
    from noma_cvx.studies.pairing.pairs import pair
    from noma_cvx.studies.placement.place import place
    from noma_cvx.studies.regions.boundary import Boundary
    from noma_cvx.studies.regions.overlays import pareto
    from noma_cvx.studies.saving import save
    from noma_cvx.studies.sweeps.sweep import sweep
    from noma_cvx.system.declaration.system import System
    from noma_cvx.system.orders.order import Order

__version__ = "0.2.0"
__all__ = [
    "Boundary",
    "Certificate",
    "ChannelTable",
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
    "certify",
    "closed_form",
    "compare",
    "cross_check",
    "draw_channels",
    "ergodic_rates",
    "evaluate",
    "explain",
    "formulate",
    "list_orders",
    "load",
    "load_result",
    "max_energy_efficiency",
    "max_min_rate",
    "max_rate_profile",
    "max_sum_rate",
    "min_delivery_time",
    "min_power",
    "new",
    "outage",
    "pair",
    "paper",
    "pareto",
    "place",
    "reproduce",
    "save",
    "simulate",
    "sweep",
    "verify",
]

# Names load on first use, so that `noma-cvx --help` waits for neither CVXPY nor Numba.
_HOMES = {
    "paper.audits": ("audit",),
    "studies.cross_checks.cross_check": ("cross_check",),
    "studies.baselines.comparison": ("compare",),
    "studies.regions.overlays": ("pareto",),
    "io.tables.channel_table": ("ChannelTable",),
    "errors": ("InputError", "NomaWarning", "SolverError"),
    "io.files.problem": ("load", "new"),
    "system.orders.order": ("Order",),
    "system.declaration.system": ("System",),
    "solvers.bisection": ("bisect", "Probe"),
    "studies.regions.boundary": ("Boundary",),
    "modelling.explanation": ("explain", "list_orders"),
    "modelling.formulation": ("formulate",),
    "objectives.results": ("Result", "Results"),
    "objectives.sum_rate": ("max_sum_rate",),
    "objectives.delivery_time": ("min_delivery_time",),
    "objectives.efficiency": ("max_energy_efficiency",),
    "objectives.max_min": ("max_min_rate",),
    "objectives.rate_profile": ("max_rate_profile",),
    "objectives.total_power": ("min_power",),
    "objectives.certify": ("certify",),
    "checks.certificate": ("Certificate", "verify"),
    "studies.batches.batch": ("batch",),
    "loading": ("load_result",),
    "studies.monte_carlo.simulate": ("simulate", "draw_channels"),
    "studies.pairing.pairs": ("pair",),
    "studies.placement.place": ("place",),
    "paper.evaluation.reproduction": ("reproduce",),
    "studies.saving": ("save",),
    "objectives.evaluate": ("evaluate",),
    "studies.fading.outage": ("outage",),
    "studies.fading.ergodic": ("ergodic_rates",),
    "studies.closed_forms.closed_form": ("closed_form",),
    "studies.sweeps.sweep": ("sweep",),
}

if not TYPE_CHECKING:  # or a type checker would accept any name at all

    def __getattr__(name: str) -> object:
        if name == "paper":
            return import_module(f"{__name__}.paper")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
