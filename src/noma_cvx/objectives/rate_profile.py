"""The largest rates in given proportions."""

from noma_cvx.objectives.objective import Objective
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of
from noma_cvx.system.orders.axes import can_split
from noma_cvx.system.rule.demands import (
    FREE_SPLIT,
    AlongRay,
    Ray,
    file_pools,
    part_weights,
    program_for,
)
from noma_cvx.system.rule.rate_program import Goal


class RateProfile(Objective):
    """How far the rates can grow in the proportions of the weights."""

    name, title, unit, sense = "profile", "Scale of the rate profile", "bit/s/Hz", "max"
    reads, takes_split = "weights", True

    def demand(self, system: System) -> AlongRay:
        """The minimum rates, plus the scale times weights that sum to one."""
        weights, least = part_weights(system, shared=True), min_rates_of(system)
        ray = Ray(least, least, weights / (weights.sum() or 1.0))
        pools = file_pools(system, system.weights or system.files)
        if not (self.splits_freely and can_split(layout_of(system), pools)):
            return AlongRay(Goal.SCALE, ray)
        program = program_for(system, Goal.SCALE).rising(
            pools, pools @ ray.direction, pools @ least
        )
        return AlongRay(Goal.SCALE, ray, FREE_SPLIT, program=program)
