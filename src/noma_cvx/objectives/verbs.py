"""`solve` under the name of each built-in objective."""

from collections.abc import Callable
from typing import Protocol, Unpack, cast, overload

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.utility import Utility, UtilityFunction
from noma_cvx.solvers.settings import RateOptions, RayOptions
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System
from noma_cvx.system.orders.sets import Orders


class _OneOrMany(Protocol):
    """Tells a type checker that `channels` decides the kind of result."""

    @overload
    def __call__(
        self,
        system: System,
        orders: Orders = ...,
        *,
        channels: None = ...,
        **options: Unpack[RayOptions],
    ) -> Result: ...
    @overload
    def __call__(
        self,
        system: System,
        orders: Orders = ...,
        *,
        channels: Channels,
        **options: Unpack[RayOptions],
    ) -> Results: ...


def _solves(objective: str) -> Callable[[Callable[[], None]], _OneOrMany]:
    """Make `solve` for one objective, with the name and docstring of the decorated function."""

    def make(stub: Callable[[], None]) -> _OneOrMany:
        def solving(
            system: System,
            orders: Orders = None,
            *,
            channels: Channels | None = None,
            **options: Unpack[RayOptions],
        ) -> Result | Results:
            return solve(system, orders, objective=objective, channels=channels, **options)

        solving.__name__ = solving.__qualname__ = stub.__name__
        solving.__doc__ = stub.__doc__
        return cast(_OneOrMany, verb(solving))

    return make


@_solves("time")
def min_delivery_time() -> None:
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
        The time in seconds as `value`, and the rest as from `solve`.

    Examples
    --------
    One user at an SNR of 15 receives log2(16) = 4 bit/s/Hz, so 8 bits take 2 s at 1 Hz.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> result = nc.min_delivery_time(system)
    >>> result.status, round(result.value, 4)
    ('optimal', 2.0)
    """


@_solves("power")
def min_power() -> None:
    """Find the least total transmit power that meets the system's `min_rates`.

    If that would exceed the power budget, the result has the status "infeasible".

    Returns
    -------
    Result or Results
        The total power in watts as `value`, and the rest as from `solve`.

    Examples
    --------
    A rate of 2 bit/s/Hz needs an SINR of 3. That takes 3 W for the near user, and 3 · (3 + 2) = 15
    W for the far user, who hears those 3 W as interference.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> rates = {"A": 2, "B": 2}
    >>> system = nc.System(power=30, files={"A": 8, "B": 8}, users=users, min_rates=rates)
    >>> result = nc.min_power(system)
    >>> round(result.value, 4), round(result.powers["A"], 4), round(result.powers["B"], 4)
    (18.0, 3.0, 15.0)
    """


@_solves("profile")
def max_rate_profile() -> None:
    """Find the largest rates in the proportions of the system's `weights`.

    The rates are ``min_rates + s * weights``, with the weights scaled to sum to one, and the scale
    s is maximised. Without minimum rates, s is the sum rate.

    Returns
    -------
    Result or Results
        The scale s in bit/s/Hz as `value`, and the rest as from `solve`.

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


@_solves("max-min")
def max_min_rate() -> None:
    """Find the largest rate that every user can get at once, which is max-min fairness.

    The system's `min_rates` must be met too. A user with nothing to receive does not count. With
    one receiver, as in an uplink, each file counts as a user.

    Returns
    -------
    Result or Results
        The lowest user's rate in bit/s/Hz as `value`, and the rest as from `solve`.

    Examples
    --------
    With 3 W and 15 W, both users have an SINR of 3 / 1 = 15 / (3 + 2), and so 2 bit/s/Hz.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
    >>> result = nc.max_min_rate(system)
    >>> round(result.value, 4), result.order["near"]
    (2.0, 'B -> A')
    """


@_solves("efficiency")
def max_energy_efficiency() -> None:
    """Find the largest energy efficiency, which is the most bits for each joule.

    It is the bandwidth times the weighted sum rate, divided by
    ``circuit_power + transmit power / amplifier_efficiency``. The system must have a
    `circuit_power` or `min_rates`, because otherwise the best power would be zero.

    Returns
    -------
    Result or Results
        The efficiency in bit/J as `value`, and the rest as from `solve`.

    Examples
    --------
    The ratio log2(1 + p) / (1 + p) peaks at 1 + p = e, where it is log2(e) / e = 0.531.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> result = nc.max_energy_efficiency(system.replace(circuit_power="1 W"), engine="cvxpy")
    >>> round(result.value, 3)
    0.531
    """


@_solves("proportional-fair")
def max_proportional_fair() -> None:
    """Find the largest weighted geometric mean of the users' rates, which is proportional fairness.

    A user has the weight of its files in the system's `weights`, or one if there are none. The
    `min_rates` must be met too. With one receiver, as in an uplink, each file counts as a user.

    Parameters
    ----------
    split : str, optional
        How a rate divides among the parts of the files: "free" (the default) or "sizes".
    tolerance : float, optional
        The relative gap between the bounds that counts as optimal. The default is 1e-5.

    Returns
    -------
    Result or Results
        The mean in bit/s/Hz as `value`, and the rest as from `solve`.

    Examples
    --------
    Two users on like channels share log2(1 + 15) = 4 bit/s/Hz evenly.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, users={"i": {"alpha": 1}, "j": {"alpha": 1}})
    >>> round(nc.max_proportional_fair(system).value, 4)
    2.0
    """


@overload
def max_sum_rate(
    system: System,
    orders: Orders = ...,
    *,
    channels: None = ...,
    utility: UtilityFunction | None = ...,
    **options: Unpack[RateOptions],
) -> Result: ...
@overload
def max_sum_rate(
    system: System,
    orders: Orders = ...,
    *,
    channels: Channels,
    utility: UtilityFunction | None = ...,
    **options: Unpack[RateOptions],
) -> Results: ...
@verb
def max_sum_rate(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    utility: UtilityFunction | None = None,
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
        The weighted sum rate in bit/s/Hz, or the utility, as `value`, and the rest as from `solve`.

    Examples
    --------
    With equal weights the near user gets all the power, and log2(1 + 15) = 4 bit/s/Hz.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=15, files={"A": 8, "B": 8}, users=users)
    >>> round(nc.max_sum_rate(system, engine="cvxpy").value, 2)
    4.0
    """
    objective = "sum-rate" if utility is None else Utility(utility)
    return solve(system, orders, objective=objective, channels=channels, **options)
