"""The capacity region of two superposed layers on a degraded broadcast channel.

`snrs` has the stronger user first. It decodes the top layer, and both decode the bottom one.
"""

import numpy as np

from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import capacity, nats, threshold

_NEWTON_STEPS = 30  # it takes fewer than ten


def time_derivatives(snrs: Floats, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """The tangent (a, b) and the bend (c, d) of the least time for so many bits on each layer.

    Any n bits on top and v below take a time T of at least a n + b v. Near the given proportions,
    they take (c n + d v)² / T more.
    """
    (strong, weak), share = 1 / snrs, _top_share(snrs, top, bottom)
    upper, lower = _rates(snrs, share)
    slope = (strong + share) / (weak + share)
    level, curvature = slope * upper + lower, nats(slope * (1 - slope))
    tangent = np.array([slope / level, 1 / level])
    return tangent, np.array([lower, -upper]) * np.sqrt(tangent[1] ** 3 * curvature / 2)


def support(snrs: Floats, top: Floats, bottom: Floats) -> Floats:
    """The largest sum of the layers' rates at these prices."""
    strong, weak = 1 / snrs
    share = np.ones(top.shape)
    np.divide(top * weak - bottom * strong, bottom - top, share, where=bottom > top)
    upper, lower = _rates(snrs, np.clip(share, 0, 1))
    return top * upper + bottom * lower


def _top_share(snrs: Floats, top: Floats, bottom: Floats) -> Floats:
    """The top layer's share of the power, when the layers' rates are in these proportions."""
    (strong, weak), share, both = 1 / snrs, np.sign(top), (top > 0) & (bottom > 0)
    total = top[both] + bottom[both]
    below, gap = bottom[both] / total, weak - strong
    # The power is convex in the sum of the rates, so Newton's steps descend on the budget.
    rate = 1 / np.maximum(1 / capacity(snrs[0]), below / capacity(snrs[1]))
    for _ in range(_NEWTON_STEPS):
        first, second = strong * threshold(rate), gap * threshold(below * rate)
        step = (first + second - 1) / nats(first + strong + below * (second + gap))
        rate = rate - step
        if (step <= 1e-9 * rate).all():  # the next would be its square
            break
    share[both] = np.minimum(strong * threshold(rate * top[both] / total), 1)
    return share


def _rates(snrs: Floats, share: Floats) -> tuple[Floats, Floats]:
    return capacity(share * snrs[0]), capacity((1 - share) / (share + 1 / snrs[1]))
