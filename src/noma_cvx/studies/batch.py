"""One problem for each row of a user's table, with the answers saved as they come."""

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from noma_cvx.errors import InputError, warn
from noma_cvx.io.files.archives import read_record
from noma_cvx.io.files.atomic import (
    check_writable,
    drafting,
    is_stream,
    keep_beside,
    refuse_input,
    replacing,
)
from noma_cvx.io.files.formats import ending_of, format_of
from noma_cvx.io.files.records import Record
from noma_cvx.io.files.spreadsheet import as_values, check_sheet, write_rows, write_table
from noma_cvx.io.files.text import PathLike
from noma_cvx.io.tables.channel_table import TableOptions, described
from noma_cvx.io.tables.dataset import Dataset
from noma_cvx.io.tables.problems import Problems
from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.results import Results
from noma_cvx.objectives.solving import TableSolver
from noma_cvx.objectives.stitching import stitched
from noma_cvx.objectives.table import Asked, named
from noma_cvx.solvers.settings import BeamOptions, Options, Progress, Settings
from noma_cvx.studies.saving import save
from noma_cvx.studies.workers import in_order
from noma_cvx.support import limits
from noma_cvx.support.display import Table, facts_table
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.support.keywords import only, verb
from noma_cvx.system.declaration.system import System, on_beams
from noma_cvx.system.orders.sets import Orders, reusable

_LISTED = 100  # bad rows in the summary; the output marks every one
_SLOW_ROWS = 100  # the most in a cluster's task, where a row takes milliseconds or more
_QUICK_ROWS = 100_000

_Output = Callable[[Problems, Results], None]  # it takes the rows in their order
_Solved = tuple[Results, Counter[str], list[str]]  # with a worker's shortfalls and other notes


@dataclass(frozen=True)
class BatchSummary(Record):
    """How many rows ended with each status, the first bad rows, and the columns that were read."""

    _kind = "batch"

    output: str
    rows: int
    counts: Mapping[str, int]
    bad_rows: tuple[str, ...]
    used_columns: tuple[str, ...] = ()

    def _tables(self) -> list[Table]:
        title = f"Wrote {self.rows:,} rows to {self.output}"
        used = ", ".join(self.used_columns[:20]) + ", ..." * (len(self.used_columns) > 20)
        counts = Table(title, ("Status", "Rows"), list(self.counts.items()))
        return [counts, facts_table([("Columns used", used)])][: 1 + bool(used)]

    def _columns(self) -> dict[str, Any]:
        """Those of the output."""
        import pandas as pd

        if (ending := ending_of(self.output)) == "tex" or not Path(self.output).is_file():
            raise InputError(
                f"{self.output}: the rows are read from this output, which is missing or is LaTeX. "
                "Write a .csv, .mat or .npz file, or pass the table as channels=."
            )
        if ending in ("mat", "npz", "json"):
            return Results._from_dict(read_record(self.output), NotImplemented)._columns()
        read = pd.read_excel if ending == "xlsx" else partial(pd.read_csv, compression=None)
        # As texts, so that a label such as 007 does not become a number.
        frame = read(self.output, header=None, dtype=str, keep_default_na=False)
        texts = {column[0]: column[1:] for column in frame.to_numpy(object).T}
        return {
            n: x if n in ("status", "order", "message") else as_values(x) for n, x in texts.items()
        }


class _Options(TableOptions, BeamOptions):
    """How to read the table, and how to solve its rows."""


