"""Between a rate in bit/s/Hz and the SINR that carries it, for arrays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.support.frozen import Floats

LN2 = math.log(2)
MOST_NATS = 230.0  # beyond any allowed SNR, and still far from overflow


def capacity(sinr: ArrayLike) -> Floats:
    """C(x) = log2(1 + x)."""
    return np.log1p(sinr) / LN2


def threshold(rate: ArrayLike) -> Floats:
    """2^rate − 1, the least SINR that carries the rate."""
    return np.expm1(np.minimum(np.multiply(rate, LN2), MOST_NATS))
