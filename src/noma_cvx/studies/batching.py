"""One problem for each row of a user's table."""

import os
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.channels.columns import ChannelColumns, Column, fault
from noma_cvx.channels.vector_columns import read_cell
from noma_cvx.errors import InputError, warn
from noma_cvx.files.atomic import put_in_place, refuse_input, replacing
from noma_cvx.files.numbers import Numbers
from noma_cvx.files.records import Record
from noma_cvx.files.spreadsheet import RowWriter, as_text
from noma_cvx.files.tables import Block, TableReader, open_table
from noma_cvx.files.text import PathLike
from noma_cvx.model import units
from noma_cvx.model.beams import has_vectors
from noma_cvx.model.demands import Demand
from noma_cvx.model.display import Table
from noma_cvx.model.frozen import FrozenMap
from noma_cvx.model.orders.sets import Orders, as_declared
from noma_cvx.model.system import System
from noma_cvx.objectives.solving import is_quick, solve_many
from noma_cvx.objectives.table import Objective, named
from noma_cvx.search.planning import MANY, Plan
from noma_cvx.search.settings import TIME_LIMIT, Progress, Settings

_UNITS = {"alpha": units.POWER, "snr_db": units.DECIBELS, "gain": units.RATIO}
_LISTED = 100  # bad rows in the summary; the output marks every one
_SLOW_ROWS = 20  # between saves, where a row takes milliseconds or more
_QUICK_SECONDS = 0.25  # rows that took less are followed by more at a time


@dataclass(frozen=True)
class BatchSummary(Record):
    """How many rows ended with each status, and the first bad rows."""

    _kind = "batch"

    output: str
    rows: int
    counts: Mapping[str, int]
    bad_rows: tuple[str, ...]

    def _tables(self) -> list[Table]:
        title = f"Wrote {self.rows:,} rows to {self.output}"
        return [Table(title, ("Status", "Rows"), list(self.counts.items()))]


def batch(
    system: System,
    table: PathLike,
    output: PathLike,
    orders: Orders = None,
    *,
    objective: str = "time",
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float = TIME_LIMIT,
    jobs: int | None = None,
    progress: Progress | None = None,
    split: str | None = None,
) -> BatchSummary:
    """Solve the system on each row of a CSV file, and write the rows with their results.

    The channel columns are `<user>_alpha`, `<user>_snr_db` or `<user>_h`. A bad row gets the status
    "invalid" and a message, and the others are still solved. If the run is stopped, the rows
    that were finished are kept in a file named like `out.partial.csv`.
    """
    settings = Settings(None, engine, solver, tolerance, time_limit, jobs=jobs)
    system, orders = as_declared(system, orders)
    chosen, plan = named(objective, split), Plan.make(system, orders, settings, MANY)
    demand = chosen.demand(system)
    accepted = ChannelColumns(system)
    refuse_input(output, table, "input table")
    with open_table(table, accepted.find) as reader:
        try:
            if not reader.header:
                raise accepted.nothing_found()
            run = _Run(plan, chosen, demand, accepted, reader)
        except InputError as error:
            raise InputError(f"{table}: {error}") from None
        run.write(Path(output), Path(table).stat().st_size, progress)
    for note in (*run.notes, *(f"{table}: {bad}" for bad in run.bad_rows)):
        warn(note)
    if run.counts["invalid"] > _LISTED:
        warn(f"{table}: {run.counts['invalid']:,} rows are bad in all. {output} marks each.")
    return BatchSummary(
        str(output), run.counts.total(), FrozenMap(+run.counts), tuple(run.bad_rows)
    )


def _is_real(column: Column) -> bool:
    """Whether each cell is one real number."""
    return column.entry is None or None not in column.entry


