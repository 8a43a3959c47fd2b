"""Tracing a rate region's boundary, one rate profile at a time (the paper's problem P0)."""

from dataclasses import replace

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import INFEASIBLE, OPTIMAL, STATUSES, Answer, Goal, Ray
from noma_cvx.errors import choose, whole_number
from noma_cvx.model import limits
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.layout import Layout
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, budgets_of, layout_of
from noma_cvx.objectives.reporting import failure_message
from noma_cvx.proofs.converses import largest_rates
from noma_cvx.search.conflicts import diagnose
from noma_cvx.search.free_rates.polish import polish
from noma_cvx.search.planning import Plan
from noma_cvx.search.settings import Progress, Settings
from noma_cvx.studies.regions.boundary import Boundary, Point
from noma_cvx.studies.regions.geometry import hull_corners, profiles
from noma_cvx.studies.regions.splits import SplitSearch, direction, split_by_size

SPLITS, PERS = ("free", "sizes"), ("user", "file", "part")
_FREE_SPLIT = (
    "Each point is achieved. Its split among parts comes from a lattice and a local search, "
    "which do not prove that no split is better."
)

Reached = tuple[Answer, Floats]  # an answer, and its parts' rates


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
    plan = Plan.make(system, orders, settings, many=True)
    # An uplink has one user, and its region lies between the files.
    per = choose("per", per or ("user" if len(system.users) > 1 else "file"), PERS)
    boundary = Boundary(plan.orders.title, "optimal", per, choose("split", split, SPLITS))
    if not plan.layout.parts:
        origin = Point(FrozenMap(dict.fromkeys(axes_of(plan.layout, per)[0], 0.0)))
        return replace(boundary, points=(origin,), max_sum_rate=origin, message="Nothing is sent.")
    region = _Region(plan, per, free=boundary.split == "free")
    start = region.search.one(Goal.ANY, region.gains, Ray.fixed(plan.floor))
    if start.status == INFEASIBLE:
        return replace(boundary, status="infeasible", message=diagnose(plan, region.gains)[0])
    spread = spread_profiles(system, region.gains, region.counts, points)
    solved = []
    for done, profile in enumerate(spread if start.order is not None else (), start=1):
        reached = region.along(profile)
        solved += [reached] if reached[0].order is not None else []
        if progress:
            progress(done, len(spread))
    if not solved:
        return replace(boundary, status="failed", message=failure_message(plan))
    notes = plan.fallbacks()
    if short := len(spread) - sum(answer.status == OPTIMAL for answer, _ in solved):
        notes.append(
            f"{short} of {len(spread)} points stopped short of the tolerance, and "
            f"{len(spread) - len(solved)} of those failed and are left out."
        )
    evenly = np.ones(len(region.counts))
    best = region.uphill(max(solved, key=lambda r: evenly @ region.counts @ r[1]), evenly)
    return replace(
        boundary,
        status="feasible" if short else "optimal",
        points=tuple(map(region.point, solved)),
        max_sum_rate=region.point(best),
        hull=tuple(region.point(corner).rates for corner in region.hull(solved)) if hull else (),
        exact=not (region.free or short),
        message=_FREE_SPLIT if region.free else "",
        warnings=tuple(notes),
    )


class _Region:
    """Finds points of one region's boundary."""

    def __init__(self, plan: Plan, per: str, *, free: bool) -> None:
        self._plan, self.gains = plan, fixed_gains(plan.system)
        self._names, self.counts = axes_of(plan.layout, per)
        self._by_size = split_by_size(plan.layout, self.counts)
        self.free = bool(free and self.counts.sum(axis=1).max() > 1)
        self._splits = SplitSearch(plan, self.gains, self.counts) if self.free else None
        # A named solver gives the points, even where the compiled engine finds the splits.
        named = plan.settings.solver and plan.settings.engine == "auto" and plan.orders.listed
        self.search = (replace(plan, compiled=False) if named else plan).search()

    def along(self, profile: Floats) -> Reached:
        """The point at which the axes' rates stand in these proportions."""
        if self._splits:
            return self._reach(self._splits.best_direction(profile))
        return self._reach(direction(profile, self._by_size))

    def uphill(self, start: Reached, weights: Floats) -> Reached:
        """A nearby point with a larger weighted sum, if there is one."""
        if not start[1].any():
            return start
        prices = weights @ self.counts
        basis = None if self.free else self._by_size[self.counts.any(axis=1)]
        better = self._reach(
            polish(self._plan, self.gains, *start, lambda r: r @ prices[:, None], basis)
        )
        return better if prices @ better[1] > prices @ start[1] else start

    def hull(self, solved: list[Reached]) -> list[Reached]:
        """The corners of the time-sharing hull."""
        rates = np.array([self.counts @ each[1] for each in solved])
        at = hull_corners(rates)
        corners = [solved[k] for k in at]
        # In the plane, a bridge over a dent rests on two true corners, which fall between points.
        for k in range(len(at) - 1 if len(self.counts) == 2 else 0):
            for _ in range(3 if at[k + 1] - at[k] > 1 else 0):
                normal = np.abs(self.counts @ (corners[k][1] - corners[k + 1][1]))[::-1]
                corners[k : k + 2] = (self.uphill(end, normal) for end in corners[k : k + 2])
        return [corners[k] for k in hull_corners(np.array([self.counts @ c[1] for c in corners]))]

    def point(self, reached: Reached) -> Point:
        """A point, by name."""
        (answer, rates), layout = reached, self._plan.layout
        assert answer.powers is not None
        return Point(
            FrozenMap(zip(self._names, (self.counts @ rates).tolist(), strict=True)),
            answer.order,
            FrozenMap(zip(layout.codeword_names, answer.powers.tolist(), strict=True)),
            FrozenMap(zip(layout.part_names, rates.tolist(), strict=True)),
            STATUSES[answer.status],
        )

    def _reach(self, towards: Floats) -> Reached:
        ray = Ray.above(self._plan.floor, towards / towards.sum())
        answer = self.search.one(Goal.SCALE, self.gains, ray)
        return answer, ray.at(answer.value)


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
