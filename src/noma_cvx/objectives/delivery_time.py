"""The least delivery time."""

from dataclasses import dataclass
from typing import Unpack, overload

import numpy as np

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.model.demands import AlongRay, Ray
from noma_cvx.model.frozen import Floats
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.rate_program import Goal
from noma_cvx.model.system import System, layout_of, min_rates_of
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.search.settings import TIME_LIMIT, RayOptions, Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class _Delivery(AlongRay):
    work: Floats  # seconds at a scale of one

    def value(self, raw: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self.work / raw

    def raw(self, value: Floats) -> Floats:
        return self.value(value)


def delivery(sizes: Floats, min_rates: Floats, bandwidth: float) -> AlongRay:
    """Rates in proportion to the sizes, so that all parts end together.

    A minimum rate is a floor under a part's rate. Added on top, it would slow a delivery that
    meets it anyway.
    """
    total = sizes.sum(axis=-1)
    ray = Ray.above(min_rates, sizes / np.asarray(total)[..., None])
    return _Delivery(Goal.SCALE, ray, work=total / bandwidth)


def demand(system: System, free: bool) -> AlongRay:
    """The delivery of the system's own parts."""
    return delivery(layout_of(system).sizes, min_rates_of(system), system.bandwidth)


@overload
def min_delivery_time(
    system: System, orders: Orders = ..., *, channels: None = ..., **options: Unpack[RayOptions]
) -> Result: ...
@overload
def min_delivery_time(
    system: System, orders: Orders = ..., *, channels: Channels, **options: Unpack[RayOptions]
) -> Results: ...
def min_delivery_time(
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
    """The least time, in seconds, until every user has its files.

    orders: "declared", "all", "joint", "paper", "regions", "sdma", "sc-sic", "rsma", a declared
        order's name, an `Order` or a list of them. The default is "declared" if the system has
        orders, else "all".
    channels: columns such as {"i_alpha": array, "j_snr_db": array}, or an array of alphas with
        a column for each user. It gives `Results` in place of a `Result`.
    constraints: a function from the powers in watts, by codeword, to convex CVXPY constraints.
    engine: "cvxpy", "compiled", or "auto" for CVXPY on a single small problem.
    solver: "clarabel" (the default), "ecos", "scs" or "highs", wherever CVXPY is used.
    tolerance: the relative width of the bounds. The default is 1e-7, or less when compiled.
    time_limit: the seconds that one problem may take.
    method: "secant", or "plain" for the paper's Algorithm 1.
    jobs: the threads for many channels. The default is every core.
    split: how a file's rate divides among its cached parts: by their "sizes", or "free". A
        delivery always goes by the sizes.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("time", split), orders, channels, settings)
