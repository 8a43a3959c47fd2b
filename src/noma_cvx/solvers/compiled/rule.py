"""The kernels' copy of Shannon's law, and the inequality that it gives a row."""

import math

from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.system.rule.law import LN2, MOST_NATS

UNIT = 2.0**-53  # the relative error of one rounding
SAFE = 3e-14  # more than the rounding of any sum in a relaxation, and counted against its bound
_SERIES = tuple(1 / math.factorial(k) for k in range(13, 1, -1))

carried_nats = math.log1p  # of an SINR: the inverse of `threshold`


def nats_per_bit(parts: int) -> float:
    """ln 2, less the rounding of a sum of rates, so that no threshold is above the true one."""
    return LN2 * (1 - (parts + 12) * UNIT)


@inner
def capacity(sinr: float) -> float:
    """The rate in bit/s/Hz."""
    return carried_nats(sinr) / LN2


@inner
def linear_capacity(sinr: float) -> float:
    """Its tangent at zero."""
    return sinr / LN2


@inner
def threshold(nats: float) -> float:
    """e^nats − 1, the least SINR that carries the rate."""
    if nats > 0.25:
        return math.exp(min(nats, MOST_NATS)) - 1
    tail = 0.0
    for factor in _SERIES:  # several times as fast as expm1
        tail = tail * nats + factor
    return nats + nats * nats * tail


@inner
def sinr_per_nat(sinr: float) -> float:
    """The derivative of the threshold, where it has this value."""
    return 1 + sinr


@inner
def tangent(sinr: float, nats: float) -> tuple[float, float]:
    """The slope and intercept of a tangent of `carried_nats`, halfway from `sinr` to `nats`."""
    at = (carried_nats(max(sinr, 0.0)) + nats) / 2
    return math.exp(-at), at + math.expm1(-at) + SAFE * abs(at)


@inner
def secant(low: float, high: float) -> float:
    """The slope of the secant of `carried_nats` between two SINRs."""
    return carried_nats((high - low) / (1 + low)) / (high - low) if high > low else 1 / (1 + low)


@inner
def coefficient(snr: float, signal: float, noise: float, least_sinr: float) -> float:
    """A codeword's entry in the row whose right-hand side is `least_sinr`."""
    return snr * (signal - least_sinr * noise)
