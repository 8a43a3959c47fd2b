"""Many channels at once, as named columns or as an array."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from noma_cvx.channels.gains import SNR_RANGE, design_gains, edge_gains, refuse_outage_targets
from noma_cvx.channels.links import noise_of, vector_unit, warn_outside_range
from noma_cvx.channels.vector_columns import Entry, entry_of, from_zero, read_array
from noma_cvx.errors import InputError, warn
from noma_cvx.model.beams import energy, has_vectors
from noma_cvx.model.consistency import CHANNEL_KEYS
from noma_cvx.model.frozen import Complexes, Floats, Gains
from noma_cvx.model.names import plain
from noma_cvx.model.system import System, budgets_of, layout_of

Channels = Mapping[str, ArrayLike] | ArrayLike


@dataclass(frozen=True)
class Column:
    """A column that sets one link: its `alpha`, its `snr_db`, its linear `gain`, or its `h`."""

    name: str
    user: int
    transmitter: int
    kind: str
    antennas: int = 1
    entry: Entry | None = None  # of an `h`

    @property
    def link(self) -> tuple[int, int]:
        """The user and the transmitter."""
        return self.user, self.transmitter


def fold(header: str) -> str:
    """A header, whatever its letter case, spaces and brackets."""
    return re.sub(r"[\s_\-.()\[\]]+", "_", plain(header).casefold()).strip("_'")


class ChannelColumns:
    """The columns that a system accepts. They are `solved` for, or else only tried out."""

    def __init__(self, system: System, *, solved: bool = True) -> None:
        self._system, self._budgets, self._solved = system, budgets_of(system), solved
        layout, single = layout_of(system), len(self._budgets) == 1
        vectors = has_vectors(system)
        self.columns = [
            Column(
                *(f"{user}_{kind}" + ("" if single else f"_{transmitter}"), u, t, kind),
                *(layout.antennas[t], Entry(None, None) if kind == "h" else None),
            )
            for u, user in enumerate(layout.users)
            for t, transmitter in enumerate(layout.transmitters)
            for kind in (*["h"] * vectors, "alpha" if single else "gain", "snr_db")
        ]
        self._doubted: set[str] = set()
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
        return alike[0] if alike else self._entry(fold(name))

    def _entry(self, header: str) -> Column | None:
        """A column such as i_h_2, which holds some of a vector."""
        for end in range(len(header) - 1, max(len(header) - 13, 0), -1):
            for column in self._folded.get(header[:end], ()):
                if column.entry and (entry := entry_of(header[end:])):
                    return replace(column, entry=entry)
        return None

    def _whole_vectors(self, found: dict[int, Column]) -> dict[int, Column]:
        """The columns, with their antennas counted from zero."""
        by_name: dict[str, list[int]] = {}
        for k, column in found.items():
            if column.entry:
                by_name.setdefault(column.name, []).append(k)
            elif column.antennas > 1:
                vector = next(c for c in self.columns if c.link == column.link)
                raise InputError(
                    f"{column.name} gives no direction, and this link has {column.antennas} "
                    f"antennas. Give its vector in {vector.name}."
                )
        for name, places in by_name.items():
            entries = [found[k].entry or Entry(None, None) for k in places]
            entries = from_zero(name, entries, found[places[0]].antennas)
            found |= {k: replace(found[k], entry=e) for k, e in zip(places, entries, strict=True)}
        return found

    def match(self, headers: Sequence[str]) -> dict[int, Column]:
        """The channel columns by position. A link with none keeps the system's channel."""
        found = {k: column for k, h in enumerate(headers) if (column := self.find(h))}
        found, links = self._whole_vectors(found), dict[tuple[int, int], int]()
        for k, column in found.items():
            first = links.setdefault(column.link, k)
            if first != k and not (column.entry and found[first].entry):
                raise InputError(
                    f"columns {headers[first]!r} and {headers[k]!r} set the same channel. Keep one."
                )
        absent = [c for c in self.columns if c.link not in links and (c.entry or c.antennas == 1)]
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
        for column in absent:
            if np.isnan(self._own_gains[column.link]).any():
                raise InputError(f"user {users[column.user]} has no vector. Add {column.name}.")
        for name in dict.fromkeys(users[column.user] for column in absent):
            if self._system.users[name].disc and not self._system.users[name].outage:
                raise InputError(f"user {name} has a disc, not one channel. Add {name}_alpha.")
            warn(f"user {name} has a link with no column, which keeps the problem's own channel.")
        if absent:
            warn_outside_range(self._system)
        return found

    @cached_property
    def _own_gains(self) -> Gains:
        return design_gains(self._system)

    def nothing_found(self) -> InputError:
        """The error for a table with no channel in it."""
        names = ", ".join([c.name for c in self.columns if c.entry or c.antennas == 1][:8])
        return InputError(f"no column sets a channel. Name the columns like: {names}.")

    def gains(
        self, values: Iterable[tuple[Column, NDArray[Any]]], count: int
    ) -> tuple[Gains, dict[int, Column]]:
        """The channel of each row, and for each bad row its first bad column."""
        system, layout = self._system, layout_of(self._system)
        users, own = list(system.users.values()), self._own_gains
        gains, bad = np.tile(own, (count, *[1] * own.ndim)), dict[int, Column]()
        for column, numbers in _joined(values, count):
            user, budget = users[column.user], self._budgets[column.transmitter]
            with np.errstate(all="ignore"):
                if column.kind == "h":
                    numbers = numbers / vector_unit(system, user)
                    gain = energy(numbers)
                    self._check_unit(column, gain)
                elif column.kind == "gain":
                    gain = numbers / noise_of(system, user)
                else:
                    gain = 1 / numbers if column.kind == "alpha" else 10 ** (numbers / 10) / budget
                good = (SNR_RANGE[0] <= gain * budget) & (gain * budget <= SNR_RANGE[1])
                if not layout.has_antennas:
                    gains[:, column.user, column.transmitter] = gain
                else:
                    vector = numbers if column.entry else np.sqrt(gain)[:, None]
                    gains[:, column.user, column.transmitter, : column.antennas] = vector
            needed = any(
                codeword.wanted_by(layout.users[column.user])
                for codeword in layout.codewords
                if codeword.transmitter == layout.transmitters[column.transmitter]
            )
            if column.kind in ("gain", "h") and not needed:
                good |= gain == 0
            bad = dict.fromkeys(np.flatnonzero(~good).tolist(), column) | bad
        return gains, bad

    def _check_unit(self, column: Column, gains: Floats) -> None:
        """Fading of unit power is no channel for a user whose mean gain was meant to scale it."""
        system, gains = self._system, gains[np.isfinite(gains)] / column.antennas
        name, user = list(system.users.items())[column.user]
        key = next(key for key in CHANNEL_KEYS if getattr(user, key) is not None)
        declared, noise = edge_gains(system)[column.link], vector_unit(system, user) ** 2
        if key == "h" or not (declared and len(gains)) or column.name in self._doubted:
            return
        ratio = gains.mean() / declared
        chance = 1 + 8 / np.sqrt(len(gains) * column.antennas)  # what fading alone can do
        differs = key in ("alpha", "snr") and not 1 / (2 * chance**2) < ratio < 2 * chance
        lossless = gains.mean() * noise > 1e-2 and ratio > 1e4
        if lossless or (differs and not system.channel.shadowing):
            self._doubted.add(column.name)
            warn(
                f"{column.name} replaces the {key} of user {name}, and at a noise of {noise:.3g} W "
                f"its mean gain is {ratio:.3g} times that. Scale the vectors, or give the user h "
                "and noise."
            )


