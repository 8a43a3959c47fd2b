"""The most bits for each joule."""

from dataclasses import replace
from typing import Unpack, overload

from noma_cvx.channels.columns import Channels
from noma_cvx.engines.task import Constraints
from noma_cvx.errors import InputError
from noma_cvx.model.demands import FreeRates, part_weights, priced
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.rate_program import Goal
from noma_cvx.model.system import System
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.search.settings import TIME_LIMIT, RateOptions, Settings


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
def max_energy_efficiency(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float = TIME_LIMIT,
    jobs: int | None = None,
    split: str | None = None,
) -> Result | Results:
    """The largest bandwidth · Σ weight · rate over the power drawn, in bit/J, with proven bounds.

    The power drawn is circuit_power + Σ p / amplifier_efficiency, and `min_rates` are floors. The
    `tolerance` is the relative gap to prove, 1e-3 by default. The rest is as in
    `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, jobs=jobs)
    return solve(system, named("efficiency", split), orders, channels, settings)
