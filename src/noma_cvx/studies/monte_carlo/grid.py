"""The points of a sweep, and the system at each."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from noma_cvx.channels.draws import draw_gains
from noma_cvx.channels.gains import SNR_RANGE
from noma_cvx.errors import InputError
from noma_cvx.model import limits
from noma_cvx.model.system import System, budgets_of


def grid_of(sweep: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every combination of the keys' values."""
    example = 'Write it like sweep={"power": ["30 dBm", "36 dBm"]}.'
    if not isinstance(sweep, Mapping):
        raise InputError(f"sweep: it maps keys to their values. {example}")
    axes = {}
    for key, values in sweep.items():
        listed = (
            []
            if isinstance(values, str) or not isinstance(values, Iterable)
            else list(itertools.islice(values, limits.SWEEP_POINTS + 1))
        )
        if not listed:
            raise InputError(f"sweep: {key} needs a list of values. {example}")
        axes[key] = [value.item() if isinstance(value, np.generic) else value for value in listed]
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(
            f"sweep: it has more than {limits.SWEEP_POINTS:,} points. Use fewer values."
        )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def system_at(system: System, at: Mapping[str, Any]) -> System:
    """The system with one combination in place, if its channels are within the limits."""
    try:
        swept = system.replace(at) if at else system
    except InputError as error:
        raise InputError(f"sweep: {error}") from None
    snr = np.median((draw_gains(swept, 0, 0, 9) * budgets_of(swept)).max(axis=2), axis=0)
    for name, typical in zip(swept.users, snr, strict=True):
        if typical and not SNR_RANGE[0] <= typical <= SNR_RANGE[1]:
            raise InputError(
                f"users.{name}: its SNR is outside ±300 dB. Check the units of its channel."
            )
    return swept
