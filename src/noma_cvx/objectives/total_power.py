"""The least total power."""

from typing import Unpack, overload

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.model.axes import can_split
from noma_cvx.model.demands import FREE_SPLIT, AlongRay, Ray, file_pools, program_for
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.rate_program import Goal
from noma_cvx.model.system import System, layout_of, min_rates_of, require_min_rates
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.search.settings import TIME_LIMIT, RayOptions, Settings


def demand(system: System, free: bool) -> AlongRay:
    """The minimum rates themselves."""
    rates = min_rates_of(system)
    require_min_rates(system, "the objective 'power' needs rates to meet")
    ray, pools = Ray.fixed(rates), file_pools(system, system.min_rates)
    if not (free and can_split(layout_of(system), pools)):
        return AlongRay(Goal.POWER, ray)
    program = program_for(system, Goal.POWER, pools=pools)
    return AlongRay(Goal.POWER, ray, FREE_SPLIT, program=program)


@overload
def min_power(
    system: System, orders: Orders = ..., *, channels: None = ..., **options: Unpack[RayOptions]
) -> Result: ...
@overload
def min_power(
    system: System, orders: Orders = ..., *, channels: Channels, **options: Unpack[RayOptions]
) -> Results: ...
def min_power(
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
    """The least total power, in watts, that meets the system's `min_rates`.

    It takes the arguments of `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("power", split), orders, channels, settings)
