"""The largest rate that every user gets."""

from dataclasses import dataclass
from typing import Unpack, overload

import numpy as np

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.model.axes import axes_of, tied_by_size, usual_per
from noma_cvx.model.demands import AlongRay, Goal, Ray
from noma_cvx.model.frozen import Floats
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, layout_of, min_rates_of
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.search.settings import TIME_LIMIT, RayOptions, Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class _LeastRate(AlongRay):
    counts: Floats  # users by parts

    def value(self, raw: Floats) -> Floats:
        # The scale itself, unless minimum rates lift every user above it.
        return (self.rates(raw) @ self.counts.T).min(axis=-1)


def demand(system: System) -> AlongRay:
    """Equal rates, each shared among the user's parts by size, and never below a minimum."""
    layout, note = layout_of(system), ""
    counts = axes_of(layout, usual_per(layout)).counts
    if any(len(user.wants) > 1 for user in system.users.values()):
        note = (
            "There is one receiver, so the value is the least rate of a file."
            if usual_per(layout) == "file"
            else "A user's files share its rate in proportion to their sizes."
        )
    counts = counts[counts.any(axis=1)] if layout.parts else np.zeros((0, 0))
    ray = Ray.above(min_rates_of(system), tied_by_size(layout, counts).sum(axis=0))
    return _LeastRate(Goal.SCALE, ray, note, counts=counts)


@overload
def max_min_rate(
    system: System, orders: Orders = ..., *, channels: None = ..., **options: Unpack[RayOptions]
) -> Result: ...
@overload
def max_min_rate(
    system: System, orders: Orders = ..., *, channels: Channels, **options: Unpack[RayOptions]
) -> Results: ...
def max_min_rate(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float = TIME_LIMIT,
    method: str = "secant",
    jobs: int | None = None,
) -> Result | Results:
    """The largest rate, in bit/s/Hz, that every user gets: max-min fairness.

    A user's parts share its rate by their sizes, and `min_rates` are floors. A user with nothing
    to receive does not count. With one receiver, as in an uplink, each file counts as a user.

    It takes the arguments of `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("max-min"), orders, channels, settings)
