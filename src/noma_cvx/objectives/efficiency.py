"""The most bits for each joule."""

from dataclasses import replace
from typing import Unpack, overload

from noma_cvx.errors import InputError
from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve_named
from noma_cvx.solvers.settings import RateOptions
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import FreeRates, part_weights, priced
from noma_cvx.system.rule.rate_program import Goal


def demand(system: System, free: bool) -> FreeRates:
    """A ratio. Both its sides are multiplied by the amplifier's efficiency, so a watt costs one."""
    prices = part_weights(system, shared=False) * system.bandwidth * system.amplifier_efficiency
    rates = priced(system, Goal.RATIO, prices, free=free)
    if len(prices) and not (system.circuit_power or rates.min_rates.any()):
        raise InputError(
            "circuit_power: with none, and no minimum rate, the efficiency only rises as the power "
            "falls. Its supremum lies at zero power, or at the least that a constraint allows. "
            'Add circuit_power = "100 mW", or a [min_rates] table.'
        )
    circuit = system.circuit_power * system.amplifier_efficiency
    return replace(rates, program=replace(rates.program, circuit=circuit))


@overload
def max_energy_efficiency(
    system: System, orders: Orders = ..., *, channels: None = ..., **options: Unpack[RateOptions]
) -> Result: ...
@overload
def max_energy_efficiency(
    system: System, orders: Orders = ..., *, channels: Channels, **options: Unpack[RateOptions]
) -> Results: ...
@verb
def max_energy_efficiency(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    **options: Unpack[RateOptions],
) -> Result | Results:
    """Find the largest energy efficiency, which is the most bits for each joule.

    It is the bandwidth times the weighted sum rate, divided by
    ``circuit_power + transmit power / amplifier_efficiency``. The system must have a
    `circuit_power` or `min_rates`, because otherwise the best power would be zero.

    Returns
    -------
    Result or Results
        The efficiency in bit/J as `value`, with its `bounds` and the best `order`, `powers` and
        `rates`. With `channels` it is a `Results`, which has an array in place of each number.

    Examples
    --------
    The ratio log2(1 + p) / (1 + p) peaks at 1 + p = e, where it is log2(e) / e = 0.531.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> result = nc.max_energy_efficiency(system.replace(circuit_power="1 W"), engine="cvxpy")
    >>> round(result.value, 3)
    0.531
    """
    return solve_named(system, "efficiency", orders, channels, **options)
