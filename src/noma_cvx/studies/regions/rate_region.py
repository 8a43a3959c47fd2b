"""What a boundary is made of: how far along a profile, and the largest weighted sum."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import FAILED, FEASIBLE, OPTIMAL, Answer
from noma_cvx.model.axes import axes_of, can_split, tied_by_size
from noma_cvx.model.demands import Ray, program_for
from noma_cvx.model.frozen import Floats, Gains
from noma_cvx.model.rate_program import Goal, RateProgram
from noma_cvx.model.system import System, budgets_of, layout_of
from noma_cvx.proofs.converses import largest_rates, most_merit
from noma_cvx.search.free_rates.pooled_search import search_of
from noma_cvx.search.free_rates.rate_search import RateSearch, default_gap
from noma_cvx.search.planning import Plan
from noma_cvx.studies.regions.geometry import profiles


def spread_profiles(system: System, gains: Gains, counts: np.ndarray, most: int) -> Floats:
    """Profiles over the axes, even relative to each one's reach so that a weak user shows."""
    reach = (counts * largest_rates(layout_of(system), gains, budgets_of(system))).max(axis=1)
    return profiles(int(np.count_nonzero(reach)), most) @ np.diag(reach)[reach > 0]


class RateRegion:
    """One plan's region. Every answer has its rates, and a value and a bound in bit/s/Hz."""

    def __init__(self, plan: Plan, per: str, *, free: bool) -> None:
        # A sum is proved as finely as a point is.
        self.tolerance = plan.settings.tolerance or default_gap(Goal.SCALE)
        self.plan, self.gains = plan, fixed_gains(plan.system)
        self.names, self.counts = axes_of(plan.layout, per)
        self._by_size = tied_by_size(plan.layout, self.counts)
        self.tied = len(self._by_size) < int(self.counts.any(axis=1).sum())
        self.free = free and can_split(plan.layout, self.counts)
        self._rates = RateSearch(
            replace(plan, settings=replace(plan.settings, tolerance=self.tolerance))
        )
        # A named solver gives the points, even where the compiled engine finds their splits.
        named = plan.settings.solver and plan.settings.engine == "auto" and plan.orders.listed
        self._named = plan.in_cvxpy().search() if named else None
        pooled = plan.layout.has_free_pieces
        self.search = self._named if self._named and not pooled else search_of(plan)

    def warm_up(self) -> None:
        """Compile what has to be, before the clock starts."""
        self.search.warm_up(self.gains)
        if self.free:
            self._rates.warm_up(self.gains)

    def profiles(self, most: int) -> Floats:
        """Over the axes, or over the groups of them that sizes tie together."""
        basis = self.counts if self.free else self._by_size > 0
        return spread_profiles(self.plan.system, self.gains, basis, most)

    def along(self, profile: Floats) -> Answer:
        """The point at which the axes' rates stand in these proportions. Its value is their sum."""
        if self.free:
            program = program_for(self.plan.system, Goal.SCALE)
            program = program.rising(self.counts, profile / profile.sum())
            found = self._rates.one(program, self.gains)
            if found.rates is not None:
                found = replace(found, rates=program.trimmed(found.rates, found.value))
                found = self._by_the_named_solver(found, program)
        else:
            towards = profile @ self._by_size
            ray = Ray.above(self.plan.min_rates, towards / (self.counts @ towards).sum())
            found = self.search.one(Goal.SCALE, self.gains, ray)
            found = (
                found if self.search.chooses_rates else replace(found, rates=ray.at(found.value))
            )
        if found.order is None or found.rates is None:
            return found
        total = float((self.counts @ found.rates).sum())  # minimum rates can add to the profile
        return replace(found, value=total, bound=total + max(found.bound - found.value, 0.0))

    def _by_the_named_solver(self, found: Answer, program: RateProgram) -> Answer:
        assert found.rates is not None
        if self._named is None or not found.rates.any():
            return found
        ray = Ray.above(program.start(found.rates), found.rates)
        again = self._named.one(Goal.SCALE, self.gains, ray)
        if again.order is None or again.value < 1 - self.tolerance:
            return found
        rates = ray.at(again.value)
        value = program.merit(rates, 0.0)
        return replace(found, value=value, order=again.order, powers=again.powers, rates=rates)

    def largest_sum(self, weights: Floats, known: Answer, seconds: float) -> Answer:
        """The largest weighted sum of the axes' rates, at least that of a `known` point."""
        prices, system = weights @ self.counts, self.plan.system
        lifts = [] if self.free else self._lifts()
        if all(len(each) == 1 for each in lifts):
            program = program_for(system, Goal.SUM, tied=None if self.free else self._by_size)
            return self._rates.one(replace(program, prices=prices), self.gains, known, seconds)
        self._rates.warm_up(self.gains)
        with self.plan.clock.within(seconds):
            return self._over_stretches(prices, known, lifts)

    def _over_stretches(self, prices: Floats, known: Answer, lifts: list[Floats]) -> Answer:
        """Where the sizes tie parts whose floors they do not, a part rests until it is lifted."""
        assert known.rates is not None
        system = self.plan.system
        best, bound = replace(known, value=float(prices @ known.rates)), -np.inf
        for program, rising in self._stretches(lifts):
            if not self.plan.clock.left:
                whole = replace(program, prices=prices)
                bound = most_merit(self.plan.layout, self.gains[None], budgets_of(system), whole)[0]
                break
            found = self._rates.one(replace(program, prices=prices * rising), self.gains)
            resting = float(prices @ (self.plan.min_rates * ~rising))
            bound = np.fmax(bound, np.inf if found.status == FAILED else found.bound + resting)
            if found.rates is not None and (found.rates * rising).any():
                moving = self._by_size * rising
                point = self.along((moving > 0) @ found.rates / moving.sum(axis=1))
                if point.rates is not None and prices @ point.rates > best.value:
                    best = replace(point, value=float(prices @ point.rates))
        proven = bound <= best.value * (1 + self.tolerance)
        return replace(best, status=OPTIMAL if proven else FEASIBLE, bound=max(bound, best.value))

    def _lifts(self) -> list[Floats]:
        """For each group that sizes tie, the rates at which one more part leaves its floor."""
        levels = _levels(self.plan.min_rates, self._by_size)
        return [np.unique(levels[group > 0]) for group in self._by_size]

    def _stretches(self, lifts: list[Floats]) -> Iterator[tuple[RateProgram, np.ndarray]]:
        """Between two lifts of each group all is linear: a program, and the parts that rise."""
        pools, marks = self.plan.layout.pools, self._by_size > 0
        levels = _levels(self.plan.min_rates, self._by_size)
        each = (itertools.pairwise([*own, np.inf]) for own in lifts)
        for ends in itertools.product(*each):
            low, high = np.array(ends).T[:, marks.argmax(axis=0)]
            rising = levels <= low
            program = program_for(self.plan.system, Goal.SUM, tied=self._by_size * rising)
            caps = high * (self._by_size.sum(axis=0) @ pools.T @ pools)
            yield replace(program, caps=np.where(rising, caps, np.inf)), rising


def _levels(floors: Floats, groups: Floats) -> Floats:
    """Rounded, so that floors in proportion to the sizes give one level."""
    return np.array([float(f"{level:.13g}") for level in floors / groups.sum(axis=0)])
