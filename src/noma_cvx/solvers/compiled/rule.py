"""The rule of the rows, for kernels: a rate's threshold, and the inequality that it gives."""

import math

from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.system.rule.law import LN2, MOST_NATS

UNIT = 2.0**-53  # the relative error of one rounding


def nats_per_bit(parts: int) -> float:
    """ln 2, less the rounding of a sum of rates, so that no threshold is above the true one."""
    return LN2 * (1 - (parts + 12) * UNIT)


@inner
def threshold(nats: float) -> float:
    """e^nats − 1, the least SINR that carries the rate."""
    return math.exp(min(nats, MOST_NATS)) - 1 if nats > 0.25 else math.expm1(nats)  # exp is faster


@inner
def coefficient(snr: float, signal: float, noise: float, least_sinr: float) -> float:
    """A codeword's entry in the row whose right-hand side is `least_sinr`."""
    return snr * (signal - least_sinr * noise)
