"""Estimates with 95% confidence intervals that hold for heavy tails."""

import math

import numpy as np
from scipy import stats

from noma_cvx.model.frozen import Floats

CONFIDENCE = 0.95
Interval = tuple[float, float]
NO_INTERVAL = (math.nan, math.nan)


def ordered(sample: Floats) -> Floats:
    """The sample sorted in place, without its NaNs."""
    sample.sort()
    return sample[: np.searchsorted(sample, np.nan)]


def finite(value: float) -> float:
    """NaN in place of infinity, which JSON cannot hold."""
    return float(value) if math.isfinite(value) else math.nan


def quantile(sample: Floats, level: float) -> float:
    """A quantile of a sorted sample."""
    if not len(sample):
        return math.nan
    at = level * (len(sample) - 1)
    below, above = float(sample[math.floor(at)]), float(sample[math.ceil(at)])
    return finite(below + (above - below) * (at - math.floor(at)))


def quantile_interval(sample: Floats, level: float) -> Interval:
    """From order statistics, so for any distribution. Too few draws leave an end NaN."""
    if not len(sample):
        return NO_INTERVAL
    low, high = (int(rank) for rank in stats.binom.interval(CONFIDENCE, len(sample), level))
    return (
        finite(sample[low - 1]) if low >= 1 else math.nan,
        finite(sample[high]) if high < len(sample) else math.nan,
    )


def share_interval(count: int, total: int) -> Interval:
    """The exact interval of Clopper and Pearson."""
    if not total:
        return NO_INTERVAL
    tail = (1 - CONFIDENCE) / 2
    return (
        float(stats.beta.ppf(tail, count, total - count + 1)) if count else 0.0,
        float(stats.beta.ppf(1 - tail, count + 1, total - count)) if count < total else 1.0,
    )


def mean(sample: Floats) -> float:
    """The sample's mean, if it is finite."""
    return finite(sample.mean()) if len(sample) else math.nan


def mean_interval(sample: Floats, skewness: float = 0.0) -> Interval:
    """Student's interval, unless the sample is too small for its own or a known skewness.

    By Cochran's rule the interval covers as it says from 25 draws for each squared skewness.
    """
    if len(sample) < 2:
        return NO_INTERVAL
    centre, spread = sample.mean(), sample.std()
    if spread <= 1e-12 * abs(centre):  # nothing varies
        return finite(centre), finite(centre)
    seen = abs(np.mean(((sample - centre) / spread) ** 3))
    if len(sample) < 25 * max(skewness, seen, 1.0) ** 2:
        return NO_INTERVAL
    half = stats.t.ppf((1 + CONFIDENCE) / 2, len(sample) - 1) * spread / math.sqrt(len(sample) - 1)
    return finite(centre - half), finite(centre + half)


def lognormal_skewness(decibels: float) -> float:
    """The skewness of shadowing with this deviation, on a linear scale."""
    spread = math.expm1(min((decibels * math.log(10) / 10) ** 2, 100))
    return (spread + 3) * math.sqrt(spread)
