"""Path loss in dB against ground distance in metres."""

import math

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.schema import Channel

_LIGHT = 3e8  # m/s, as TR 38.901 rounds it
_USER_HEIGHT = 1.5


def path_loss(channel: Channel, distance: ArrayLike) -> Floats:
    """The loss under the channel's model, before antenna gain, shadowing and fading."""
    ground = np.asarray(distance, float)
    if callable(channel.model):
        return _custom(channel, ground)
    if channel.model == "log-distance":
        return _log_distance(channel, ground)
    if channel.model == "uma-nlos-36.814":
        return _uma_nlos_36814(ground, channel.frequency)
    scenario, sight, _ = channel.model.split("-")
    return _tr_38901(ground, channel.frequency, macro=scenario == "uma", clear=sight == "los")


def _uma_nlos_36814(ground: Floats, frequency: float) -> Floats:
    street, roof, mast, log = 20.0, 20.0, 25.0, math.log10
    at_1_km = (
        161.04
        - 7.1 * log(street)
        + 7.5 * log(roof)
        - (24.37 - 3.7 * (roof / mast) ** 2) * log(mast)
        + 20 * log(frequency / 1e9)
        - (3.2 * log(11.75 * _USER_HEIGHT) ** 2 - 4.97)
    )
    return at_1_km + (43.42 - 3.1 * log(mast)) * (np.log10(ground) - 3)


def _tr_38901(ground: Floats, frequency: float, *, macro: bool, clear: bool) -> Floats:
    mast, offset, slope, bend = (25.0, 28.0, 22.0, 9.0) if macro else (10.0, 32.4, 21.0, 9.5)
    rise = mast - _USER_HEIGHT
    log_d, log_f = np.log10(np.hypot(ground, rise)), math.log10(frequency / 1e9)
    knee = 4 * (mast - 1) * (_USER_HEIGHT - 1) * frequency / _LIGHT
    beyond = 40 * log_d - bend * math.log10(knee**2 + rise**2)
    line_of_sight = offset + 20 * log_f + np.where(ground <= knee, slope * log_d, beyond)
    if clear:
        return line_of_sight
    # The terms in the user's height vanish at 1.5 m.
    blocked = 13.54 + 39.08 * log_d + 20 * log_f if macro else 22.4 + 35.3 * log_d + 21.3 * log_f
    return np.maximum(line_of_sight, blocked)


def _log_distance(channel: Channel, ground: Floats) -> Floats:
    assert channel.exponent is not None
    reference = channel.reference_distance or 1.0
    loss = channel.reference_loss
    if loss is None:
        loss = 20 * math.log10(4 * math.pi * reference * channel.frequency / _LIGHT)  # free space
    return loss + 10 * channel.exponent * np.log10(ground / reference)


def _custom(channel: Channel, ground: Floats) -> Floats:
    assert callable(channel.model)
    remedy = "It must take an array of distances in metres and return their losses in dB."
    try:
        try:
            loss = np.asarray(channel.model(ground.copy()), float)
        except (TypeError, ValueError):  # written for one number, with `math` or `if`
            loss = np.vectorize(channel.model, otypes=[float])(ground)
        loss = np.broadcast_to(loss, ground.shape)
    except Exception as error:
        raise InputError(f"channel.model: the function failed with {error!r}. {remedy}") from error
    if not np.isfinite(loss).all():
        raise InputError(f"channel.model: the function returned NaN or infinity. {remedy}")
    return loss
