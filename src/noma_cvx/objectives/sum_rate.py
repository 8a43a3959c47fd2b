"""The largest weighted sum rate."""

from noma_cvx.objectives.objective import Objective
from noma_cvx.support.frozen import remembered
from noma_cvx.system.declaration.system import System
from noma_cvx.system.rule.demands import FreeRates, part_weights, priced
from noma_cvx.system.rule.rate_program import Goal


class SumRate(Objective):
    """The sum of the rates, each times its weight."""

    name, title, unit, sense = "sum-rate", "Weighted sum rate", "bit/s/Hz", "max"
    reads, usual_split, takes_split = "prices", "free", True

    def demand(self, system: System) -> FreeRates:
        """Free rates, with each weight as a price."""
        return _priced_sum(system, self.splits_freely)


@remembered
def _priced_sum(system: System, free: bool) -> FreeRates:
    return priced(system, Goal.SUM, part_weights(system, shared=False), free=free)
