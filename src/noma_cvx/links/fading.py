"""The laws of small-scale fading, as distributions of the power gain."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import special, stats

from noma_cvx.support.frozen import Complexes, Floats

if TYPE_CHECKING:
    from noma_cvx.system.declaration.own_fading import Distribution
    from noma_cvx.system.declaration.schema import Channel


def fading_law(channel: Channel) -> Distribution | None:
    """The distribution, or None without fading. Those that have a name have mean 1."""
    if not isinstance(channel.fading, str):
        return channel.fading
    return None if channel.fading == "none" else _named(channel.nakagami_m, channel.rician_k)


@lru_cache(maxsize=64)  # SciPy takes a millisecond to freeze one
def _named(m: float | None, k: float | None) -> Distribution:
    if m:
        return stats.gamma(m, scale=1 / m)
    return _Rician(k) if k else stats.expon()


class _Rician:
    """SciPy's noncentral chi-square, mended where a large K makes it overflow or vanish."""

    def __init__(self, k: float) -> None:
        self._k, self._law = k, stats.ncx2(2, 2 * k, scale=0.5 / (k + 1))
        # Below this gain the CDF is under exp(-80), and the ray is over twice the amplitude.
        self._deep = k / (k + 1) * min(0.5, max(1 - math.sqrt(80 / k), 0)) ** 2

    def ppf(self, q: Floats) -> Floats:
        return self._law.ppf(q)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def cdf(self, x: Floats) -> Floats:
        below, deep = np.empty_like(x), x < self._deep
        below[~deep] = self._law.cdf(x[~deep])
        # Marcum's series, whose terms at least halve.
        ratio, orders = np.sqrt(x[deep] * (self._k + 1) / self._k), np.arange(1, 45)[:, None]
        series = (ratio**orders * special.ive(orders, 2 * self._k * ratio)).sum(axis=0)
        below[deep] = np.exp(-self._k * (1 - ratio) ** 2) * series
        return below

    def sf(self, x: Floats) -> Floats:
        above, low = np.ones_like(x), (self._deep <= x) & (x < 1)
        above[low], above[x >= 1] = 1 - self._law.cdf(x[low]), self._law.sf(x[x >= 1])
        return above


def draw_fading(channel: Channel, random: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Power gains. Each takes a fixed count of random numbers, so a sweep keeps its draws."""
    if channel.fading in ("rayleigh", "rician"):  # Rayleigh is Rician with no direct ray
        k = channel.rician_k or 0.0
        scatter = random.standard_normal((*shape, 2)) / np.sqrt(2 * (k + 1))
        return (scatter[..., 0] + np.sqrt(k / (k + 1))) ** 2 + scatter[..., 1] ** 2
    law = fading_law(channel)
    return np.ones(shape) if law is None else law.ppf(random.random(shape))


def entries_at(channel: Channel, uniforms: Floats, ray: Complexes | None) -> Complexes:
    """Amplitudes whose powers follow the law, each from three `uniforms` along the first axis.

    A direct `ray` has a mean power of one. Without it, each antenna's has a random phase.
    """
    depth, phase, other = uniforms
    direct = np.exp(2j * np.pi * other) if ray is None else ray + 0 * other
    if channel.fading == "none":
        return direct
    if channel.fading in ("rayleigh", "rician"):
        k, scatter = (
            channel.rician_k or 0.0,
            np.sqrt(-np.log1p(-depth)) * np.exp(2j * np.pi * phase),
        )
        return (np.sqrt(k) * direct + scatter) / np.sqrt(k + 1)
    law = fading_law(channel)
    assert law is not None
    return np.sqrt(law.ppf(depth)) * np.exp(2j * np.pi * phase)


def powers_at(channel: Channel, uniform: Callable[[int], Floats]) -> Floats:
    """The powers of such amplitudes, from only those of the three that the law needs."""
    if channel.fading not in ("rayleigh", "rician"):
        law = fading_law(channel)
        return np.ones(1) if law is None else law.ppf(uniform(0))
    scatter = -np.log1p(-uniform(0))
    if not (k := channel.rician_k):
        return scatter
    turn = 4 * np.sqrt(k * scatter) * np.cos(np.pi * uniform(1)) ** 2
    return ((np.sqrt(k) - np.sqrt(scatter)) ** 2 + turn) / (k + 1)


def deepest_fade(channel: Channel) -> float:
    """The least factor by which fading and shadowing can multiply a gain."""
    law = fading_law(channel)
    return 0.0 if channel.shadowing else 1.0 if law is None else float(law.support()[0])


def diversity(channel: Channel) -> float:
    """The m for which a fade below a small x has a probability in proportion to x^m."""
    if isinstance(channel.fading, str):
        return math.inf if channel.fading == "none" else channel.nakagami_m or 1.0
    # The density keeps its digits where a CDF that is written as 1 - exp(-x) has lost them.
    with np.errstate(all="ignore"):
        deep, deeper = channel.fading.pdf(channel.fading.ppf(0.5) * np.array([1e-12, 1e-22]))  # type: ignore[attr-defined]
        return round(1 + float(np.log10(deep / deeper)) / 10, 3) if deeper else math.inf


def inverse_skewness(channel: Channel) -> float:
    """The skewness of one over the fading's power gain, which has none up to a diversity of 3."""
    law = fading_law(channel)
    if law is None or diversity(channel) <= 3:
        return 0.0 if law is None else math.inf
    scores = np.linspace(-8, 8, 1601)  # as far out as a draw can fall
    weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    with np.errstate(all="ignore"):
        inverse = 1 / law.ppf(special.ndtr(scores))
        offsets = inverse - weights @ inverse
        skewness = abs(weights @ offsets**3) / (weights @ offsets**2) ** 1.5
    return float(np.nan_to_num(skewness, nan=math.inf, posinf=math.inf))
