"""Local optima of a weighted sum rate, with a beam for each user and perhaps a common one.

Each step is that of fractional programming, which without a common beam is WMMSE. Momentum saves
most of the steps. The common rate is a minimum over the users, and damped multipliers weigh them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.solvers.beams.algebra import covariance, eliminate, hear, squared
from noma_cvx.solvers.compiled.jit import inner, kernel
from noma_cvx.solvers.compiled.rule import carried_nats
from noma_cvx.support.frozen import Complexes, Floats, Ints

_FADED = 1e-13  # of the value: a stream with a lower SINR is switched off
_STIFFNESS = 0.65  # of the soft minimum. Past one, it bends more than a step allows for
_LONGEST_RUN, _IDLE = 60.0, 15  # steps that build up momentum, and steps with no gain that cut it
_DAMPING = 0.95  # the share of their step that the multipliers take
_PLAIN = 0.3 / math.log(2), 1.0, 1e-12  # a plain step's stiffness, damping and least multiplier


class Starts(NamedTuple):
    """For each: its channel, whom it serves at first, its beams, and their value in nats.

    With a negative value it begins at regularised zero forcing. All end at the best point found.
    """

    problem: Ints
    served: NDArray[np.bool_]
    beams: Complexes  # antennas by streams, with a total power of one. The common one is last
    duals: Floats
    value: Floats


class Pace(NamedTuple):
    """A climb ends when some steps in a row change the value by less than `gain`."""

    gain: float
    steps: int  # at most
    plain: int = 0  # the first steps, which have no momentum and a fixed step for the multipliers


class Memory(NamedTuple):
    """Working memory for one thread."""

    system: Complexes
    heard: Complexes
    points: Complexes  # where the next step starts, where it ends, and where the last one ended
    users: Floats
    pulls: Complexes


def memory(users: int, antennas: int, streams: int) -> Memory:
    """For beams of this shape."""
    shapes = (antennas, antennas + users), (users, streams), (3, antennas, streams)
    system, heard, points = (np.zeros(shape, complex) for shape in shapes)
    return Memory(system, heard, points, np.zeros((4, users)), np.zeros((2, users), complex))


@inner
def _normalise(beams: Complexes) -> None:
    flat, total = beams.reshape(beams.size), 1e-300
    for value in flat:
        total += squared(value)
    unit = 1 / math.sqrt(total)
    for i in range(len(flat)):
        flat[i] *= unit


@inner
def _private_beams(m: Memory, h: Complexes, ridge: float, beams: Complexes) -> None:
    users, n = h.shape
    covariance(m.system, h, m.users[0], ridge)
    for i in range(n):
        for k in range(users):
            m.system[i, n + k] = m.pulls[0, k] * h[k, i]
    eliminate(m.system, n + users)
    for i in range(n):
        for k in range(users):
            beams[i, k] = m.system[i, n + k]


@inner
def _grade(m: Memory, weights: Floats, duals: Floats, faded: float, is_plain: bool) -> float:
    """The value of what is heard. It leaves the terms of the next step, and moves the duals."""
    loads, burdens, shared, shares = m.users[0], m.users[1], m.users[2], m.users[3]
    users, value, least = len(loads), 0.0, np.inf
    for k in range(users):
        noise, own = 1.0, squared(m.heard[k, k])
        for j in range(users):
            noise += squared(m.heard[k, j]) if j != k else 0.0
        sinr, total = own / noise, noise + own
        weight = weights[k] if sinr > faded else 0.0
        value += weight * carried_nats(sinr) if weight else 0.0
        loads[k], m.pulls[0, k] = weight * sinr / total, m.heard[k, k] * (weight / noise)
        if len(weights) > users:
            own = squared(m.heard[k, users])
            shared[k], least = carried_nats(own / total), min(least, own / total)
            burdens[k], m.pulls[1, k] = own / total / (total + own), m.heard[k, users] * (1 / total)
    if len(weights) == users:
        return value
    lowest, stiffness = carried_nats(least), _STIFFNESS * (1 + least) / (least + 1e-300)
    stiffness, damping, floor = _PLAIN if is_plain else (stiffness, _DAMPING, 1e-6)
    total, kept = 0.0, 0.0
    for k in range(users):
        fall = math.exp(-stiffness * (shared[k] - lowest))
        shares[k], duals[k] = duals[k] * fall, duals[k] * (1 - damping + damping * fall) + floor
        total, kept = total + shares[k], kept + duals[k]
    for k in range(users):
        weight = weights[users] * shares[k] / total if least > faded else 0.0
        duals[k], burdens[k] = duals[k] / kept, burdens[k] * weight
        m.pulls[1, k] *= weight
        loads[k] += burdens[k]
    return value + weights[users] * lowest


@inner
def _step(m: Memory, h: Complexes, beams: Complexes) -> None:
    (users, n), ridge = h.shape, 1e-300
    for load in m.users[0]:
        ridge += load
    _private_beams(m, h, ridge, beams)
    if beams.shape[1] > users:
        covariance(m.system, h, m.users[1], ridge)
        for i in range(n):
            m.system[i, n] = 0.0
            for k in range(users):
                m.system[i, n] += m.pulls[1, k] * h[k, i]
        eliminate(m.system, n + 1)
        for i in range(n):
            beams[i, users] = m.system[i, n]
    _normalise(beams)


@inner
def _begin(m: Memory, h: Complexes, served: NDArray[np.bool_], beams: Complexes) -> None:
    """Equal powers on the private beams, which together get as much as a common one has."""
    users, n = h.shape
    for k in range(users):
        m.users[0, k], m.pulls[0, k] = served[k], served[k]
    _private_beams(m, h, float(users), beams)
    for k in range(users):
        length = 1e-300
        for i in range(n):
            length += squared(beams[i, k]) * users
        for i in range(n):
            beams[i, k] *= 1 / math.sqrt(length)
    _normalise(beams)


@kernel
def ascend(channels: Complexes, weights: Floats, starts: Starts, pace: Pace, m: Memory) -> None:
    """Climb from each start."""
    point, ahead, last = m.points[0], m.points[1], m.points[2]
    x, y, z = point.reshape(point.size), ahead.reshape(point.size), last.reshape(point.size)
    for s in range(len(starts.value)):
        h, best = channels[starts.problem[s]], starts.beams[s].reshape(point.size)
        if starts.value[s] < 0:
            _begin(m, h, starts.served[s], starts.beams[s])
        for i in range(len(x)):
            x[i] = z[i] = best[i]
        before, calm, idle, run, longest = 0.0, 0, 0, 0.0, _LONGEST_RUN
        starts.value[s] = 0.0
        for step in range(pace.steps):
            hear(m.heard, h, point)
            is_plain = step < pace.plain
            value = _grade(m, weights, starts.duals[s], _FADED * min(before, 1.0), is_plain)
            if value > starts.value[s]:
                starts.value[s], idle = value, 0
                for i in range(len(x)):
                    best[i] = x[i]
            elif (idle := idle + 1) % _IDLE == 0:  # momentum and multipliers make it circle
                longest *= 0.7
            calm, before = calm + 1 if abs(value - before) <= pace.gain * value else 0, value
            if calm > 2 or not value > 0:
                break
            _step(m, h, ahead)
            along = 0.0
            for i in range(len(x)):
                along += ((y[i] - x[i]) * (y[i] - z[i]).conjugate()).real
            # Momentum ends where it leads downhill.
            run = min(run + 1, longest) if along > 0 and not is_plain else 0.0
            push = max(run - 1, 0) / (run + 2)
            for i in range(len(x)):
                x[i], z[i] = y[i] + push * (y[i] - z[i]), y[i]
            _normalise(point)
