"""One user's mean gain over noise, as its keys imply it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from noma_cvx.channels.path_loss import path_loss
from noma_cvx.links.antennas import energy
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.declaration.schema import User
from noma_cvx.system.declaration.system import (
    System,
    antenna_counts,
    budgets_of,
    carriers_of,
    transmitter_names,
)


def noise_of(system: System, user: User) -> float:
    """The noise power of a user whose channel is given apart from it."""
    thermal = (system.noise_density or 0.0) * system.bandwidth
    return user.noise or thermal * 10 ** (system.noise_figure / 10)


def noise_watts(system: System) -> Floats:
    """Each user's noise power. One who is declared by an alpha or an SNR has a gain of one.

    That is on its best carrier.
    """
    return np.array(
        [
            1 / mean_gain(system, u).max() if u.alpha or u.snr else noise_of(system, u) or 1.0
            for u in system.users.values()
        ]
    )


def vector_unit(system: System, user: User) -> float:
    """The noise's amplitude, for a table of h. An alpha or an SNR leaves it at that of 1 W."""
    return math.sqrt(noise_of(system, user) or 1.0)


def own_vectors(system: System, user: User) -> Complexes:
    """Transmitters by any carriers by antennas: a user's `h`, over the noise's amplitude."""
    counts = antenna_counts(system, user)
    vectors = np.zeros((len(counts), *_band(system), max(counts)), complex)
    for row, given in zip(vectors, _by_transmitter(system, user.h, ()), strict=True):
        entries = np.ravel(given) if user.antennas > 1 else given
        row[..., : np.shape(entries)[-1]] = entries
    return np.divide(vectors, vector_unit(system, user))


def mean_gain(system: System, user: User, distance: Floats | None = None) -> Floats:
    """As `declared_gain`, on the best carrier. The last axis is transmitters."""
    gain = declared_gain(system, user, distance)
    return gain.max(axis=-1) if _band(system) else gain


def declared_gain(system: System, user: User, distance: Floats | None = None) -> Floats:
    """One user's gain over noise, by default at its disc's edge: transmitters by any carriers."""
    band, noise = _band(system), noise_of(system, user)

    def each(value: object) -> Floats:
        return np.array([np.full(band, x, float) for x in _by_transmitter(system, value, 0.0)])

    if user.alpha is not None:
        return 1 / each(user.alpha)
    if user.snr is not None:
        return each(user.snr) / budgets_of(system)
    if user.h is not None:  # the mean over the antennas
        return (energy(own_vectors(system, user)).T / antenna_counts(system, user)).T
    if user.gain is not None:
        return each(user.gain) / noise
    if user.path_loss is not None:
        return 10 ** ((system.channel.gain - each(user.path_loss)) / 10) / noise
    own = user.distance or user.disc or 0.0
    if user.nearest and system.network:  # the mean distance to the nearest station
        own = 0.5 / math.sqrt(system.network.density)
    loss = path_loss(system.channel, own if distance is None else distance)
    gain = 10 ** ((system.channel.gain - loss[..., None]) / 10) / noise
    return np.broadcast_to(gain[..., None], (*gain.shape, *band)) if band else gain


def _band(system: System) -> tuple[int, ...]:
    return (system.carriers,) if carriers_of(system) else ()


def _by_transmitter(system: System, value: object, unheard: object) -> list[Any]:
    if isinstance(value, Mapping):
        return [value.get(name, unheard) for name in transmitter_names(system)]
    return [value]
