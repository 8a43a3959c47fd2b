"""One user's mean gain over noise, as its keys imply it."""

import math
from collections.abc import Mapping

import numpy as np

from noma_cvx.channels.path_loss import path_loss
from noma_cvx.links.antennas import energy
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.declaration.schema import User
from noma_cvx.system.declaration.system import System, antenna_counts, budgets_of


def noise_of(system: System, user: User) -> float:
    """The noise power of a user whose channel is given apart from it."""
    thermal = (system.noise_density or 0.0) * system.bandwidth
    return user.noise or thermal * 10 ** (system.noise_figure / 10)


def noise_watts(system: System) -> Floats:
    """Each user's noise power. One who is declared by an alpha or an SNR has a gain of one."""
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
    """Transmitters by antennas: the `h` of a user who has one, over the noise's amplitude."""
    counts, table = antenna_counts(system), user.h
    given = (
        [table.get(t, ()) for t in system.transmitters] if isinstance(table, Mapping) else [table]
    )
    vectors = np.zeros((len(counts), max(counts)), complex)
    for row, vector in zip(vectors, given, strict=True):
        row[: len(vector or ())] = vector
    return np.divide(vectors, vector_unit(system, user))


def mean_gain(system: System, user: User, distance: Floats | None = None) -> Floats:
    """One user's gain over noise, by default at its disc's edge. The last axis is transmitters."""
    if user.alpha is not None:
        return np.array([1 / user.alpha])
    if user.snr is not None:
        return user.snr / budgets_of(system)
    noise = noise_of(system, user)
    if user.h is not None:  # the mean over the antennas
        return energy(own_vectors(system, user)) / antenna_counts(system)
    if isinstance(user.gain, Mapping):
        return np.array([user.gain.get(name, 0.0) for name in system.transmitters]) / noise
    if user.gain is not None:
        return np.array([user.gain / noise])
    if user.path_loss is not None:
        loss = np.asarray(user.path_loss)
    else:
        own = user.distance or user.disc or 0.0
        loss = path_loss(system.channel, own if distance is None else distance)
    return 10 ** ((system.channel.gain - loss[..., None]) / 10) / noise
