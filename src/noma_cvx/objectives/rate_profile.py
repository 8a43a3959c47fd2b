"""The largest rates in given proportions."""

from typing import Unpack, overload

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve_named
from noma_cvx.solvers.settings import RayOptions
from noma_cvx.support.keywords import verb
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
@verb
def max_rate_profile(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    **options: Unpack[RayOptions],
) -> Result | Results:
    """Find the largest rates in the proportions of the system's `weights`.

    The rates are ``min_rates + s * weights``, with the weights scaled to sum to one, and the scale
    s is maximised. Without minimum rates, s is the sum rate.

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
    return solve_named(system, "profile", orders, channels, **options)
