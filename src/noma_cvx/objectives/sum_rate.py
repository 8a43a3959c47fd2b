"""The largest weighted sum rate, or any other increasing utility of the users' rates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack, overload

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.model.demands import FreeRates, part_weights, priced
from noma_cvx.model.orders.sets import Orders, as_declared
from noma_cvx.model.rate_program import Goal
from noma_cvx.model.system import System, layout_of
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import UTILITY, named
from noma_cvx.search.free_rates.utility import utility_of
from noma_cvx.search.settings import TIME_LIMIT, RateOptions, Settings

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
    time_limit: float = TIME_LIMIT,
    jobs: int | None = None,
    split: str | None = None,
) -> Result | Results:
    """The largest sum of the parts' rates times the system's `weights`, with proven bounds.

    A `utility` takes the place of that sum. It maps the users' rates, by name, to a number, and
    must not fall as a rate rises: `lambda r: np.log(r["i"]) + np.log(r["j"])`. The `tolerance`
    is the relative gap to prove, 1e-3 by default, and the `split` is "free" by default. The rest
    is as in `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, jobs=jobs)
    objective = named("sum-rate", split)
    if utility is None:
        return solve(system, objective, orders, channels, settings)
    system, orders = as_declared(system, orders)
    free = priced(system, Goal.SUM, layout_of(system).sizes, free=not objective.other_split)
    own = replace(free, utility=partial(utility_of, utility, tuple(system.users)))
    return solve(system, UTILITY, orders, channels, settings, own)
