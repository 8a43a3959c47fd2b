"""The commands for the powers that a problem gives in [powers]."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import noma_cvx as nc
from noma_cvx.cli.options import Beams, Goal, Orders, Phases, Seed, Solving, Split, TableOptions
from noma_cvx.cli.output import BAD_INPUT, exit_with
from noma_cvx.cli.verbs import SweptRun
from noma_cvx.errors import InputError


@dataclass
class OverFading:
    """What is sent, and how its figures over the fading are found."""

    orders: Orders = None
    beams: Beams = None
    method: Annotated[
        str,
        Option(
            help="How the figures are found: exact, simulated, or auto for exact wherever possible."
        ),
    ] = "auto"
    draws: Annotated[
        int | None,
        Option(
            help="How many random channels to simulate. The default is 100,000 where there is no "
            "exact answer. If there is one, giving a number adds simulated figures beside it."
        ),
    ] = None
    seed: Seed = 0
    phases: Phases = None


def evaluate(
    *,
    goal: Goal,
    gap: Annotated[bool, Option(help="Also find the optimum, and the gap to it.")] = True,
    beams: Beams = None,
    phases: Phases = None,
    channels: Annotated[
        Path | None,
        Option(
            help="Grade the powers on each row of this table of channels, in any form that batch "
            "takes.",
            metavar="TABLE",
        ),
    ] = None,
    table: TableOptions,
    solving: Solving,
    run: SweptRun,
) -> None:
    """Show the SINRs and rates of the file's powers, and their gap to the optimum."""
    options = {"gap": gap, "beams": beams, "phases": phases, **vars(goal), **vars(solving)}
    if channels is not None:
        from noma_cvx.io.files.atomic import refuse_input

        if run.sweep:
            raise InputError("--channels: a table cannot be swept. Make the key a column of it.")
        if run.output is not None:
            refuse_input(run.output, channels, "input table")
        options["channels"] = nc.ChannelTable(channels, **table.keywords())
    elif given := next((name for name, value in vars(table).items() if value), None):
        flag = given.strip("_").replace("_", "-")
        raise InputError(f"--{flag} describes a table. Add --channels TABLE.")
    result = run.of("Evaluating", nc.evaluate, **options)
    if channels is not None:  # as for `batch`, an infeasible row is an answer
        raise Exit(BAD_INPUT if "invalid" in result.status else 0)
    exit_with(result)


def outage(fading: OverFading, run: SweptRun) -> None:
    """Find each user's outage probability at the file's powers, beside OMA."""
    run.of("Outage", nc.outage, **vars(fading))


def ergodic(
    *,
    objective: Annotated[
        str,
        Option(
            help="The objective that picks each draw's order and rates, where there is a choice: "
            "time, profile, max-min, sum-rate or efficiency."
        ),
    ] = "sum-rate",
    split: Split = None,
    fading: OverFading,
    run: SweptRun,
) -> None:
    """Find each user's mean rate over the fading at the file's powers, beside OMA."""
    run.of("Averaging", nc.ergodic_rates, objective=objective, split=split, **vars(fading))
