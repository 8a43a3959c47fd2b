"""Where the rows of a batch go as they are solved: to a CSV at once, or into one result."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from noma_cvx.io.files.atomic import drafting, is_stream, keep_beside, replacing
from noma_cvx.io.files.formats import ending_of
from noma_cvx.io.files.spreadsheet import write_rows, write_table
from noma_cvx.io.tables.dataset import Dataset
from noma_cvx.io.tables.problems import Problems
from noma_cvx.objectives.results import Results
from noma_cvx.objectives.stitching import stitched
from noma_cvx.studies.saving import save

Output = Callable[[Problems, Results], None]  # it takes the rows in their order


@contextmanager
def streamed_output(path: Path) -> Iterator[Output]:
    """CSV, for rows that share one system. If the work stops, the finished ones are kept."""
    has_header, finished = False, 0

    def add(problems: Problems, results: Results) -> None:
        nonlocal has_header, finished
        columns = replace(results, message=problems.message)._columns(problems.cells)
        if not has_header:
            write_rows(file, [[name] for name in columns])
        write_rows(file, columns.values())
        file.flush()
        has_header, finished = True, 0 if is_stream(path) else file.tell()

    with replacing(path) as draft:
        try:
            with draft.open("wb") as file:
                yield add
        except BaseException as stop:
            if finished:
                os.truncate(draft, finished)
                _keep(draft, path, stop)
            raise


@contextmanager
def held_output(path: Path, problems: Problems, dataset: Dataset) -> Iterator[Output]:
    """What `channels=` gives and `save` writes. If the work stops, the finished rows are kept."""
    parts: list[tuple[slice, Results]] = []

    def add(problems: Problems, results: Results) -> None:
        start = parts[-1][0].stop if parts else 0
        parts.append((slice(start, start + len(results)), results))

    def write(to: Path) -> None:
        done = problems.rows(0, parts[-1][0].stop)
        results = replace(stitched(parts, len(done)), message=done.message)
        if ending_of(to) in ("csv", ""):  # which repeats the other cells as they were typed
            write_table(to, results._columns(done.cells))
        else:
            notes = tuple(dataset.notes)
            save(
                replace(results, inputs=done.inputs(), used_columns=dataset.used, warnings=notes),
                to,
            )

    try:
        yield add
        write(path)
    except BaseException as stop:
        is_stopped = len(problems) > sum(len(part) for _, part in parts) or not isinstance(
            stop, Exception
        )
        if parts and is_stopped and not is_stream(path):
            with drafting(path) as draft:
                write(draft)
                _keep(draft, path, stop)
        raise


def _keep(draft: Path, path: Path, stop: BaseException) -> None:
    stop.add_note(f"The rows that were finished are in {keep_beside(draft, path, 'partial')}.")
