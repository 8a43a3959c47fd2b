"""OMA: one part at a time, to all who want it, in slots that are optimised for the channel."""

import numpy as np
from scipy.special import lambertw

from noma_cvx.model.demands import Demand, FreeRates, Goal, Ray
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.shannon import LN2, capacity, threshold
from noma_cvx.model.system import System, budgets_of, layout_of
from noma_cvx.proofs.converses import rising_root


class TimeDivision:
    """A system's parts on many channels. A transmitter keeps to its budget in every slot."""

    def __init__(self, system: System, gains: Floats) -> None:
        layout = layout_of(system)
        senders = layout.part_senders
        self.budgets = budgets_of(system)[senders]
        # Problems by parts: the weakest receiver's gain, and the rate that the budget gives it.
        self._gains = np.where(layout.wanted > 0, gains[:, :, senders], np.inf).min(axis=1)
        self.speeds = capacity(self._gains * self.budgets)

    def meets(self, rates: Floats) -> np.ndarray:
        """On which channels the rates fit into the time."""
        return (rates / self.speeds).sum(axis=-1) <= 1

    def optimum(self, demand: Demand) -> Floats:
        """The best value on each channel that `meets` the minimum rates."""
        if isinstance(demand, FreeRates):  # the spare time all goes to the part that pays best
            spare = 1 - (demand.min_rates / self.speeds).sum(axis=1)
            return demand.prices @ demand.min_rates + spare * (demand.prices * self.speeds).max(1)
        if demand.goal == Goal.SCALE:
            return demand.value(self.scale(demand.ray))
        return demand.value(self._least_power(demand.min_rates))

    def scale(self, ray: Ray) -> Floats:
        """How far along the ray it reaches, at full power. Zero if it misses the start."""
        scale = 1 / (ray.direction / self.speeds).sum(axis=-1)
        if not ray.floor.any():
            return scale
        if not ray.is_straight:  # it can pass the straight one, but not the fastest part alone
            scale = self.speeds.max(axis=1) / ray.direction.max()
        speeds = np.broadcast_to(self.speeds, (len(scale), self.speeds.shape[1]))

        def excess(scale: Floats, rows: Ints) -> Floats:
            return (ray[rows].at(scale) / speeds[rows]).sum(axis=-1) - 1

        return rising_root(excess, scale)

    def _least_power(self, rates: Floats) -> Floats:
        """The least mean power: a little more time saves the same energy in every slot.

        At x nats that saving is (e^x (x − 1) + 1) / gain, which Lambert's W inverts.
        """
        if not rates.any():
            return np.zeros(len(self.speeds))
        gains, fastest, rates = (
            self._gains[:, rates > 0],
            self.speeds[:, rates > 0],
            rates[rates > 0],
        )

        def speeds(root: Floats, rows: Ints) -> Floats:
            y = np.expm1(root[:, None]) ** 2 * (gains[rows] / gains[rows].min(1, keepdims=True))
            small = np.sqrt(2 * y)  # W loses its digits near the branch point
            series = small - small**2 / 3 + 11 * small**3 / 72
            nats = np.where(y < 1e-7, series, 1 + lambertw((np.maximum(y, 1e-7) - 1) / np.e).real)
            return np.minimum(nats / LN2, fastest[rows])

        def spare(root: Floats, rows: Ints) -> Floats:
            with np.errstate(divide="ignore"):
                return 1 / (rates / speeds(root, rows)).sum(axis=1) - 1

        rows = np.flatnonzero((rates / fastest).sum(axis=1) <= 1)
        root = rising_root(lambda x, at: spare(x, rows[at]), fastest[rows].max(axis=1) + 5)
        power, speed = np.full(len(gains), np.inf), speeds(root, rows)
        power[rows] = (rates / speed * threshold(speed) / gains[rows]).sum(axis=1)
        return power
