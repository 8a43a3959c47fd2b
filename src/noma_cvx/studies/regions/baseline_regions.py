"""The regions of capacity and of OMA, which are convex and need no search over orders."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.converses import capacity_for, cheapest
from noma_cvx.studies.baselines.schemes import SCHEMES
from noma_cvx.studies.baselines.time_division import TimeDivision
from noma_cvx.studies.regions.boundary import Boundary, Point
from noma_cvx.studies.regions.rate_region import spread_profiles
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.system.declaration.system import System, budgets_of, layout_of
from noma_cvx.system.orders.axes import axes_of, can_split, tied_by_size
from noma_cvx.system.rule.demands import Ray, program_for
from noma_cvx.system.rule.rate_program import Goal

_ZOOMS, _STEPS = 7, 64  # each zoom narrows the profile of the largest sum by half the steps


def closed_form_region(name: str, system: System, main: Boundary, points: int) -> Boundary:
    """The region of "capacity" or "oma", on the axes and under the split of `main`."""
    layout, gains = layout_of(system), fixed_gains(system)
    axes, counts = axes_of(layout, main.per)
    groups = tied_by_size(layout, free=main.split == "free")
    program = program_for(system, Goal.SCALE, tied=groups)
    least, slots = program.least_rates, TimeDivision(system, gains[None])
    bound = capacity_for(layout, budgets_of(system)) if name == "capacity" else None
    reach = partial(bound.scale, gains[None]) if bound else slots.scale

    def along(directions: Floats) -> Floats:
        ray = Ray.above(least, directions)
        return ray.at(reach(ray))

    def point(rates: Floats) -> Point:
        on_axes = FrozenMap(zip(axes, (counts @ rates).tolist(), strict=True))
        parts = FrozenMap(zip(layout.part_names, rates.tolist(), strict=True))
        return Point(on_axes, part_rates=parts)

    region = Boundary(SCHEMES[name], "infeasible", main.per, main.split)
    if (bound.rules_out(gains[None], least) if bound else ~slots.meets(least))[0]:
        return region
    smooth = 400
    if bound and not bound.is_closed_form:  # each point takes a local search
        total = replace(program, goal=Goal.SUM, prices=np.ones(len(least)))
        best, smooth = bound.best(gains[None], total)[0][0], 100
        if np.isnan(best).any():
            return replace(region, status="failed")
    else:
        best = _largest_sum(along, groups)
    # A corner falls between coarse points, and a line across it would cut the region short.
    most = max(points, smooth) if len(axes) == 2 else points
    if not can_split(layout, counts, groups):
        traced = along(spread_profiles(system, gains, groups > 0, most) @ groups)
    elif bound:
        profiles = spread_profiles(system, gains, counts, most)
        traced = along(cheapest(layout, counts, groups, profiles))
    else:
        used = counts.any(axis=1)
        profiles = spread_profiles(system, gains, counts, most)[:, used]
        traced = slots.best_rates(program.rising(counts[used], np.ones(used.sum())), profiles)
    on_it = tuple(map(point, traced[np.isfinite(traced).all(axis=1)]))
    return replace(region, status="optimal", points=on_it, max_sum_rate=point(best))


def _largest_sum(along: Callable[[Floats], Floats], groups: Floats) -> Floats:
    """It raises at most two groups above their minimum rates, and has one peak between them."""
    pairs = np.array([*itertools.combinations(groups, 2)] or [(groups[0], groups[0])])
    centre, width = np.full((len(pairs), 1), 0.5), 0.5
    for _ in range(_ZOOMS):
        shares = np.clip(centre + width * np.linspace(-1, 1, _STEPS + 1), 0, 1)
        directions = np.stack([1 - shares, shares], axis=-1) @ pairs
        rates = along(directions.reshape(shares.size, -1))
        sums = np.nan_to_num(rates.sum(axis=1)).reshape(shares.shape)
        centre = np.take_along_axis(shares, sums.argmax(axis=1, keepdims=True), axis=1)
        width *= 2 / _STEPS
    return rates[np.argmax(sums >= sums.max() * (1 - 1e-12))]
