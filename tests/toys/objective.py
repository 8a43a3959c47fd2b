"""Objectives that the package does not know."""

from dataclasses import dataclass

import numpy as np

from noma_cvx.objectives.objective import Objective
from noma_cvx.system.declaration.system import layout_of, min_rates_of
from noma_cvx.system.rule.demands import AlongRay, Ray
from noma_cvx.system.rule.rate_program import Goal


@dataclass(frozen=True, eq=False, kw_only=True)
class Spending(AlongRay):
    """The search finds watts, and the value is in joules."""

    seconds: float

    def value(self, raw):
        return raw * self.seconds

    def raw(self, value):
        return value / self.seconds


class LeastEnergy(Objective):
    """The joules that deliver every file in so many seconds."""

    name, title, unit, sense = "joules", "Energy of the delivery", "J", "min"

    def __init__(self, seconds):
        self.seconds = seconds

    def demand(self, system):
        rates = layout_of(system).sizes / (self.seconds * system.bandwidth)
        ray = Ray.fixed(np.maximum(rates, min_rates_of(system)))
        return Spending(Goal.POWER, ray, seconds=self.seconds)
