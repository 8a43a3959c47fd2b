"""From the numbers in channel columns to gains over noise."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.channels.gains import SNR_RANGE, design_gains, refuse_outage_targets
from noma_cvx.channels.links import noise_of, vector_unit
from noma_cvx.datasets.columns import ChannelColumns, Column
from noma_cvx.errors import InputError, warn
from noma_cvx.model.beams import energy
from noma_cvx.model.frozen import Complexes, Floats, Gains
from noma_cvx.model.system import System, budgets_of, layout_of

Values = Mapping[Column, NDArray[Any]]  # one for each link: numbers, or problems by antennas


def check_links(
    system: System,
    accepted: ChannelColumns,
    found: Collection[Column],
    keyed: Collection[str],
    *,
    solved: bool,
) -> None:
    """Whether every link gets a channel. The users who are `keyed` get theirs from a key."""
    users, links = list(system.users), {column.link for column in found}
    if solved:
        refuse_outage_targets(system, (users[c.user] for c in found), "a column of channels")
    for column in found:
        name = users[column.user]
        if column.kind not in ("alpha", "snr_db", "h") and not noise_of(system, system.users[name]):
            raise InputError(
                f"{column.name} needs the noise of user {name}, which the problem does not give "
                'apart from the channel. Add noise_density = "-174 dBm/Hz" at its top, or declare '
                "the user by gain and noise."
            )
    absent = [column for column in accepted.usual if column.link not in links]
    own = design_gains(system)
    for column in absent:
        if np.isnan(own[column.link]).any():
            raise InputError(f"user {users[column.user]} has no vector. Add {column.name}.")
    for name in dict.fromkeys(users[column.user] for column in absent):
        if system.users[name].disc and not system.users[name].outage:
            raise InputError(f"user {name} has a disc, not one channel. Add {name}_alpha.")
        if (found or keyed) and name not in keyed:
            warn(f"user {name} has a link with no column, which keeps the problem's own channel.")


def joined(values: Iterable[tuple[Column, NDArray[Any]]], count: int) -> Values:
    """With the columns of each vector put together, as problems by antennas."""
    whole: dict[Column, NDArray[Any]] = {}
    vectors: dict[str, tuple[Column, Complexes]] = {}
    for column, numbers in values:
        if column.entry is None:
            whole[column] = numbers
            continue
        empty = (column, np.zeros((count, column.antennas), complex))
        (antenna, unit), vector = column.entry, vectors.setdefault(column.name, empty)[1]
        at = slice(None) if antenna is None else slice(antenna, antenna + 1)
        with np.errstate(invalid="ignore"):
            vector[:, at] += (numbers if numbers.ndim > 1 else numbers[:, None]) * (unit or 1)
    return whole | dict(vectors.values())


def gains_of(system: System, values: Values, count: int) -> tuple[Gains, dict[int, Column]]:
    """The channel of each row, and for each bad row its first bad column."""
    layout, budgets, own = layout_of(system), budgets_of(system), design_gains(system)
    gains, bad = np.tile(own, (count, *[1] * own.ndim)), dict[int, Column]()
    for column, numbers in values.items():
        user = system.users[layout.users[column.user]]
        with np.errstate(all="ignore"):
            gain = over_noise(system, column, numbers)
            snr = gain * budgets[column.transmitter]
            good = (SNR_RANGE[0] <= snr) & (snr <= SNR_RANGE[1])
            if not layout.has_antennas:
                gains[:, column.user, column.transmitter] = gain
            else:
                vector = (
                    numbers / vector_unit(system, user) if column.entry else gain[:, None] ** 0.5
                )
                gains[:, column.user, column.transmitter, : column.antennas] = vector
        needed = any(
            codeword.wanted_by(layout.users[column.user])
            for codeword in layout.codewords
            if codeword.transmitter == layout.transmitters[column.transmitter]
        )
        if column.kind in ("gain", "h") and not needed:
            good |= gain == 0
        if column.kind == "path_loss":
            good &= numbers >= 0
        bad = dict.fromkeys(np.flatnonzero(~good).tolist(), column) | bad
    return gains, bad


def over_noise(system: System, column: Column, numbers: NDArray[Any]) -> Floats:
    """The link's power gain over its user's noise."""
    user = list(system.users.values())[column.user]
    budget, noise = budgets_of(system)[column.transmitter], noise_of(system, user)
    match column.kind:
        case "alpha":
            return 1 / numbers
        case "snr_db":
            return 10 ** (numbers / 10) / budget
        case "gain":
            return numbers / noise
        case "gain_db":
            return 10 ** (numbers / 10) / noise
        case "path_loss":
            return 10 ** ((system.channel.gain - numbers) / 10) / noise
        case "rx_dbm":
            return 10 ** (numbers / 10 - 3) / budget / noise
    return energy(numbers / vector_unit(system, user))


def why_bad(column: Column, value: Any) -> str:
    """A number, why it is no channel, and the remedy."""
    if column.entry:
        return "this vector is zero, not finite, or puts the SNR outside ±300 dB. Check it"
    if not np.isfinite(value):
        return f"{value:g} is not a finite number. Give one"
    if column.kind in ("alpha", "gain") and value <= 0:
        return (
            f"{value:g} is not above zero. For figures in dB, use a column with snr_db or gain_db "
            "in its name"
        )
    if column.kind == "path_loss" and value < 0:
        return f"{value:g} dB is no loss. For gains in dB, use a column with gain_db in its name"
    return f"{value:g} puts the SNR outside ±300 dB. Check its unit, and that it is no placeholder"
