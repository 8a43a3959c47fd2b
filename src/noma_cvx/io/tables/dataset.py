"""Reading a user's channels into problems. `batch`, `channels=` and `evaluate` all come here."""

import os
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from noma_cvx.channels.estimates import as_declared, split
from noma_cvx.channels.gains import design_gains, refuse_outage_targets, snrs_of
from noma_cvx.errors import InputError, quoted, warn
from noma_cvx.io.files.tables import Block, Cells
from noma_cvx.io.tables.cells import MISSING, CellReader
from noma_cvx.io.tables.channel_table import described
from noma_cvx.io.tables.columns import ERROR, Column, Link
from noma_cvx.io.tables.conversion import check_range, gains_of, read_range, shares_of
from noma_cvx.io.tables.headings import Heading, Headings
from noma_cvx.io.tables.problems import Problems
from noma_cvx.io.tables.sources import Channels, Sheet
from noma_cvx.support import limits
from noma_cvx.support.frozen import Ints
from noma_cvx.system.declaration import schema, units
from noma_cvx.system.declaration.consistency import CHANNEL_KEYS
from noma_cvx.system.declaration.names import find, listed, resolve, unused
from noma_cvx.system.declaration.pinned import refuse_pinned_budget
from noma_cvx.system.declaration.system import System, carriers_of, is_estimated, layout_of, link_of

_TOTAL = r"(grand |sub-?)?totals?\b.*"
_STATISTIC = r"|(sum|mean|average|avg|median|std|stdev|min|max)[ .:]*"  # may also name a scheme
# People write these in several units, so a bare number could be in any of them.
_UNITS = {"bandwidth": "MHz", "frequency": "GHz", "noise_density": "dBm/Hz"}
_UNITS |= dict.fromkeys(("power", "circuit_power", "carrier_power", "noise"), "dBm")


