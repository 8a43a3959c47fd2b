"""One user's mean gain over noise, as its keys imply it."""

from collections.abc import Mapping

import numpy as np

from noma_cvx.channels.path_loss import outside_range, path_loss
from noma_cvx.errors import warn
from noma_cvx.model.frozen import Floats
from noma_cvx.model.schema import User
from noma_cvx.model.system import System, budgets_of


def noise_of(system: System, user: User) -> float:
    """The noise power of a user whose channel is given apart from it."""
    thermal = (system.noise_density or 0.0) * system.bandwidth
    return user.noise or thermal * 10 ** (system.noise_figure / 10)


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
