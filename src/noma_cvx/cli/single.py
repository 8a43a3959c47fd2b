"""The commands for one problem."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import noma_cvx as nc
from noma_cvx.cli.options import (
    Columns,
    Curves,
    Engine,
    File,
    Json,
    Objective,
    Orders,
    Output,
    Plot,
    Quantity,
    Schemes,
    Solver,
    Split,
    Sweep,
    TimeLimit,
    Tolerance,
)
from noma_cvx.cli.output import check_outputs, exit_with, progress_bar, show
from noma_cvx.cli.pictures import check_region_plot
from noma_cvx.cli.verbs import Picture, Run, status_of
from noma_cvx.errors import InputError
from noma_cvx.objectives.table import named


def new(
    file: Annotated[
        Path, Argument(help="The problem file to write.", metavar="FILE", show_default=False)
    ],
) -> None:
    """Write a commented problem file to start from."""
    nc.new(file)
    typer.echo(f"Wrote {file}. Next: noma-cvx solve {file}")


def explain(
    file: File,
    orders: Orders = None,
    latex: Annotated[bool, Option("--latex", help="Print the constraints as LaTeX.")] = False,
    as_json: Json = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Save the result to this .json, .mat, .npz or .tex file."),
    ] = None,
) -> None:
    """Print the parts, the cache case and each order's SINR constraints."""
    system = nc.load(file)
    check_outputs(file, output, kind="result")
    show(nc.explain(system, orders), as_json, output, latex=latex)


def closed_form(
    file: File,
    orders: Orders = None,
    strengths: Annotated[
        str | None,
        Option(
            help='Which users are stronger, as in "near > far". Cases that this rules out are '
            "dropped."
        ),
    ] = None,
    latex: Annotated[bool, Option("--latex", help="Print the tables as LaTeX.")] = False,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Derive the least powers, the delivery time and the outage thresholds as formulas."""
    system = nc.load(file)
    check_outputs(file, output)
    show(nc.closed_form(system, orders, strengths=strengths), as_json, output, latex=latex)


def solve(
    file: File,
    objective: Objective = "time",
    orders: Orders = None,
    engine: Engine = "auto",
    solver: Solver = None,
    tolerance: Tolerance = None,
    time_limit: TimeLimit = 60.0,
    method: Annotated[
        str, Option(help="How to bisect: secant, or plain for the paper's Algorithm 1.")
    ] = "secant",
    output: Output = None,
    as_json: Json = False,
    certificate: Annotated[
        Path | None, Option(help="Prove the bounds, and save the evidence to this .json file.")
    ] = None,
    sweep: Sweep = None,
    plot: Plot = None,
    quantity: Quantity = None,
    curves: Curves = False,
    columns: Columns = None,
    split: Split = None,
) -> None:
    """Find the best decoding order, powers and rates."""
    from noma_cvx.objectives.certify import Claim
    from noma_cvx.objectives.solving import solve_by_name
    from noma_cvx.solvers.settings import Settings

    chosen = named(objective, split)
    run = Run.begin(file, sweep, output, as_json, Picture(plot, quantity, curves, columns))
    settings = Settings(None, engine, solver, tolerance, time_limit, method)
    if certificate is not None:
        if sweep:
            raise InputError("--certificate: it proves one problem. Leave out --sweep.")
        check_outputs(file, output, certificate=(certificate, "certificate"))
        claim = Claim.make(run.system, chosen, orders, settings)
    result = run.of(
        "Solving", solve_by_name, orders, objective=objective, split=split, **vars(settings)
    )
    if certificate is not None:
        with progress_bar("Proving"):
            nc.save(claim.prove(result), certificate)
        typer.echo(f"Wrote {certificate}. Check it with: noma-cvx verify {certificate}", err=True)
    exit_with(status_of(result))


def verify(
    file: Annotated[
        Path,
        Argument(
            help="A certificate that solve --certificate wrote.", metavar="FILE", show_default=False
        ),
    ],
    as_json: Json = False,
) -> None:
    """Check a certificate exactly. The exit status is 0 if it is proved, and 1 if not."""
    checked = nc.verify(file)
    show(checked, as_json)
    raise typer.Exit(0 if checked else 1)


def pareto(
    file: File,
    points: Annotated[int, Option(help="How many points of the boundary to find.")] = 50,
    split: Annotated[
        str, Option(help="How a user's rate is divided among its parts: free or sizes.")
    ] = "free",
    per: Annotated[
        str | None, Option(help="Whose rates the axes show: user (the default), file or part.")
    ] = None,
    hull: Annotated[bool, Option("--hull", help="Add the time-sharing hull.")] = False,
    overlay: Annotated[
        list[str] | None,
        Option(
            help="Add further regions: capacity, noma, oma, baselines (all three), or other "
            "orders. Separate several with commas."
        ),
    ] = None,
    orders: Orders = None,
    engine: Engine = "auto",
    solver: Solver = None,
    tolerance: Tolerance = None,
    time_limit: TimeLimit = 60.0,
    plot: Plot = None,
    mark_orders: Annotated[bool, Option(help="Mark the winning orders in the plot.")] = True,
    output: Output = None,
    as_json: Json = False,
    columns: Columns = None,
) -> None:
    """Trace the boundary of the rate region."""
    system = nc.load(file)
    check_outputs(file, output, plot, columns)
    if plot:
        check_region_plot(system, per, columns)
    names = [
        n for word in overlay or () for n in ([word] if word in system.orders else word.split(","))
    ]
    with progress_bar("Tracing") as progress:
        boundary = nc.pareto(
            system,
            orders,
            points=points,
            split=split,
            per=per,
            hull=hull,
            overlay=names,
            engine=engine,
            solver=solver,
            tolerance=tolerance,
            time_limit=time_limit,
            progress=progress,
        )
    show(boundary, as_json, output)
    if plot and boundary.points:
        from noma_cvx.plots.style import offscreen
        from noma_cvx.studies.regions.boundary import drawn_axes

        ax = offscreen(three_d=len(drawn_axes(boundary)) == 3, size=(5.2, 5.0))
        nc.save(boundary.plot(ax, mark_orders=mark_orders), plot, columns=columns)
    exit_with(boundary.status)


def compare(
    file: File,
    objective: Objective = "time",
    orders: Orders = None,
    engine: Engine = "auto",
    solver: Solver = None,
    tolerance: Tolerance = None,
    time_limit: TimeLimit = 60.0,
    plot: Plot = None,
    output: Output = None,
    as_json: Json = False,
    sweep: Sweep = None,
    quantity: Quantity = None,
    curves: Curves = False,
    columns: Columns = None,
    split: Split = None,
    schemes: Schemes = None,
) -> None:
    """Compare the best order with the baselines and capacity."""
    picture = Picture(plot, quantity, curves, columns, needs_sweep=False)
    result = Run.begin(file, sweep, output, as_json, picture).of(
        "Solving",
        nc.compare,
        orders,
        schemes=schemes,
        objective=objective,
        split=split,
        engine=engine,
        solver=solver,
        tolerance=tolerance,
        time_limit=time_limit,
    )
    exit_with(status_of(result))
