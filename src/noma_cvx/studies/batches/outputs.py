"""Where the rows of a batch go as they are solved: to a CSV at once, or into one result."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TextIO

import numpy as np
from numpy.typing import NDArray

from noma_cvx.datasets.cells import as_cells
from noma_cvx.datasets.problems import Problems
from noma_cvx.files.atomic import put_in_place, replacing
from noma_cvx.files.spreadsheet import RowWriter, as_text
from noma_cvx.model.beams import has_vectors
from noma_cvx.model.system import System, layout_of
from noma_cvx.objectives.results import Results
from noma_cvx.objectives.stitching import stitched
from noma_cvx.studies.saving import save


class Output(Protocol):
    """It takes the rows in their order."""

    def __call__(self, problems: Problems, results: Results) -> None:
        """Add some rows."""


@contextmanager
def csv_output(path: Path, header: Sequence[str], systems: Sequence[System]) -> Iterator[Output]:
    """Rows that repeat their cells. If the work stops, the finished ones are kept."""
    with replacing(path) as draft:
        rows = None
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                yield (rows := _Rows(file, header, systems))
        except BaseException as stop:
            if rows and rows.finished and draft != path:
                os.truncate(draft, rows.finished)
                put_in_place(draft, _partial(path))
                stop.add_note(f"The rows that were finished are in {_partial(path)}.")
            raise


@contextmanager
def result_output(path: Path, problems: Problems, notes: Sequence[str]) -> Iterator[Output]:
    """The same as `channels=` gives, for `save`."""
    parts: list[tuple[slice, Results]] = []

    def add(problems: Problems, results: Results) -> None:
        start = parts[-1][0].stop if parts else 0
        parts.append((slice(start, start + len(results)), results))

    def write(to: Path) -> None:
        count = parts[-1][0].stop
        inputs = problems.rows(0, count).inputs()
        save(replace(stitched(parts, count), inputs=inputs, warnings=tuple(notes)), to)

    try:
        yield add
    except BaseException as stop:
        if parts:
            write(_partial(path))
            stop.add_note(f"The rows that were finished are in {_partial(path)}.")
        raise
    write(path)


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.stem}.partial{path.suffix}")


class _Rows:
    def __init__(self, file: TextIO, header: Sequence[str], systems: Sequence[System]) -> None:
        self._file, self._writer, self.finished = file, RowWriter(file), 0
        layouts = list(map(layout_of, systems))
        codewords = dict.fromkeys(name for each in layouts for name in each.codeword_names)
        kinds = ["power", *["beam"] * any(map(has_vectors, systems))]
        self._answers = [
            "status",
            "value",
            "order",
            *(f"{k}_{c}" for k in kinds for c in codewords),
        ]
        self._parts = list(dict.fromkeys(name for each in layouts for name in each.part_names))
        added = [*self._answers, "message"]
        inputs = [f"input_{h}" if h in added else h for h in header]
        # Scripts that count columns, or read a rate_A of their own, must find them as they were.
        rates = ["result_" * (f"rate_{p}" in header) + f"rate_{p}" for p in self._parts]
        self._writer.writerows([map(as_text, [*inputs, *added, *rates])])

    def __call__(self, problems: Problems, results: Results) -> None:
        columns, absent = results.columns(), np.where(np.isnan(results.value), np.nan, 0.0)
        safe = {order: as_text(order) for order in set(columns["order"])}
        columns["order"] = np.array([safe[order] for order in columns["order"]], object)
        messages = [""] * len(problems)
        for row, message in problems.faults.items():
            messages[row] = as_text(message)
        inputs: Iterable[Iterable[object]] = (
            as_cells(cells) if isinstance(cells, np.ndarray) else map(as_text, cells)
            for cells in problems.cells
        )
        answers = (
            _cells(columns.get(name, absent if name.startswith("power_") else absent * np.nan))
            for name in self._answers
        )
        rates = (_cells(results.rates.get(part, absent)) for part in self._parts)
        self._writer.writerows(zip(*inputs, *answers, messages, *rates, strict=True))
        self.finished = self._file.tell() if self._file.seekable() else 0


def _cells(column: NDArray[Any]) -> list[Any]:
    """A NaN is an empty cell."""
    cells = column.astype(object)
    cells[column != column] = ""
    return cells.tolist()
