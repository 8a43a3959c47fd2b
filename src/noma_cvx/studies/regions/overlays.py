"""Rate regions, with those of the baselines beside them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import Constraints, Ray
from noma_cvx.errors import InputError, choose, warn
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.orders.order import Order
from noma_cvx.model.orders.sets import SETS, Orders
from noma_cvx.model.system import System, layout_of, min_rates_of
from noma_cvx.proofs.converses import is_two_user_capacity
from noma_cvx.search.settings import TIME_LIMIT, Progress, Settings
from noma_cvx.studies.baselines.conventional import plain_noma
from noma_cvx.studies.baselines.schemes import (
    SCHEMES,
    capacity_scale,
    require_applicable,
    speeds_alone,
    time_division,
)
from noma_cvx.studies.regions import best_splits
from noma_cvx.studies.regions.boundary import Boundary, Point
from noma_cvx.studies.regions.splits import direction, split_by_size
from noma_cvx.studies.regions.tracing import axes_of, spread_profiles, trace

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

    The rest is as in `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit)
    names = _overlay_names(system, [overlay] if isinstance(overlay, str | Order) else overlay)
    main = trace(
        system, orders, settings, points=points, split=split, per=per, hull=hull, progress=progress
    )
    if "noma" in names and main.points:
        sent = axes_of(layout_of(plain_noma(system, cache=True)), main.per)[0]
        if main.per == "part" or sent != tuple(main.rates):
            raise InputError(
                f"overlay: plain NOMA splits the files its own way, so it has no rates per "
                f"{main.per} here. Use per='user', or leave 'noma' out."
            )
    overlays = []
    for name in names if main.points else ():
        if isinstance(name, str) and name in ("capacity", "oma"):
            overlays.append(_closed_form(name, system, main, points))
            continue
        other = trace(
            plain_noma(system, cache=True) if name == "noma" else system,
            None if name == "noma" else name,
            replace(settings, constraints=None),
            points=points,
            split=split,
            per=main.per,
            hull=False,
            progress=progress,
        )
        title = name if isinstance(name, str) else name.name or str(name)
        overlays.append(replace(other, name=SCHEMES["noma"] if name == "noma" else title))
    for region in (main, *overlays):
        for note in region.warnings:
            warn(note)
    return replace(main, overlays=tuple(overlays))


def _overlay_names(system: System, overlay: Iterable[str | Order]) -> list[str | Order]:
    layout = layout_of(system)
    names: list[str | Order] = []
    for word in overlay:
        if isinstance(word, Order):
            require_applicable("best", system, word)
            names.append(word)
            continue
        name = choose("overlay", word, ["baselines", *BASELINES, *SETS, *system.orders])
        if name == "baselines":
            names += [b for b in BASELINES if b != "capacity" or is_two_user_capacity(layout)]
        else:
            require_applicable(name if name in BASELINES else "best", system, name)
            names.append(name)
    return list(dict.fromkeys(names)) if layout.parts else []


def _closed_form(name: str, system: System, main: Boundary, points: int) -> Boundary:
    layout, gains = layout_of(system), fixed_gains(system)
    axes, counts = axes_of(layout, main.per)
    floor = min_rates_of(system)

    def boundary(most: int, *, corners: bool = False) -> Floats:
        profiles = spread_profiles(system, gains, counts, most)
        if main.split == "sizes":
            towards = direction(profiles, split_by_size(layout, counts))
        elif name == "capacity":
            towards = best_splits.at_capacity(layout, counts, profiles)
        else:
            speeds = speeds_alone(system, gains[None])[0]
            towards = best_splits.by_time_division(speeds, counts, profiles)
        if corners and main.split == "free":  # one part alone, which a lattice of profiles can miss
            towards = np.vstack([towards, np.eye(len(layout.parts))])
        ray = Ray.above(floor, towards)
        if name == "capacity":
            scale = capacity_scale(system, gains[None], ray)
        else:
            scale = time_division(system, gains[None], ray)[0]
        return (ray.at(scale) @ counts.T)[scale > 0]

    def point(rates: Floats) -> Point:
        return Point(FrozenMap(zip(axes, rates.tolist(), strict=True)))

    region = Boundary(SCHEMES[name], "infeasible", main.per, main.split)
    fine = boundary(_FINE, corners=True)
    if not len(fine):
        return region
    best = point(fine[np.argmax(fine.sum(axis=1))])
    # A corner falls between coarse points, and a line across it would cut the region short.
    traced = boundary(max(points, 400) if len(axes) == 2 else points)
    return replace(region, status="optimal", points=tuple(map(point, traced)), max_sum_rate=best)
