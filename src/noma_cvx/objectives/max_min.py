"""The largest rate that every user gets."""

from dataclasses import dataclass

import numpy as np

from noma_cvx.objectives.objective import Objective
from noma_cvx.support.frozen import Floats, remembered
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of
from noma_cvx.system.orders.axes import axes_of, can_split, tied_by_size, usual_per
from noma_cvx.system.rule.demands import FREE_SPLIT, AlongRay, Ray, program_for
from noma_cvx.system.rule.rate_program import Goal

_ONE_RECEIVER = "There is one receiver, so the value is the least rate of a file."


@dataclass(frozen=True, eq=False, kw_only=True)
class _Filling(Ray):
    """Minimum rates count towards a user's total, so they relieve its other parts."""

    is_straight = False
    groups: Floats  # groups by parts: the shares that sizes tie together

    def at(self, scale: float | Floats) -> Floats:
        scale, shares = np.asarray(scale)[..., None], self.direction
        levels, lifts = np.zeros((*scale.shape[:-1], len(shares))), self.floor / shares
        for own in self.groups > 0:
            # At each level, the parts whose minimum lies below it rise, and the others stay.
            rising = (lifts[own] <= lifts[own, None]).astype(float)
            roots = (scale - (1 - rising) @ self.floor[own]) / (rising @ shares[own])
            level = np.where(scale > self.floor[own].sum(), roots.min(axis=-1, keepdims=True), 0)
            levels[..., own] = level
        return np.maximum(self.floor, levels * shares)


class MaxMin(Objective):
    """The lowest user's rate. That is the sum over the parts that it lacks."""

    name, title, unit, sense = "max-min", "Max-min rate", "bit/s/Hz", "max"
    takes_split = True

    def demand(self, system: System) -> AlongRay:
        """Equal rates, never below a minimum."""
        return _equal_rates(system, self.splits_freely)


@remembered
def _equal_rates(system: System, free: bool) -> AlongRay:
    layout, least = layout_of(system), min_rates_of(system)
    counts = axes_of(layout, usual_per(layout)).counts
    counts = counts[counts.any(axis=1)]
    groups = tied_by_size(layout, free=free)
    shares = groups.sum(axis=0)
    message = _ONE_RECEIVER * (usual_per(layout) == "file" and len(counts) > 1)
    if can_split(layout, counts, groups):
        program = program_for(system, Goal.SCALE, tied=groups).rising(counts, np.ones(len(counts)))
        ray = Ray.above(program.start(program.even), shares / (counts @ shares).max())
        return AlongRay(Goal.SCALE, ray, f"{message} {FREE_SPLIT * free}".strip(), program)
    # Rounded, so that minimum rates in proportion to the sizes have one level.
    levels = zip(groups.T, least / shares, strict=True)
    if len({(group.argmax(), f"{level:.13g}") for group, level in levels}) > len(groups):
        return AlongRay(Goal.SCALE, _Filling(least, 0 * least, shares, groups=groups), message)
    return AlongRay(Goal.SCALE, Ray.above(least, shares), message)
