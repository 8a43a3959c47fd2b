"""Uplink-downlink duality, for users who each decode one codeword and cancel nothing.

The MMSE receivers of the dual uplink are the best beams. For fixed receivers, one linear system
gives the powers of both directions, and Newton's method moves the scale until they use the budget.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.beams.algebra import covariance, eliminate, hear, squared
from noma_cvx.solvers.compiled.jit import inner, kernel
from noma_cvx.solvers.compiled.rule import capacity, nats_per_bit, sinr_per_nat, threshold
from noma_cvx.support.frozen import Complexes, Floats, Ints

_NATS, _STEPS = nats_per_bit(0), 300
_SETTLED = 1e-7  # of the powers: the next step then has twice the digits


class Balance(NamedTuple):
    """For each problem. Powers are shares of the budget, and the kernel starts from `uplink`."""

    scale: Floats
    uplink: Floats
    downlink: Floats
    receivers: Complexes  # antennas by users, at unit length


class Memory(NamedTuple):
    """Working memory for one thread."""

    system: Complexes
    heard: Complexes
    coupling: Floats
    users: Floats  # rows for the thresholds, their slopes, and the next uplink powers


def memory(users: int, antennas: int) -> Memory:
    """For channels of this shape."""
    system, heard = np.zeros((antennas, antennas + users), complex), np.zeros((users,) * 2, complex)
    return Memory(system, heard, np.zeros((users, 2 * users)), np.zeros((3, users)))


@inner
def _receive(m: Memory, h: Complexes, uplink: Floats, receivers: Complexes) -> None:
    users, n = h.shape
    covariance(m.system, h, uplink, 1.0)
    for i in range(n):
        for k in range(users):
            m.system[i, n + k] = h[k, i]
    eliminate(m.system, n + users)
    for k in range(users):
        length = 0.0
        for i in range(n):
            length += squared(m.system[i, n + k])
        unit = 1 / math.sqrt(length) if length > 0 else 0.0
        for i in range(n):
            receivers[i, k] = m.system[i, n + k] * unit
    hear(m.heard, h, receivers)


@inner
def _noise(m: Memory, uplink: Floats, k: int) -> float:
    """With the interference, behind user k's receiver."""
    noise = 1.0
    for j in range(len(uplink)):
        noise += uplink[j] * squared(m.heard[j, k]) if j != k else 0.0
    return noise


@inner
def _powers(m: Memory, downlink: Floats) -> tuple[float, float]:
    """The total that the thresholds need, which is negative if none will do, and its slope."""
    sinrs, slopes, uplink, users = m.users[0], m.users[1], m.users[2], len(downlink)
    for k in range(users):
        for j in range(users):
            m.coupling[k, j] = -sinrs[k] * squared(m.heard[j, k])
            m.coupling[k, users + j] = j == k
        m.coupling[k, k] = squared(m.heard[k, k]) if sinrs[k] > 0 else 1.0
    if not eliminate(m.coupling, 2 * users):
        return -1.0, 0.0
    total, slope = 0.0, 0.0
    for k in range(users):
        uplink[k], downlink[k] = 0.0, 0.0
        for j in range(users):
            uplink[k] += m.coupling[k, users + j] * sinrs[j]
            downlink[k] += m.coupling[j, users + k]
        total += uplink[k]
    for k in range(users):
        slope += downlink[k] * _noise(m, uplink, k) * slopes[k]
        downlink[k] *= sinrs[k]
    return total, slope


@kernel
def balance(
    channels: Complexes, owners: Ints, rays: Floats, ceilings: Floats, out: Balance, m: Memory
) -> None:
    """The largest scale up to each ceiling, or with a ceiling of zero the least powers.

    `rays` holds each problem's floor, base and direction, and `owners` each part's user. The
    receivers of the first uplink powers must be able to meet the start of the ray.
    """
    sinrs, slopes, wanted = m.users[0], m.users[1], m.users[2]
    for d in range(len(channels)):
        h, uplink, downlink = channels[d], out.uplink[d], out.downlink[d]
        floor, base, direction = rays[d, 0], rays[d, 1], rays[d, 2]
        _receive(m, h, uplink, out.receivers[d])
        carried, rising, low = 0.0, 1e-300, ceilings[d]
        for k in range(len(h)):
            carried += capacity(uplink[k] * squared(m.heard[k, k]) / _noise(m, uplink, k))
        for p in range(len(owners)):
            carried, rising = carried - base[p], rising + direction[p]
            if direction[p] > 0:  # no rate moves below this scale
                low = min(low, max(floor[p] - base[p], 0.0) / direction[p] * (1 + 1e-15))
        scale, settled = max(min(carried / rising, ceilings[d]), low), False
        for _ in range(_STEPS):
            for k in range(len(h)):
                sinrs[k], slopes[k] = 0.0, 0.0
            for p in range(len(owners)):
                rate = base[p] + scale * direction[p]
                sinrs[owners[p]] += max(rate, floor[p]) * _NATS
                slopes[owners[p]] += direction[p] * _NATS if rate >= floor[p] else 0.0
            for k in range(len(h)):
                sinrs[k] = threshold(sinrs[k])
                slopes[k] *= sinr_per_nat(sinrs[k])
            total, slope = _powers(m, downlink)
            out.scale[d] = scale
            if total < 0 and scale > low:
                scale, settled = (low + scale) / 2, False
                continue
            if settled or not total > 0:
                break
            # One over the power is nearly straight, also where interference sets the limit.
            step = total * (1 - total) / slope if slope > 0 else 0.0
            moved = min(max(scale + step, (low + scale) / 2), ceilings[d])
            settled, unit = abs(moved - scale) <= 1e-12 * scale, 1 / total if ceilings[d] else 1.0
            for k in range(len(h)):
                settled &= abs(wanted[k] * unit - uplink[k]) <= _SETTLED * uplink[k]
                uplink[k] = wanted[k] * unit
            scale = moved
            _receive(m, h, uplink, out.receivers[d])
