"""A local search for the phases, which alternates with the rest of the problem.

It moves weights on the users' coefficients, and every element aligns itself to their weighted sum.
At an optimum those weights are the merit's slope.
"""

import math

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.solvers.phases.trials import Trials
from noma_cvx.support.frozen import Complexes, Floats

_STEPS = np.array([1.0, 0.4, 0.1, 0.02])[:, None, None, None]
_CLIMBS, _LONE_STARTS, _NUDGE = 60, 8, 1e-3
_AT_ONCE = 64  # coefficients that are nudged


def starts(trials: Trials) -> Complexes:
    """Weights for each of some users alone, and for the largest product of all the gains."""
    surface, channel, moving = trials.surface, trials.channel, trials.moving
    users = np.flatnonzero(moving.any(axis=(1, 2)))[:_LONE_STARTS] if moving.any() else [0]
    alone = [surface.mode(channel, user) for user in users]
    if np.count_nonzero(moving.any(axis=2)) < 2:
        return np.array(alone)
    weights = np.sum(alone, axis=0)
    for _ in range(20):
        own = surface.coefficients(channel, surface.aligned(channel, weights)) * moving
        weights = _turned(trials, weights) + _unit(own / (energy(own)[..., None] + 1e-300)) / 2
    return np.array([*alone, weights])


def climb(trials: Trials, weights: Complexes, value: float) -> None:
    """From weights that have this merit, move towards the slope for as long as that gains."""
    surface, channel = trials.surface, trials.channel
    for _ in range(_CLIMBS * (value > -math.inf)):
        slope = _slope(trials, surface.aligned(channel, weights))
        if not trials.clock.left:
            return
        steps = (1 - _STEPS) * _turned(trials, weights) + _STEPS * _unit(slope)
        values = trials.ask(surface.aligned(channel, steps))[0]
        if not values.max() > value + trials.rest.tolerance / 10 * abs(value):
            return
        weights, value = steps[values.argmax()], values.max()


def _slope(trials: Trials, phases: Floats) -> Complexes:
    """Of the merit, by each coefficient. Where a nudge is infeasible, only its opposite counts."""
    own, rest = trials.surface.coefficients(trials.channel, phases), trials.rest
    sizes = np.broadcast_to(_NUDGE * np.sqrt(energy(own))[..., None], own.shape).ravel()
    solve = rest.near(trials.best) if rest.near else rest.solve
    slope, moving = np.zeros(own.size, complex), np.flatnonzero(trials.moving.ravel() & (sizes > 0))
    for some in np.split(moving, range(_AT_ONCE, len(moving), _AT_ONCE)):
        if not trials.clock.left:
            break
        nudges = (sizes * (np.arange(own.size) == some[:, None])).reshape(-1, *own.shape)
        nudged = [own[None], *(own + way * nudges for way in (1, 1j, -1, -1j))]
        merits = solve(trials.surface.heard(np.concatenate(nudged))).value
        up, down = (merits[1:] - merits[0]).reshape(2, 2, -1)
        rises = np.where(np.isnan(up), -down, np.where(np.isnan(down), up, (up - down) / 2))
        slope[some] = [1, 1j] @ np.nan_to_num(rises) / sizes[some]
    return slope.reshape(own.shape)


def _turned(trials: Trials, weights: Complexes) -> Complexes:
    """At unit length, and in phase with the direct paths, as the coefficients are."""
    return _unit(weights) * np.exp(1j * np.angle(np.vdot(weights, trials.paths[..., 0])))


def _unit(values: Complexes) -> Complexes:
    return values / (np.linalg.norm(values) or 1.0)
