"""The commands for many problems."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import noma_cvx as nc
from noma_cvx.cli import options
from noma_cvx.cli.options import Draws, File, Goal, Json, Seed, SolvingMany, TableOptions
from noma_cvx.cli.output import BAD_INPUT, FAILURE, check_outputs, exit_with, progress_bar, show
from noma_cvx.cli.pictures import check_simulation_plot
from noma_cvx.cli.sweeps import read_sweep
from noma_cvx.cli.verbs import Run, SweptRun
from noma_cvx.errors import InputError, choose


def audit(
    draws: Draws = 150,
    seed: Seed = 0,
    engine: options.Engine = "auto",
    solver: options.Solver = None,
    tolerance: Annotated[float, Option(help="The relative gap up to which a claim holds.")] = 1e-6,
    output: options.Output = None,
    as_json: Json = False,
) -> None:
    """Cross-check the paper's regions, tables and claims against the solver."""
    check_outputs(None, output)
    with progress_bar("Auditing") as progress:
        found = nc.audit(
            draws=draws,
            seed=seed,
            tolerance=tolerance,
            engine=engine,
            solver=solver,
            progress=progress,
        )
    show(found, as_json, output)


def batch(
    file: File,
    table: Annotated[
        Path,
        Argument(
            help="Channels in a text, Excel, MATLAB or NumPy file, with "
            "columns such as <user>_snr_db or <user>_gain.",
            metavar="TABLE",
        ),
    ],
    output: Annotated[
        Path,
        Option("--output", "-o", help="The .csv, .xlsx, .mat, .npz, .json or .tex file to write."),
    ],
    goal: Goal,
    solving: SolvingMany,
    meanings: TableOptions,
    scheduler: options.Scheduler = None,
    as_json: Json = False,
    beams: options.FixedBeams = None,
) -> None:
    """Solve one problem for each row of a table of channels."""
    if (jobs := solving.jobs) and jobs > 0:  # Polars counts its threads when it is imported
        os.environ.setdefault("POLARS_MAX_THREADS", str(min(jobs, os.cpu_count() or 1)))
    system = nc.load(file)
    check_outputs(file, output)
    keywords = vars(goal) | vars(solving) | meanings.keywords()
    with progress_bar("Solving") as progress:
        summary = nc.batch(
            system, table, output, progress=progress, scheduler=scheduler, beams=beams, **keywords
        )
    show(summary, as_json)
    raise typer.Exit(BAD_INPUT if summary.bad_rows else FAILURE * ("failed" in summary.counts))


@dataclass
class Trials:
    """What a simulation draws and compares, and where."""

    draws: Draws = 10_000
    seed: Seed = 0
    schemes: options.Schemes = None
    deadline: Annotated[
        str | None,
        Option(
            help='Count a delivery as an outage if it takes longer than this, such as "20 min".'
        ),
    ] = None
    scheduler: options.Scheduler = None
    beams: options.FixedBeams = None


def simulate(
    file: File,
    goal: Goal,
    trials: Trials,
    solving: SolvingMany,
    sweep: options.Sweep = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="A folder for the draws, tables and plots. A run that was stopped resumes from "
            "it.",
        ),
    ] = None,
    placement: Annotated[
        str | None,
        Option(
            help="With random requests, how each cache_size is filled: best (the default), "
            "most_popular, uniform or none."
        ),
    ] = None,
    as_json: Json = False,
    plot: options.Plot = None,
    quantity: Annotated[
        str | None,
        Option(help="What the plot of a sweep shows: value, mean, median, energy or outage."),
    ] = None,
    columns: options.Columns = None,
) -> None:
    """Run a Monte Carlo simulation over random channels and requests."""
    from noma_cvx.studies.monte_carlo.result import QUANTITIES, figure_size

    system = nc.load(file)
    if quantity and not (plot and sweep):
        raise InputError("--quantity: it shapes the plot of a sweep. Add --sweep and --plot.")
    quantity = choose("--quantity", quantity or "value", QUANTITIES)
    check_outputs(file, None, plot, columns)
    values = read_sweep(sweep)
    if plot:
        check_simulation_plot(
            system, values, goal.objective, quantity, trials.deadline, plot, output
        )
    keywords = vars(goal) | vars(trials) | vars(solving)
    with progress_bar("Simulating") as progress:
        run = nc.simulate(
            system, sweep=values, output=output, placement=placement, progress=progress, **keywords
        )
    show(run, as_json)
    if plot:
        from noma_cvx.plots.style import offscreen

        ax = offscreen(size=figure_size(run))
        nc.save(run.plot(ax, quantity=quantity), plot, columns=columns)
    if any(s.failed for point in run.sweep for s in point.schemes.values()):
        raise typer.Exit(FAILURE)


def pair(
    *,
    objective: Annotated[
        str,
        Option(
            help="What to optimise for the whole cell: latest (the time at which the last block "
            "finishes), total (the sum of the blocks' times), power, profile, max-min, sum-rate, "
            "efficiency or proportional-fair."
        ),
    ] = "latest",
    size: Annotated[int, Option(help="The most users on one block: 2, 3 or 4.")] = 2,
    split: options.Split = None,
    orders: Annotated[
        str | None,
        Option(
            help="The set of decoding orders for each block: all (the default), joint, paper, "
            "regions, sdma or sc-sic."
        ),
    ] = None,
    seed: Seed = 0,
    solving: SolvingMany,
    run: Run,
) -> None:
    """Pair or group users onto resource blocks, each with the file's power and bandwidth."""
    keywords = {"orders": orders, "objective": objective, "seed": seed, **vars(solving)}
    exit_with(run.once("Pairing", nc.pair, size=size, split=split, **keywords))


def reproduce(
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")],
    draws: Annotated[
        int, Option(help="How many random channels to draw for each point of a curve.")
    ] = 20_000,
    seed: Seed = 0,
    jobs: options.Jobs = None,
    as_json: Json = False,
) -> None:
    """Draw the paper's figures, and test its numeric claims."""
    with progress_bar("Reproducing") as progress:
        result = nc.reproduce(output, draws=draws, seed=seed, jobs=jobs, progress=progress)
    show(result, as_json)
    typer.echo(f"Wrote {len(result.files)} files to {output}.", err=True)


def place(
    *,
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
    solving: options.Solving,
    run: SweptRun,
) -> None:
    """Find what two users should cache, for the least mean delivery time."""
    if extract:
        _check_extract(run, *extract)
    result = run.of("Placing", nc.place, orders=orders, **vars(solving))
    if extract:
        nc.save(result.system(*extract[:2]), extract[2])
        typer.echo(f"Wrote {extract[2]}. Next: noma-cvx compare {extract[2]}", err=True)


def _check_extract(run: SweptRun, first: str, second: str, path: Path) -> None:
    from noma_cvx.system.declaration.names import clean_name, resolve

    if run.sweep:
        raise InputError("--extract: it takes a pair out of one placement. Leave out --sweep.")
    for name in (first, second):
        resolve("--extract", "file", clean_name(name), run.system.files)
    check_outputs(run.file, run.output, run.plot, extract=(path, "problem"))
