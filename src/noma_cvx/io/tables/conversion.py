"""From the numbers in channel columns to gains over noise, and the one check of their range."""

import math
from collections.abc import Mapping

import numpy as np

from noma_cvx.channels.draws import extreme_snrs, wanted_links
from noma_cvx.channels.gains import edge_gains
from noma_cvx.channels.mean_gain import noise_of, vector_unit
from noma_cvx.errors import InputError
from noma_cvx.io.files.tables import Block, Cells
from noma_cvx.io.tables.columns import Column
from noma_cvx.support.frozen import Floats, Gains, remembered
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.names import listed
from noma_cvx.system.declaration.system import System, budgets_of, carriers_of, layout_of, link_of

_SNR_RANGE, _WIDEST = (-100.0, 120.0), 300.0  # dB
_SLIPS = {  # the kinds that need the noise, with the likely cause of an SNR that is too high
    "gain": "It may lack the path loss, or be a loss in dB",
    "gain_db": "It may be a loss, which has the other sign",
    "path_loss": "It may be a gain, or not be in dB",
    "rx_dbm": "It may have lost its minus sign",
    "h": "It may lack the path loss",
}
_wanted_links = remembered(wanted_links)


def gains_of(system: System, own: Gains, values: Mapping[Column, Cells], count: int) -> Gains:
    """Each row's channel, or the system's `own`. It is NaN or negative where a number is none."""
    own, budgets, users = own.copy(), budgets_of(system), list(system.users.items())
    kind, links = link_of(system), {column.link for column in values}
    widths = kind.widths(layout_of(system))
    for (u, t), gain in np.ndenumerate(kind.strengths(own)):
        name, user = users[u]
        if (u, t) in links or not widths[u, t]:
            own[u, t] = 0
        elif np.isnan(gain) or (user.disc and not user.outage) or system.network:
            raise InputError(f"user {name} has no one channel in the problem. Add a column for it.")
    gains = own[None].repeat(count, axis=0)
    entries = gains.reshape(*gains.shape[:3], system.carriers, own[0, 0].size // system.carriers)
    for column, numbers in values.items():
        (u, t), user = column.link, users[column.link[0]][1]
        if system.network and column.kind in _SLIPS.keys() - {"h"}:
            raise InputError(
                f"{column.name} would leave out the interference of the [network]. Give each "
                "draw's alpha or SNR with that in its noise, or remove the network."
            )
        width, noise = widths[u, t] if column.antenna is None else 1, noise_of(system, user)
        numbers = numbers.reshape(count, math.prod(numbers.shape[1:]) // width, width)
        if column.kind == "h":
            h = numbers * (1j if column.part == "im" else 1) / vector_unit(system, user)
            link = kind.from_h(h)
        else:
            link = kind.from_gain(_over_noise(system, column.kind, numbers, budgets[t], noise or 1))
        # Only an exact zero is a blocked link, and not a number that underflows to it.
        if np.count_nonzero(link) < link.size:
            link[(link == 0) & (numbers != 0) & np.isfinite(numbers)] = 1e-100
        on = slice(None) if column.carrier is None else slice(column.carrier, column.carrier + 1)
        entries[:, u, t, on, column.antenna or 0 :][..., :width] += link
    kind.completed(gains)
    losses = (column for column in values if column.kind in _SLIPS)
    if bare := [column for column in losses if not noise_of(system, users[column.link[0]][1])]:
        # An h is then over a noise of 1 W, which fits fading, but not a real path loss.
        most, means = np.fmax.reduce(kind.strengths(gains), initial=0), edge_gains(system)
        for column in bare:
            if column.kind != "h" or 0 < most[column.link] < 1e-4 * min(means[column.link], 1):
                raise InputError(
                    f"{column.name} needs the noise of user {users[column.link[0]][0]}, as it "
                    'holds a path loss. Add noise_density = "-174 dBm/Hz" to the problem, or give '
                    "the user its noise."
                )
    return gains


def shares_of(system: System, own: Floats, values: Mapping[Column, Cells], count: int) -> Floats:
    """Each row's errors, or the system's `own`: rows by users by transmitters by any carriers."""
    shape = (count, len(system.users), len(budgets_of(system)), system.carriers)
    shares = np.broadcast_to(own if carriers_of(system) else own[..., None], shape).copy()
    for column, numbers in values.items():
        (u, t), n = column.link, column.carrier
        at, on = slice(None) if t < 0 else slice(t, t + 1), slice(n, None if n is None else n + 1)
        shares[:, u, at, on] = numbers.reshape(count, 1, math.prod(numbers.shape[1:]))
    return shares if carriers_of(system) else shares[..., 0]


def _over_noise(system: System, kind: str, numbers: Cells, budget: float, noise: float) -> Cells:
    if kind == "alpha":
        return 1 / numbers
    if kind == "path_loss":
        numbers = np.where(numbers < 0, np.nan, system.channel.gain - numbers)
    linear = numbers if kind in ("snr_linear", "gain") else 10 ** (numbers / 10)
    if kind.startswith("snr"):
        return linear / budget
    return linear / noise / (1e3 * budget if kind == "rx_dbm" else 1)


def read_range(given: object) -> tuple[float, float]:
    """The range of SNRs in dB, as the user has widened it."""
    words = listed(given.replace(":", ",") if isinstance(given, str) else given)
    ends = [units.DECIBELS.read_at("snr_range", word) for word in words]
    if given is not None and not (len(ends) == 2 and -_WIDEST <= ends[0] < ends[1] <= _WIDEST):
        raise InputError(f"snr_range: give two SNRs in dB within ±{_WIDEST:g}, such as -140,150.")
    return min([*_SNR_RANGE, *ends]), max([*_SNR_RANGE, *ends])


def check_range(
    system: System,
    ends: tuple[float, float],
    snrs: Cells,
    values: Mapping[Column, Cells],
    block: Block,
) -> None:
    """Blame the rows whose SNRs at full power are beyond the `ends`, and the system's own draws."""

    def outside(low: float, high: float) -> Cells:
        floors = _wanted_links(system)[..., None] * 10 ** (
            low / 10 - 1e-9
        )  # an interferer has none
        return ~((snrs == 0) | ((floors <= snrs) & (snrs <= 10 ** (high / 10 + 1e-9))))

    if all(block.faults[outside(*ends).nonzero()[0]]):
        return
    low, high = extreme_snrs(system)
    low, high = max(min(ends[0], low), -_WIDEST), min(max(ends[1], high), _WIDEST)
    columns = {column.link: column for column in values}
    bad = outside(low, high)
    for row in np.flatnonzero(bad.any(axis=(1, 2, 3))).tolist():
        u, t, n = np.argwhere(bad[row])[0].tolist()
        column, snr = columns.get((u, t)), snrs[row, u, t, n]
        what = f"{column.name}: it" if column else f"user {list(system.users)[u]}"
        what = what.replace(": it", f": carrier {n + 1}") if system.carriers > 1 else what
        slip = _SLIPS.get(column.kind) if column and snr > 1 else None
        why = (
            f"has an SNR of {10 * np.log10(snr):.0f} dB, outside {low:.0f} to {high:.0f} dB. "
            f"{slip or 'It may be a placeholder'}. If not, widen --snr-range, or in Python the "
            "snr_range of an nc.ChannelTable"
        )
        why = why if snr > 0 else "is negative. Check its sign, and whether it is in dB"
        block.blame([row], f"{what} {why}")
