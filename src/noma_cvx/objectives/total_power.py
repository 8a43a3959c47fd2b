"""The least total power."""

from typing import Unpack, overload

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve_named
from noma_cvx.solvers.settings import RayOptions
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of, require_min_rates
from noma_cvx.system.orders.axes import can_split
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import FREE_SPLIT, AlongRay, Ray, file_pools, program_for
from noma_cvx.system.rule.rate_program import Goal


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
@verb
def min_power(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    **options: Unpack[RayOptions],
) -> Result | Results:
    """Find the least total transmit power that meets the system's `min_rates`.

    If that would exceed the power budget, the result has the status "infeasible".

    Returns
    -------
    Result or Results
        The total power in watts as `value`, with its `bounds` and the best `order`, `powers` and
        `rates`. With `channels` it is a `Results`, which has an array in place of each number.

    Examples
    --------
    A rate of 2 bit/s/Hz needs an SINR of 3. That takes 3 W for the near user, and 3 · (3 + 2) = 15
    W for the far user, who hears those 3 W as interference.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> rates = {"A": 2, "B": 2}
    >>> system = nc.System(power=30, files={"A": 8, "B": 8}, users=users, min_rates=rates)
    >>> result = nc.min_power(system)
    >>> round(result.value, 4), round(result.powers["A"], 4), round(result.powers["B"], 4)
    (18.0, 3.0, 15.0)
    """
    return solve_named(system, "power", orders, channels, **options)
