"""Reading a user's channels into problems. `batch`, `channels=` and `evaluate` all come here."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np

from noma_cvx.channels.gains import check_snrs, design_gains
from noma_cvx.datasets.cells import channel_numbers, is_real, key_value
from noma_cvx.datasets.columns import Column
from noma_cvx.datasets.conversion import Values, check_links, gains_of, joined, why_bad
from noma_cvx.datasets.headings import Headings
from noma_cvx.datasets.oddities import oddities
from noma_cvx.datasets.plain_keys import is_note, warn_of_unit
from noma_cvx.datasets.problems import Problems
from noma_cvx.datasets.sheet import Block
from noma_cvx.datasets.sources import Channels, Source, open_sheet
from noma_cvx.errors import InputError, collecting_warnings, warn
from noma_cvx.files.numbers import Numbers
from noma_cvx.model import limits, schema
from noma_cvx.model.frozen import Ints
from noma_cvx.model.names import find
from noma_cvx.model.schema import given_power
from noma_cvx.model.system import System, layout_of

_NOTES_IN_AN_ERROR = 3


class Dataset:
    """An open table. Its channels are `solved` for, or else only tried out at given powers."""

    def __init__(self, system: System, channels: Channels, *, solved: bool = True) -> None:
        self._system, self._solved, self._source = system, solved, Source.of(channels)
        headings = Headings(system, self._source.column, self._source.kind, takes_powers=not solved)
        self._headings = headings
        self.label = "channels" if self._source.path is None else str(self._source.path)
        self.notes: list[str] = []
        self._told: set[object] = set()
        with self._labelled(), ExitStack() as stack:
            self.sheet = sheet = open_sheet(self._source, headings, stack)
            self._columns = headings.channels.match(sheet.names, sheet.header)
            self._keys = {k: n for k, n in enumerate(sheet.names) if headings.is_key(n)}
            self._check_header()
            if not self._keys:
                self._check_links(system)
            self._stack = stack.pop_all()
        self._numbers = Numbers(sheet.delimiter)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def used(self) -> tuple[str, ...]:
        """The headings of the columns that set something."""
        return tuple(self.sheet.header[k].strip() for k in sorted({*self._columns, *self._keys}))

    @property
    def is_streamed(self) -> bool:
        """Whether rows can be solved before the rest is read. Keys can change the codewords."""
        return self.sheet.share_read is not None and not self._keys

    def blocks(self) -> Iterator[Problems]:
        """The problems of a table that `is_streamed`, some at a time."""
        blocks = iter(self.sheet.blocks)
        while True:
            with self._labelled():
                if (block := next(blocks, None)) is None:
                    return
                problems = self._problems(block)
            yield problems

    def whole(self) -> Problems:
        """All the problems."""
        with self._labelled():
            return self._problems(self.sheet.whole())

    def given_powers(self, problems: Problems) -> dict[str, Any]:
        """The table's own allocation. A cell that is no power is NaN."""

        def read(cell: str, unit: str) -> float | str:
            try:
                return given_power(key_value(cell, self._numbers, unit))
            except InputError:
                return np.nan

        with self._labelled():
            self._headings.warn_of_allocation(self._unused)
        powers: dict[str, Any] = {}
        for codeword, k in problems.powers.items():
            cells, unit = problems.cells[k], self.sheet.units.get(k, "")
            if isinstance(cells, np.ndarray) and not unit:
                powers[codeword] = cells
            else:
                listed = cells.tolist() if isinstance(cells, np.ndarray) else cells
                powers[codeword] = [read(cell, unit) for cell in listed]
        return powers

    @contextmanager
    def _labelled(self) -> Iterator[None]:
        """Name the table in errors and warnings. Rows that share a warning give it once."""
        try:
            with collecting_warnings() as notes:
                yield
        except InputError as error:
            text = str(error).removeprefix(f"{self.label}: ")
            # What could not be read, such as a MATLAB table, is often why nothing else will do.
            also = "".join(f"\nAlso: {note}" for note in notes[:_NOTES_IN_AN_ERROR])
            raise InputError(f"{self.label}: {text}{also}") from None
        for note in notes:
            if self._is_new(re.sub(r"(?<![\w.])[-+]?[0-9][-+0-9.e]*", "", note)):
                self.notes.append(f"{self.label}: {note}")
                warn(self.notes[-1])

    def _is_new(self, doubt: object) -> bool:
        known = doubt in self._told
        self._told.add(doubt)
        return not known

    def _check_header(self) -> None:
        headings, sheet = self._headings, self.sheet
        if not (self._columns or self._keys):
            raise headings.channels.nothing_found()
        folded = [key.strip().casefold() for key in self._keys.values()]
        if twice := next((key for key in folded if folded.count(key) > 1), None):
            raise InputError(f"two columns set {twice}. Keep one.")
        others = [
            heading
            for k, (heading, name) in enumerate(zip(sheet.header, sheet.names, strict=True))
            if k not in self._keys and not headings.channels.find(name)
        ]
        links = {column.link for column in self._columns.values()}
        keyed = {link for key in self._keys.values() for link in headings.links_set_by(key)}
        for u, _ in sorted(links & keyed):
            user = headings.channels.layout.users[u]
            raise InputError(f"a key and a column both set the channel of {user}. Keep one.")
        unknown = [heading for heading in others if heading in sheet.names]
        headings.channels.refuse_near_misses(links | keyed, unknown)
        headings.warn_of_unused(others, every=not (self._source.is_saved or self._source.column))
        self._unused = others

    @property
    def _keyed(self) -> set[str]:
        return {user for key in self._keys.values() for user in self._headings.users_set_by(key)}

    def _check_links(self, system: System) -> None:
        found, accepted = self._columns.values(), self._headings.channels
        check_links(system, accepted, found, self._keyed, solved=self._solved)

    def _question_plain_keys(self, block: Block) -> None:
        for k, name in list(self._keys.items()):
            if "." in name or name in self._headings.own:
                continue
            key, heading = schema.fold(name.strip()), self.sheet.header[k].strip()
            if self._columns and is_note(block.columns[k]):
                warn(f"column {heading!r} holds no number, and does not set the problem's {key}.")
                del self._keys[k]
                if not self._keys:
                    self._check_links(self._system)
            elif k not in self.sheet.units:
                warn_of_unit(self._system, key, heading, block.columns[k], self._numbers)

    def _problems(self, block: Block) -> Problems:
        numeric = [*self._keys, *(k for k, column in self._columns.items() if is_real(column))]
        numeric += [k for k, name in enumerate(self.sheet.names) if self._headings.power_of(name)]
        texts = (block.columns[k] for k in numeric if not isinstance(block.columns[k], np.ndarray))
        self._numbers.learn(cell for cells in texts for cell in cells if "[" not in cell)
        if self._source.is_saved and block.count:
            self._question_plain_keys(block)
        faults, numbers = dict(block.faults), {}
        for k, column in self._columns.items():
            as_h = self._headings.channels.column(*column.link, "h").name
            unit = self.sheet.units.get(k, "")
            numbers[k], unread = channel_numbers(
                column, block.columns[k], self._numbers, unit, as_h
            )
            faults = {row: f"{column.name}: {why}" for row, why in unread.items()} | faults
        systems, setting = self._systems(block, faults)
        values = joined(((self._columns[k], read) for k, read in numbers.items()), block.count)
        own = design_gains(systems[0])
        as_written = self._headings.units(self.sheet.header, self.sheet.names)  # under "G (dB)"
        problems = Problems(
            systems,
            setting,
            np.zeros((block.count, *own.shape), own.dtype),
            {},
            self.sheet.header,
            block.columns,
            {k: read for k, read in numbers.items() if k not in as_written},
            self._power_columns(systems),
        )
        for k, rows in problems.groups():
            places = np.arange(block.count)[rows]
            some = {column: read[rows] for column, read in values.items()}
            problems.gains[rows], bad = gains_of(systems[k], some, len(places))
            self._note_bad(
                {int(places[row]): column for row, column in bad.items()}, values, faults
            )
        for column, read in values.items():
            for kind, doubt in oddities(systems[0], column, read, block):
                if self._is_new((kind, column.name)):
                    warn(doubt)
        setting[list(faults)] = -1
        return replace(
            problems, faults={k: f"{block.place(k)}: {faults[k]}." for k in sorted(faults)}
        )

    def _note_bad(self, bad: Mapping[int, Column], values: Values, faults: dict[int, str]) -> None:
        """In a program's own arrays, a number that is no channel is a mistake in the program."""
        for row in sorted(bad.keys() - faults.keys()):
            column = bad[row]
            why = why_bad(column, values[column][row])
            if not self._source.is_saved:
                raise InputError(f"{column.name}[{row}]{':' if column.entry else ' ='} {why}.")
            faults[row] = f"{column.name}: {why}"

    def _systems(self, block: Block, faults: dict[int, str]) -> tuple[list[System], Ints]:
        """The distinct systems that the key columns make, and each row's."""
        setting = np.zeros(block.count, np.int64)
        if not self._keys:
            return [self._system], setting
        cells = [
            c.tolist() if isinstance(c := block.columns[k], np.ndarray) else c for k in self._keys
        ]
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, values in enumerate(zip(*cells, strict=True)):
            if row not in faults:
                rows.setdefault(values, []).append(row)
        if len(rows) > limits.TABLE_SETTINGS:
            raise InputError(
                f"its key columns make {len(rows):,} different systems, and the limit is "
                f"{limits.TABLE_SETTINGS:,}. Split the table, or give channels in columns such as "
                f"{self._headings.channels.usual[-1].name}, which have no limit."
            )
        systems: list[System] = []
        for values, places in rows.items():
            try:
                systems.append(self._changed(dict(zip(self._keys, values, strict=True))))
                setting[places] = len(systems) - 1
            except InputError as error:
                faults |= dict.fromkeys(places, str(error).split("\n")[0].rstrip("."))
        setting[list(faults)] = -1
        for system in systems:
            self._check_links(system)
        return systems or [self._system], setting

    def _changed(self, cells: Mapping[int, Any]) -> System:
        changes = {}
        for k, cell in cells.items():
            key = self._keys[k].strip()
            try:
                changes[key] = key_value(cell, self._numbers, self.sheet.units.get(k, ""))
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        system = self._system.replace(changes)
        layout_of(system)
        if not self._columns:
            check_snrs(system, np.nan_to_num(design_gains(system)))
        return system

    def _power_columns(self, systems: list[System]) -> dict[str, int]:
        codewords = {name for system in systems for name in layout_of(system).names}
        columns: dict[str, int] = {}
        for k, name in enumerate(self.sheet.names if not self._solved else ()):
            if codeword := find(self._headings.power_of(name) or "", codewords):
                if columns.setdefault(codeword, k) != k:
                    raise InputError(f"two columns give the power of {codeword}. Keep one.")
            elif self._headings.power_of(name):
                warn(f"column {name!r} is not used, as it names no codeword of the problem.")
        return columns

    def usable(self) -> Problems:
        """All the problems, with one warning for the bad ones. Some must be good."""
        problems = self.whole()
        if problems.faults:
            first = next(iter(problems.faults.values()))
            if len(problems.faults) == len(problems):
                raise InputError(f"{self.label}: {first}")
            self.notes.append(
                f"{self.label}: {len(problems.faults):,} of {len(problems):,} rows have the status "
                f"'invalid' and no answer. The first is at {first}"
            )
            warn(self.notes[-1])
        return problems
