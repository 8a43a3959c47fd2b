"""The edge of the two layers' rates on a degraded broadcast channel, and its tangents."""

from dataclasses import dataclass

import numpy as np

from noma_cvx.checks.converses import rising_root
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.law import LN2, capacity, threshold


@dataclass(frozen=True, eq=False)
class Edge:
    """Points at which the top layer has some `shares` of the power. `snrs` has the stronger first.

    Each serves the pair of requests at its place in `pairs`, which index a flat table.
    """

    snrs: Floats
    pairs: Ints
    shares: Floats

    @classmethod
    def towards(cls, snrs: Floats, pairs: Ints, top: Floats, bottom: Floats) -> "Edge":
        """The points whose rates are in these proportions."""
        shares, both = np.sign(top), np.flatnonzero((top > 0) & (bottom > 0))

        def excess(rate: Floats, rows: Ints) -> Floats:
            lower = _rates(snrs, np.minimum(threshold(rate) / snrs[0], 1))[1]
            return rate / top[both[rows]] - lower / bottom[both[rows]]

        if len(both):
            rates = rising_root(excess, np.full(len(both), capacity(snrs[0])))
            shares[both] = np.minimum(threshold(np.nan_to_num(rates)) / snrs[0], 1)
        return cls(snrs, pairs, shares)

    def __getitem__(self, chosen: np.ndarray) -> "Edge":
        return Edge(self.snrs, self.pairs[chosen], self.shares[chosen])

    def __add__(self, other: "Edge") -> "Edge":
        return Edge(self.snrs, np.r_[self.pairs, other.pairs], np.r_[self.shares, other.shares])

    @property
    def tangents(self) -> Floats:
        """Two rows, a and b: n bits on top and v below take at least a n + b v seconds."""
        top, bottom = _rates(self.snrs, self.shares)
        return np.array([self._slopes, np.ones(len(top))]) / (self._slopes * top + bottom)

    @property
    def bends(self) -> Floats:
        """Two rows, c and d: near the point, a time T exceeds the tangent by (c n + d v)² / T."""
        top, bottom = _rates(self.snrs, self.shares)
        curvature = LN2 * self._slopes * (1 - self._slopes)
        return np.array([bottom, -top]) * np.sqrt(self.tangents[1] ** 3 * curvature / 2)

    @property
    def _slopes(self) -> Floats:
        strong, weak = 1 / self.snrs
        return (strong + self.shares) / (weak + self.shares)


def support(snrs: Floats, top: Floats, bottom: Floats) -> Floats:
    """The largest sum of the layers' rates at these prices."""
    strong, weak = 1 / snrs
    shares = np.ones(top.shape)
    np.divide(top * weak - bottom * strong, bottom - top, shares, where=bottom > top)
    upper, lower = _rates(snrs, np.clip(shares, 0, 1))
    return top * upper + bottom * lower


def _rates(snrs: Floats, shares: Floats) -> tuple[Floats, Floats]:
    return capacity(shares * snrs[0]), capacity((1 - shares) / (shares + 1 / snrs[1]))
