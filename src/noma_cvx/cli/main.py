"""The `noma-cvx` program: its commands, and how each kind of trouble ends it."""

import functools
import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from noma_cvx import __version__
from noma_cvx.cli import many, single
from noma_cvx.cli.output import BAD_INPUT, FAILURE, INTERRUPTED
from noma_cvx.errors import InputError, NomaWarning, SolverError

app = typer.Typer(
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
    """Convex optimisation of NOMA with caches. Start with: noma-cvx new problem.toml

    Exit status: 0 for an answer, 1 if infeasible, 2 for bad input, 3 for a numerical failure.
    """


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
                command(**arguments)
            except (typer.Exit, BrokenPipeError):
                raise
            except (Exception, KeyboardInterrupt) as error:
                message, status = _describe(error)
                if status == FAILURE and os.environ.get("NOMA_CVX_TRACEBACK"):
                    raise
                print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
                raise typer.Exit(status) from None

    return run


def _describe(error: BaseException) -> tuple[str, int]:
    # Ctrl-C inside a compiled kernel or an import arrives wrapped in another error.
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            return "Interrupted.", INTERRUPTED
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, InputError):
        return "\n".join(f"Error: {line}" for line in str(error).split("\n")), BAD_INPUT
    if isinstance(error, OSError):
        return f"Error: {error}. Check the path, its permissions and the free space.", BAD_INPUT
    if isinstance(error, SolverError):
        return f"Error: {error}", FAILURE
    if isinstance(error, MemoryError):
        return "Error: there is not enough memory. Ask for fewer draws or points.", FAILURE
    # Status 1 means infeasible, so not even a fault of our own may end with it.
    return (
        f"Error: noma-cvx failed with {type(error).__name__}: {error}\n"
        "Set NOMA_CVX_TRACEBACK=1 to see where, and please report it.",
        FAILURE,
    )


for _command in (
    single.new,
    single.explain,
    single.solve,
    single.pareto,
    single.compare,
    many.audit,
    many.batch,
    many.simulate,
    many.pair,
    many.reproduce,
):
    app.command()(_guarded(_command))


def main() -> None:
    """Run the program."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack a user's letters
    app(prog_name="noma-cvx")
