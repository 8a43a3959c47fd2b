"""Coded multicast for two users, after Maddah-Ali and Niesen.

What each user wants and only the other holds is sent as one XOR, as far as both last, at the
weaker user's rate. The rest goes by OMA. So it is OMA in which those bits of the stronger user
ride for nothing.
"""

from dataclasses import replace

import numpy as np

from noma_cvx.checks.converses import rising_root, times_alone
from noma_cvx.errors import InputError
from noma_cvx.objectives.objective import Objective
from noma_cvx.studies.baselines.time_division import TimeDivision, require_time_division
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.system import System, budgets_of, layout_of, require_ideal
from noma_cvx.system.rule.demands import AlongRay, Demand, Ray
from noma_cvx.system.rule.rate_program import Goal


def require_coded_multicast(system: System, objective: Objective) -> None:
    """Refuse the scheme where it has no meaning, or is not computed."""
    layout = layout_of(system)
    if len(layout.users) != 2 or not layout.is_degraded:
        raise InputError(
            "Coded multicast applies to two users on one transmitter with one antenna. Use 'oma'."
        )
    require_time_division(system, objective)
    require_ideal(system, "coded multicast", "Use 'oma'.")
    demand = objective.demand(system)
    if not isinstance(demand, AlongRay) or demand.program:
        raise InputError(
            "Coded multicast is computed for rates in fixed proportions, and here they are free. "
            "Use 'oma'."
        )


class CodedMulticast:
    """A system's parts on many channels. Rates may have a row for each channel."""

    def __init__(self, system: System, gains: Floats) -> None:
        self._system, self._gains, self._layout = system, gains, layout_of(system)
        self._speeds = TimeDivision(system, gains).speeds
        # Users by parts: what the user wants and the other one holds.
        self._swapped = self._layout.wanted * [bool(part.known_by) for part in self._layout.parts]
        self._strong = gains[:, :, 0].argmax(axis=1)

    def meets(self, rates: Floats) -> np.ndarray:
        """On which channels the rates fit into the time."""
        return self.busy(rates) <= 1

    def busy(self, rates: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The share of the time that the rates take at full power."""
        return (self._paid(rates, self._strong[rows]) / self._speeds[rows]).sum(axis=-1)

    def optimum(self, demand: Demand) -> Floats:
        """The best value on each channel that `meets` the minimum rates."""
        assert isinstance(demand, AlongRay)
        if demand.goal == Goal.SCALE:
            return demand.value(self._scale(demand.ray))
        values = np.empty(len(self._gains))
        for strong in np.unique(self._strong):
            rows, paid = self._strong == strong, self._paid(demand.min_rates, strong)
            slots = TimeDivision(self._system, self._gains[rows])
            values[rows] = slots.optimum(replace(demand, ray=Ray.fixed(paid)))
        return values

    def _paid(self, rates: Floats, strong: Ints) -> Floats:
        """The rates that take time: all but the stronger user's side of the XOR."""
        own, other = (self._swapped[user] * rates for user in (strong, 1 - strong))
        total, partner = own.sum(axis=-1, keepdims=True), other.sum(axis=-1, keepdims=True)
        return rates - own * (np.minimum(total, partner) / np.where(total > 0, total, 1.0))

    def _scale(self, ray: Ray) -> Floats:
        if ray.is_straight and not ray.at(0.0).any():
            return 1 / self.busy(ray.direction)
        alone = times_alone(self._layout, self._gains, budgets_of(self._system), ray.direction)
        return rising_root(
            lambda scale, rows: self.busy(ray[rows].at(scale), rows) - 1, 1 / alone.max(axis=1)
        )
