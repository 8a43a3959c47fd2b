"""The least delivery time."""

from dataclasses import dataclass
from typing import Unpack, overload

import numpy as np

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve_named
from noma_cvx.solvers.settings import RayOptions
from noma_cvx.support.frozen import Floats
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import AlongRay, Ray
from noma_cvx.system.rule.rate_program import Goal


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
@verb
def min_delivery_time(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    **options: Unpack[RayOptions],
) -> Result | Results:
    """Find the least time until every user has received its files.

    The powers and the decoding order are optimised together. The system's `min_rates` must be met
    too.

    Parameters
    ----------
    split : str, optional
        How a rate divides among the parts of the files. Only "sizes" is accepted here, because a
        delivery ends when its last part does.

    Returns
    -------
    Result or Results
        The time in seconds as `value`, with its `bounds` and the best `order`, `powers` and
        `rates`. With `channels` it is a `Results`, which has an array in place of each number.

    Examples
    --------
    One user at an SNR of 15 receives log2(16) = 4 bit/s/Hz, so 8 bits take 2 s at 1 Hz.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> result = nc.min_delivery_time(system)
    >>> result.status, round(result.value, 4)
    ('optimal', 2.0)
    """
    return solve_named(system, "time", orders, channels, **options)
