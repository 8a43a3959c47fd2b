"""The commands for the powers that a problem gives in [powers]."""

from typing import Annotated

from typer import Option

import noma_cvx as nc
from noma_cvx.cli.options import (
    Beams,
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
    Seed,
    Solver,
    Split,
    Sweep,
    TimeLimit,
    Tolerance,
)
from noma_cvx.cli.output import exit_with
from noma_cvx.cli.verbs import Picture, Run, status_of

Method = Annotated[str, Option(help="exact, simulated, or auto for exact where that is possible.")]
Draws = Annotated[
    int | None,
    Option(help="How many channels to simulate: 100,000. Beside an exact curve they are markers."),
]


def evaluate(
    file: File,
    objective: Objective = "time",
    orders: Orders = None,
    gap: Annotated[bool, Option(help="Solve for the optimum too.")] = True,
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
) -> None:
    """Show the SINRs and rates of the file's powers, and their gap to the optimum."""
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
    )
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
        str, Option(help="What picks each draw's order and rates, where there is a choice.")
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
) -> None:
    """Find each user's mean rate over the fading at the file's powers, beside OMA."""
    run = Run.begin(file, sweep, output, as_json, Picture(plot, quantity, curves, columns))
    options = {"objective": objective, "method": method, "draws": draws, "seed": seed}
    run.of("Averaging", nc.ergodic_rates, orders, beams=beams, **options)
