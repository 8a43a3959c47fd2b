"""Many channels at once, as named columns or as an array."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from noma_cvx.channels.gains import SNR_RANGE, design_gains, refuse_outage_targets
from noma_cvx.channels.links import noise_of, warn_outside_range
from noma_cvx.errors import InputError, warn
from noma_cvx.model.frozen import Floats
from noma_cvx.model.names import plain
from noma_cvx.model.system import System, budgets_of, layout_of

Channels = Mapping[str, ArrayLike] | ArrayLike


@dataclass(frozen=True)
class Column:
    """A column that sets one link: its `alpha`, its `snr_db`, or its linear `gain`."""

    name: str
    user: int
    transmitter: int
    kind: str


def fold(header: str) -> str:
    """A header, whatever its letter case, spaces and brackets."""
    return re.sub(r"[\s_\-.()\[\]]+", "_", plain(header).casefold()).strip("_'")


class ChannelColumns:
    """The columns that a system accepts. They are `solved` for, or else only tried out."""

    def __init__(self, system: System, *, solved: bool = True) -> None:
        self._system, self._budgets, self._solved = system, budgets_of(system), solved
        single = len(self._budgets) == 1
        self.columns = [
            Column(f"{user}_{kind}" + ("" if single else f"_{transmitter}"), u, t, kind)
            for u, user in enumerate(layout_of(system).users)
            for t, transmitter in enumerate(layout_of(system).transmitters)
            for kind in (("alpha", "snr_db") if single else ("gain", "snr_db"))
        ]
        self._exact = {column.name: column for column in self.columns}
        self._folded: dict[str, list[Column]] = {}
        for column in self.columns:
            self._folded.setdefault(fold(column.name), []).append(column)

    def find(self, header: str) -> Column | None:
        """The column that a header names, if any."""
        name = plain(header).strip()
        if name in self._exact:
            return self._exact[name]
        alike = self._folded.get(fold(name), [])
        if len(alike) > 1:
            names = " or ".join(column.name for column in alike)
            raise InputError(f"column {header!r} could be {names}. Spell it exactly.")
        return alike[0] if alike else None

    def match(self, headers: Sequence[str]) -> dict[int, Column]:
        """The channel columns by position. A link with none keeps the system's channel."""
        found = {k: column for k, h in enumerate(headers) if (column := self.find(h))}
        links: dict[tuple[int, int], str] = {}
        for k, column in found.items():
            if (link := (column.user, column.transmitter)) in links:
                raise InputError(
                    f"columns {links[link]!r} and {headers[k]!r} set the same channel. Keep one."
                )
            links[link] = headers[k]
        absent = [c for c in self.columns if (c.user, c.transmitter) not in links]
        if not found:
            raise self.nothing_found()
        others = {fold(h): h for k, h in enumerate(headers) if k not in found}
        for column in absent:
            for near in difflib.get_close_matches(fold(column.name), others, 1, cutoff=0.76):
                raise InputError(
                    f"column {others[near]!r} is not known. If it is {column.name}, name it so; "
                    "if not, give it a name that is less alike."
                )
        users = list(self._system.users)
        if self._solved:
            given = (users[column.user] for column in found.values())
            refuse_outage_targets(self._system, given, "a column of channels")
        for name in dict.fromkeys(users[column.user] for column in absent):
            if self._system.users[name].disc and not self._system.users[name].outage:
                raise InputError(f"user {name} has a disc, not one channel. Add {name}_alpha.")
            warn(f"user {name} has a link with no column, which keeps the problem's own channel.")
        if absent:
            warn_outside_range(self._system)
        return found

    @cached_property
    def _own_gains(self) -> Floats:
        return design_gains(self._system)

    def nothing_found(self) -> InputError:
        """The error for a table with no channel in it."""
        names = ", ".join(column.name for column in self.columns[:8])
        return InputError(f"no column sets a channel. Name the columns like: {names}.")

    def gains(
        self, values: Iterable[tuple[Column, Floats]], count: int
    ) -> tuple[Floats, dict[int, Column]]:
        """Gain over noise for each row, and for each bad row its first bad column."""
        system, layout = self._system, layout_of(self._system)
        users = list(system.users.values())
        gains = np.tile(self._own_gains, (count, 1, 1))
        bad: dict[int, Column] = {}
        for column, numbers in values:
            user, budget = users[column.user], self._budgets[column.transmitter]
            with np.errstate(all="ignore"):
                if column.kind == "gain":
                    gain = numbers / noise_of(system, user)
                else:
                    gain = 1 / numbers if column.kind == "alpha" else 10 ** (numbers / 10) / budget
                good: NDArray[np.bool_] = (SNR_RANGE[0] <= gain * budget) & (
                    gain * budget <= SNR_RANGE[1]
                )
            needed = any(
                codeword.wanted_by(layout.users[column.user])
                for codeword in layout.codewords
                if codeword.transmitter == layout.transmitters[column.transmitter]
            )
            if column.kind == "gain" and not needed:
                good |= numbers == 0
            gains[:, column.user, column.transmitter] = gain
            bad = dict.fromkeys(np.flatnonzero(~good).tolist(), column) | bad
        return gains, bad


def fault(column: Column, value: float) -> str:
    """Why a number is no channel, and the remedy."""
    if not np.isfinite(value):
        return "is not a finite number. Give one"
    if column.kind != "snr_db" and value <= 0:
        return "is not above zero. For figures in dB, use a column with snr_db in its name"
    return "puts the SNR outside ±300 dB. Check its unit"


def gains_from(system: System, channels: Channels, *, solved: bool = True) -> Floats:
    """Problems by users by transmitters, from columns by name or an array of alphas."""
    accepted = ChannelColumns(system, solved=solved)
    table: Any = channels
    try:
        if not hasattr(table, "keys"):
            alphas = np.asarray(table, float)
            if alphas.ndim != 2 or alphas.shape[1] != len(system.users) or system.transmitters:
                raise ValueError(f"an array of shape {alphas.shape} does not fit")
            table = {f"{user}_alpha": alphas[:, k] for k, user in enumerate(system.users)}
        keys = list(table.keys())
        found = accepted.match([str(key) for key in keys])
        if ignored := [repr(key) for k, key in enumerate(keys) if k not in found]:
            warn(
                f"channels: {', '.join(ignored)} set no channel and are ignored. "
                "Change any other key with system.replace."
            )
        arrays = np.broadcast_arrays(
            *(np.atleast_1d(np.asarray(table[keys[k]], float)) for k in found)
        )
        if arrays[0].ndim != 1:
            raise ValueError("a column has more than one dimension")
    except InputError as error:
        raise InputError(f"channels: {error}") from None
    except (TypeError, ValueError) as error:
        raise InputError(
            f"channels: {error}. Give equally long columns, such as "
            f'{{"{accepted.columns[0].name}": [...]}}, or alphas with a column for each user.'
        ) from None
    values = dict(zip(found.values(), arrays, strict=True))
    gains, bad = accepted.gains(values.items(), len(arrays[0]))
    if bad:
        row = min(bad)
        value = values[bad[row]][row]
        raise InputError(f"channels: {bad[row].name}[{row}] = {value:g} {fault(bad[row], value)}.")
    return gains
