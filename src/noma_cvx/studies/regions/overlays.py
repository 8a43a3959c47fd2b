"""Rate regions, with those of the baselines beside them."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.converses import capacity_for, cheapest
from noma_cvx.errors import InputError, choose, warn
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import Progress, Settings
from noma_cvx.studies.baselines.schemes import SCHEMES, Schemes
from noma_cvx.studies.baselines.time_division import TimeDivision, require_any_length
from noma_cvx.studies.regions.boundary import Boundary, Point
from noma_cvx.studies.regions.rate_region import spread_profiles
from noma_cvx.studies.regions.tracing import trace
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.support.keywords import TIME_LIMIT, verb
from noma_cvx.system.declaration.consistency import has_sizes
from noma_cvx.system.declaration.names import find, listed
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    carriers_of,
    layout_of,
    on_beams,
    require_system,
)
from noma_cvx.system.orders.access import unsplit
from noma_cvx.system.orders.axes import axes_of, can_split, tied_by_size
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import ACCESS, SETS, Orders
from noma_cvx.system.rule.demands import Ray, program_for
from noma_cvx.system.rule.rate_program import Goal

BASELINES = ("capacity", "noma", "oma")
_ZOOMS, _STEPS = 7, 64  # each zoom narrows the profile of the largest sum by half the steps


@verb
def pareto(
    system: System,
    orders: Orders = None,
    *,
    points: int = 50,
    split: str | None = "free",
    per: str | None = None,
    hull: bool = False,
    overlay: str | Order | Iterable[str | Order] | None = (),
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float | str = TIME_LIMIT,
    local: bool = False,
    progress: Progress | None = None,
    beams: Any = None,
) -> Boundary:
    """Trace the boundary of the rate region, with the best order at each point.

    Each point is one problem with the rates in fixed proportions. With a free split and a set of
    orders that is too large to list, the points share the time limit. The `constraints` do not
    apply to the overlays.

    Parameters
    ----------
    points : int, default 50
        The number of points for two axes. With more axes, it is the most that an even grid may
        have.
    split : str, default "free"
        How a rate divides among the parts of the files: in proportion to their "sizes", or "free"
        to take the best shares.
    per : str, optional
        Whose rates the axes show: "user", "file" or "part". The default is "user", or "file" if
        there is only one user.
    hull : bool, default False
        Whether to find the corners of the convex hull too, which time sharing achieves.
    overlay : str, Order or list, optional
        Further regions to trace: "capacity", "noma", "oma", "baselines" for all of those that
        apply, "multiplexed", a set of orders, a declared order's name, or an `Order`. One string
        may list several, as in "noma, oma".

    Returns
    -------
    Boundary
        The `points` with their rates, orders and powers, the point of the `max_sum_rate`, and the
        `hull` and `overlays` if they were asked for. `plot()` draws it.

    Examples
    --------
    Alone, the near user gets log2(1 + 18) = 4.25 bit/s/Hz, and the far one log2(1 + 9) = 3.32.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
    >>> region = nc.pareto(system, points=3, engine="cvxpy")
    >>> [round(float(region.rates[user].max()), 2) for user in ("near", "far")]
    [4.25, 3.32]
    """
    require_system(system)
    system = on_beams(system, beams)
    settings = Settings(constraints, engine, solver, tolerance, time_limit, local=local)
    asked = [overlay] if isinstance(overlay, Order) else listed(overlay, system.orders)
    names = _overlay_names(system, asked)
    split = "free" if split is None else split
    boundary_of = partial(trace, points=points, split=split, progress=progress)
    main = boundary_of(system, orders, settings, per=per, hull=hull)
    overlays = []
    for name in names if main.points else ():
        scheme = str(name) if _is_scheme(system, name) else ""
        if scheme and main.per == "part" and system.splits:
            raise InputError(
                f"overlay: the {scheme} scheme does not use the pieces in [splits], so it has no "
                "rates per part here. Use per='user', or leave it out."
            )
        if scheme in ("capacity", "oma") and not carriers_of(system):
            overlays.append(_closed_form_region(scheme, unsplit(system), main, points))
            continue
        declared = _schemes(system).declaration(scheme) if scheme else None
        unconstrained = replace(settings, constraints=None)
        other = boundary_of(*(declared or (system, name)), unconstrained, per=main.per, hull=False)
        title = name if isinstance(name, str) else name.name or str(name)
        overlays.append(replace(other, name=_schemes(system).label(scheme) if scheme else title))
    for region in (main, *overlays):
        for note in region.warnings:
            warn(note)
    return replace(main, overlays=tuple(overlays))


def _schemes(system: System, orders: Orders = None) -> Schemes:
    # A region asks no more of a scheme than these do.
    return Schemes(system, orders, named("time" if has_sizes(system.files) else "max-min"))


def _is_scheme(system: System, name: str | Order) -> bool:
    """A scheme gives way to a declared order of its name."""
    return name in (*BASELINES, "multiplexed") and not find(str(name), system.orders)


def _overlay_names(system: System, overlay: Iterable[str | Order]) -> list[str | Order]:
    layout = layout_of(system)
    names: list[str | Order] = []
    for word in overlay:
        if isinstance(word, Order):
            _schemes(system, word).require("best")
            names.append(word)
            continue
        known = [*system.orders, "baselines", *BASELINES, *SETS, *ACCESS, "multiplexed"]
        name = choose("overlay", word, dict.fromkeys(known))
        if name == "baselines" and name not in system.orders:
            names += [
                b
                for b in BASELINES
                if b != "capacity"
                or (not system.surface and capacity_for(layout, budgets_of(system)))
            ]
        else:
            _schemes(system, name).require(name if _is_scheme(system, name) else "best")
            names.append(name)
    return list(dict.fromkeys(names)) if layout.parts else []


def _closed_form_region(name: str, system: System, main: Boundary, points: int) -> Boundary:
    """The convex region of "capacity" or "oma", on the axes and under the split of `main`."""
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
        require_any_length(system, "OMA with a free split")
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
