"""The command that fills the caches."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import noma_cvx as nc
from noma_cvx.cli.options import (
    Columns,
    Curves,
    Engine,
    File,
    Jobs,
    Json,
    Output,
    Plot,
    Quantity,
    Solver,
    Sweep,
    TimeLimit,
    Tolerance,
)
from noma_cvx.cli.output import check_outputs
from noma_cvx.cli.verbs import Picture, Run
from noma_cvx.errors import InputError


def place(
    file: File,
    orders: Annotated[
        str | None,
        Option(
            help="Also find the mean time under this set of decoding orders: all, joint, paper, "
            "regions, sdma or sc-sic."
        ),
    ] = None,
    extract: Annotated[
        tuple[str, str, Path] | None,
        Option(
            help="Write the problem in which the two users ask for these files.",
            metavar="FIRST SECOND PAIR.toml",
        ),
    ] = None,
    engine: Engine = "auto",
    solver: Solver = None,
    tolerance: Tolerance = None,
    time_limit: TimeLimit = 60.0,
    sweep: Sweep = None,
    plot: Plot = None,
    quantity: Quantity = None,
    curves: Curves = False,
    columns: Columns = None,
    output: Output = None,
    as_json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Find what two users should cache, for the least mean delivery time."""
    picture = Picture(plot, quantity, curves, columns, needs_sweep=False)
    run = Run.begin(file, sweep, output, as_json, picture)
    if extract:
        _check_extract(file, run, *extract)
    options = {"engine": engine, "solver": solver, "tolerance": tolerance, "time_limit": time_limit}
    result = run.of("Placing", nc.place, orders, jobs=jobs, **options)
    if extract:
        nc.save(result.system(*extract[:2]), extract[2])
        typer.echo(f"Wrote {extract[2]}. Next: noma-cvx compare {extract[2]}", err=True)


def _check_extract(file: Path, run: Run, first: str, second: str, path: Path) -> None:
    from noma_cvx.system.declaration.names import clean_name, resolve

    if run.values:
        raise InputError("--extract: it takes a pair out of one placement. Leave out --sweep.")
    for name in (first, second):
        resolve("--extract", "file", clean_name(name), run.system.files)
    check_outputs(file, run.output, run.picture.path, extract=(path, "problem"))
