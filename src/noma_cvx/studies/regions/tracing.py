"""Tracing a rate region's boundary, one rate profile at a time (the paper's problem P0)."""

from dataclasses import replace
from itertools import compress

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import INFEASIBLE, OPTIMAL, STATUSES, Answer
from noma_cvx.errors import choose, whole_number
from noma_cvx.model import limits
from noma_cvx.model.axes import PERS, axes_of, tied_by_size, usual_per
from noma_cvx.model.demands import Goal, Ray
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, budgets_of, layout_of
from noma_cvx.objectives.reporting import failure_message
from noma_cvx.proofs.converses import largest_rates
from noma_cvx.search.conflicts import diagnose
from noma_cvx.search.free_rates.polish import polish
from noma_cvx.search.planning import MANY, Plan
from noma_cvx.search.settings import Progress, Settings
from noma_cvx.studies.regions.boundary import Boundary, Point
from noma_cvx.studies.regions.geometry import hull_corners, profiles
from noma_cvx.studies.regions.splits import SplitSearch

_PUSHED_EDGES = 4  # of a hull; each costs a few local searches
_FEW_POINTS, _STARTS = 7, 4  # for the largest sum rate
SPLITS = ("free", "sizes")
_FREE_SPLIT = (
    "Each point is achieved. Its split among parts comes from a lattice and a local search, "
    "which do not prove that no split is better."
)
_TIED = "Some users want the same file, so the sizes tie their rates together."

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
    plan = Plan.make(system, orders, settings, MANY)
    per = choose("per", per or usual_per(plan.layout), PERS)
    boundary = Boundary(plan.orders.title, "optimal", per, choose("split", split, SPLITS))
    if not plan.layout.parts:
        origin = Point(FrozenMap(dict.fromkeys(axes_of(plan.layout, per)[0], 0.0)))
        return replace(boundary, points=(origin,), max_sum_rate=origin, message="Nothing is sent.")
    region = _Region(plan, per, free=boundary.split == "free")
    start = region.search.one(Goal.ANY, region.gains, Ray.fixed(plan.min_rates))
    if start.status == INFEASIBLE:
        return replace(boundary, status="infeasible", message=diagnose(plan, region.gains)[0])
    spread = region.profiles(points)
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
    best = region.largest_sum(solved)
    return replace(
        boundary,
        status="feasible" if short else "optimal",
        points=tuple(map(region.point, region.distinct(solved))),
        max_sum_rate=region.point(best),
        hull=tuple(region.point(corner).rates for corner in region.hull(solved, best))
        if hull
        else (),
        exact=not (region.free or short),
        message=_FREE_SPLIT if region.free else _TIED if region.tied else "",
        warnings=tuple(notes),
    )


