"""The command that fills the caches."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import noma_cvx as nc
from noma_cvx.cli.options import SolvingMany
from noma_cvx.cli.output import check_outputs
from noma_cvx.cli.verbs import SweptRun
from noma_cvx.errors import InputError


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
    solving: SolvingMany,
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
