"""The largest rates in given proportions."""

from typing import Unpack, overload

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.model.demands import AlongRay, Goal, Ray, part_weights
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, min_rates_of
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.search.settings import TIME_LIMIT, RayOptions, Settings


def demand(system: System) -> AlongRay:
    """The minimum rates, plus the scale times weights that sum to one."""
    weights, least = part_weights(system, shared=True), min_rates_of(system)
    return AlongRay(Goal.SCALE, Ray(least, least, weights / (weights.sum() or 1.0)))


@overload
def max_rate_profile(
    system: System, orders: Orders = ..., *, channels: None = ..., **options: Unpack[RayOptions]
) -> Result: ...
@overload
def max_rate_profile(
    system: System, orders: Orders = ..., *, channels: Channels, **options: Unpack[RayOptions]
) -> Results: ...
def max_rate_profile(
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
    """The largest s, in bit/s/Hz, for rates min_rates + s · weights, the weights summing to one.

    It takes the arguments of `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("profile"), orders, channels, settings)
