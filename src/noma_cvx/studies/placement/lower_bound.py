"""A mean time that no placement beats, from any multipliers at all. It trusts no solver.

Of each file, u bits are uncached at the stronger user, v at the weaker, n ≥ u + v − size at both.
For requests of files f and g, each of these is at most the time, whatever the code:

    f ≠ g    (u[f] + n[g]) / C_i,   and (a n[f] + b v[g]) / support(a, b) for any a, b ≥ 0
    f = g    u[f] / C_i,            and v[f] / C_j

So is any mean of them. That makes the mean time linear, and with a price on each cache's size, its
least value lies at a corner for each file.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from noma_cvx.studies.placement.layers import support
from noma_cvx.studies.placement.setting import FITS, Setting
from noma_cvx.support.frozen import Floats

_ROUNDING = 1e-13  # of the terms' sizes


@dataclass(frozen=True, eq=False)
class Box:
    """Users by files: the least and the most uncached bits."""

    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Multipliers:
    """What weighs the bounds on each pair's time, where only the ratios count, and the caches."""

    times: Floats  # three tables of f by g: the first bound's, a, and b
    prices: Floats  # for each user, the time that a bit of cache is worth


def box_for(setting: Setting, achieved: float) -> Box:
    """One that holds a best placement with a margin, given a mean time that is `achieved`.

    A user holds no more of a file than its cache does, and does not gain by leaving that unfilled.
    Nor does it leave out more than it could fetch alone in that mean time.
    """
    sizes, popularity = setting.sizes, setting.popularity
    fetched = np.full(popularity.shape, np.inf)
    np.divide(achieved * setting.capacities[:, None], popularity, fetched, where=popularity > 0)
    left_out = np.maximum(math.fsum(sizes) - setting.cache_sizes * (1 - 4 * FITS), 0)
    high = np.minimum(sizes, 2 * np.minimum(fetched, left_out[:, None]))
    return Box(np.clip(sizes - 2 * setting.cache_sizes[:, None], 0, high), high)


def dual_bound(setting: Setting, box: Box, found: Multipliers) -> float:
    """The bound that the multipliers give, with rounding counted against it."""
    same = np.eye(len(setting.files), dtype=bool)
    (alone, top, bottom), prices = np.maximum(found.times, 0), np.maximum(found.prices, 0)
    excess = excess_bits(setting, box)
    top, prices = top * ~same, prices * (excess > 0)
    worth = alone * setting.capacities[0] + support(setting.snrs, top, bottom)
    weights = np.outer(*setting.popularity) / np.where(worth > 0, worth, np.inf)
    alone, top, bottom = alone * weights, top * weights, bottom * weights
    costs = np.array([alone.sum(axis=1), bottom.sum(axis=0)])
    shared = (alone * ~same).sum(axis=0) + top.sum(axis=1)

    low, high, sizes = box.low, box.high, setting.sizes
    ends = np.stack([low, high])
    corners = [(u, v) for u in ends[:, 0] for v in ends[:, 1]]
    corners += [(u, np.clip(sizes - u, low[1], high[1])) for u in ends[:, 0]]
    corners += [(np.clip(sizes - v, low[0], high[0]), v) for v in ends[:, 1]]
    at = np.array(corners)
    both = np.maximum(at.max(axis=1) - sizes + at.min(axis=1), 0)
    terms = (costs * at).sum(axis=1) + shared * both - prices @ (at - low)
    priced_excess = prices @ excess
    magnitude = (costs * high).sum() + shared @ both.max(axis=0) + prices @ (high - low).sum(axis=1)
    bound = math.fsum(terms.min(axis=0)) + priced_excess - _ROUNDING * (magnitude + priced_excess)
    return float(bound) if bound > 0 else 0.0  # NaN proves nothing


def each_alone(setting: Setting, shares: Floats) -> Iterator[Multipliers]:
    """Those of either user with nothing else sent, whose best `shares` are the most popular."""
    count = len(setting.files)
    for user, table in ((0, 0), (1, 2)):
        times, prices = np.zeros((3, count, count)), np.zeros(2)
        times[table] = 1
        left_out = setting.popularity[user, shares[user] < 1]
        prices[user] = left_out.max(initial=0.0) / setting.capacities[user]
        yield Multipliers(times, prices)


def excess_bits(setting: Setting, box: Box) -> Floats:
    """The bits that each user must leave uncached beyond the box's least."""
    users = zip(box.low, setting.cache_sizes * (1 + 4 * FITS), strict=True)  # for their rounding
    return np.array([max(math.fsum([*setting.sizes, *-low, -size]), 0.0) for low, size in users])
