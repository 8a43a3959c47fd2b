"""The least total power."""

from typing import Unpack, overload

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import TIME_LIMIT, RayOptions, Settings
from noma_cvx.solvers.task import Constraints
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
def min_power(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float | str = TIME_LIMIT,
    method: str = "secant",
    jobs: int | None = None,
    split: str | None = None,
) -> Result | Results:
    """Find the least total transmit power that meets the system's `min_rates`.

    If that would exceed the power budget, the result has the status "infeasible".

    Parameters
    ----------
    system : System
        The transmitters, files and users, from `System` or `load`.
    orders : str, Order or list, optional
        The decoding orders: an `Order`, a declared order's name, a list, or a set ("declared",
        "all", "joint", "paper", "regions", "sdma", "sc-sic" or "rsma"). The default is the system's
        own orders, or else "all", with conventional NOMA wherever that could do better.
    channels : optional
        Many channels to solve at once, in any form that `batch` takes.
    constraints : callable, optional
        A function from the powers in watts, by codeword, to a list of convex CVXPY constraints,
        such as ``lambda p: [p["A"] <= 0.1]``.
    engine : str, default "auto"
        The engine to use: "cvxpy", "compiled" (Numba, which is slower to start and then much
        faster), or "auto" to choose by the amount of work.
    solver : str, optional
        The solver that CVXPY calls: "clarabel" (the default), "ecos", "scs" or "highs".
    tolerance : float, optional
        The relative gap between the bounds that counts as optimal. The default is 1e-3 for a sum
        rate or an efficiency, 1e-5 for other free splits, and otherwise 1e-7 or less.
    time_limit : float or str, default 60
        The seconds that one problem may take, or a time such as "2 min". After that, the best
        answer so far is kept.
    method : str, default "secant"
        How the bisection picks its next value: "secant" interpolates, and "plain" halves the
        interval, as the paper's Algorithm 1 does.
    jobs : int, optional
        The most processor cores to use. The default is all of them.
    split : str, optional
        How a rate divides among the parts of the files: in proportion to their "sizes", or "free"
        to take the best shares. The default is "sizes".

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
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("power", split), orders, channels, settings)