@verb
def batch(
    system: System,
    table: Channels,
    output: PathLike,
    orders: Orders = None,
    *,
    objective: Asked = "time",
    progress: Progress | None = None,
    scheduler: str | None = None,
    split: str | None = None,
    **options: Unpack[_Options],
) -> BatchSummary:
    """Solve the system on each row of a table of channels, and write the rows with their answers.

    A bad row gets the status "invalid", and the others are still solved. If the run is stopped,
    the rows that were finished are kept in a file named like `out.partial.csv`.

    Parameters
    ----------
    table : path, mapping, DataFrame or array
        A text table, or an Excel, MATLAB or NumPy file, or such data in Python. A column named
        like `i_snr_db` sets user i's channel, and may also end in `snr_linear`, `alpha`, `gain`,
        `gain_db`, `path_loss`, `rx_dbm` or `h`. One named like `users.i.cache.A` sets that key.
    output : str or path
        The .csv, .xlsx, .mat, .npz, .json or .tex file to write. Without an ending, it is CSV.
    jobs : int, optional
        The most processor cores to use. The default is all of them. Processes start only once the
        first rows show that the rest will repay them, and run your own code only if you give this.
    scheduler : str, optional
        The address of a Dask scheduler. Without one, the work runs on this machine.
    column, as_, keep, ignore, missing, snr_range, sheet : optional
        What the table's columns and values mean, as in `ChannelTable`.

    Returns
    -------
    BatchSummary
        The `counts` of each status and the first `bad_rows`. Its `to_pandas()` reads the output.

    Examples
    --------
    SNRs of 15 and 3 give 4 and 2 bit/s/Hz, so 8 bits take 2 s and 4 s.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> summary = nc.batch(system, {"i_alpha": [1, 5]}, "solved.csv", engine="cvxpy")
    >>> summary.to_pandas()["value"].round(4).tolist()
    [2.0, 4.0]
    """
    system, settings = on_beams(system, options.get("beams")), Settings(**only(Options, options))
    orders = reusable(orders)
    solve = _Solver(named(objective, split, on=(system, orders)), orders, settings)
    table = described(table, **only(TableOptions, options))
    if table._path:
        refuse_input(output, table.data, "input table")
    ending = format_of(output, "table") if ending_of(output) else "csv"
    check_writable(output)
    counts: Counter[str] = Counter()
    bad_rows: list[str] = []
    with Dataset(system, table) as dataset:
        whole = None if ending == "csv" and dataset.is_streamed else dataset.whole()
        for each in whole.systems if whole is not None else [system]:
            solve.prepared(each)
        if whole is None:
            opened = _streamed_output(Path(output))
        else:
            _check_length(output, whole)
            opened = _held_output(Path(output), whole, dataset)
        with opened as write:
            blocks = dataset.blocks() if whole is None else [whole]
            with closing(solve.pieces(blocks, scheduler)) as pieces:
                for problems, results in pieces:
                    write(problems, results)
                    counts.update(results.status.tolist())
                    bad_rows += problems.faults[: _LISTED - len(bad_rows)]
                    if progress and whole is not None:
                        progress(counts.total(), len(whole))
                    elif progress and dataset.is_streamed:
                        progress(*dataset.share_read())
            notes = [*solve.notes(counts.total()), *(f"{dataset.label}: {b}" for b in bad_rows)]
            if counts["invalid"] > _LISTED:
                total = f"{counts['invalid']:,} rows are bad in all"
                notes.append(f"{dataset.label}: {total}. {output} marks each.")
            dataset.notes += notes
    for note in notes:
        warn(note)
    return BatchSummary(
        str(output), counts.total(), FrozenMap(counts), tuple(bad_rows), dataset.used
    )


def _check_length(output: PathLike, problems: Problems) -> None:
    if ending_of(output) == "xlsx":
        check_sheet(output, len(problems), len(problems.cells))
    if ending_of(output) == "tex" and len(problems) > limits.LATEX_ROWS:
        raise InputError(
            f"{output}: a LaTeX table takes {limits.LATEX_ROWS:,} rows, and there are "
            f"{len(problems):,}. Write a .csv, .mat or .npz file."
        )


class _Solver(TableSolver):
    """One that shares the rows with workers, and adds their notes to its own."""

    def __init__(self, objective: Objective, orders: Orders, settings: Settings) -> None:
        super().__init__(objective, orders, settings)
        self._anew = partial(TableSolver, objective, orders, replace(settings, jobs=1))
        self._jobs, self._cautions = settings.jobs, dict[str, None]()

    def pieces(
        self, blocks: Iterable[Problems], scheduler: str | None
    ) -> Generator[tuple[Problems, Results], None, None]:
        """Some rows at a time, in order. One block is in memory, and an empty one is one piece."""
        for block in blocks:
            count, start = max(len(block), 1), 0
            size = min(count // 100 + 1, _SLOW_ROWS) if scheduler else 1
            jobs, size = (1, _QUICK_ROWS) if self.is_quick else (self._jobs, size)  # on threads
            here, away = partial(self._here, block), partial(self._away, block)
            solved = in_order(here, away, count, jobs, scheduler, sizes=(size, _QUICK_ROWS))
            with closing(solved):
                for results, shortfalls, cautions in solved:
                    self._shortfalls += shortfalls
                    self._cautions |= dict.fromkeys(cautions)
                    yield block.rows(start, start := start + len(results)), results

    def notes(self, count: int) -> list[str]:
        return list(self._cautions | dict.fromkeys(super().notes(count)))

    def _here(self, block: Problems, start: int, stop: int) -> _Solved:
        return self(block.rows(start, stop)), Counter(), []

    def _away(self, block: Problems, start: int, stop: int) -> Callable[[], _Solved]:
        """The task holds only the systems that its rows need, and none of their other cells."""
        rows = block.rows(start, stop)
        used = np.union1d([0], rows.setting[rows.setting >= 0])
        setting = np.where(rows.setting < 0, -1, np.searchsorted(used, rows.setting))
        rows = replace(rows, systems=[rows.systems[k] for k in used], setting=setting, cells={})
        return partial(_solved_anew, self._anew, rows)


def _solved_anew(make: Callable[[], TableSolver], problems: Problems) -> _Solved:
    results = (solve := make())(problems)
    shortfalls, solve._shortfalls = solve._shortfalls, Counter()  # counted over the whole table
    return results, shortfalls, solve.notes(len(problems))


@contextmanager
def _streamed_output(path: Path) -> Iterator[_Output]:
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
def _held_output(path: Path, problems: Problems, dataset: Dataset) -> Iterator[_Output]:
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
