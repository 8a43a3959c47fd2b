"""Rate regions, with those of the baselines beside them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import Constraints
from noma_cvx.errors import InputError, choose, warn
from noma_cvx.model.axes import axes_of, tied_by_size
from noma_cvx.model.demands import Ray, program_for
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.orders.access import unsplit
from noma_cvx.model.orders.order import Order
from noma_cvx.model.orders.sets import ACCESS, SETS, Orders
from noma_cvx.model.rate_program import Goal
from noma_cvx.model.system import System, budgets_of, layout_of, min_rates_of
from noma_cvx.objectives.table import named
from noma_cvx.proofs.converses import capacity_for
from noma_cvx.proofs.dirty_paper import DirtyPaper
from noma_cvx.search.settings import TIME_LIMIT, Progress, Settings
from noma_cvx.studies.baselines.conventional import plain_noma
from noma_cvx.studies.baselines.schemes import SCHEMES, Contest
from noma_cvx.studies.baselines.time_division import TimeDivision
from noma_cvx.studies.regions import best_splits
from noma_cvx.studies.regions.boundary import Boundary, Point
from noma_cvx.studies.regions.rate_region import spread_profiles
from noma_cvx.studies.regions.tracing import trace

BASELINES = ("capacity", "noma", "oma")
_FINE = 4001  # profiles among which a closed form's largest sum rate is found


def pareto(
    system: System,
    orders: Orders = None,
    *,
    points: int = 50,
    split: str = "free",
    per: str | None = None,
    hull: bool = False,
    overlay: str | Order | Iterable[str | Order] = (),
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float = TIME_LIMIT,
    progress: Progress | None = None,
) -> Boundary:
    """The boundary of the rate region, with the winning order at each point.

    points: how many, for two axes. With more, the finest even lattice of at most that many.
    split: how a user's rate divides among its parts: "free", or by their "sizes".
    per: the axes: "user", "file" or "part". The default is users, or files if there is one user.
    hull: also find the corners of the time-sharing hull.
    overlay: further regions: "capacity", "noma", "oma", "baselines" for all of those that
        apply, a set of orders, a declared order's name, or an `Order`. They take no `constraints`.

    The rest is as in `min_delivery_time`, but a free split is proved to 1e-5 by default. Over a set
    that is too large to list, its points share the time limit.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit)
    names = _overlay_names(system, [overlay] if isinstance(overlay, str | Order) else overlay)
    main = trace(
        system, orders, settings, points=points, split=split, per=per, hull=hull, progress=progress
    )
    plain = unsplit(system)
    if "noma" in names and main.points:
        sent = axes_of(layout_of(plain_noma(plain, cache=True)), main.per)[0]
        if main.per == "part" or sent != tuple(main.rates):
            raise InputError(
                f"overlay: plain NOMA splits the files its own way, so it has no rates per "
                f"{main.per} here. Use per='user', or leave 'noma' out."
            )
    overlays = []
    for name in names if main.points else ():
        if isinstance(name, str) and name in ("capacity", "oma"):
            overlays.append(_closed_form(name, plain, main, points))
            continue
        declared = _contest(system).declaration("noma") if name == "noma" else None
        other = trace(
            *(declared or (system, name)),
            replace(settings, constraints=None),
            points=points,
            split=split,
            per=main.per,
            hull=False,
            progress=progress,
        )
        title = name if isinstance(name, str) else name.name or str(name)
        overlays.append(
            replace(other, name=_contest(system).label("noma") if name == "noma" else title)
        )
    for region in (main, *overlays):
        for note in region.warnings:
            warn(note)
    return replace(main, overlays=tuple(overlays))


def _contest(system: System, orders: Orders = None) -> Contest:
    return Contest(system, orders, named("time"))  # a region asks no more of a scheme than that


def _overlay_names(system: System, overlay: Iterable[str | Order]) -> list[str | Order]:
    layout = layout_of(system)
    names: list[str | Order] = []
    for word in overlay:
        if isinstance(word, Order):
            _contest(system, word).require("best")
            names.append(word)
            continue
        name = choose("overlay", word, ["baselines", *BASELINES, *SETS, *system.orders, *ACCESS])
        if name == "baselines":
            names += [
                b for b in BASELINES if b != "capacity" or capacity_for(layout, budgets_of(system))
            ]
        else:
            _contest(system, name).require(name if name in BASELINES else "best")
            names.append(name)
    return list(dict.fromkeys(names)) if layout.parts else []


def _closed_form(name: str, system: System, main: Boundary, points: int) -> Boundary:
    layout, gains = layout_of(system), fixed_gains(system)
    axes, counts = axes_of(layout, main.per)
    slots, bound = TimeDivision(system, gains[None]), capacity_for(layout, budgets_of(system))
    reach = partial(bound.scale, gains[None]) if bound and name == "capacity" else slots.scale

    def boundary(most: int, *, corners: bool = False) -> Floats:
        if main.split == "sizes":
            tied = tied_by_size(layout, counts)
            towards = spread_profiles(system, gains, tied > 0, most) @ tied
        elif name == "capacity":
            towards = best_splits.at_capacity(
                layout, counts, spread_profiles(system, gains, counts, most)
            )
        else:
            profiles = spread_profiles(system, gains, counts, most)
            towards = best_splits.by_time_division(slots.speeds[0], counts, profiles)
        if corners and main.split == "free":  # one part alone, which a lattice of profiles can miss
            towards = np.vstack([towards, np.eye(len(layout.parts))])
        ray = Ray.above(min_rates_of(system), towards)
        scale = reach(ray)
        return (ray.at(scale) @ counts.T)[scale > 0]

    def point(rates: Floats) -> Point:
        return Point(FrozenMap(zip(axes, rates.tolist(), strict=True)))

    region = Boundary(SCHEMES[name], "infeasible", main.per, main.split)
    smooth = 400
    if name == "capacity" and isinstance(bound, DirtyPaper):  # each point takes a local search
        total = replace(program_for(system, Goal.SUM), prices=counts.sum(axis=0))
        value, _, rates = next(bound.best(gains[None], total))
        fine, smooth = (counts @ rates)[None][: int(value > 0)], 100
        if np.isnan(value) and not bound.rules_out(gains[None], min_rates_of(system))[0]:
            return replace(region, status="failed")
    else:
        fine = boundary(_FINE, corners=True)
    if not len(fine):
        return region
    sums = fine.sum(axis=1)
    best = point(fine[np.argmax(sums >= sums.max() * (1 - 1e-12))])
    # A corner falls between coarse points, and a line across it would cut the region short.
    traced = boundary(max(points, smooth) if len(axes) == 2 else points)
    return replace(region, status="optimal", points=tuple(map(point, traced)), max_sum_rate=best)
