"""The laws of small-scale fading, as distributions of the power gain."""

import math
from functools import lru_cache

import numpy as np
from scipy import stats

from noma_cvx.model.frozen import Floats
from noma_cvx.model.own_law import Distribution
from noma_cvx.model.schema import Channel


def fading_law(channel: Channel) -> Distribution | None:
    """The distribution, or None without fading. Those that have a name have mean 1."""
    if not isinstance(channel.fading, str):
        return channel.fading
    return None if channel.fading == "none" else _named(channel.nakagami_m, channel.rician_k)


@lru_cache(maxsize=64)  # SciPy takes a millisecond to freeze one
def _named(m: float | None, k: float | None) -> Distribution:
    if m:
        return stats.gamma(m, scale=1 / m)
    return stats.ncx2(2, 2 * k, scale=0.5 / (k + 1)) if k else stats.expon()


def draw_fading(channel: Channel, random: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Power gains. Each takes a fixed count of random numbers, so a sweep keeps its draws."""
    if channel.fading in ("rayleigh", "rician"):  # Rayleigh is Rician with no direct ray
        k = channel.rician_k or 0.0
        scatter = random.standard_normal((*shape, 2)) / np.sqrt(2 * (k + 1))
        return (scatter[..., 0] + np.sqrt(k / (k + 1))) ** 2 + scatter[..., 1] ** 2
    law = fading_law(channel)
    return np.ones(shape) if law is None else law.ppf(random.random(shape))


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
