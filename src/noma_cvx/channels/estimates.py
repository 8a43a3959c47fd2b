"""Estimated channels. Each link's estimate is followed by its error, as one more transmitter's.

An error is a gain over the noise, so whatever scales a channel scales the errors with it.
"""

import numpy as np

from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import (
    System,
    antenna_counts,
    carriers_of,
    is_estimated,
    link_of,
)


def declared_shares(system: System) -> Floats:
    """Users by transmitters by any carriers: the share of the mean gain that is unknown."""
    own = (system.csi_error if u.csi_error is None else u.csi_error for u in system.users.values())
    return np.reshape([*own], (-1, 1, *[1] * bool(carriers_of(system))))


def estimated(system: System, channel: Gains, means: Floats) -> Gains:
    """A channel that has faded about these `means`, with the declared errors."""
    if not is_estimated(system):
        return channel
    shares = declared_shares(system)
    return _joined(system, channel, shares, shares * means)


def split(system: System, channel: Gains, shares: Floats) -> Gains:
    """One of which these `shares` are unknown."""
    return _joined(system, channel, shares, shares * _per_antenna(system, channel))


def whole(system: System, channel: Gains) -> tuple[Gains, Floats]:
    """The channel and the shares that `split` makes this one of."""
    known, unknown = np.split(channel, 2, axis=_axis(system))
    errors = abs(unknown[..., 0]) ** 2 if _has_vectors(system) else unknown
    shares = errors / np.maximum(errors + _per_antenna(system, known), 1e-300)
    shares = np.nan_to_num(shares)
    return _scaled(system, known, 1 / (1 - shares)), shares


def as_declared(system: System, channel: Gains) -> tuple[Gains, Floats]:
    """The same for its own channel. Only an outage target moves a share from the declared one."""
    channel, shares = whole(system, channel)
    is_moved = np.array([user.outage is not None for user in system.users.values()])
    return channel, np.where(is_moved, shares.T, declared_shares(system).T).T


def _joined(system: System, channel: Gains, shares: Floats, errors: Floats) -> Gains:
    unknown = np.zeros_like(channel)
    (unknown[..., 0] if _has_vectors(system) else unknown)[:] = link_of(system).from_gain(errors)
    return np.concatenate([_scaled(system, channel, 1 - shares), unknown], axis=_axis(system))


def _scaled(system: System, channel: Gains, factors: Floats) -> Gains:
    factors = link_of(system).from_gain(factors)
    return channel * (factors[..., None] if _has_vectors(system) else factors)


def _per_antenna(system: System, channel: Gains) -> Floats:
    if not _has_vectors(system):
        return channel
    counts = np.reshape(antenna_counts(system), (-1, *[1] * bool(carriers_of(system))))
    return (abs(channel) ** 2).sum(axis=-1) / counts


def _has_vectors(system: System) -> bool:
    return max(antenna_counts(system)) > 1


def _axis(system: System) -> int:
    return -1 - _has_vectors(system) - bool(carriers_of(system))
