"""The search for the least mean time. Only rechecked caches and multipliers move its bounds."""

import math
import time

from noma_cvx.studies.placement.caches import Caches, as_stretches, most_popular, rounded, uniform
from noma_cvx.studies.placement.interior import Iterate, interior_points
from noma_cvx.studies.placement.lower_bound import box_for, dual_bound, each_alone
from noma_cvx.studies.placement.mean_time import at_capacity
from noma_cvx.studies.placement.scaled_program import ScaledProgram
from noma_cvx.studies.placement.setting import Setting
from noma_cvx.support.cores import one_thread
from noma_cvx.support.frozen import Floats


class Search:
    """The best `caches` so far, their mean time at 1 Hz as the `value`, and a `bound` below it."""

    caches: Caches

    def __init__(self, setting: Setting, tolerance: float) -> None:
        self._setting, self._tolerance = setting, tolerance
        self.value, self.timed_out = math.inf, False
        self.solver: str | None = None  # unless simple placements and bounds are all there is
        self._offer(popular := most_popular(setting))  # which is within a factor of two
        self._offer(uniform(setting))
        self._box = box_for(setting, self.value)
        self.bound = max(dual_bound(setting, self._box, y) for y in each_alone(setting, popular))

    @property
    def is_optimal(self) -> bool:
        """Whether the bounds meet the tolerance."""
        return self.value - self.bound <= self._tolerance * self.value

    def run(self, time_limit: float) -> None:
        """Follow the interior-point method until the bounds meet, it ends, or the time is up."""
        if self.is_optimal:
            return
        end, last = time.monotonic() + time_limit, None
        program = ScaledProgram(self._setting, self._box, self.value)
        with one_thread():
            for last in interior_points(program, self._tolerance / 20 * len(self._setting.files)):
                if last.converged:  # a recheck costs as much as several steps
                    self._recheck(last)
                self.timed_out = time.monotonic() >= end
                if self.is_optimal or self.timed_out:
                    break
        if last and not last.converged:
            self._recheck(last)

    def _recheck(self, found: Iterate) -> None:
        before = self.value, self.bound
        self.bound = max(self.bound, dual_bound(self._setting, self._box, found.multipliers))
        for shares in rounded(self._setting, found.shares):
            if not self.is_optimal:
                self._offer(shares)
        if (self.value, self.bound) != before:
            self.solver = "interior-point"

    def _offer(self, shares: Floats) -> None:
        caches = as_stretches(self._setting, shares, apart=True)
        if (value := at_capacity(self._setting, caches)) < self.value:
            self.caches, self.value = caches, value
