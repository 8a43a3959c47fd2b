"""The least total power."""

from noma_cvx.objectives.objective import Objective
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of, require_min_rates
from noma_cvx.system.orders.axes import can_split
from noma_cvx.system.rule.demands import FREE_SPLIT, AlongRay, Ray, file_pools, program_for
from noma_cvx.system.rule.rate_program import Goal


class TotalPower(Objective):
    """The transmit power that meets the minimum rates."""

    name, title, unit, sense = "power", "Total power", "W", "min"
    reads, takes_split = "min_rates", True

    def demand(self, system: System) -> AlongRay:
        """The minimum rates themselves."""
        rates = min_rates_of(system)
        require_min_rates(system, "the objective 'power' needs rates to meet")
        ray, pools = Ray.fixed(rates), file_pools(system, system.min_rates)
        if not (self.splits_freely and can_split(layout_of(system), pools)):
            return AlongRay(Goal.POWER, ray)
        program = program_for(system, Goal.POWER, pools=pools)
        return AlongRay(Goal.POWER, ray, FREE_SPLIT, program=program)
