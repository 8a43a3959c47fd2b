"""The commands for one problem."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import noma_cvx as nc
from noma_cvx.cli.options import File, FixedBeams, Goal, Json, Orders, Schemes, Solving
from noma_cvx.cli.output import check_outputs, exit_with, progress_bar, show
from noma_cvx.cli.pictures import check_region_plot
from noma_cvx.cli.verbs import PlottedRun, Run, SweptRun
from noma_cvx.errors import InputError
from noma_cvx.objectives.table import named


def new(
    file: Annotated[
        Path, Argument(help="The problem file to write.", metavar="FILE", show_default=False)
    ],
    examples: Annotated[
        bool, Option("--examples", help="Make FILE a folder with the manual's example problems.")
    ] = False,
) -> None:
    """Write a commented problem file to start from."""
    nc.new(file, examples=examples)
    first = file / "cache_aided.toml" if examples else file
    typer.echo(f"Wrote {file}. Next: noma-cvx solve {first}")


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
    *,
    orders: Orders = None,
    strengths: Annotated[
        str | None,
        Option(
            help='Which users are stronger, as in "near > far". Cases that this rules out are '
            "dropped."
        ),
    ] = None,
    latex: Annotated[bool, Option("--latex", help="Print the tables as LaTeX.")] = False,
    run: Run,
) -> None:
    """Derive the least powers, the delivery time and the outage thresholds as formulas."""
    formulas = nc.closed_form(run.system, orders, strengths=strengths)
    show(formulas, run.as_json, run.output, latex=latex)


def solve(
    goal: Goal,
    solving: Solving,
    run: SweptRun,
    method: Annotated[
        str, Option(help="How to bisect: secant, or plain for the paper's Algorithm 1.")
    ] = "secant",
    certificate: Annotated[
        Path | None, Option(help="Prove the bounds, and save the evidence to this .json file.")
    ] = None,
    beams: FixedBeams = None,
) -> None:
    """Find the best decoding order, powers and rates."""
    from noma_cvx.objectives.certify import Claim
    from noma_cvx.solvers.settings import Settings
    from noma_cvx.system.declaration.system import on_beams

    chosen = named(goal.objective, goal.split)
    settings = Settings(method=method, jobs=run.jobs, **vars(solving))
    if certificate is not None:
        if run.sweep:
            raise InputError("--certificate: it proves one problem. Leave out --sweep.")
        check_outputs(run.file, run.output, certificate=(certificate, "certificate"))
        claim = Claim.make(on_beams(run.system, beams), chosen, goal.orders, settings)
    result = run.of("Solving", nc.solve, method=method, beams=beams, **vars(goal), **vars(solving))
    if certificate is not None:
        with progress_bar("Proving"):
            nc.save(claim.prove(result), certificate)
        typer.echo(f"Wrote {certificate}. Check it with: noma-cvx verify {certificate}", err=True)
    exit_with(result)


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
    *,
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
    mark_orders: Annotated[bool, Option(help="Mark the winning orders in the plot.")] = True,
    solving: Solving,
    run: PlottedRun,
    beams: FixedBeams = None,
) -> None:
    """Trace the boundary of the rate region."""
    if run.plot:
        check_region_plot(run.system, per, run.columns)
    region = {"points": points, "split": split, "per": per, "hull": hull, "overlay": overlay}
    boundary = run.once("Tracing", nc.pareto, orders=orders, beams=beams, **region, **vars(solving))
    if run.plot and boundary.points:
        from noma_cvx.plots.style import offscreen
        from noma_cvx.studies.regions.boundary import drawn_axes

        ax = offscreen(three_d=len(drawn_axes(boundary)) == 3, size=(5.2, 5.0))
        nc.save(boundary.plot(ax, mark_orders=mark_orders), run.plot, columns=run.columns)
    exit_with(boundary)


def compare(
    goal: Goal, solving: Solving, run: SweptRun, schemes: Schemes = None, beams: FixedBeams = None
) -> None:
    """Compare the best order with the baselines and capacity."""
    exit_with(
        run.of("Solving", nc.compare, schemes=schemes, beams=beams, **vars(goal), **vars(solving))
    )
