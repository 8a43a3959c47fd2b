"""Results go to standard output, and progress and warnings to standard error."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from noma_cvx.errors import InputError

if TYPE_CHECKING:
    from noma_cvx.io.files.records import Record
    from noma_cvx.support.display import Table

INFEASIBLE, BAD_INPUT, FAILURE, INTERRUPTED = 1, 2, 3, 130
SIGNALLED = 128  # plus the signal's number, as in a shell
CLOSED_PIPE = 141  # what a shell reports for a program that SIGPIPE ended


class Outlet(io.FileIO):
    """A pipe or a file that notes a failed write, and drops what follows.

    Raising would lose the files that are still to be saved, and Typer and Rich would exit with 1.
    """

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        if self.error is None:
            try:
                return super().write(data)
            except OSError as error:
                self.error = error
        return len(data)


def guard_stream(name: str) -> Outlet | None:
    """Make `sys.stdout` or `sys.stderr` safe to write to. A terminal needs no outlet."""
    stream, outlet = getattr(sys, name), None
    if stream is None:  # closed before the start
        stream = open(os.devnull, "w")  # noqa: SIM115
    elif stream is getattr(sys, f"__{name}__") and not stream.isatty():
        outlet = Outlet(stream.fileno(), "w", closefd=False)
        prompt = stream.line_buffering or stream.write_through
        stream = io.TextIOWrapper(io.BufferedWriter(outlet), stream.encoding, line_buffering=prompt)
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")  # a console may lack a user's letters
    setattr(sys, name, stream)
    return outlet


def is_closed_pipe(error: BaseException | None) -> bool:
    """Whether a write failed because its reader has gone. Windows calls that EINVAL."""
    return isinstance(error, BrokenPipeError) or (
        os.name == "nt" and isinstance(error, OSError) and error.errno == errno.EINVAL
    )


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and nothing elsewhere. It pulses until the first report."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    bar = Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
    task = bar.add_task(title, total=None)
    if bar.disable:
        yield lambda done, total: None
        return
    with bar:
        yield lambda done, total: bar.update(task, completed=done, total=total)


def check_outputs(
    source: Path | None,
    output: Path | None = None,
    plot: Path | None = None,
    columns: int | None = None,
    *,
    kind: str = "table",
    **others: tuple[Path | None, str],
) -> None:
    """Refuse a bad path before the work. `others` has each further option's path and kind."""
    from noma_cvx.io.files.atomic import check_writable, is_same_file, refuse_input
    from noma_cvx.io.files.formats import format_of

    if plot is None and columns is not None:
        raise InputError("--columns: this sizes a picture. Add --plot figure.pdf.")
    seen: dict[str, Path] = {}
    for option, (path, holds) in {
        "output": (output, kind),
        "plot": (plot, "picture"),
        **others,
    }.items():
        if path is None:
            continue
        if source is not None:
            refuse_input(path, source, "problem file")
        for earlier in (name for name in seen if is_same_file(seen[name], path)):
            raise InputError(f"--{option}: {path} is also the --{earlier}. Name another file.")
        format_of(path, holds)
        check_writable(path)
        seen[option] = path
    if plot is not None:
        from noma_cvx.plots.printing import check_picture

        check_picture(plot, columns)


def show(
    record: "Record", as_json: bool, output: Path | None = None, *, latex: bool = False
) -> None:
    """Print a result, and save it if asked."""
    from noma_cvx.studies.saving import json_text, save

    try:
        if output is not None:
            save(record, output)
    finally:
        if as_json:
            sys.stdout.write(json_text(record))
        elif latex:
            sys.stdout.write(record._latex())
        else:
            for k, table in enumerate(table for table in record._tables() if table.rows):
                print(end="\n" if k else "")
                _print(table)
        sys.stdout.flush()


def exit_with(result: Any) -> None:
    """End as a result says. A sweep has failed if any point has, and is infeasible if all are."""
    statuses = {point.status for point in getattr(result, "sweep", [result])}
    raise typer.Exit(FAILURE if "failed" in statuses else INFEASIBLE * (statuses == {"infeasible"}))


def _print(table: "Table") -> None:
    if not sys.stdout.isatty():
        print(table.text())  # unwrapped, so that a script can search it
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    from noma_cvx.support.display import cell

    console = Console(highlight=False)
    if table.title:
        console.print(Text(table.title, style="bold"))
    shown = RichTable(
        box=box.SIMPLE_HEAD if table.header else None,
        show_header=bool(table.header),
        show_edge=False,
        pad_edge=False,
    )
    for name in table.header or [""] * len(table.rows[0]):
        shown.add_column(Text(name), overflow="fold")
    for row in table.rows:
        shown.add_row(*(Text(cell(value)) for value in row))
    console.print(shown)
