"""The distribution of one user's gain over noise: its position, shadowing and fading together."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from noma_cvx.channels.mean_gain import mean_gain
from noma_cvx.channels.quadrature import integrate
from noma_cvx.channels.shadowing import ratio_tail, spread_of
from noma_cvx.errors import InputError, SolverError
from noma_cvx.links.fading import fading_law
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.schema import User
from noma_cvx.system.declaration.system import System

_WIDEST = 300.0  # nats to either side of the mean gain, in which a quantile is sought


@dataclass(frozen=True, eq=False)
class GainLaw:
    """The law of the link from the one transmitter that the user hears."""

    system: System
    user: User

    def tail(self, gains: Floats, *, upper: bool = False) -> Floats:
        """The probability of a gain below each of `gains`, or else of one at or above it."""
        chances, inner = np.where((gains > 0) == upper, 0.0, 1.0), (gains > 0) & (gains < np.inf)
        distinct, index = np.unique(gains[inner], return_inverse=True)
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            chances[inner] = np.clip(self._placed(distinct, upper), 0, 1)[index]
        if np.isnan(chances).any():
            raise SolverError("the fading law's CDF returned NaN. Check its parameters.")
        return chances

    def quantile(self, level: float) -> float:
        """The gain that is missed with this probability."""
        mean, fading = float(self.means.min()), fading_law(self.system.channel)
        if self.user.disc is None and fading is None and not self.system.channel.shadowing:
            return mean

        def excess(nats: float) -> float:
            gain = np.array(mean * math.exp(nats))
            return float(
                self.tail(gain) - level if level < 0.5 else 1 - level - self.tail(gain, upper=True)
            )

        if not excess(-_WIDEST) < 0 < excess(_WIDEST):
            raise InputError(f"outage: no gain is missed with probability {level:g}. Raise it.")
        return mean * math.exp(brentq(excess, -_WIDEST, _WIDEST, xtol=1e-14, maxiter=500))

    @cached_property
    def means(self) -> Floats:
        """The mean gain, at some distances across the disc if there is one."""
        if self.user.disc is None:
            return mean_gain(self.system, self.user).max(keepdims=True)
        distances = np.geomspace(self.system.channel.min_distance, self.user.disc, 64)
        return mean_gain(self.system, self.user, distances)[:, 0]

    @property
    def span(self) -> tuple[float, float]:
        """A gain that is often reached, and one above which nothing adds to a mean rate."""
        fading, spread = fading_law(self.system.channel), spread_of(self.system.channel)
        usual, top = (1.0, 1.0) if fading is None else fading.ppf([0.5, 1 - 1e-15])
        # On a linear scale, the shadowing's weight lies `spread` deviations up.
        top = min(top, 1e30) * math.exp(min(spread * (spread + 8), 200))
        return float(self.means.min() * usual), float(self.means.max() * top * 2)

    def _placed(self, gains: Floats, upper: bool) -> Floats:
        channel = self.system.channel
        if self.user.disc is None:
            return ratio_tail(channel, gains / self.means[0], upper)
        hole, radius = channel.min_distance, self.user.disc

        def over_the_disc(nats: Floats, owner: Ints) -> Floats:
            distance = radius * np.exp(nats)
            ratios = gains[owner] / mean_gain(self.system, self.user, distance)[..., 0]
            density = 2 * distance**2 / (radius**2 - hole**2)
            return density * ratio_tail(channel, ratios.ravel(), upper, nested=True).reshape(
                ratios.shape
            )

        # A user's own path loss need not be monotone, so it gets a closer first look.
        panels = 32 if callable(channel.model) else 2
        edges = np.linspace(math.log(hole / radius), 0, panels + 1)
        return integrate(over_the_disc, edges, len(gains))
