"""The verbs for time, power and profile, which share one signature."""

from collections.abc import Callable
from typing import Protocol, cast, overload

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System
from noma_cvx.objectives import table as objectives
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import Objective, solve
from noma_cvx.search.settings import TIME_LIMIT, Settings

_ARGUMENTS = """

    orders: "declared", "all", "joint", "paper", "regions", a declared order's name, an `Order`
        or a list of them. The default is "declared" if the system has orders, else "all".
    channels: columns such as {"i_alpha": array, "j_snr_db": array}, or an array of alphas with
        a column for each user. It gives `Results` in place of a `Result`.
    constraints: a function from the powers in watts, by codeword, to convex CVXPY constraints.
    engine: "cvxpy", "compiled", or "auto" for CVXPY on a single small problem.
    solver: "clarabel" (the default), "ecos", "scs" or "highs", wherever CVXPY is used.
    tolerance: the relative width of the bounds. The default is 1e-7, or less when compiled.
    time_limit: the seconds that one branch and bound may take.
    method: "secant", or "plain" for the paper's Algorithm 1.
    jobs: the threads for many channels. The default is every core.
    """


class Verb(Protocol):
    """One `Result`, or `Results` if there are `channels`."""

    @overload
    def __call__(
        self,
        system: System,
        orders: Orders = ...,
        *,
        channels: None = ...,
        constraints: Constraints | None = ...,
        engine: str = ...,
        solver: str | None = ...,
        tolerance: float | None = ...,
        time_limit: float = ...,
        method: str = ...,
        jobs: int | None = ...,
    ) -> Result: ...

    @overload
    def __call__(
        self,
        system: System,
        orders: Orders = ...,
        *,
        channels: Channels,
        constraints: Constraints | None = ...,
        engine: str = ...,
        solver: str | None = ...,
        tolerance: float | None = ...,
        time_limit: float = ...,
        method: str = ...,
        jobs: int | None = ...,
    ) -> Results: ...


def _verb(name: str, objective: Callable[[System], Objective], summary: str) -> Verb:
    def verb(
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
        settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
        return solve(system, objective(system), orders, channels, settings)

    verb.__name__ = verb.__qualname__ = name
    verb.__doc__ = summary + _ARGUMENTS
    return cast(Verb, verb)


min_delivery_time = _verb(
    "min_delivery_time",
    objectives.delivery_time,
    "The least time, in seconds, until every user has its files.",
)
min_power = _verb(
    "min_power",
    objectives.total_power,
    "The least total power, in watts, that meets the system's `min_rates`.",
)
max_rate_profile = _verb(
    "max_rate_profile",
    objectives.rate_profile,
    "The largest s, in bit/s/Hz, for rates min_rates + s · weights, the weights summing to one.",
)