class _Run:
    """Turns blocks of input rows into output rows."""

    def __init__(
        self,
        plan: Plan,
        objective: Objective,
        demand: Demand,
        accepted: ChannelColumns,
        reader: TableReader,
    ) -> None:
        self._plan, self._objective, self._demand = plan, objective, demand
        self._accepted, self._reader = accepted, reader
        self._columns: Mapping[int, Column] = accepted.match(reader.header)
        self._numbers = Numbers(reader.delimiter)
        self.counts: Counter[str] = Counter()
        self.bad_rows: list[str] = []
        self.notes: list[str] = []

    def write(self, output: Path, size: int, progress: Progress | None) -> None:
        names = self._plan.layout.codeword_names
        kinds = ["power", *["beam"] * has_vectors(self._plan.system)]
        added = ["status", "value", "order", *(f"{k}_{c}" for k in kinds for c in names), "message"]
        header = [f"input_{h}" if h in added else h for h in self._reader.header]
        with replacing(output) as draft:
            finished = 0
            try:
                with draft.open("w", encoding="utf-8", newline="") as file:
                    writer = RowWriter(file)
                    writer.writerows([map(as_text, [*header, *added])])
                    for block in self._pieces():
                        writer.writerows(self._solve(block))
                        finished = file.tell() if file.seekable() else 0
                        if progress:
                            progress(self._reader.position, size)
            except BaseException as stop:
                if finished and draft != output:
                    partial = output.with_name(f"{output.stem}.partial{output.suffix}")
                    os.truncate(draft, finished)
                    put_in_place(draft, partial)
                    stop.add_note(f"The rows that were finished are in {partial}.")
                raise
        self.notes += filter(None, [*self._plan.fallbacks(), self._demand.caveat])
        for status in ("feasible", "failed"):
            if self.counts[status]:
                self.notes.append(
                    f"{self.counts[status]:,} rows have the status {status!r}, not 'optimal'."
                )

    def _pieces(self) -> Iterable[Block]:
        for block in self._reader.blocks():
            real = [k for k, column in self._columns.items() if _is_real(column)]
            self._numbers.learn(row[k] for row in block.rows for k in real)
            start, step = 0, len(block.rows) if is_quick(self._plan, self._demand) else _SLOW_ROWS
            while start < len(block.rows):
                began = time.monotonic()
                faults = {
                    k - start: f for k, f in block.faults.items() if start <= k < start + step
                }
                yield Block(
                    block.lines[start : start + step], block.rows[start : start + step], faults
                )
                start += step
                step *= 4 if time.monotonic() - began < _QUICK_SECONDS else 1

    def _read(self, column: Column, cells: Sequence[str]) -> tuple[NDArray[Any], dict[int, str]]:
        """A column's numbers, NaN where there are none, and for each such cell the reason."""
        if column.entry is None:
            return self._numbers.read(cells, _UNITS[column.kind])
        if _is_real(column):
            numbers, faults = self._numbers.read(cells, units.NUMBER)
            return numbers[:, None], faults
        width = column.antennas if column.entry.antenna is None else 1
        vectors, faults = np.full((len(cells), width), np.nan, complex), {}
        for row, cell in enumerate(cells):
            try:
                vectors[row] = read_cell(cell, column.entry, column.antennas)
            except InputError as error:
                faults[row] = str(error).rstrip(".")
        return vectors, faults

    def _solve(self, block: Block) -> Iterable[Sequence[object]]:
        cells: list[Sequence[str]] = list(zip(*block.rows, strict=True))
        faults, values = dict(block.faults), {}
        for k, column in self._columns.items():
            values[column], unread = self._read(column, cells[k])
            faults = {row: f"{column.name}: {why}" for row, why in unread.items()} | faults
        gains, bad = self._accepted.gains(values.items(), len(block.rows))
        for row, column in bad.items():
            faults.setdefault(row, f"{column.name}: {fault(column, values[column][row])}")
        good = np.ones(len(block.rows), bool)
        good[list(faults)] = False
        outputs = []
        results = solve_many(self._plan, self._objective, self._demand, gains[good])
        for name, solved in results.columns().items():
            filled = np.full(len(good), "invalid" if name == "status" else "", object)
            if name == "order":
                safe = {order: as_text(order) for order in set(solved)}
                filled[good] = np.array([safe[order] for order in solved], object)
            else:
                known = solved == solved  # a NaN stays an empty cell
                filled[np.flatnonzero(good)[known]] = solved[known]
            outputs.append(filled.tolist())
        messages = [""] * len(good)
        for row in sorted(faults):
            message = f"line {block.lines[row]}: {faults[row]}."
            messages[row] = as_text(message)
            if len(self.bad_rows) < _LISTED:
                self.bad_rows.append(message)
        self.counts.update(outputs[0])
        return zip(*(map(as_text, column) for column in cells), *outputs, messages, strict=True)
