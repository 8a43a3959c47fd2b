"""The capacity of one transmitter with antennas, where no user holds or shares a part."""

from collections.abc import Iterator

import numpy as np

from noma_cvx.links.antennas import Covariances
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.support.limits import DIRTY_PAPER_USERS
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import Demand, FreeRates, Ray
from noma_cvx.system.rule.rate_program import Goal, RateProgram


class DirtyPaper:
    """Each channel takes milliseconds. A value is a bound, and NaN unless a point confirms it."""

    is_capacity = True

    def __init__(self, layout: Layout, budgets: Floats) -> None:
        self._budget, self._served = float(budgets[0]), layout.wanted.any(axis=1)
        self._wanted = layout.wanted[self._served]

    @staticmethod
    def accepts(layout: Layout) -> bool:
        """Whether the bound holds, and has few enough rows."""
        private = all(len(p.wanted_by) == 1 and not p.known_by for p in layout.parts)
        few = np.count_nonzero(layout.wanted.any(axis=1)) <= DIRTY_PAPER_USERS
        covered = isinstance(layout.link, Covariances) and layout.law.is_shannon
        return covered and len(layout.transmitters) == 1 and private and bool(few)

    def solves(self, demand: Demand) -> bool:
        """Whether `optimum` takes it."""
        return not (isinstance(demand, FreeRates) and demand.utility)

    def best(self, gains: Complexes, program: RateProgram) -> Iterator[tuple[float, float, Floats]]:
        """On each channel: the best merit, one that nothing passes, and the best rates."""
        from noma_cvx.checks.dual_uplink import DualUplink  # SciPy's optimisers load slowly

        for channel in gains:
            yield DualUplink(channel[self._served, 0], self._wanted, self._budget).best(program)

    def ceiling(self, gains: Complexes, program: RateProgram) -> Floats:
        """A merit that nothing passes on each channel."""
        if program.goal == Goal.ANY:
            return np.full(len(gains), np.inf)
        bounds = np.array([bound for _, bound, _ in self.best(gains, program)])
        lowest = -self._budget if program.goal == Goal.POWER else 0.0  # that any point has
        return np.where(bounds < lowest, -np.inf, bounds)

    def rules_out(self, gains: Complexes, rates: Floats) -> np.ndarray:
        """On which channels these rates are proved out of reach."""
        if not rates.any():
            return np.zeros(len(gains), bool)
        return self.ceiling(gains, self.program(Goal.SCALE, Ray.above(0 * rates, rates))) < 1

    def program(self, goal: Goal, ray: Ray) -> RateProgram:
        """A goal along a ray. A bent one only shares each user's total otherwise."""
        pools = np.eye(self._wanted.shape[1]) if ray.is_straight else self._wanted
        return ray.program(goal, pools)

    def scale(self, gains: Complexes, ray: Ray) -> Floats:
        """How far along each ray it reaches on one channel. Zero if it misses the start."""
        count = len(np.atleast_2d(ray.direction))
        if self.rules_out(gains, ray.floor)[0]:
            return np.zeros(count)
        programs = (self.program(Goal.SCALE, ray[k]) for k in range(count))
        return np.array([next(self.best(gains, program))[0] for program in programs])

    def optimum(self, gains: Complexes, demand: Demand) -> Floats:
        """The best value on each channel whose minimum rates it meets."""
        if isinstance(demand, FreeRates):
            return np.array([merit for merit, _, _ in self.best(gains, demand.program)])
        program = demand.program or self.program(demand.goal, demand.ray)
        return demand.value(np.abs([merit for merit, _, _ in self.best(gains, program)]))
