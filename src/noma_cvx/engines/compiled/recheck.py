"""The SINR recheck of every draw. It walks the chains, and uses none of the rows."""

import math

import numpy as np
from numpy.typing import NDArray

from noma_cvx.engines.compiled.jit import inner
from noma_cvx.engines.compiled.packing import CACHED, NEVER, Receivers
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.recheck import ROUNDING


@inner
def decodes(
    who: Receivers,
    step_of: NDArray[np.int16],
    gains: Floats,
    powers: Floats,
    rates: Floats,
    news: Floats,
    group: Ints,
) -> bool:
    """Whether the powers are within budget and every step decodes. The last two are scratch."""
    count = len(who.sender)
    for transmitter in range(len(who.budgets)):
        spent = 0.0
        for c in range(count):
            if not powers[c] >= 0:
                return False
            spent += powers[c] if who.sender[c] == transmitter else 0.0
        if not spent <= who.budgets[transmitter] * (1 + ROUNDING):
            return False
    for user in range(step_of.shape[0]):
        for c in range(count):
            news[c] = 0.0
        for part in range(len(rates)):
            news[who.carrier[part]] += rates[part] * who.unknown[user, part]
        for step in range(NEVER):
            size, floor = 0, 1.0
            for c in range(count):
                when, level = step_of[user, c], gains[user, who.sender[c]] * powers[c]
                if when == step:
                    group[size] = c
                    size += 1
                elif when == CACHED:
                    floor += level * who.cic_residual
                else:
                    floor += level * (who.sic_residual if when < step else 1.0)
            if size == 0:
                break
            for subset in range(1, 1 << size):
                signal, rate = 0.0, 0.0
                for k in range(size):
                    if subset >> k & 1:
                        signal += gains[user, who.sender[group[k]]] * powers[group[k]]
                        rate += news[group[k]]
                if not math.log1p(signal / floor) >= rate * math.log(2.0) * (1 - ROUNDING):
                    return False
    return True
