"""The largest value of any increasing function of the users' rates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from noma_cvx.objectives.objective import Objective
from noma_cvx.solvers.free_rates.utility import utility_of
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.rule.demands import FreeRates, priced
from noma_cvx.system.rule.rate_program import Goal

UtilityFunction = Callable[[Mapping[str, Any]], Any]


class Utility(Objective):
    """It needs a Python function, so no name selects it."""

    name, title, unit, sense = "utility", "Utility", "", "max"
    usual_split, takes_split, suits_studies = "free", True, False

    def __init__(self, function: UtilityFunction) -> None:
        self.function = function

    def demand(self, system: System) -> FreeRates:
        """Free rates, of which every part is worth something."""
        free = priced(system, Goal.SUM, layout_of(system).sizes, free=self.splits_freely)
        return replace(free, utility=partial(utility_of, self.function, tuple(system.users)))
