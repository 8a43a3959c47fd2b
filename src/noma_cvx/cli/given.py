"""The commands for the powers that a problem gives in [powers]."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import noma_cvx as nc
from noma_cvx.cli.options import (
    Beams,
    Columns,
    Curves,
    Engine,
    File,
    Ignore,
    Jobs,
    Json,
    Keep,
    Kind,
    Missing,
    Objective,
    Orders,
    Output,
    OwnColumns,
    Plot,
    Quantity,
    Seed,
    Sheet,
    SnrRange,
    Solver,
    Split,
    Sweep,
    TimeLimit,
    Tolerance,
    own_columns,
)
from noma_cvx.cli.output import BAD_INPUT, exit_with
from noma_cvx.cli.verbs import Picture, Run, status_of
from noma_cvx.errors import InputError

Method = Annotated[
    str,
    Option(
        help="How the figures are found: exact, simulated, or auto for exact wherever possible."
    ),
]
Draws = Annotated[
    int | None,
    Option(
        help="How many random channels to simulate. The default is 100,000 where there is no "
        "exact answer. If there is one, giving a number adds simulated figures beside it."
    ),
]


def evaluate(
    file: File,
    objective: Objective = "time",
    orders: Orders = None,
    gap: Annotated[bool, Option(help="Also find the optimum, and the gap to it.")] = True,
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
    split: Split = None,
    beams: Beams = None,
    channels: Annotated[
        Path | None,
        Option(
            help="Grade the powers on each row of this table of channels, in any form that batch "
            "takes.",
            metavar="TABLE",
        ),
    ] = None,
    column: OwnColumns = None,
    as_: Kind = None,
    jobs: Jobs = None,
    keep: Keep = None,
    ignore: Ignore = None,
    missing: Missing = None,
    snr_range: SnrRange = None,
    sheet: Sheet = None,
) -> None:
    """Show the SINRs and rates of the file's powers, and their gap to the optimum."""
    table = {}
    options: dict[str, Any] = {
        "column": own_columns(column),
        "as_": as_,
        "keep": keep,
        "ignore": ignore,
    }
    options |= {"missing": missing, "snr_range": snr_range, "sheet": sheet}
    if channels is not None:
        from noma_cvx.io.files.atomic import refuse_input

        if sweep:
            raise InputError("--channels: a table cannot be swept. Make the key a column of it.")
        if output is not None:
            refuse_input(output, channels, "input table")
        table = {"channels": nc.ChannelTable(channels, **options)}
    elif given := next((name for name in options if options[name]), None):
        flag = given.strip("_").replace("_", "-")
        raise InputError(f"--{flag} describes a table. Add --channels TABLE.")
    result = Run.begin(file, sweep, output, as_json, Picture(plot, quantity, curves, columns)).of(
        "Evaluating",
        nc.evaluate,
        orders,
        objective=objective,
        split=split,
        gap=gap,
        beams=beams,
        engine=engine,
        solver=solver,
        tolerance=tolerance,
        time_limit=time_limit,
        jobs=jobs,
        **table,
    )
    if table:  # as for `batch`, an infeasible row is an answer
        raise Exit(BAD_INPUT if "invalid" in result.status else 0)
    exit_with(status_of(result))


def outage(
    file: File,
    orders: Orders = None,
    method: Method = "auto",
    draws: Draws = None,
    seed: Seed = 0,
    sweep: Sweep = None,
    plot: Plot = None,
    quantity: Quantity = None,
    curves: Curves = False,
    columns: Columns = None,
    output: Output = None,
    as_json: Json = False,
    beams: Beams = None,
) -> None:
    """Find each user's outage probability at the file's powers, beside OMA."""
    run = Run.begin(file, sweep, output, as_json, Picture(plot, quantity, curves, columns))
    run.of("Outage", nc.outage, orders, method=method, draws=draws, seed=seed, beams=beams)


def ergodic(
    file: File,
    orders: Orders = None,
    objective: Annotated[
        str,
        Option(
            help="The objective that picks each draw's order and rates, where there is a choice: "
            "time, profile, max-min, sum-rate or efficiency."
        ),
    ] = "sum-rate",
    method: Method = "auto",
    draws: Draws = None,
    seed: Seed = 0,
    sweep: Sweep = None,
    plot: Plot = None,
    quantity: Quantity = None,
    curves: Curves = False,
    columns: Columns = None,
    output: Output = None,
    as_json: Json = False,
    beams: Beams = None,
    split: Split = None,
) -> None:
    """Find each user's mean rate over the fading at the file's powers, beside OMA."""
    run = Run.begin(file, sweep, output, as_json, Picture(plot, quantity, curves, columns))
    options = {"objective": objective, "method": method, "draws": draws, "seed": seed}
    run.of("Averaging", nc.ergodic_rates, orders, beams=beams, split=split, **options)
