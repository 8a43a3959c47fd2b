"""The most bits for each joule."""

from dataclasses import replace
from typing import Unpack, overload

from noma_cvx.errors import InputError
from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import TIME_LIMIT, RateOptions, Settings
from noma_cvx.solvers.task import Constraints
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
def max_energy_efficiency(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float | str = TIME_LIMIT,
    jobs: int | None = None,
    split: str | None = None,
) -> Result | Results:
    """Find the largest energy efficiency, which is the most bits for each joule.

    It is the bandwidth times the weighted sum rate, divided by
    ``circuit_power + transmit power / amplifier_efficiency``. The system must have a
    `circuit_power` or `min_rates`, because otherwise the best power would be zero.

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
    jobs : int, optional
        The most processor cores to use. The default is all of them.
    split : str, optional
        How a rate divides among the parts of the files: in proportion to their "sizes", or "free"
        to take the best shares. The default is "sizes".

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
    settings = Settings(constraints, engine, solver, tolerance, time_limit, jobs=jobs)
    return solve(system, named("efficiency", split), orders, channels, settings)
