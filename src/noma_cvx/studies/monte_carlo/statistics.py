"""Estimates with 95% confidence intervals that hold for heavy tails."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from noma_cvx.support.frozen import Floats

CONFIDENCE = 0.95
Interval = tuple[float, float]
NO_INTERVAL = (math.nan, math.nan)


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
    if not _suffice(len(sample), max(skewness, seen)) or not np.ptp(sample):
        return NO_INTERVAL
    return _student(len(sample), sample.mean(), sample.std(ddof=1))


class Bracketed(NamedTuple):
    """Each draw's best value found, and bounds on its true one.

    An estimate uses the values. Its interval reaches from that of the lower bounds to that of the
    upper ones, so it holds whatever the unproven draws really are.
    """

    value: Floats
    low: Floats
    high: Floats

    @property
    def is_exact(self) -> bool:
        """Whether the three are one array."""
        return self.low is self.high

    def ranked(self, kept: NDArray[np.bool_], unknown: int = 0, least: float = 0.0) -> "Bracketed":
        """The `kept` draws, sorted. The bounds get `unknown` more, of any value from `least`."""
        value = self.value[kept]
        value.sort()
        if self.is_exact and not unknown:
            return Bracketed(value, value, value)
        low = np.sort(np.append(self.low[kept], np.full(unknown, least)))
        return Bracketed(value, low, np.sort(np.append(self.high[kept], np.full(unknown, np.inf))))

    def quantile(self, level: float) -> tuple[float, Interval]:
        """A quantile of ranked draws, and its interval."""
        ends = quantile_interval(self.low, level)[0], quantile_interval(self.high, level)[1]
        return quantile(self.value, level), ends

    def mean(self, interval: Callable[[Floats], Interval]) -> tuple[float, Interval]:
        """The mean, and its interval by the rule that is given."""
        bounds = [self.low] if self.is_exact else [self.low, self.high]
        ends = [interval(each) if np.isfinite(each).all() else NO_INTERVAL for each in bounds]
        return mean(self.value), (ends[0][0], ends[-1][1])


class Moments:
    """The mean of a sample that comes in blocks, with the interval of `mean_interval`."""

    def __init__(self) -> None:
        self._count, self._origin, self._sums = 0, 0.0, np.zeros(3)

    def add(self, block: Floats) -> None:
        """Count some more draws. Their powers are summed about the first block's mean."""
        self._origin = self._origin if self._count else float(block.mean())
        self._count += len(block)
        offsets = block - self._origin
        self._sums += offsets.sum(), offsets @ offsets, offsets**2 @ offsets

    @property
    def mean(self) -> float:
        """The sample's mean."""
        return self._origin + float(self._sums[0]) / self._count

    def interval(self) -> Interval:
        """A figure that is the same on every draw is its own interval."""
        first, second, third = self._sums / self._count
        variance = second - first**2
        if variance <= (1e-12 * self.mean) ** 2:
            return (self.mean, self.mean) if _suffice(self._count, 0) else NO_INTERVAL
        skewness = abs(third - 3 * first * variance - first**3) / variance**1.5
        if not _suffice(self._count, skewness):
            return NO_INTERVAL
        deviation = math.sqrt(variance * self._count / (self._count - 1))
        return _student(self._count, self.mean, deviation)


def _suffice(count: int, skewness: float) -> bool:
    return count >= 25 * max(skewness, 1.0) ** 2


def _student(count: int, centre: float, deviation: float) -> Interval:
    half = stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * deviation / count**0.5
    return finite(centre - half), finite(centre + half)


def lognormal_skewness(decibels: float) -> float:
    """The skewness of shadowing with this deviation, on a linear scale."""
    spread = math.expm1(min((decibels * math.log(10) / 10) ** 2, 100))
    return (spread + 3) * math.sqrt(spread)