def _joined(
    values: Iterable[tuple[Column, NDArray[Any]]], count: int
) -> Iterator[tuple[Column, NDArray[Any]]]:
    """With the columns of each vector put together, as problems by antennas."""
    vectors: dict[str, tuple[Column, Complexes]] = {}
    for column, numbers in values:
        if column.entry is None:
            yield column, numbers
            continue
        empty = (column, np.zeros((count, column.antennas), complex))
        (antenna, unit), vector = column.entry, vectors.setdefault(column.name, empty)[1]
        at = slice(None) if antenna is None else slice(antenna, antenna + 1)
        with np.errstate(invalid="ignore"):
            vector[:, at] += numbers * (unit or 1)
    yield from vectors.values()


def fault(column: Column, value: Any) -> str:
    """A number, why it is no channel, and the remedy."""
    if column.entry:
        return "this vector is zero, not finite, or puts the SNR outside ±300 dB. Check it"
    if not np.isfinite(value):
        return f"{value:g} is not a finite number. Give one"
    if column.kind != "snr_db" and value <= 0:
        return (
            f"{value:g} is not above zero. For figures in dB, use a column with snr_db in its name"
        )
    return f"{value:g} puts the SNR outside ±300 dB. Check its unit"


def gains_from(system: System, channels: Channels, *, solved: bool = True) -> Gains:
    """The channel of each problem, from columns by name, or an array of alphas or of vectors."""
    accepted = ChannelColumns(system, solved=solved)
    table: Any = channels
    first = accepted.columns[0]
    try:
        if not hasattr(table, "keys"):
            table = _by_user(system, table, first)
        keys = list(table.keys())
        found = accepted.match([str(key) for key in keys])
        if ignored := [repr(key) for k, key in enumerate(keys) if k not in found]:
            warn(
                f"channels: {', '.join(ignored)} set no channel and are ignored. "
                "Change any other key with system.replace."
            )
        values = {column: _array(column, table[keys[k]]) for k, column in found.items()}
        (count,) = np.broadcast_shapes(*(array.shape[:1] for array in values.values()))
    except InputError as error:
        raise InputError(f"channels: {error}") from None
    except (TypeError, ValueError) as error:
        bare = (
            "an array of problems by users by antennas"
            if first.entry
            else "alphas with a column for each user"
        )
        raise InputError(
            f"channels: {error}. Give equally long columns, such as "
            f'{{"{first.name}": [...]}}, or {bare}.'
        ) from None
    values = {column: np.broadcast_to(x, (count, *x.shape[1:])) for column, x in values.items()}
    gains, bad = accepted.gains(values.items(), count)
    if bad:
        column = bad[row := min(bad)]
        said = (":" if column.entry else " =") + f" {fault(column, values[column][row])}"
        raise InputError(f"channels: {column.name}[{row}]{said}.")
    return gains


def _by_user(system: System, bare: Any, first: Column) -> dict[str, Any]:
    """An array's columns are alphas. With a further axis they are vectors."""
    vectors = first.entry and (np.ndim(bare) == 3 or first.antennas > 1)
    array, shape = np.asarray(bare, None if vectors else float), [len(system.users)]
    several = len(system.transmitters) > bool(vectors)
    if list(array.shape[1:]) != shape + [first.antennas] * bool(vectors) or several:
        raise ValueError(f"an array of shape {array.shape} does not fit")
    return {f"{u}_{'h' if vectors else 'alpha'}": array[:, k] for k, u in enumerate(system.users)}


def _array(column: Column, given: Any) -> NDArray[Any]:
    if column.entry:
        return read_array(column.name, given, column.entry, column.antennas)
    if (array := np.atleast_1d(np.asarray(given, float))).ndim != 1:
        raise ValueError("a column has more than one dimension")
    return array
