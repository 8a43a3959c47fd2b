"""The largest rate that every user gets."""

from dataclasses import dataclass
from typing import Unpack, overload

import numpy as np

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import TIME_LIMIT, RayOptions, Settings
from noma_cvx.solvers.task import Constraints
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of
from noma_cvx.system.orders.axes import axes_of, can_split, tied_by_size, usual_per
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import FREE_SPLIT, AlongRay, Ray, program_for
from noma_cvx.system.rule.rate_program import Goal

_ONE_RECEIVER = "There is one receiver, so the value is the least rate of a file."


@dataclass(frozen=True, eq=False, kw_only=True)
class _Filling(Ray):
    """Minimum rates count towards a user's total, so they relieve its other parts."""

    is_straight = False
    groups: Floats  # groups by parts: the shares that sizes tie together

    def at(self, scale: float | Floats) -> Floats:
        scale, shares = np.asarray(scale)[..., None], self.direction
        levels, lifts = np.zeros((*scale.shape[:-1], len(shares))), self.floor / shares
        for own in self.groups > 0:
            # At each level, the parts whose minimum lies below it rise, and the others stay.
            rising = (lifts[own] <= lifts[own, None]).astype(float)
            roots = (scale - (1 - rising) @ self.floor[own]) / (rising @ shares[own])
            level = np.where(scale > self.floor[own].sum(), roots.min(axis=-1, keepdims=True), 0)
            levels[..., own] = level
        return np.maximum(self.floor, levels * shares)

    def __getitem__(self, problems: int | Ints) -> Ray:
        return self


def demand(system: System, free: bool) -> AlongRay:
    """Equal rates, never below a minimum. A user's rate is the sum over the parts that it lacks."""
    layout, least = layout_of(system), min_rates_of(system)
    counts = axes_of(layout, usual_per(layout)).counts
    counts = counts[counts.any(axis=1)]
    groups = tied_by_size(layout, free=free)
    shares = groups.sum(axis=0)
    message = _ONE_RECEIVER * (usual_per(layout) == "file" and len(counts) > 1)
    if can_split(layout, counts, groups):
        program = program_for(system, Goal.SCALE, tied=groups).rising(counts, np.ones(len(counts)))
        ray = Ray.above(program.start(program.even), shares / (counts @ shares).max())
        return AlongRay(Goal.SCALE, ray, f"{message} {FREE_SPLIT * free}".strip(), program)
    # Rounded, so that minimum rates in proportion to the sizes have one level.
    levels = zip(groups.T, least / shares, strict=True)
    if len({(group.argmax(), f"{level:.13g}") for group, level in levels}) > len(groups):
        return AlongRay(Goal.SCALE, _Filling(least, 0 * least, shares, groups=groups), message)
    return AlongRay(Goal.SCALE, Ray.above(least, shares), message)


@overload
def max_min_rate(
    system: System, orders: Orders = ..., *, channels: None = ..., **options: Unpack[RayOptions]
) -> Result: ...
@overload
def max_min_rate(
    system: System, orders: Orders = ..., *, channels: Channels, **options: Unpack[RayOptions]
) -> Results: ...
def max_min_rate(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float | str = TIME_LIMIT,
    method: str = "secant",
    jobs: int | None = None,
    split: str | None = None,
) -> Result | Results:
    """Find the largest rate that every user can get at once, which is max-min fairness.

    The system's `min_rates` must be met too. A user with nothing to receive does not count. With
    one receiver, as in an uplink, each file counts as a user.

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
    method : str, default "secant"
        How the bisection picks its next value: "secant" interpolates, and "plain" halves the
        interval, as the paper's Algorithm 1 does.
    jobs : int, optional
        The most processor cores to use. The default is all of them.
    split : str, optional
        How a rate divides among the parts of the files: in proportion to their "sizes", or "free"
        to take the best shares. The default is "sizes".

    Returns
    -------
    Result or Results
        The lowest user's rate in bit/s/Hz as `value`, with its `bounds` and the best `order`,
        `powers` and `rates`. With `channels` it is a `Results`, which has an array in place of each
        number.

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
    settings = Settings(constraints, engine, solver, tolerance, time_limit, method, jobs)
    return solve(system, named("max-min", split), orders, channels, settings)
