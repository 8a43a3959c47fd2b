"""The SINR recheck of every draw. It walks the chains, and uses none of the rows."""

import math

import numpy as np
from numpy.typing import NDArray

from noma_cvx.checks.recheck import ROUNDING
from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.solvers.compiled.receivers import CACHED, Receivers, unknown_gain
from noma_cvx.solvers.compiled.rule import carried, is_shannon
from noma_cvx.support.frozen import Floats, Ints


@inner
def decodes(
    receivers: Receivers,
    step_of: NDArray[np.int16],
    gains: Floats,
    powers: Floats,
    rates: Floats,
    unknown_rates: Floats,
    group: Ints,
) -> bool:
    """Whether the powers are within budget and every step decodes. The last two are scratch."""
    count = len(receivers.sender)
    for transmitter in range(len(receivers.budgets)):
        spent = 0.0
        for c in range(count):
            if not powers[c] >= 0:
                return False
            spent += powers[c] if receivers.sender[c] == transmitter else 0.0
        if not spent <= receivers.budgets[transmitter] * (1 + ROUNDING):
            return False
    for user in range(step_of.shape[0]):
        for c in range(count):
            unknown_rates[c] = 0.0
        for part in range(len(rates)):
            if receivers.unknown[user, part] or step_of[user, count] != CACHED:
                unknown_rates[receivers.carrier[part]] += rates[part]
        quiet = 1.0
        for c in range(count if receivers.distortion or receivers.senders_estimated else 0):
            distorted = receivers.distortion * gains[user, receivers.column[c]]
            quiet += (distorted + unknown_gain(receivers, gains, user, c)) * powers[c]
        for step in range(count):
            size, disturbance = 0, quiet
            for c in range(count):
                when, level = step_of[user, c], gains[user, receivers.column[c]] * powers[c]
                if when == step:
                    group[size] = c
                    size += 1
                elif when == CACHED:
                    disturbance += level * receivers.cic_residual
                else:
                    disturbance += level * (receivers.sic_residual if 0 <= when < step else 1.0)
            if size == 0:
                break
            for subset in range(1, 1 << size):
                signal, rate = 0.0, 0.0
                for k in range(size):
                    if subset >> k & 1:
                        signal += gains[user, receivers.column[group[k]]] * powers[group[k]]
                        rate += unknown_rates[group[k]]
                        if receivers.follows[group[k]] and not subset >> (k - 1) & 1:
                            rate = -math.inf  # the copies of a codeword only count together
                sinr = signal / disturbance
                if is_shannon(receivers.law):  # log is faster than log1p
                    nats = math.log(1 + sinr) if sinr > 0.02 else math.log1p(sinr)
                else:
                    nats = carried(receivers.law, sinr * (1 + ROUNDING / 4))
                if not nats >= rate * math.log(2.0) * (1 - ROUNDING):
                    return False
    return True
