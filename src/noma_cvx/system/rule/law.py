"""The rate law: between a rate in bit/s/Hz and the least SINR that carries it."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.support.frozen import Floats

LN2 = math.log(2)
MOST_NATS = 230.0  # beyond any allowed SNR, and still far from overflow
UNREACHED = math.exp(MOST_NATS)  # the threshold of a rate that no SINR carries


class RateLaw:
    """A rate law of your own, to pass as a system's `coding`.

    A subclass gives either `rate` or `threshold`, for NumPy arrays, and the other follows from it.
    It may have steps, but it must never fall.

    Examples
    --------
    A code that reaches three quarters of capacity carries 3 bit/s/Hz at an SNR of 15.

    >>> import numpy as np
    >>> import noma_cvx as nc
    >>> class Attenuated(nc.RateLaw):
    ...     def rate(self, sinr):
    ...         return 0.75 * np.log2(1 + sinr)
    >>> system = nc.System(power=15, users={"i": {"alpha": 1}}, coding=Attenuated())
    >>> round(nc.max_min_rate(system).value, 4)
    3.0
    """

    def threshold(self, rate: Floats) -> Floats:
        """Find the least SINR that carries each rate. Only a rate of 0 needs none.

        Parameters
        ----------
        rate : ndarray
            In bit/s/Hz.

        Returns
        -------
        ndarray
            The SINRs, as linear ratios.

        Examples
        --------
        >>> import numpy as np
        >>> import noma_cvx as nc
        >>> class Root(nc.RateLaw):
        ...     def rate(self, sinr):
        ...         return np.sqrt(sinr)
        >>> Root().threshold(np.array([2.0, 3.0])).round(9).tolist()
        [4.0, 9.0]
        """
        short = last_that_holds(lambda x: self.rate(x) < rate, np.shape(rate), UNREACHED)
        return np.where(rate > 0, np.nextafter(short, np.inf), 0.0)

    def rate(self, sinr: Floats) -> Floats:
        """Find the largest rate that each SINR carries.

        Parameters
        ----------
        sinr : ndarray
            As linear ratios.

        Returns
        -------
        ndarray
            The rates, in bit/s/Hz.

        Examples
        --------
        >>> import numpy as np
        >>> import noma_cvx as nc
        >>> class Square(nc.RateLaw):
        ...     def threshold(self, rate):
        ...         return rate**2
        >>> Square().rate(np.array([4.0, 9.0])).round(9).tolist()
        [2.0, 3.0]
        """
        return last_that_holds(lambda r: self.threshold(r) <= sinr, np.shape(sinr), UNREACHED)


class Law(RateLaw):
    """What the methods ask of a law beside its two directions. A user's own is wrapped in one."""

    is_concave = False  # whether C(threshold) is, in the rate. If not, it may have steps
    has_length = False  # whether it depends on the number of channel uses

    def time(self, rate: Floats, sinr: Floats) -> Floats:
        """The share of the time in which this SINR carries a mean rate."""
        return rate / np.maximum(self.rate(sinr), 1e-150)

    def over(self, share: float) -> "Law":
        """For this share of the time and the band."""
        return self

    @cached_property
    def starts_with_a_step(self) -> bool:
        """Whether the least rate above zero already needs some SINR."""
        return bool(self.threshold(np.array(1e-200)) > 1e-12)

    @property
    def packed(self) -> Floats | None:
        """For the kernels: its gap and its back-off, and then each step's rate and threshold."""
        return None

    def formula(self, *, latex: bool) -> str:
        """The rate at the SINR x."""
        if latex:
            return r"\text{the rate that the SINR } x \text{ carries}"
        return "the rate that the SINR x carries"

    def most(self, snr: Floats, codewords: int) -> Floats:
        """A total rate that no chain of so many codewords passes at this SNR."""
        return self.rate(snr) * codewords

    def steepness(self, rate: Floats) -> Floats:
        """How fast the threshold rises, both in relative terms. It is zero only at no rate."""
        with np.errstate(all="ignore"):
            below, own, above = (self.threshold(rate * x) for x in (0.999, 1.0, 1.001))
            rise = np.fmin(above / own - 1, 1 - below / own) / 0.001  # one side may be a step
        return np.where(rate > 0, np.fmin(np.fmax(rise, 1.0), MOST_NATS), 0.0)

    def threshold_text(self, rate: str) -> str:
        """For a formula."""
        return f"C^-1({rate.strip('()')})"

    @property
    def is_shannon(self) -> bool:
        """Whether joint steps, capacity and the logarithm's cones apply."""
        return type(self) is Shannon


class Shannon(Law):
    """An ideal code. A method that holds for it alone uses the functions below."""

    is_concave = True

    @property
    def packed(self) -> Floats:
        return np.array([[1.0, 0.0]])

    def formula(self, *, latex: bool) -> str:
        return r"\log_2(1 + x)" if latex else "log2(1 + x)"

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
    holds: Callable[[Floats], ArrayLike], shape: tuple[int, ...], most: float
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
