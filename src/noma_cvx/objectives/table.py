"""The one table of objectives. It loads nothing heavy, because `--help` reads it."""

import math
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Literal

from noma_cvx.errors import InputError, choose

if TYPE_CHECKING:
    from noma_cvx.system.declaration.system import System
    from noma_cvx.system.rule.demands import Demand


@dataclass(frozen=True)
class Objective:
    """What to optimise. Its `module`, in this package, has `demand(system, free)`."""

    name: str
    title: str
    unit: str
    sense: Literal["min", "max"]
    module: str
    # What states the demand, beside the sizes. Prices are weights that each part has in full.
    reads: Literal["min_rates", "weights", "prices"] | None = None
    is_delivery: bool = False  # its value is a duration, so it has an energy and can be late
    usual_split: str = "sizes"  # how a file's rate divides among its cached parts
    other_split: str | None = None  # where a user chose otherwise

    def demand(self, system: "System") -> "Demand":
        """What to ask a search, on this system."""
        free = (self.other_split or self.usual_split) == "free"
        return import_module(f"{__package__}.{self.module}").demand(system, free)

    @property
    def heading(self) -> str:
        """For an axis or a column."""
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def scale(self) -> Literal["auto", "linear"]:
        """For an axis. A time or a power can span decades, and a rate is a logarithm already."""
        return "auto" if self.sense == "min" else "linear"

    @property
    def worst(self) -> float:
        """What stands for the value of an infeasible problem."""
        return math.inf if self.sense == "min" else -math.inf


SPLITS = ("free", "sizes")
_RATE = "bit/s/Hz"
OBJECTIVES = {
    objective.name: objective
    for objective in (
        Objective("time", "Delivery time", "s", "min", "delivery_time", is_delivery=True),
        Objective("power", "Total power", "W", "min", "total_power", "min_rates"),
        Objective("profile", "Scale of the rate profile", _RATE, "max", "rate_profile", "weights"),
        Objective(
            "sum-rate", "Weighted sum rate", _RATE, "max", "sum_rate", "prices", False, "free"
        ),
        Objective("max-min", "Max-min rate", _RATE, "max", "max_min"),
        Objective("efficiency", "Energy efficiency", "bit/J", "max", "efficiency", "prices"),
    )
}
# It needs a Python function, so no name selects it.
UTILITY = Objective("utility", "Utility", "", "max", "sum_rate")


def named(name: str, split: str | None = None) -> Objective:
    """The objective that a user's words mean."""
    objective = OBJECTIVES[choose("objective", name, OBJECTIVES)]
    if split is None or (split := choose("split", split, SPLITS)) == objective.usual_split:
        return objective
    if objective.is_delivery:
        raise InputError(
            "split: a delivery ends when its last part does, so the sizes are the best split. "
            "Leave it out."
        )
    return replace(objective, other_split=split)
