"""The rate law: between a rate in bit/s/Hz and the least SINR that carries it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError, quoted
from noma_cvx.support.frozen import Floats

LN2 = math.log(2)
MOST_NATS = 230.0  # beyond any allowed SNR, and still far from overflow


class RateLaw(ABC):
    """What one decoding step needs. A law has only to give its `threshold`."""

    formula, latex = (
        "the rate that the SINR x carries",
        r"\text{the rate that the SINR } x \text{ carries}",
    )

    @abstractmethod
    def threshold(self, rate: Floats) -> Floats:
        """The least SINR that carries each rate. It never falls, and only a rate of 0 needs 0."""

    def rate(self, sinr: Floats) -> Floats:
        """The largest rate that each SINR carries."""
        with np.errstate(over="ignore"):
            return last_that_holds(lambda r: self.threshold(r) <= sinr, np.shape(sinr), 1e3)

    def most(self, snr: Floats, codewords: int) -> Floats:
        """A total rate that no chain of so many codewords passes at this SNR."""
        return self.rate(snr) * codewords

    def steepness(self, rate: Floats) -> Floats:
        """How fast the threshold rises, both in relative terms. It is zero only at no rate."""
        with np.errstate(all="ignore"):
            rise = (self.threshold(rate * 1.001) / self.threshold(rate) - 1) / 0.001
        return np.where(rate > 0, np.fmin(np.fmax(rise, 1.0), MOST_NATS), 0.0)

    def threshold_text(self, rate: str) -> str:
        """For a formula."""
        return f"C^-1({rate.strip('()')})"

    @property
    def is_shannon(self) -> bool:
        """Whether joint steps, capacity and the logarithm's cones apply."""
        return type(self) is Shannon


class Shannon(RateLaw):
    """An ideal code. A method that holds for it alone uses the functions below."""

    formula, latex = "log2(1 + x)", r"\log_2(1 + x)"

    def threshold(self, rate: Floats) -> Floats:
        return threshold(rate)

    def rate(self, sinr: Floats) -> Floats:
        return capacity(sinr)

    def most(self, snr: Floats, codewords: int) -> Floats:
        return capacity(snr)

    def steepness(self, rate: Floats) -> Floats:
        sinr, own = threshold(rate), np.minimum(nats(rate), MOST_NATS)
        return np.divide(own * (1 + sinr), sinr, np.zeros(own.shape), where=own > 0)

    def threshold_text(self, rate: str) -> str:
        return f"(2^{rate} - 1)"


SHANNON = Shannon()
THRESHOLD_CODE = "2**{} - 1"  # in a closed form


def capacity(sinr: ArrayLike) -> Floats:
    """C(x) = log2(1 + x)."""
    return np.log1p(sinr) / LN2


def threshold(rate: ArrayLike) -> Floats:
    """2^rate − 1."""
    return np.expm1(np.minimum(nats(rate), MOST_NATS))


def nats(rate: ArrayLike) -> Floats:
    """A rate in the unit of an exponential cone."""
    return np.multiply(rate, LN2)


def carried_nats(sinr: ArrayLike) -> Floats:
    """C(x) in that unit."""
    return np.log1p(sinr)


def slope(sinr: Floats) -> Floats:
    """The derivative of C."""
    return 1 / (1 + sinr) / LN2


def rate_at_saving(saving: Floats) -> Floats:
    """The rate at which a little more time saves this much energy, at a gain of one.

    At x nats the saving is e^x (x − 1) + 1, which Lambert's W inverts.
    """
    from scipy.special import lambertw

    small = np.sqrt(2 * np.minimum(saving, 1.0))  # W loses its digits near the branch point
    series = small - small**2 / 3 + 11 * small**3 / 72
    exact = 1 + lambertw((np.maximum(saving, 1e-7) - 1) / np.e).real
    return np.where(saving < 1e-7, series, exact) / LN2


def last_that_holds(
    holds: Callable[[Floats], np.ndarray], shape: tuple[int, ...], most: float
) -> Floats:
    """For each entry, the largest number from 0 to `most` that passes a monotone test.

    A root finder could stop anywhere on a flat stretch. Floats are ordered as their bits are, so
    this halving ends on the last.
    """
    low, high = np.zeros(shape, np.int64), np.array(most).view(np.int64)
    for _ in range(63):
        middle = low + (high - low) // 2
        passed = holds(np.asarray(middle).view(float))
        low, high = np.where(passed, middle, low), np.where(passed, high, middle)
    return np.where(low.view(float) > 1e-300, low.view(float), 0.0)


def read_law(law: object) -> RateLaw:
    """A user's own. Every bound rests on what is tested here."""
    if not isinstance(law, RateLaw):
        raise InputError(f"{quoted(law)} is no rate law. In Python, give an instance of RateLaw.")
    rates = np.append(0.0, np.geomspace(1e-6, 30, 200))
    needs = law.threshold(rates)
    if np.shape(needs) != rates.shape or needs[0] != 0 or not needs[1] > 0:
        raise InputError("its threshold must give 0 for a rate of 0, and more for any other.")
    if not (needs[1:] >= needs[:-1]).all():
        raise InputError("its threshold falls as the rate rises. Give one that never does.")
    sinrs = np.geomspace(1e-6, 1e9, 50)
    if not np.allclose(law.rate(sinrs), RateLaw.rate(law, sinrs), rtol=1e-9, atol=0):
        raise InputError("its rate is not the inverse of its threshold. Mend it, or leave it out.")
    return law
