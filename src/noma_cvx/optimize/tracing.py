"""Tracing a rate region's boundary, one rate profile at a time (the paper's problem P0)."""

from dataclasses import replace

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import INFEASIBLE, STATUSES, Answer, Goal, Ray
from noma_cvx.errors import choose, whole_number
from noma_cvx.model import limits
from noma_cvx.model.capacity import largest_rates
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.layout import Layout
from noma_cvx.model.order_sets import Orders
from noma_cvx.model.system import System, budgets_of, layout_of
from noma_cvx.optimize.boundary import Boundary, Point
from noma_cvx.optimize.conflicts import diagnose
from noma_cvx.optimize.geometry import hull_corners, profiles
from noma_cvx.optimize.planning import Plan
from noma_cvx.optimize.polish import polish
from noma_cvx.optimize.reporting import failure_message
from noma_cvx.optimize.settings import Progress, Settings
from noma_cvx.optimize.splits import SplitSearch, direction, split_by_size

SPLITS, PERS = ("free", "sizes"), ("user", "file", "part")
_FREE_SPLIT = (
    "Each point is achieved. Its split among parts comes from a lattice and a local search, "
    "which do not prove that no split is better."
)


def trace(
    system: System,
    orders: Orders,
    settings: Settings,
    *,
    points: int,
    split: str,
    per: str | None,
    hull: bool,
    progress: Progress | None,
) -> Boundary:
    """The boundary of a set of orders. Its warnings have not been issued."""
    points = whole_number("points", points, 2, limits.POINTS)
    split = choose("split", split, SPLITS)
    scouting = Plan.make(system, orders, settings, many=True)
    # A named solver gives the points themselves, even where the compiled engine finds the splits.
    plan = Plan.make(system, orders, settings, many=False) if settings.solver else scouting
    plan = replace(plan, log=scouting.log)
    layout, gains = plan.layout, fixed_gains(system)
    # An uplink has one user, and its region lies between the files.
    per = choose("per", per or ("user" if len(layout.users) > 1 else "file"), PERS)
    names, counts = axes_of(layout, per)
    name = plan.orders.name
    if name == "declared" and plan.orders.listed and len(plan.orders.listed) == 1:
        name = plan.orders.listed[0].order.name or name
    boundary = Boundary(name, "optimal", per, split)
    if not layout.parts:
        origin = Point(FrozenMap(dict.fromkeys(names, 0.0)))
        return replace(boundary, points=(origin,), max_sum_rate=origin, message="Nothing is sent.")
    search = plan.search()
    start = search.one(Goal.ANY, gains, Ray.fixed(plan.floor))
    if start.order is None:
        reason = diagnose(plan, gains)[0] if start.status == INFEASIBLE else failure_message(plan)
        return replace(boundary, status=STATUSES[start.status], message=reason)
    fixed, live = split_by_size(layout, counts), counts.any(axis=1)
    free = split == "free" and counts.sum(axis=1).max() > 1
    splitter = SplitSearch(scouting, gains, counts) if free else None

    def reach(towards: Floats) -> tuple[Answer, Floats]:
        ray = Ray.above(plan.floor, towards / towards.sum())
        answer = search.one(Goal.SCALE, gains, ray)
        return answer, ray.at(answer.value)

    spread = spread_profiles(system, gains, counts, points)
    found = []
    for done, profile in enumerate(spread, start=1):
        found.append(
            reach(splitter.best_direction(profile) if splitter else direction(profile, fixed))
        )
        if progress:
            progress(done, len(spread))
    solved = [(answer, rates) for answer, rates in found if answer.order is not None]
    notes = plan.fallbacks()
    if not solved:
        return replace(boundary, status="failed", message=failure_message(plan))

    def total(rates: Floats) -> Floats:
        return (rates @ counts.T).sum(axis=-1, keepdims=True)

    best = max(solved, key=lambda pair: total(pair[1])[0])
    if best[1].any():
        uphill = reach(polish(plan, gains, *best, total, None if free else fixed[live]))
        best = uphill if total(uphill[1])[0] > total(best[1])[0] else best

    def point(answer: Answer, rates: Floats) -> Point:
        assert answer.powers is not None
        return Point(
            FrozenMap(zip(names, (counts @ rates).tolist(), strict=True)),
            answer.order,
            FrozenMap(zip(layout.codeword_names, answer.powers.tolist(), strict=True)),
            FrozenMap(zip(layout.part_names, rates.tolist(), strict=True)),
            STATUSES[answer.status],
        )

    traced = tuple(point(*pair) for pair in solved)
    short = len(found) - sum(each.status == "optimal" for each in traced)
    if short:
        notes.append(
            f"{short} of {len(found)} points stopped short of the tolerance, and "
            f"{len(found) - len(solved)} of those failed and are left out."
        )
    corners = hull_corners(np.array([counts @ rates for _, rates in solved])) if hull else []
    return replace(
        boundary,
        status="feasible" if short else "optimal",
        points=traced,
        max_sum_rate=point(*best),
        hull=tuple(traced[k].rates for k in corners),
        exact=not (free or short),
        message=_FREE_SPLIT if free else "",
        warnings=tuple(notes),
    )


def spread_profiles(system: System, gains: Floats, counts: Floats, most: int) -> Floats:
    """Profiles over the axes, even relative to each one's reach so that a weak user shows."""
    reach = (counts * largest_rates(layout_of(system), gains, budgets_of(system))).max(axis=1)
    return profiles(int(np.count_nonzero(reach)), most) @ np.diag(reach)[reach > 0]


def axes_of(layout: Layout, per: str) -> tuple[tuple[str, ...], Floats]:
    """The axes' names, and axes by parts: 1 where the part's rate counts."""
    if per == "user":
        return layout.users, layout.wanted
    owners = [part.name if per == "part" else part.file for part in layout.parts]
    names = tuple(dict.fromkeys(owners))
    return names, np.array([[owner == name for owner in owners] for name in names], float)
