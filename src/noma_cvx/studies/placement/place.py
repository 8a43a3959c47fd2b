"""The verb `place`, and its search. Only rechecked caches and multipliers move the bounds."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Unpack

from noma_cvx.errors import InputError, SolverError, choose, warn
from noma_cvx.solvers.settings import Options, Progress, Settings
from noma_cvx.studies.pairing.blocks import BLOCK_ORDERS
from noma_cvx.studies.placement.caches import Caches, as_stretches, most_popular, rounded, uniform
from noma_cvx.studies.placement.interior import Iterate, ScaledProgram, interior_points
from noma_cvx.studies.placement.lower_bound import box_for, dual_bound, each_alone
from noma_cvx.studies.placement.mean_time import at_capacity, under_orders
from noma_cvx.studies.placement.result import Placement
from noma_cvx.studies.placement.setting import Setting, setting_of
from noma_cvx.support.cores import one_thread
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System

_RESIDUALS = ("sic_residual", "cic_residual")
_TOLERANCE = 1e-7


class Search:
    """The best `caches` so far, their mean time at 1 Hz as the `value`, and a `bound` below it."""

    caches: Caches

    def __init__(self, setting: Setting, tolerance: float) -> None:
        self._setting, self._tolerance = setting, tolerance
        self.value, self.timed_out = math.inf, False
        self.solver: str | None = None  # unless simple placements and bounds are all there is
        self._offer(popular := most_popular(setting))  # which is within a factor of two
        self._offer(uniform(setting))
        self._box = box_for(setting, self.value)
        self.bound = max(dual_bound(setting, self._box, y) for y in each_alone(setting, popular))

    @property
    def is_optimal(self) -> bool:
        """Whether the bounds meet the tolerance."""
        return self.value - self.bound <= self._tolerance * self.value

    def run(self, time_limit: float) -> None:
        """Follow the interior-point method until the bounds meet, it ends, or the time is up."""
        if self.is_optimal:
            return
        end, last = time.monotonic() + time_limit, None
        program = ScaledProgram(self._setting, self._box, self.value)
        with one_thread():
            for last in interior_points(program, self._tolerance / 20 * len(self._setting.files)):
                if last.converged:  # a recheck costs as much as several steps
                    self._recheck(last)
                self.timed_out = time.monotonic() >= end
                if self.is_optimal or self.timed_out:
                    break
        if last and not last.converged:
            self._recheck(last)

    def _recheck(self, found: Iterate) -> None:
        before = self.value, self.bound
        self.bound = max(self.bound, dual_bound(self._setting, self._box, found.multipliers))
        for shares in rounded(self._setting, found.shares):
            if not self.is_optimal:
                self._offer(shares)
        if (self.value, self.bound) != before:
            self.solver = "interior-point"

    def _offer(self, shares: Floats) -> None:
        caches = as_stretches(self._setting, shares, apart=True)
        if (value := at_capacity(self._setting, caches)) < self.value:
            self.caches, self.value = caches, value


@verb
def place(
    system: System,
    orders: str | None = None,
    *,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Placement:
    """Find the caches of two users that give the least mean delivery time.

    Each user has a `cache_size`, and asks for a file independently, by its own `popularity` or the
    `library`'s. The mean is over those requests, each served at capacity.

    Parameters
    ----------
    orders : str, optional
        The set of decoding orders: "all", "joint", "paper", "regions", "sdma" or "sc-sic". If one
        is given, the mean time of the same caches is found under it too.
    engine : str, default "auto"
        The engine for the work under `orders`: "cvxpy", "compiled" (Numba, which is slower to start
        and then much faster), or "auto" to choose by the amount of work.
    solver : str, optional
        The solver that CVXPY calls for that work: "clarabel" (the default), "ecos", "scs" or
        "highs".
    tolerance : float, optional
        The relative gap between the bounds that counts as optimal. The default is 1e-7.
    time_limit : float or str, default 60
        The seconds that the placement may take, and each pair of requests under `orders`. After
        that, the best answer so far is kept.
    jobs : int, optional
        The most processor cores to use for the work under `orders`. The default is all of them.
    progress : callable, optional
        A function that is called as ``progress(done, total)`` during the work under `orders`.

    Returns
    -------
    Placement
        The mean time in seconds as `value`, its `bounds`, the `caches` as stretches by user and
        file, and the times of three simple placements in `baselines`. `under_orders` is the mean
        time under `orders`, and `plot()` draws the caches.

    Examples
    --------
    Each user can hold half of the only file, and then lacks 4 bits. At log2(16) = 4 bit/s/Hz they
    take 1 s, where the whole file would take 2 s.

    >>> import noma_cvx as nc
    >>> user = {"cache_size": "50%", "alpha": 1}
    >>> library = {"files": 1, "size": 8, "zipf": 0}
    >>> best = nc.place(nc.System(power=15, library=library, users={"i": user, "j": user}))
    >>> round(best.value, 4), round(best.baselines["none"], 4)
    (1.0, 2.0)
    """
    settings = Settings(**options)
    setting, orders = setting_of(system), _set_named(orders)
    if not orders and (keys := [key for key in _RESIDUALS if getattr(system, key)]):
        raise InputError(
            f"{' and '.join(keys)}: a placement is found at capacity, which has no residual. "
            "Remove it, or name a set of `orders`, whose mean time counts it."
        )
    search = Search(setting, settings.tolerance or _TOLERANCE)
    search.run(settings.time_limit)
    if not search.bound <= search.value * (1 + 1e-11) < math.inf:
        raise SolverError(
            f"The bounds on the mean time disagree ({search.bound:.9g} and {search.value:.9g} at "
            "1 Hz), so there is no answer. Please report this problem."
        )
    shares = {"most_popular": most_popular(setting), "uniform": uniform(setting)}
    baselines = {
        name: at_capacity(setting, as_stretches(setting, each, apart=False)) / system.bandwidth
        for name, each in (shares | {"none": 0 * shares["uniform"]}).items()
    }
    notes, mean = [] if search.is_optimal else [_why_stopped(search, settings)], None
    if orders:
        mean, said = under_orders(setting, search.caches, orders, settings, progress)
        notes += [f"orders: {note}" for note in said]
        if math.isinf(mean):
            notes.append("orders: some pair of requests has no answer, so neither has their mean.")
    for note in notes:
        warn(note)
    value = search.value / system.bandwidth
    return Placement(
        status="optimal" if search.is_optimal else "feasible",
        value=value,
        bounds=(min(search.bound / system.bandwidth, value), value),
        caches=search.caches,
        baselines=FrozenMap(baselines),
        orders=orders,
        under_orders=None if mean == math.inf else mean,
        problem=system,
        solver=search.solver,
        message=" ".join(_remarks(system, orders)),
        warnings=tuple(notes),
    )


def _set_named(orders: object) -> str | None:
    if orders is None:
        return None
    if not isinstance(orders, str) or orders.strip().casefold() in ("rsma", "declared"):
        raise InputError(
            f"orders: each pair of requests has its own parts, so `place` takes one of: "
            f"{', '.join(BLOCK_ORDERS)}. For any other, take a pair out of the result and solve it."
        )
    return choose("orders", orders, BLOCK_ORDERS)


def _why_stopped(search: Search, settings: Settings) -> str:
    why = (
        f"at its time limit of {settings.time_limit:g} s. Raise time_limit"
        if search.timed_out
        else "as its steps narrowed the bounds no further. Loosen the tolerance"
    )
    return (
        f"The search stopped with a relative gap of {1 - search.bound / search.value:.2g}, "
        f"{why}. The caches and the bounds still hold."
    )


def _remarks(system: System, orders: str | None) -> Iterator[str]:
    for name, user in system.users.items():
        given = user.popularity or [1]
        total = math.fsum(given.values() if isinstance(given, Mapping) else given)
        if abs(total - 1) > 1e-6:
            yield f"The popularity of user {name} adds up to {total:.6g}, and is scaled to 1."
    if (
        system.channel.shadowing
        or system.channel.ranked
        or system.channel.fading not in ("rayleigh", "none")
    ):
        yield "The mean is over the requests, and not over fading or shadowing."
    if any(getattr(system, key) for key in _RESIDUALS):
        yield "Only the time under the orders counts the residual. The others are at capacity."
    if orders in ("paper", "regions"):
        yield "The paper has no orders for a file that both users want, so those pairs take 'all'."
