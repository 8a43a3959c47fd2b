"""What a boundary is made of: how far along a profile, and the largest weighted sum."""

from dataclasses import replace

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.converses import largest_rates
from noma_cvx.objectives.carriers.search import TOLERANCE
from noma_cvx.objectives.searches import rate_search, ray_search
from noma_cvx.objectives.surface import ALONG_RAYS
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import Answer
from noma_cvx.studies.regions.geometry import profiles
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import System, budgets_of, carriers_of, layout_of, link_of
from noma_cvx.system.orders.axes import axes_of, can_split, tied_by_size
from noma_cvx.system.rule.demands import Ray, program_for
from noma_cvx.system.rule.rate_program import Goal, RateProgram


def spread_profiles(system: System, gains: Gains, counts: np.ndarray, most: int) -> Floats:
    """Profiles over the axes, even relative to each one's reach so that a weak user shows."""
    layout = replace(layout_of(system), link=link_of(system))
    reach = (counts * largest_rates(layout, gains, budgets_of(system))).max(axis=1)
    return profiles(int(np.count_nonzero(reach)), most) @ np.diag(reach)[reach > 0]


class RateRegion:
    """One plan's region. Every answer has its rates, and a value and a bound in bit/s/Hz."""

    def __init__(self, plan: Plan, per: str, *, free: bool) -> None:
        # A sum is proved as finely as a point is.
        carriers = carriers_of(plan.system)
        self.tolerance = plan.settings.tolerance or (
            TOLERANCE if carriers else ALONG_RAYS if plan.system.surface else Goal.SCALE.default_gap
        )
        self.plan, self.gains = plan, fixed_gains(plan.system)
        self.names, self.counts = axes_of(plan.layout, per)
        self._groups = tied_by_size(plan.layout, free=free)
        self.tied = can_split(plan.layout, self._groups, self.counts)  # a group is on several axes
        self.free = can_split(plan.layout, self.counts, self._groups)  # an axis has several groups
        self._floors = program_for(plan.system, Goal.SCALE, tied=self._groups)
        self.least = self._floors.least_rates
        self._rates = rate_search(plan.with_settings(tolerance=self.tolerance))
        # A named solver gives the points, even where the compiled engine finds their splits.
        named = plan.settings.solver and plan.settings.engine == "auto" and plan.orders.listed
        self._named = (
            plan.in_cvxpy().search() if named and not (carriers or plan.system.surface) else None
        )
        pooled = plan.layout.has_free_pieces
        self.search = self._named if self._named and not pooled else ray_search(plan)

    def warm_up(self) -> None:
        """Compile what has to be, before the clock starts."""
        self.search.warm_up(self.gains)
        if self.free:
            self._rates.warm_up(self.gains)

    def profiles(self, most: int) -> Floats:
        """Over the axes, or over the groups of them that sizes tie together."""
        basis = self.counts if self.free else self._groups > 0
        return spread_profiles(self.plan.system, self.gains, basis, most)

    def along(self, profile: Floats) -> Answer:
        """The point where the axes' rates stand in these proportions. Its value is the sum rate."""
        if self.free:
            program = self._floors.rising(self.counts, profile / profile.sum())
            found = self._rates.one(program, self.gains)
            if found.rates is not None:
                found = replace(found, rates=program.trimmed(found.rates, found.value))
                found = self._by_the_named_solver(found, program)
        else:
            ray = Ray.above(self.least, profile @ self._groups / profile.sum())
            found = self.search.one(Goal.SCALE, self.gains, ray)
            found = (
                found if self.search.chooses_rates else replace(found, rates=ray.at(found.value))
            )
        if found.order is None or found.rates is None:
            return found
        total = float(found.rates.sum())  # minimum rates can add to the profile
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

    def largest_sum(self, weights: Floats | None, known: Answer, seconds: float) -> Answer:
        """The largest weighted sum of the axes' rates, at least that of a `known` point.

        Without weights it is the sum rate, in which a part on several axes counts once.
        """
        prices = np.ones(len(self.least)) if weights is None else weights @ self.counts
        program = replace(self._floors, goal=Goal.SUM, prices=prices)
        return self._rates.one(program, self.gains, known, seconds)