class _Region:
    """Finds points of one region's boundary."""

    def __init__(self, plan: Plan, per: str, *, free: bool) -> None:
        self._plan, self.gains = plan, fixed_gains(plan.system)
        self._names, self.counts = axes_of(plan.layout, per)
        self._by_size = tied_by_size(plan.layout, self.counts)
        self.tied = len(self._by_size) < np.count_nonzero(self.counts.any(axis=1))
        self.free = bool(free and self.counts.sum(axis=1).max() > 1)
        self._splits = SplitSearch(plan, self.gains, self.counts) if self.free else None
        # A named solver gives the points, even where the compiled engine finds the splits.
        named = plan.settings.solver and plan.settings.engine == "auto"
        self.search = (plan.in_cvxpy() if named else plan).search()

    def profiles(self, most: int) -> Floats:
        """Over the axes, or over the groups of them that sizes tie together."""
        basis = self.counts if self.free else self._by_size > 0
        return spread_profiles(self._plan.system, self.gains, basis, most)

    def distinct(self, solved: list[Reached]) -> list[Reached]:
        """Without repeats. A shared part serves several axes, so many profiles end at one point."""
        if not self.tied:
            return solved
        rates = np.array([self.counts @ each[1] for each in solved])
        same = np.isclose(rates[1:], rates[:-1], rtol=1e-6, atol=0).all(axis=1)
        return list(compress(solved, [True, *~same]))

    def along(self, profile: Floats) -> Reached:
        """The point at which the axes' rates stand in these proportions."""
        if self._splits:
            return self._reach(self._splits.best_direction(profile))
        return self._reach(profile @ self._by_size)

    def uphill(self, start: Reached, weights: Floats) -> Reached:
        """A nearby point with a larger weighted sum, if there is one."""
        if not start[1].any():
            return start
        prices = weights @ self.counts
        basis = None if self.free else self._by_size
        better = self._reach(
            polish(self._plan, self.gains, *start, lambda r: r @ prices[:, None], basis)
        )
        return better if prices @ better[1] > prices @ start[1] * (1 + 1e-9) else start

    def largest_sum(self, solved: list[Reached]) -> Reached:
        """The best of local searches, from the leading points of a few orders."""

        def total(reached: Reached) -> float:
            return float((self.counts @ reached[1]).sum())

        starts = list(solved)
        if len(solved) < _FEW_POINTS:  # they may all lie on the axes, where a local search stalls
            spread = spread_profiles(self._plan.system, self.gains, self._by_size > 0, _FEW_POINTS)
            starts += [self._reach(profile @ self._by_size) for profile in spread]
        groups: dict[object, Reached] = {}
        for start in sorted((each for each in starts if each[0].order), key=total, reverse=True):
            groups.setdefault((start[0].order, (start[1] > 0).tobytes()), start)
        evenly = np.ones(len(self.counts))
        return max(
            (self.uphill(start, evenly) for start in list(groups.values())[:_STARTS]), key=total
        )

    def hull(self, solved: list[Reached], best: Reached) -> list[Reached]:
        """The corners of the time-sharing hull. In the plane, also those between the points."""
        corners = self._extreme(solved if any(best is each for each in solved) else [*solved, best])
        if len(self.counts) != 2:
            return corners
        # An edge that cuts a corner, or bridges a dent, rises when it is pushed outwards.
        edges = self._roughest(corners)
        for _ in range(3):
            pushed = []
            for first, second in edges:
                normal = np.abs(self.counts @ (first[1] - second[1]))[::-1]
                ends = [self.uphill(end, normal) for end in (first, second)]
                moved = [end for end in ends if end is not first and end is not second]
                corners += moved
                apart = [
                    np.linalg.norm(self.counts @ (a[1] - b[1])) for a, b in (ends, (first, second))
                ]
                pushed += [(ends[0], ends[1])] * bool(apart[0] > apart[1] / 2 and moved)
            edges = pushed
        return self._extreme(corners)

    def _roughest(self, corners: list[Reached]) -> list[tuple[Reached, Reached]]:
        """The edges that leave most room for a corner: long ones, between sharp turns."""
        rates = np.array([self.counts @ each[1] for each in corners])
        steps = np.abs(np.diff(rates / np.maximum(rates.max(axis=0), 1e-300), axis=0))
        turns = np.diff([0, *np.arctan2(*steps.T), np.pi / 2]).clip(min=0)
        room = np.hypot(*steps.T) * np.minimum(turns[:-1], turns[1:])
        return [(corners[k], corners[k + 1]) for k in np.argsort(-room)[:_PUSHED_EDGES]]

    def _extreme(self, points: list[Reached]) -> list[Reached]:
        """The corners among some points, from the first axis round to the last."""
        rates = np.array([self.counts @ each[1] for each in points])
        # Rounded, or two local searches that end at one corner would both be kept.
        at = hull_corners((rates / np.maximum(rates.max(axis=0), 1e-300)).round(7))
        shares = (rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)).round(9)
        return [points[k] for k in sorted(at, key=lambda k: (-shares[k]).tolist())]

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
        ray = Ray.above(self._plan.min_rates, towards / towards.sum())
        answer = self.search.one(Goal.SCALE, self.gains, ray)
        return answer, ray.at(answer.value)


def spread_profiles(system: System, gains: Floats, counts: np.ndarray, most: int) -> Floats:
    """Profiles over the axes, even relative to each one's reach so that a weak user shows."""
    reach = (counts * largest_rates(layout_of(system), gains, budgets_of(system))).max(axis=1)
    return profiles(int(np.count_nonzero(reach)), most) @ np.diag(reach)[reach > 0]
