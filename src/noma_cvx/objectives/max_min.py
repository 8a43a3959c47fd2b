"""The largest rate that every user gets."""

from dataclasses import dataclass
from typing import Unpack, overload

import numpy as np

from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.solving import solve_named
from noma_cvx.solvers.settings import RayOptions
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.support.keywords import verb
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
@verb
def max_min_rate(
    system: System,
    orders: Orders = None,
    *,
    channels: Channels | None = None,
    **options: Unpack[RayOptions],
) -> Result | Results:
    """Find the largest rate that every user can get at once, which is max-min fairness.

    The system's `min_rates` must be met too. A user with nothing to receive does not count. With
    one receiver, as in an uplink, each file counts as a user.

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
    return solve_named(system, "max-min", orders, channels, **options)
