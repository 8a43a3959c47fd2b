"""The capacity of one transmitter with antennas, where no user holds or shares a part."""

import numpy as np

from noma_cvx.checks.dual_uplink import DualUplink
from noma_cvx.links.antennas import Covariances
from noma_cvx.support.cores import one_thread
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import Demand, FreeRates, Ray
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_STEPS = 1_000  # on one channel
_FEW, _ROUGH_STEPS = 4, 4  # for so few users, these bound a sum within about 0.2% of capacity
_ENTRIES = 2**18  # of the largest array, for the channels that are solved together


class DirtyPaper:
    """A value is a bound, and NaN unless a point confirms it."""

    is_capacity, is_closed_form, is_layered = True, False, False

    def __init__(self, layout: Layout, budgets: Floats, *, rough: bool = False) -> None:
        self._is_rough = rough and len(layout.users) <= _FEW
        self._budget, self._served = float(budgets[0]), layout.wanted.any(axis=1)
        self._wanted, self._parts = layout.wanted[self._served], len(layout.parts)

    @staticmethod
    def accepts(layout: Layout) -> bool:
        private = all(len(p.wanted_by) == 1 and not p.known_by for p in layout.parts)
        covered = isinstance(layout.link, Covariances) and layout.is_ideal
        return covered and len(layout.transmitters) == 1 and private

    def solves(self, demand: Demand) -> bool:
        return not isinstance(demand, FreeRates) or demand.is_priced

    def _optima(
        self, gains: Complexes, program: RateProgram, steps: int = _STEPS
    ) -> tuple[Floats, Floats]:
        """On each channel: the best rates or else NaN, and a merit that nothing passes."""
        rates, bounds = np.empty((len(gains), self._parts)), np.empty(len(gains))
        users, rows = len(self._wanted), self._parts + len(program.least)
        count = _ENTRIES // (users * (users**2 + gains.shape[-1]) + (2 * users + rows) ** 2) + 1
        with np.errstate(all="ignore"), one_thread():
            for some in (slice(k, k + count) for k in range(0, len(gains), count)):
                uplink = DualUplink(
                    gains[some, self._served, 0], self._wanted, self._budget, program
                )
                rates[some], bounds[some] = uplink.best(steps)
        return rates, bounds

    def _values(self, gains: Complexes, program: RateProgram) -> Floats:
        rates, bounds = self._optima(gains, program)
        return np.where(np.isnan(rates).any(axis=1), np.nan, bounds)

    def best(self, gains: Complexes, program: RateProgram) -> tuple[Floats, Floats]:
        """A search cannot wait, so with many users it stops early, at a looser bound."""
        if program.goal == Goal.ANY:
            return np.full((len(gains), self._parts), np.nan), np.full(len(gains), np.inf)
        is_rough = self._is_rough and program.goal == Goal.SUM and not len(program.least)
        steps = _ROUGH_STEPS if is_rough else min(400, 70_000 // len(self._wanted) ** 2)
        return self._optima(gains, program, steps)

    def ceiling(self, gains: Complexes, goal: Goal, ray: Ray) -> Floats:
        return self.best(gains, self._program(goal, ray))[1]

    def rules_out(self, gains: Complexes, rates: Floats, watts: float = np.inf) -> np.ndarray:
        """It tests the budget alone."""
        if not rates.any():
            return np.zeros(len(gains), bool)
        return self._optima(gains, self._program(Goal.SCALE, Ray.above(0 * rates, rates)))[1] < 1

    def _program(self, goal: Goal, ray: Ray) -> RateProgram:
        """A goal along a ray. A bent one only shares each user's total otherwise."""
        return ray.program(goal, np.eye(self._parts) if ray.is_straight else self._wanted)

    def scale(self, gains: Complexes, ray: Ray) -> Floats:
        """It takes many rays, but only one channel."""
        count = len(np.atleast_2d(ray.direction))
        if self.rules_out(gains, ray.floor)[0]:
            return np.zeros(count)
        programs = (self._program(Goal.SCALE, ray[k]) for k in range(count))
        return np.array([self._values(gains, program)[0] for program in programs])

    def optimum(self, gains: Complexes, demand: Demand) -> Floats:
        if isinstance(demand, FreeRates):
            return self._values(gains, demand.program)
        program = demand.program or self._program(demand.goal, demand.ray)
        return demand.value(np.abs(self._values(gains, program)))