class Dataset(ExitStack):
    """An open table. Its channels are `solved` for, or else only tried out at given powers."""

    def __init__(self, system: System, channels: Channels, *, solved: bool = True) -> None:
        super().__init__()
        self._system, self._table = system, (table := described(channels))
        self._headings, self._range = Headings(system, table), read_range(table.snr_range)
        missing = [units.split(x, "-125")[0] for x in listed(table.missing)]
        self.label, self.notes = table._path or "channels", list[str]()
        with self._labelled(), ExitStack() as stack:
            self._sheet = sheet = Sheet(table, self._headings, stack, powers=not solved)
            self._keys = {k: h for k, h in enumerate(sheet.header) if h.role == "key"}
            self._columns = self._matched() | (errors := self._errors())
            users = [list(system.users)[column.link[0]] for column in self._columns.values()]
            if errors and not is_estimated(system):  # any share makes room for those of the rows
                self._system = system.replace({f"users.{users[-1]}.{ERROR}": 1e-100})
            refuse_outage_targets(system, users * solved, "a column of channels")
            self.push(stack.pop_all())
        self._reader = CellReader(sheet.delimiter, missing, system.carriers)
        used = (h.origin or h.text.strip() for h in sheet.header if h.role in ("channel", "key"))
        self.used = tuple(dict.fromkeys(used))
        self.is_streamed = bool(sheet.text and not self._keys)  # keys can change the codewords

    def blocks(self) -> Iterator[Problems]:
        """The problems of a table that `is_streamed`, some at a time."""
        with self._labelled():
            yield from map(self._problems, self._sheet.blocks)

    def share_read(self) -> tuple[int, int]:
        """How far the reading of such a table has come, and where it ends."""
        return self._sheet.file.tell(), os.fstat(self._sheet.file.fileno()).st_size

    def whole(self) -> Problems:
        """All the problems."""
        with self._labelled():
            return self._problems(self._sheet.whole())

    def usable(self) -> Problems:
        """All the problems, with one warning for the bad ones. Some must be good."""
        if faults := (problems := self.whole()).faults:
            if len(faults) == len(problems):
                raise InputError(f"{self.label}: {faults[0]}")
            bad = f"{len(faults):,} of {len(problems):,} rows have the status 'invalid'"
            self.notes.append(f"{self.label}: {bad} and no answer. The first is at {faults[0]}")
            warn(self.notes[-1])
        return problems

    def given_powers(self, problems: Problems) -> tuple[dict[str, Any], list[str]]:
        """The table's own allocation, and its columns. A cell that is no power is NaN."""

        def read(cell: Any, unit: str) -> float | str:
            with suppress(InputError):
                return schema.given_power(self._reader.value(cell, unit))
            return np.nan

        codewords = {name for system in problems.systems for name in layout_of(system).names}
        powers, headings = {}, [h for h in self._sheet.header if h.role == "power"]
        for text, name, unit, *_ in headings:
            if (codeword := find(name, codewords)) is None or codeword in powers:
                raise InputError(
                    f"{self.label}: {quoted(text)} gives the power of no codeword, or gives it "
                    f"again. If it is only a note, pass --ignore {quoted(text)}."
                )
            is_plain = (cells := problems.cells[text.strip()]).dtype != object and not unit
            powers[codeword] = cells if is_plain else [read(x, unit) for x in cells.tolist()]
        return powers, [heading.text.strip() for heading in headings]

    def refuse_unread(self, key: str) -> None:
        """The problem's "beams" or "phases" must not stand in for those of the table."""
        pattern = r"(?i)beams?[._]" if key == "beams" else r"(?i)phases?([._]|$)"
        if any(re.match(pattern, h.text) for h in self._sheet.header if not h.role):
            raise InputError(f"{self.label}: its {key} are not read. Give {key}= or --{key}.")

    @contextmanager
    def _labelled(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            text = str(error).removeprefix(f"{self.label}: ")
            raise InputError(f"{self.label}: {text}") from None
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.label}: it is damaged or cut short ({error}).") from None

    def _matched(self) -> dict[int, Column]:
        """The channel columns by position. Each link is set once, unless the user keeps it."""
        header, channels = self._sheet.header, self._headings.channels
        users, senders = channels.layout.users, channels.layout.transmitters
        keys = [schema.fold(key.name) for key in self._keys.values()]
        if twice := next((key for key in keys if keys.count(key) > 1), None):
            raise InputError(f"two columns set {twice}. Keep one.")
        by_link: dict[Link, dict[int, Column]] = {link: {} for link in channels.links}
        for k, heading in enumerate(header):
            if heading.column and heading.column.kind != ERROR:
                by_link[heading.column.link][k] = heading.column
        kept = [resolve("keep", "user", str(name), users) for name in listed(self._table.keep)]
        found, absent = dict[int, Column](), []
        for (u, t), columns in by_link.items():
            rivals = [header[k].text for k in columns]
            rivals += [key for key in keys if _sets_channel(key, users[u], senders[t])]
            entries = sum(c.kind == "h" or c.carrier is not None for c in columns.values())
            if len(rivals) > max(entries, 1):
                raise InputError(
                    f"{' and '.join(map(quoted, rivals[:1] + rivals[1:][-4:]))} set the same "
                    "channel. Keep one, or choose with --as or --column."
                )
            if columns:
                found |= zip(columns, channels.whole([*columns.values()]), strict=True)
            if not rivals and users[u] not in kept:
                absent.append((u, t))
        # A table of nothing but keys has no column that could have been meant as a channel.
        others = [h for h in header if h.text and h.role not in ("key", "power", "problem")]
        is_set = bool(keys or any(h.column for h in others))
        if len(absent) == len(by_link) and not (is_set and all(h.column for h in others)):
            raise self._headings.nothing_found([heading.text for heading in header])
        if 0 < len(absent) < len(by_link):
            user, name = users[absent[0][0]], channels.column(absent[0], self._headings.kind).name
            raise InputError(
                f"user {user} has a link with no column. Add one such as {name}, or name yours "
                f"with --column {name}=NAME. To use the problem's own channel, pass --keep {user}."
            )
        if keys:
            replaced = [f"users.{users[column.link[0]]}.gain" for column in found.values()]
            refuse_pinned_budget(self._system, keys + replaced)
        return found

    def _errors(self) -> dict[int, Column]:
        """The columns of errors by position. Each link has at most one."""
        header, by_link = self._sheet.header, dict[Link, dict[int, Column]]()
        for k, heading in enumerate(header):
            if heading.column and heading.column.kind == ERROR:
                by_link.setdefault(heading.column.link, {})[k] = heading.column
        found: dict[int, Column] = {}
        for (u, t), columns in by_link.items():
            first, *more = columns.values()
            if (more and first.carrier is None) or (t >= 0 and (u, -1) in by_link):
                raise InputError(f"two columns set {first.name}. Keep one.")
            found |= zip(columns, self._headings.channels.whole([first, *more]), strict=True)
        return found

    def _read(self, block: Block) -> tuple[dict[Column, Cells], dict[str, Cells]]:
        """The numbers of each channel column, and all the columns as a result shows them."""
        header, widths = self._sheet.header, self._headings.channels.widths
        for k, (heading, cells) in enumerate(zip(header, block.columns, strict=True)):
            if k in self._keys and (self._sheet.is_saved or hasattr(self._table.data, "columns")):
                _require_unit(heading, cells[block.faults == ""])
            if cells.dtype == object and heading.role in ("channel", "key", "power"):
                self._reader.learn(cells)
            elif cells.dtype == object:
                _blame_totals(cells, block, _TOTAL + _STATISTIC * (k == 0))
        values, shown = {}, dict[str, Cells]()
        for k, ((text, _, unit, *_), cells) in enumerate(zip(header, block.columns, strict=True)):
            if column := self._columns.get(k):
                width = (
                    int(widths[column.link]) if column.kind == "h" and column.antenna is None else 1
                )
                own = column if column.carrier is None else column._replace(name=text.strip())
                values[column] = read = self._reader.channel(own, width, cells, unit, block)
                is_missing = np.isnan(read)
                for placeholder in self._reader.missing:
                    is_missing |= np.isclose(read, placeholder, rtol=1e-7, atol=0)
                block.blame(is_missing.nonzero()[0], f"{own.name}: {MISSING}")
                if column.kind == ERROR:
                    is_out = (read < 0) | (read >= 1)
                    block.blame(is_out.nonzero()[0], f"{own.name}: give a share from 0 to below 1")
                # A cell's list stays whole, as another block of the file may have none.
                is_list = self._system.carriers > 1 and read.ndim > cells.ndim
                cells = cells if unit or is_list else read
            for at in np.ndindex(cells.shape[1:]):
                name = (text.strip() or f"column_{k + 1}") + "".join(f"_{n + 1}" for n in at)
                shown[unused(name, shown)] = cells[:, *at]
        return values, shown

    @np.errstate(all="ignore")
    def _problems(self, block: Block) -> Problems:
        values, shown = self._read(block)
        systems, setting = _systems_of(self._system, self._keys, block, self._reader)
        errors = {column: values.pop(column) for column in [*values] if column.kind == ERROR}
        first = design_gains(widest := max(systems, key=is_estimated))
        gains = np.zeros((len(setting), *first.shape), first.dtype)
        snrs = np.zeros(
            (len(setting), *self._headings.channels.widths.shape, self._system.carriers)
        )
        problems = Problems(systems, setting, gains, block.faults, shown)
        for k, rows in problems.groups():
            system, count = systems[k], len(setting[rows])
            some = {column: read[rows] for column, read in values.items()}
            own = first if system is widest else design_gains(system)
            own, shares = as_declared(system, own) if is_estimated(system) else (own, np.zeros(1))
            found = gains_of(system, own, some, count)
            snrs[rows] = snrs_of(system, found)
            if is_estimated(widest):
                given = {column: read[rows] for column, read in errors.items()}
                found = split(system, found, shares_of(system, shares, given, count))
            gains[rows] = found
        check_range(self._system, self._range, snrs, values, block)
        for row in block.faults.nonzero()[0]:
            block.faults[row] = f"{self._sheet.noun} {block.places[row]}: {block.faults[row]}."
            setting[row] = -1
        return problems


