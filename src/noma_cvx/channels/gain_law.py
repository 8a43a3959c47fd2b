"""The distribution of one user's gain over noise: its position, shadowing and fading together."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import bisect, brentq
from scipy.special import ndtr

from noma_cvx.channels.mean_gain import mean_gain
from noma_cvx.channels.quadrature import integrate
from noma_cvx.errors import InputError, SolverError
from noma_cvx.links.fading import fading_law
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.own_fading import Distribution
from noma_cvx.system.declaration.schema import Channel, User
from noma_cvx.system.declaration.system import System

_WIDEST = 300.0  # nats to either side of the mean gain, in which a quantile is sought
# In deviations. A rare outage comes from far out in the shadowing, and past 38 nothing is left.
_SHADOWS = (-38.0, -7.0, -2.5, 0.0, 2.5, 7.0, 38.0)
_NEGLIGIBLE = 1e-100
_TABLE_ERROR = 1e-10
_KNOTS = 10_000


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
        fading, spread = fading_law(self.system.channel), _spread(self.system.channel)
        usual, top = (1.0, 1.0) if fading is None else fading.ppf([0.5, 1 - 1e-15])
        # On a linear scale, the shadowing's weight lies `spread` deviations up.
        top = min(top, 1e30) * math.exp(min(spread * (spread + 8), 200))
        return float(self.means.min() * usual), float(self.means.max() * top * 2)

    def _placed(self, gains: Floats, upper: bool) -> Floats:
        channel = self.system.channel
        if self.user.disc is None:
            return _ratio_tail(channel, gains / self.means[0], upper)
        hole, radius = channel.min_distance, self.user.disc

        def over_the_disc(nats: Floats, owner: Ints) -> Floats:
            distance = radius * np.exp(nats)
            ratios = gains[owner] / mean_gain(self.system, self.user, distance)[..., 0]
            density = 2 * distance**2 / (radius**2 - hole**2)
            return density * _ratio_tail(channel, ratios.ravel(), upper, nested=True).reshape(
                ratios.shape
            )

        # A user's own path loss need not be monotone, so it gets a closer first look.
        panels = 32 if callable(channel.model) else 2
        edges = np.linspace(math.log(hole / radius), 0, panels + 1)
        return integrate(over_the_disc, edges, len(gains))


def _spread(channel: Channel) -> float:
    """The shadowing's deviation in nats."""
    return channel.shadowing * math.log(10) / 10


def _ratio_tail(channel: Channel, ratios: Floats, upper: bool, *, nested: bool = False) -> Floats:
    """As `GainLaw.tail`, for a gain over its mean: fading times log-normal shadowing.

    An ergodic rate over a disc is `nested`: it asks for so many that a table pays.
    """
    fading, spread = fading_law(channel), _spread(channel)
    if fading is None:
        if not spread:
            return ((ratios > 1) != upper).astype(float)
        return ndtr(np.log(ratios) / spread * (-1 if upper else 1))
    if not spread:
        return fading.sf(ratios) if upper else fading.cdf(ratios)
    if upper and nested and (table := _survival_table(fading, spread)):
        return table(ratios)
    return _shadowed(fading.sf if upper else fading.cdf, spread, ratios)


def _shadowed(tail: Callable[[Floats], Floats], spread: float, ratios: Floats) -> Floats:
    def weighted(z: Floats, owner: Ints) -> Floats:
        shadows = np.exp(np.clip(spread * z, -700, 700))
        return np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * tail(ratios[owner] / shadows)

    return integrate(weighted, _SHADOWS, len(ratios))


@lru_cache(maxsize=16)
def _survival_table(fading: Distribution, spread: float) -> Callable[[Floats], Floats] | None:
    """A spline through the logarithms, refined until it is right between all its knots."""

    def exact(nats: Floats) -> Floats:
        return np.log(np.maximum(_shadowed(fading.sf, spread, np.exp(nats)), 1e-300))

    first, far = exact(np.array([-100.0, 500.0]))
    if first < -_TABLE_ERROR or far > math.log(_NEGLIGIBLE):
        return None
    end = bisect(lambda x: exact(np.array([x]))[0] - math.log(_NEGLIGIBLE), -100, 500, xtol=1e-9)
    knots = np.linspace(-100, end, 129)
    values = exact(knots)
    while len(knots) < _KNOTS:
        spline, middles = make_interp_spline(knots, values, k=5), (knots[1:] + knots[:-1]) / 2
        between = exact(middles)
        wrong = np.flatnonzero(np.abs(spline(middles) - between) > _TABLE_ERROR)
        if not len(wrong):
            break
        knots = np.insert(knots, wrong + 1, middles[wrong])
        values = np.insert(values, wrong + 1, between[wrong])
    else:
        return None

    def survival(ratios: Floats) -> Floats:
        nats = np.log(ratios)
        return np.where(nats < end, np.exp(spline(np.clip(nats, -100, end))), 0.0)

    return survival
