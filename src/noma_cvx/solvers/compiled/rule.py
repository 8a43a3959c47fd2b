"""The kernels' copy of the rate laws. A `law` is `Law.packed`, with its rates in nats."""

import math

from noma_cvx.solvers.compiled.jit import helper, inner
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.codes import AT_THE_STEP
from noma_cvx.system.rule.law import LN2, MOST_NATS, UNREACHED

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
def capacity_under(law: Floats, sinr: float) -> float:
    """The same under any law, and never too low."""
    return carried(law, sinr * (1 + SAFE)) / LN2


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
def is_shannon(law: Floats) -> bool:
    """Whether it has no gap, back-off or steps."""
    return len(law) == 1 and law[0, 0] == 1 and law[0, 1] == 0


@inner
def step_of(law: Floats, nats: float) -> int:
    """The row of a table that carries a rate above zero."""
    row = 1
    while row < len(law) and law[row, 0] < nats * (1 - AT_THE_STEP):
        row += 1
    return row


@helper
def needed(law: Floats, nats: float) -> tuple[float, float]:
    """An SINR that is not above a rate's threshold, and the threshold's derivative."""
    if not nats > 0:
        return 0.0, 0.0
    if len(law) > 1:
        row = step_of(law, nats)
        return law[row, 1] * (1 - 8 * UNIT) if row < len(law) else UNREACHED, 0.0
    gap, backoff = law[0, 0], law[0, 1]
    ideal, slope = nats + backoff, 1.0
    for _ in range(60 if backoff else 0):
        left = math.exp(-2 * ideal)
        spread = math.sqrt(1 - left if ideal > 0.25 else -math.expm1(-2 * ideal))
        slope = 1 - backoff * left / spread
        step = (ideal - backoff * spread - nats) / slope
        ideal -= step
        if step < 1e-8 * ideal:
            break
    sinr = threshold(ideal * (1 - 16 * UNIT))
    return gap * sinr, gap * (1 + sinr) / slope


@helper
def carried(law: Floats, sinr: float) -> float:
    """The nats that an SINR carries."""
    if len(law) > 1:
        row = 0
        while row + 1 < len(law) and law[row + 1, 1] <= sinr:
            row += 1
        return law[row, 0] if row else 0.0
    ideal = carried_nats(sinr / law[0, 0])
    return max(ideal - law[0, 1] * math.sqrt(-math.expm1(-2 * ideal)), 0.0) if law[0, 1] else ideal


@inner
def tangent(sinr: float, nats: float) -> tuple[float, float]:
    """The slope and intercept of a tangent of `carried_nats`, halfway from `sinr` to `nats`."""
    at = (carried_nats(max(sinr, 0.0)) + nats) / 2
    return math.exp(-at), at + math.expm1(-at) + SAFE * abs(at)


@inner
def secant(low: float, high: float) -> float:
    """The slope of the secant of `carried_nats` between two SINRs."""
    return carried_nats((high - low) / (1 + low)) / (high - low) if high > low else 1 / (1 + low)
