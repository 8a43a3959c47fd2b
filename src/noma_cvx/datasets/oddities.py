"""Numbers that make a valid channel, but more likely a placeholder or another unit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.channels.gains import edge_gains
from noma_cvx.channels.links import noise_of, vector_unit
from noma_cvx.datasets.columns import Column
from noma_cvx.datasets.conversion import over_noise
from noma_cvx.datasets.sheet import Block
from noma_cvx.model.consistency import CHANNEL_KEYS
from noma_cvx.model.frozen import Floats
from noma_cvx.model.system import System, budgets_of

# What loggers write where they have no reading, for each kind of column in dB.
_PLACEHOLDERS = {
    "snr_db": (-255, -200, -128, -127, -125, -100, -99, 99, 127, 255),
    "gain_db": (-255, -200, 99, 127, 255),
    "path_loss": (0, 200, 255),
    "rx_dbm": (-255, -200, -128, -127, -125, 0, 99, 127, 255),
}
_APART = 25  # dB between a placeholder and every true reading


def oddities(
    system: System, column: Column, numbers: NDArray[Any], block: Block
) -> Iterator[tuple[str, str]]:
    """Each kind of doubt about a column, with its warning."""
    with np.errstate(all="ignore"):
        if column.kind in _PLACEHOLDERS and (doubt := _placeholder(column, numbers, block)):
            yield "placeholder", doubt
        if column.entry:
            doubt = _unscaled(system, column, over_noise(system, column, numbers))
        else:
            doubt = _other_unit(system, column, numbers)
    if doubt:
        yield "unit", doubt


def _placeholder(column: Column, numbers: Floats, block: Block) -> str | None:
    marked = np.isin(numbers, _PLACEHOLDERS[column.kind])
    if not marked.any():
        return None
    readings = numbers[~marked & np.isfinite(numbers)]
    if not len(readings):
        return None
    odd = [x for x in np.unique(numbers[marked]) if np.abs(readings - x).min() >= _APART]
    if not odd:
        return None
    rows = np.flatnonzero(np.isin(numbers, odd))
    return (
        f"{column.name} has {' and '.join(f'{x:g}' for x in odd)} in {len(rows):,} row(s), first "
        f"in {block.place(rows[0])}. That looks like a placeholder for a missing reading, but is "
        "solved as a true value. Empty those cells if it is one."
    )


def _other_unit(system: System, column: Column, numbers: Floats) -> str | None:
    if column.kind == "alpha" or not len(numbers := numbers[np.isfinite(numbers)]):
        return None
    in_db = column.kind != "gain"
    if in_db and numbers.min() > 0 and numbers.max() < (1 if column.kind == "path_loss" else 1e-3):
        return (
            f"{column.name} is read in dB, but values such as {numbers[0]:g} look linear. Convert "
            "them, or put linear power gains in a column with gain in its name."
        )
    if column.kind in ("gain", "gain_db", "rx_dbm"):
        gain = over_noise(system, column, numbers.min())
        noise = noise_of(system, list(system.users.values())[column.user])
        snr = gain * budgets_of(system)[column.transmitter]
        # Over a normalised noise, a huge ratio is an SNR: no loss in dB is that large.
        if gain * noise > 1 and snr > 1e8 and (in_db or noise < 1e-3):
            return (
                f"{column.name} has values such as {numbers[0]:g}, so more is received than is "
                f"sent, at an SNR of {10 * np.log10(snr):.0f} dB or more. If they are losses in "
                "dB, use a column with path_loss in its name."
            )
    return None


def _unscaled(system: System, column: Column, gains: Floats) -> str | None:
    """Fading of unit power is no channel for a user whose mean gain was meant to scale it."""
    gains = gains[np.isfinite(gains)] / column.antennas
    name, user = list(system.users.items())[column.user]
    key = next(key for key in CHANNEL_KEYS if getattr(user, key) is not None)
    declared, noise = edge_gains(system)[column.link], vector_unit(system, user) ** 2
    if key == "h" or not (declared and len(gains)):
        return None
    ratio = gains.mean() / declared
    chance = 1 + 8 / np.sqrt(len(gains) * column.antennas)  # what fading alone can do
    differs = key in ("alpha", "snr") and not 1 / (2 * chance**2) < ratio < 2 * chance
    lossless = gains.mean() * noise > 1e-2 and ratio > 1e4
    if not (lossless or (differs and not system.channel.shadowing)):
        return None
    return (
        f"{column.name} replaces the {key} of user {name}, and at a noise of {noise:.3g} W its "
        f"mean gain is {ratio:.3g} times that. Scale the vectors, or give the user h and noise."
    )
