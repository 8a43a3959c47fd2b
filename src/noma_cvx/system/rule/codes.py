"""The rate laws of real codes, and a user's own."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noma_cvx.errors import InputError, quoted
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import (
    LN2,
    UNREACHED,
    Law,
    RateLaw,
    capacity,
    carried_nats,
    nats,
    threshold,
)

# At a step of a law, the last digits of a sum of rates or of an SINR must not decide.
AT_THE_STEP, NEAR_THE_STEP = 1e-13, 5e-13


@dataclass(frozen=True)
class Gap(Law):
    """A code that needs `gap` times the SINR of an ideal one."""

    gap: float
    is_concave = True

    def threshold(self, rate: Floats) -> Floats:
        return self.gap * threshold(rate)

    def rate(self, sinr: Floats) -> Floats:
        return capacity(sinr / self.gap)

    @property
    def packed(self) -> Floats:
        return np.array([[self.gap, 0.0]])

    def formula(self, *, latex: bool) -> str:
        return "\\" * latex + "log" + "_" * latex + f"2(1 + x / {self.gap:.6g})"


@dataclass(frozen=True)
class ShortPackets(Law):
    """The normal approximation for so many channel `uses`, with this `error` in each step."""

    uses: float
    error: float
    is_concave = has_length = True

    @cached_property
    def _backoff(self) -> float:
        """The nats that are lost at a high SINR."""
        from scipy.special import ndtri

        return float(-ndtri(self.error)) / math.sqrt(self.uses)

    def _lost(self, ideal: Floats) -> Floats:
        return self._backoff * np.sqrt(-np.expm1(-2 * ideal))

    def rate(self, sinr: Floats) -> Floats:
        ideal = carried_nats(sinr * (1 + NEAR_THE_STEP))  # the least rate is a step
        return np.maximum(ideal - self._lost(ideal), 0.0) / LN2

    def threshold(self, rate: Floats) -> Floats:
        """The rate is convex in the ideal one, so Newton's steps fall to the root from above."""
        asked = nats(rate)
        ideal = asked + self._backoff
        for _ in range(60):
            lost = self._lost(ideal)
            step = (ideal - lost - asked) / (1 - (self._backoff**2 - lost**2) / lost)
            ideal = ideal - step
            if not (step > 1e-9 * ideal).any():
                break
        return np.where(asked > 0, threshold(ideal / LN2), 0.0)

    def time(self, rate: Floats, sinr: Floats) -> Floats:
        """A share s carries s · C − √s · lost, which is a quadratic in √s."""
        ideal = np.maximum(carried_nats(sinr), 1e-150)
        half = self._lost(ideal) / 2 / ideal
        return np.where(rate > 0, (half + np.sqrt(half**2 + nats(rate) / ideal)) ** 2, 0.0)

    def over(self, share: float) -> "ShortPackets":
        return replace(self, uses=self.uses * share)

    @property
    def packed(self) -> Floats:
        return np.array([[1.0, self._backoff]])

    def formula(self, *, latex: bool) -> str:
        factor = f"{self._backoff / LN2:.6g}"
        if latex:
            return rf"\max(\log_2(1 + x) - {factor} \sqrt{{1 - (1 + x)^{{-2}}}}, 0)"
        return f"max(log2(1 + x) - {factor} sqrt(1 - (1 + x)^-2), 0)"


@dataclass(frozen=True)
class Table(Law):
    """A modem's modulation and coding schemes. Both columns rise."""

    sinrs: tuple[float, ...]
    rates: tuple[float, ...]

    def threshold(self, rate: Floats) -> Floats:
        row = np.searchsorted((0.0, *self.rates), rate * (1 - AT_THE_STEP))
        return np.array((0.0, *self.sinrs, UNREACHED))[row] * (1 - AT_THE_STEP)

    def rate(self, sinr: Floats) -> Floats:
        row = np.searchsorted(self.sinrs, sinr * (1 + NEAR_THE_STEP), side="right")
        return np.array((0.0, *self.rates))[row]

    @property
    def packed(self) -> Floats:
        rates = np.array(self.rates)
        return np.vstack([[1.0, 0.0], np.column_stack([rates, self.threshold(rates)])])

    def formula(self, *, latex: bool) -> str:
        rows = zip(self.rates, self.sinrs, strict=True)
        words = ", ".join(f"{rate:.6g} from x = {sinr:.6g}" for rate, sinr in rows)
        return rf"\text{{{words}}}" if latex else words


@dataclass(frozen=True, eq=False)
class Own(Law):
    """A user's law. It may have steps, and rates that no SINR carries."""

    law: RateLaw

    def threshold(self, rate: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.minimum(self.law.threshold(np.asarray(rate * (1 - AT_THE_STEP))), UNREACHED)

    def rate(self, sinr: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.law.rate(np.asarray(sinr * (1 + NEAR_THE_STEP)))


def read_law(law: object) -> RateLaw:
    """A user's own. Every bound rests on what is tested here."""
    if not isinstance(law, RateLaw):
        raise InputError(
            f'{quoted(law)} is no rate law. Give a table such as {{ gap = "3 dB" }}, or in Python '
            "an instance of nc.RateLaw."
        )
    if isinstance(law, Law):
        return law
    if (type(law).rate, type(law).threshold) == (RateLaw.rate, RateLaw.threshold):
        raise InputError("it has neither a threshold nor a rate. Give it one of those methods.")
    rates, sinrs = (np.append(0.0, np.geomspace(1e-6, top, 2000)) for top in (30, 1e9))
    try:
        with np.errstate(all="ignore"):
            needs, carried = law.threshold(rates), law.rate(sinrs)
            inverse = RateLaw.rate(law, sinrs[::4])
    except (TypeError, ValueError) as error:
        raise InputError(f"it raised {error!r}. Write it with NumPy, for arrays.") from None
    if np.shape(needs) != rates.shape or needs[0] != 0 or carried[0] != 0 or not needs[1] > 0:
        raise InputError("a rate of 0 must go with an SINR of 0, and any other rate with more.")
    if not ((needs[1:] >= needs[:-1]).all() and (np.diff(carried, prepend=0.0) >= 0).all()):
        raise InputError("it falls or is negative somewhere. Give a law that never is.")
    if not np.allclose(carried[::4], inverse, rtol=1e-9, atol=1e-14):
        raise InputError("its rate is not the inverse of its threshold. Mend it, or give only one.")
    return law
