"""The capacity of one transmitter with antennas, where no user holds or shares a part."""

import numpy as np

from noma_cvx.links.antennas import Covariances
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.support.limits import DIRTY_PAPER_USERS
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import Demand, FreeRates, Ray
from noma_cvx.system.rule.rate_program import Goal, RateProgram


class DirtyPaper:
    """Each channel takes milliseconds. A value is a bound, and NaN unless a point confirms it."""

    is_capacity, is_closed_form, is_layered = True, False, False

    def __init__(self, layout: Layout, budgets: Floats) -> None:
        self._budget, self._served = float(budgets[0]), layout.wanted.any(axis=1)
        self._wanted, self._parts = layout.wanted[self._served], len(layout.parts)

    @staticmethod
    def accepts(layout: Layout) -> bool:
        private = all(len(p.wanted_by) == 1 and not p.known_by for p in layout.parts)
        few = np.count_nonzero(layout.wanted.any(axis=1)) <= DIRTY_PAPER_USERS
        covered = isinstance(layout.link, Covariances) and layout.law.is_shannon
        return covered and len(layout.transmitters) == 1 and private and bool(few)

    def solves(self, demand: Demand) -> bool:
        return not isinstance(demand, FreeRates) or demand.is_priced

    def _optima(self, gains: Complexes, program: RateProgram) -> tuple[Floats, Floats, Floats]:
        """On each channel: the best merit, one that nothing passes, and the best rates."""
        from noma_cvx.checks.dual_uplink import DualUplink  # SciPy's optimisers load slowly

        (values, bounds), rates = np.empty((2, len(gains))), np.empty((len(gains), self._parts))
        for k, channel in enumerate(gains):
            uplink = DualUplink(channel[self._served, 0], self._wanted, self._budget)
            values[k], bounds[k], rates[k] = uplink.best(program)
        return values, bounds, rates

    def best(self, gains: Complexes, program: RateProgram) -> tuple[Floats, Floats]:
        if program.goal == Goal.ANY:
            return np.full((len(gains), self._parts), np.nan), np.full(len(gains), np.inf)
        values, bounds, rates = self._optima(gains, program)
        rates[np.isnan(values)] = np.nan
        lowest = 0.0 if program.goal.raises_rates else -self._budget  # that any point has
        return rates, np.where(bounds < lowest, -np.inf, bounds)

    def ceiling(self, gains: Complexes, goal: Goal, ray: Ray) -> Floats:
        return self.best(gains, self._program(goal, ray))[1]

    def rules_out(self, gains: Complexes, rates: Floats, watts: float = np.inf) -> np.ndarray:
        """It tests the budget alone."""
        if not rates.any():
            return np.zeros(len(gains), bool)
        return self.ceiling(gains, Goal.SCALE, Ray.above(0 * rates, rates)) < 1

    def _program(self, goal: Goal, ray: Ray) -> RateProgram:
        """A goal along a ray. A bent one only shares each user's total otherwise."""
        return ray.program(goal, np.eye(self._parts) if ray.is_straight else self._wanted)

    def scale(self, gains: Complexes, ray: Ray) -> Floats:
        """It takes many rays, but only one channel."""
        count = len(np.atleast_2d(ray.direction))
        if self.rules_out(gains, ray.floor)[0]:
            return np.zeros(count)
        programs = (self._program(Goal.SCALE, ray[k]) for k in range(count))
        return np.array([self._optima(gains, program)[0][0] for program in programs])

    def optimum(self, gains: Complexes, demand: Demand) -> Floats:
        if isinstance(demand, FreeRates):
            return self._optima(gains, demand.program)[0]
        program = demand.program or self._program(demand.goal, demand.ray)
        return demand.value(np.abs(self._optima(gains, program)[0]))
