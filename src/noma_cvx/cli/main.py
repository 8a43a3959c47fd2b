"""The `noma-cvx` program: its commands, and how each kind of trouble ends it."""

import functools
import importlib
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from noma_cvx import __version__
from noma_cvx.cli import given, many, single
from noma_cvx.cli.options import with_groups
from noma_cvx.cli.output import (
    BAD_INPUT,
    CLOSED_PIPE,
    FAILURE,
    INFEASIBLE,
    INTERRUPTED,
    SIGNALLED,
    guard_stream,
    is_closed_pipe,
    show,
)
from noma_cvx.errors import InputError, NomaWarning, SolverError, bounded, holding_interrupts


class _Terminated(KeyboardInterrupt):
    """A signal to end. Like Ctrl-C, it keeps what is finished and clears up the rest."""


def _terminate(number: int, frame: object) -> None:
    if not isinstance(sys.exception(), KeyboardInterrupt):  # `timeout` sends its signal twice
        raise _Terminated(number)


@contextmanager
def _short_usage_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Known by its attribute, as Typer's releases differ in whose Click they use.
        if isinstance(message := getattr(error, "message", None), str):
            vars(error)["message"] = bounded(message)
        raise


class _Commands(TyperGroup):
    """Typer's own errors repeat an argument in full."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _short_usage_errors():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _short_usage_errors():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"noma-cvx {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Convex optimisation of NOMA. Start with: noma-cvx new problem.toml

    Exit status: 0 for an answer, 1 if infeasible, 2 for bad input, 3 for a numerical failure.
    """


def _prepare_for_scs(solver: str | None) -> None:
    """The libraries' own threads would hand Ctrl-C to SCS, which can lose it."""
    if solver and solver.strip().casefold() == "scs":
        with holding_interrupts():
            importlib.import_module("cvxpy")


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        said: set[str] = set()

        def say(message: Warning | str, category: type[Warning], *_: Any) -> None:
            if issubclass(category, NomaWarning) and str(message) not in said:
                said.add(str(message))
                print(f"Warning: {message}", file=sys.stderr)

        with warnings.catch_warnings():
            warnings.simplefilter("always", NomaWarning)
            warnings.showwarning = say  # type: ignore[assignment]
            try:
                _prepare_for_scs(arguments.get("solver"))
                command(**arguments)
            except typer.Exit:
                raise
            except (Exception, KeyboardInterrupt) as error:
                if isinstance(error, InputError) and isinstance(error.__context__, BrokenPipeError):
                    raise typer.Exit(CLOSED_PIPE) from None  # as with -o /dev/stdout
                message, status = _describe(error)
                if status == FAILURE and os.environ.get("NOMA_CVX_TRACEBACK"):
                    traceback.print_exc()
                notes = getattr(error, "__notes__", [])
                if finished := getattr(error, "finished", None):
                    from noma_cvx.io.files.records import FINISHED_NOTE

                    show(finished, arguments["as_json"])
                    notes.remove(FINISHED_NOTE)
                print(bounded(message), *notes, sep="\n", file=sys.stderr)
                raise typer.Exit(status) from None

    return run


def _describe(error: BaseException) -> tuple[str, int]:
    # Ctrl-C inside a compiled kernel or an import arrives wrapped in another error.
    cause: BaseException | None = error
    interrupted = False
    while cause is not None:
        if isinstance(cause, _Terminated):
            return "Terminated.", SIGNALLED + cause.args[0]
        interrupted |= isinstance(cause, KeyboardInterrupt)
        cause = cause.__cause__ or cause.__context__
    if interrupted:
        return "Interrupted.", INTERRUPTED
    if isinstance(error, InputError):
        return "\n".join(f"Error: {line}" for line in str(error).split("\n")), BAD_INPUT
    if isinstance(error, OSError):
        return f"Error: {error}. Check the path, its permissions and the free space.", BAD_INPUT
    if isinstance(error, SolverError):
        return f"Error: {error}", FAILURE
    if isinstance(error, MemoryError):
        return "Error: out of memory. Use fewer users, antennas, orders, draws or points.", FAILURE
    # Status 1 means infeasible, so not even a fault of our own may end with it.
    return (
        f"Error: noma-cvx failed with {type(error).__name__}: {error}\n"
        "Set NOMA_CVX_TRACEBACK=1 to see where, and please report it.",
        FAILURE,
    )


for _command in (
    single.new,
    single.explain,
    single.closed_form,
    single.solve,
    single.verify,
    single.pareto,
    single.compare,
    given.evaluate,
    given.outage,
    given.ergodic,
    many.audit,
    many.batch,
    many.simulate,
    many.pair,
    many.place,
    many.reproduce,
):
    app.command()(_guarded(with_groups(_command)))


def main() -> None:
    """Run the program."""
    outlet = guard_stream("stdout")
    guard_stream("stderr")
    for number in signal.Signals:
        # One that is ignored, as under nohup, stays so.
        if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _terminate)
    try:
        app(prog_name="noma-cvx")
    except SystemExit as end:
        sys.stdout.flush()
        if outlet is None or outlet.error is None or end.code not in (None, 0, INFEASIBLE):
            raise
        if is_closed_pipe(outlet.error):
            sys.exit(CLOSED_PIPE)
        print(
            f"Error: cannot write the standard output ({outlet.error.strerror}). "
            "Send it elsewhere.",
            file=sys.stderr,
        )
        sys.exit(BAD_INPUT)
