"""The largest weighted sum rate, or any other increasing utility of the users' rates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack, overload

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve, solve_named
from noma_cvx.objectives.table import UTILITY, named
from noma_cvx.solvers.free_rates.utility import utility_of
from noma_cvx.solvers.settings import RateOptions, Settings
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import Demand, FreeRates, part_weights, priced
from noma_cvx.system.rule.rate_program import Goal

Utility = Callable[[Mapping[str, Any]], Any]


def demand(system: System, free: bool) -> FreeRates:
    """Free rates, with each weight as a price."""
    return priced(system, Goal.SUM, part_weights(system, shared=False), free=free)


@overload
def max_sum_rate(
    system: System,
    orders: Orders = ...,
    *,
    channels: None = ...,
    utility: Utility | None = ...,
    **options: Unpack[RateOptions],
) -> Result: ...
@overload
def max_sum_rate(
    system: System,
    orders: Orders = ...,
    *,
    channels: Channels,
    utility: Utility | None = ...,
    **options: Unpack[RateOptions],
) -> Results: ...
@verb
def max_sum_rate(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    utility: Utility | None = None,
    **options: Unpack[RateOptions],
) -> Result | Results:
    """Find the largest weighted sum rate, or the largest value of your own utility.

    The weights are the system's `weights`, or one for each file if it has none, and its `min_rates`
    must be met. The problem is not convex, so branch and bound finds the global optimum and proves
    its bounds.

    Parameters
    ----------
    utility : callable, optional
        A function of the users' rates, by name, to maximise in place of the sum. It must not fall
        as a rate rises. An example is ``lambda r: np.log(r["near"]) + np.log(r["far"])``.

    Returns
    -------
    Result or Results
        The weighted sum rate in bit/s/Hz, or the utility, as `value`, with its `bounds` and the
        best `order`, `powers` and `rates`. With `channels` it is a `Results`, which has an array in
        place of each number.

    Examples
    --------
    With equal weights the near user gets all the power, and log2(1 + 15) = 4 bit/s/Hz.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=15, files={"A": 8, "B": 8}, users=users)
    >>> round(nc.max_sum_rate(system, engine="cvxpy").value, 2)
    4.0
    """
    if utility is None:
        return solve_named(system, "sum-rate", orders, channels, **options)
    settings: dict[str, Any] = dict(options)
    objective = named("sum-rate", settings.pop("split", None))

    def own(declared: System) -> Demand:
        free = priced(declared, Goal.SUM, layout_of(declared).sizes, free=not objective.other_split)
        return replace(free, utility=partial(utility_of, utility, tuple(declared.users)))

    return solve(system, UTILITY, orders, channels, Settings(**settings), own)
