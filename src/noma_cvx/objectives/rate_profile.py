"""The largest rates in given proportions."""

from typing import Unpack, overload

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import TIME_LIMIT, RayOptions, Settings
from noma_cvx.solvers.task import Constraints
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of
from noma_cvx.system.orders.axes import can_split
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import (
    FREE_SPLIT,
    AlongRay,
    Ray,
    file_pools,
    part_weights,
    program_for,
)
from noma_cvx.system.rule.rate_program import Goal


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
    time_limit: float | str = TIME_LIMIT,
    method: str = "secant",
    jobs: int | None = None,
    split: str | None = None,
) -> Result | Results:
    """Find the largest rates in the proportions of the system's `weights`.

    The rates are ``min_rates + s * weights``, with the weights scaled to sum to one, and the scale
    s is maximised. Without minimum rates, s is the sum rate.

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
        The scale s in bit/s/Hz as `value`, with its `bounds` and the best `order`, `powers` and
        `rates`. With `channels` it is a `Results`, which has an array in place of each number.

    Examples
    --------
    Rates of 2 and 1 bit/s/Hz need SINRs of 3 and 1, which take 3 + 1 · (3 + 2) = 8 W.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=8, files={"A": 8, "B": 8}, users=users, weights={"A": 2, "B": 1})
    >>> result = nc.max_rate_profile(system)
    >>> round(result.value, 4), round(result.rates["A"], 4), round(result.rates["B"], 4)
    (3.0, 2.0, 1.0)
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("profile", split), orders, channels, settings)
