"""The law of a gain over its mean: fading times log-normal shadowing."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import bisect
from scipy.special import ndtr

from noma_cvx.channels.quadrature import integrate
from noma_cvx.links.fading import fading_law
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.own_fading import Distribution
from noma_cvx.system.declaration.schema import Channel

# In deviations. A rare outage comes from far out in the shadowing, and past 38 nothing is left.
_SHADOWS = (-38.0, -7.0, -2.5, 0.0, 2.5, 7.0, 38.0)
_NEGLIGIBLE = 1e-100
_TABLE_ERROR = 1e-10
_KNOTS = 10_000


def spread_of(channel: Channel) -> float:
    """The shadowing's deviation in nats."""
    return channel.shadowing * math.log(10) / 10


def ratio_tail(channel: Channel, ratios: Floats, upper: bool, *, nested: bool = False) -> Floats:
    """The probability of a ratio below each of `ratios`, or else of one at or above it.

    An ergodic rate over a disc is `nested`: it asks for so many that a table pays.
    """
    fading, spread = fading_law(channel), spread_of(channel)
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
