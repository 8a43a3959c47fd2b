"""Gain over noise, users by transmitters, as a system's keys imply it."""

from collections.abc import Mapping

import numpy as np

from noma_cvx.channels.path_loss import outside_range, path_loss
from noma_cvx.errors import InputError, warn
from noma_cvx.model.frozen import Floats
from noma_cvx.model.schema import User
from noma_cvx.model.system import System, budgets_of

SNR_RANGE = (1e-30, 1e30)


def fixed_gains(system: System) -> Floats:
    """The channel without shadowing or fading."""
    for name, user in system.users.items():
        if user.disc is not None:
            raise InputError(
                f"users.{name}.disc: a disc has no one channel to solve for. "
                "Use `noma-cvx simulate`, or give a distance instead."
            )
    warn_outside_range(system)
    gains = edge_gains(system)
    for name, snr in zip(system.users, (gains * budgets_of(system)).max(axis=1), strict=True):
        if snr and not SNR_RANGE[0] <= snr <= SNR_RANGE[1]:
            raise InputError(
                f"users.{name}: its SNR comes to {10 * np.log10(snr):.0f} dB, outside the limits "
                "of ±300 dB. Check the units of its channel and of the power."
            )
    return gains


def edge_gains(system: System) -> Floats:
    """The mean channel, with each user who has a disc at its edge."""
    users = system.users.values()
    return np.array([mean_gain(system, u, np.array(u.disc) if u.disc else None) for u in users])


def noise_of(system: System, user: User) -> float:
    """The noise power of a user whose channel is given apart from it."""
    return user.noise or (system.noise_density or 0.0) * system.bandwidth


def mean_gain(system: System, user: User, distance: Floats | None = None) -> Floats:
    """One user's gain over noise. The last axis runs over transmitters."""
    if user.alpha is not None:
        return np.array([1 / user.alpha])
    if user.snr is not None:
        return user.snr / budgets_of(system)
    noise = noise_of(system, user)
    if isinstance(user.gain, Mapping):
        return np.array([user.gain.get(name, 0.0) for name in system.transmitters]) / noise
    if user.gain is not None:
        return np.array([user.gain / noise])
    if user.path_loss is not None:
        loss = np.asarray(user.path_loss)
    else:
        loss = path_loss(system.channel, (user.distance or 0.0) if distance is None else distance)
    return 10 ** ((system.channel.gain - loss[..., None]) / 10) / noise


def range_warning(system: System) -> str | None:
    """What to warn of, if the users leave the path-loss model's valid range."""
    users = system.users.values()
    distances = [d for user in users for d in (user.distance, user.disc) if d is not None]
    if any(user.disc for user in users):
        distances.append(system.channel.min_distance)
    return outside_range(system.channel, min(distances), max(distances)) if distances else None


def warn_outside_range(system: System) -> None:
    """One warning, however many users leave the range."""
    if message := range_warning(system):
        warn(message)
