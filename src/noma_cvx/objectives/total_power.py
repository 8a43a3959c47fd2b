"""The least total power."""

from typing import Unpack, overload

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.model.demands import AlongRay, Goal, Ray
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, min_rates_of, require_min_rates
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.search.settings import TIME_LIMIT, RayOptions, Settings


def demand(system: System) -> AlongRay:
    """The minimum rates themselves."""
    rates = min_rates_of(system)
    require_min_rates(system, "the objective 'power' needs rates to meet")
    return AlongRay(Goal.POWER, Ray.fixed(rates))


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
) -> Result | Results:
    """The least total power, in watts, that meets the system's `min_rates`.

    It takes the arguments of `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("power"), orders, channels, settings)
