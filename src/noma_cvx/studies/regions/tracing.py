"""Tracing a rate region's boundary, one rate profile at a time (the paper's problem P0)."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from noma_cvx.errors import choose, whole_number
from noma_cvx.objectives.reporting import failure_message, why_infeasible
from noma_cvx.objectives.table import SPLITS
from noma_cvx.solvers.conflicts import diagnose
from noma_cvx.solvers.planning import MANY, Plan
from noma_cvx.solvers.settings import Progress, Settings
from noma_cvx.solvers.task import INFEASIBLE, OPTIMAL, STATUSES, Answer
from noma_cvx.studies.regions.boundary import Boundary, Point
from noma_cvx.studies.regions.hulls import SMOOTH, proven_hull
from noma_cvx.studies.regions.rate_region import RateRegion
from noma_cvx.support import limits
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration.system import System, carriers_of
from noma_cvx.system.orders.axes import PERS, axes_of, usual_per
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import AlongRay, Ray
from noma_cvx.system.rule.rate_program import Goal

_TIED = "Some axes show one file, so their rates rise together."
_FOR_THE_SUM = 1 / 6  # of the time limit, where the orders are not listed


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
    plan = Plan.make(system, orders, settings, MANY)
    per = choose("per", per or usual_per(plan.layout), PERS)
    boundary = Boundary(plan.orders.title, "optimal", per, choose("split", split, SPLITS))
    if not plan.layout.parts:
        origin = Point(FrozenMap(dict.fromkeys(axes_of(plan.layout, per)[0], 0.0)))
        return replace(boundary, points=(origin,), max_sum_rate=origin, message="Nothing is sent.")
    region = RateRegion(plan, per, free=boundary.split == "free")
    region.warm_up()
    start = region.search.one(Goal.ANY, region.gains, Ray.fixed(region.least))
    if start.status == INFEASIBLE:
        message = (
            why_infeasible(plan, AlongRay(Goal.POWER, Ray.fixed(region.least)), region.gains)[0]
            if carriers_of(system) or system.surface
            else diagnose(plan, region.gains, least=region.least)[0]
        )
        return replace(boundary, status="infeasible", message=message)
    spread, solved, limit = region.profiles(points), [], settings.time_limit
    # Free rates over a set that is too large to list rarely close, so their points share the time.
    searched = plan.orders.listed is None
    has_free_points = region.free or region.search.chooses_rates
    shared = searched and has_free_points
    for done, profile in enumerate(spread if start.order is not None else (), start=1):
        with plan.clock.within(limit / len(spread) if shared else math.inf):
            reached = region.along(profile)
        solved += [reached] if reached.order is not None else []
        if progress:
            progress(done, len(spread))
    if not solved:
        return replace(boundary, status="failed", message=failure_message(plan))
    limit *= _FOR_THE_SUM if searched else 1
    best = region.largest_sum(None, max(solved, key=lambda each: each.value), limit)
    with plan.clock.within(limit):
        corners, gap = proven_hull(region, [*solved, best]) if hull else ([], None)
        is_cut_short = gap and gap > SMOOTH and not plan.clock.left
    notes = plan.fallbacks()
    if is_cut_short and not settings.local:
        notes.append(f"Time ran out, and the hull is proven only to a relative {gap:.1e}.")
    short = len(spread) - sum(answer.status == OPTIMAL for answer in solved)
    if short and not (settings.local and has_free_points and len(solved) == len(spread)):
        notes.append(
            f"{short} of {len(spread)} points stopped short of the tolerance, and "
            f"{len(spread) - len(solved)} of those failed and are left out."
        )
    if best.status != OPTIMAL and not settings.local:
        notes.append(
            f"The largest sum rate lies between {best.value:.9g} and {best.bound:.9g}. "
            "Allow more time or a looser tolerance."
        )
    return replace(
        boundary,
        status="feasible" if short else "optimal",
        points=tuple(_point(region, each) for each in _distinct(region, solved)),
        max_sum_rate=_point(region, best),
        hull=tuple(_point(region, corner).rates for corner in corners),
        hull_gap=gap,
        exact=not short,
        message=_TIED * (region.tied and not region.free),
        warnings=tuple(notes),
        local=settings.local and bool(short or best.status != OPTIMAL),
    )


def _distinct(region: RateRegion, solved: list[Answer]) -> list[Answer]:
    """Without repeats. A shared part serves several axes, so many profiles end at one point."""
    if not region.tied:
        return solved
    rates = np.array([each.rates for each in solved]) @ region.counts.T
    same = np.isclose(rates[1:], rates[:-1], rtol=1e-6, atol=0).all(axis=1)
    return list(compress(solved, [True, *~same]))


def _point(region: RateRegion, answer: Answer) -> Point:
    layout, rates, powers = region.plan.layout, answer.rates, answer.powers
    assert rates is not None and powers is not None
    return Point(
        FrozenMap(zip(region.names, (region.counts @ rates).tolist(), strict=True)),
        answer.order or None,
        FrozenMap(zip(layout.codeword_names, powers.tolist(), strict=True)),
        FrozenMap(zip(layout.part_names, rates.tolist(), strict=True)),
        STATUSES[answer.status],
        (answer.value, answer.bound),
    )