def _sets_channel(key: str, *names: str) -> bool:
    user, sender = (re.escape(schema.fold(name)) for name in names)
    return bool(re.fullmatch(rf"users\.(\*|{user})\.({'|'.join(CHANNEL_KEYS)})(\.{sender})?", key))


def _blame_totals(labels: Cells, block: Block, words: str) -> None:
    for found in {*re.findall(rf"(?im)^((?:{words}))$", "\n".join(labels.flat))}:
        why = f"it is labelled {quoted(found[0])}, as a total is. Remove it, or relabel it"
        block.blame(labels == found[0], why)


def _require_unit(heading: Heading, cells: Cells) -> None:
    """Refuse a bare number in a column such as `power`."""
    unit = not heading.unit and _UNITS.get(schema.fold(heading.name.rpartition(".")[2]))
    if unit and any(re.fullmatch(r"[-−+\d.,eE\s]*\d\s*", str(cell)) for cell in set(cells)):
        raise InputError(
            f"column {heading.text!r} needs a unit. Write it in the cells or in the heading, or "
            f'pass --column "{heading.name} ({unit})={heading.text}". If the column is only a '
            f"note, pass --ignore {heading.text!r}."
        )


def _systems_of(
    system: System, keys: Mapping[int, Heading], block: Block, reader: CellReader
) -> tuple[list[System], Ints]:
    """The distinct systems, and each row's. A row that makes none is blamed."""
    rows: dict[tuple[object, ...], list[int]] = {}
    for row, cells in enumerate(zip(*(block.columns[k].tolist() for k in keys), strict=True)):
        if not block.faults[row]:
            rows.setdefault(tuple(x if x == x else "" for x in cells), []).append(row)
        if len(rows) > limits.TABLE_SETTINGS:
            raise InputError(
                f"its keys make over {limits.TABLE_SETTINGS:,} different systems. Split the table."
            )
    systems, setting = list[System](), np.zeros(len(block.places), np.int64)
    for cells, places in rows.items():
        changes, at = {}, ""
        try:
            for key, cell in zip(keys.values(), cells, strict=True):
                at = f"{key.name}: "
                changes[key.name], at = reader.value(cell, key.unit), ""
            new, old = layout_of(changed := system.replace(changes)), layout_of(system)
            widths = link_of(changed).widths(new).tolist(), link_of(system).widths(old).tolist()
            if new.users != old.users or widths[0] != widths[1] or new.antennas != old.antennas:
                raise InputError("a row cannot change the users or the antennas. Use `--sweep`")
            if changed.carriers != system.carriers or (
                carriers_of(changed) and not carriers_of(system)
            ):
                raise InputError("a row cannot change the carriers. Declare them in the problem")
        except InputError as error:
            block.blame(places, at + str(error).split("\n")[0].rstrip("."))
        else:
            setting[places] = len(systems)
            systems.append(changed)
    return systems or [system], setting
