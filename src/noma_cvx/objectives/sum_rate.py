"""The largest weighted sum rate, or any other increasing utility of the users' rates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack, overload

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import UTILITY, named
from noma_cvx.solvers.free_rates.utility import utility_of
from noma_cvx.solvers.settings import TIME_LIMIT, RateOptions, Settings
from noma_cvx.solvers.task import Constraints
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
def max_sum_rate(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    utility: Utility | None = None,
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float | str = TIME_LIMIT,
    jobs: int | None = None,
    split: str | None = None,
) -> Result | Results:
    """Find the largest weighted sum rate, or the largest value of your own utility.

    The weights are the system's `weights`, or one for each file if it has none, and its `min_rates`
    must be met. The problem is not convex, so branch and bound finds the global optimum and proves
    its bounds.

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
    utility : callable, optional
        A function of the users' rates, by name, to maximise in place of the sum. It must not fall
        as a rate rises. An example is ``lambda r: np.log(r["near"]) + np.log(r["far"])``.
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
    jobs : int, optional
        The most processor cores to use. The default is all of them.
    split : str, optional
        How a rate divides among the parts of the files: in proportion to their "sizes", or "free"
        to take the best shares. The default is "free".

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
    settings = Settings(constraints, engine, solver, tolerance, time_limit, jobs=jobs)
    objective = named("sum-rate", split)
    if utility is None:
        return solve(system, objective, orders, channels, settings)

    def own(declared: System) -> Demand:
        free = priced(declared, Goal.SUM, layout_of(declared).sizes, free=not objective.other_split)
        return replace(free, utility=partial(utility_of, utility, tuple(declared.users)))

    return solve(system, UTILITY, orders, channels, settings, own)
