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


def mean_interval(sample: Floats, skewness: float = 0.0, extreme: float | None = None) -> Interval:
    """Student's interval, from 25 draws for each squared skewness, which is Cochran's rule.

    A sample is slow to show a long tail. So a known `skewness` counts too, and so does that of the
    sample with one more draw at an `extreme` that can occur.
    """
    judged = sample if extreme is None else np.append(sample, extreme)
    seen = abs(stats.skew(judged)) if len(sample) and np.ptp(judged) > 1e-9 * judged.max() else 0.0
    if len(sample) < 25 * max(skewness, seen, 1.0) ** 2 or not np.ptp(sample):
        return NO_INTERVAL
    half = (
        stats.t.ppf((1 + CONFIDENCE) / 2, len(sample) - 1) * sample.std(ddof=1) / len(sample) ** 0.5
    )
    return finite(sample.mean() - half), finite(sample.mean() + half)


def lognormal_skewness(decibels: float) -> float:
    """The skewness of shadowing with this deviation, on a linear scale."""
    spread = math.expm1(min((decibels * math.log(10) / 10) ** 2, 100))
    return (spread + 3) * math.sqrt(spread)
