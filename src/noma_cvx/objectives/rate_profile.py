"""The largest rates in given proportions."""

from typing import Unpack, overload

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.model.axes import can_split
from noma_cvx.model.demands import FREE_SPLIT, AlongRay, Ray, file_pools, part_weights, program_for
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.rate_program import Goal
from noma_cvx.model.system import System, layout_of, min_rates_of
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.search.settings import TIME_LIMIT, RayOptions, Settings


def demand(system: System, free: bool) -> AlongRay:
    """The minimum rates, plus the scale times weights that sum to one."""
    weights, least = part_weights(system, shared=True), min_rates_of(system)
    ray = Ray(least, least, weights / (weights.sum() or 1.0))
    pools = file_pools(system, system.weights or system.files)
    if not (free and can_split(layout_of(system), pools)):
        return AlongRay(Goal.SCALE, ray)
    program = program_for(system, Goal.SCALE).rising(pools, pools @ ray.direction, pools @ least)
    return AlongRay(Goal.SCALE, ray, FREE_SPLIT, program=program)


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
    split: str | None = None,
) -> Result | Results:
    """The largest s, in bit/s/Hz, for rates min_rates + s · weights, the weights summing to one.

    It takes the arguments of `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("profile", split), orders, channels, settings)
