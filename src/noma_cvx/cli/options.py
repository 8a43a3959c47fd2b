"""The options that several commands share, alone or in groups.

A group is a dataclass. A command takes it as one parameter, and gets a flag for each field.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from noma_cvx.errors import InputError, quoted
from noma_cvx.objectives.table import OBJECTIVES
from noma_cvx.support.keywords import TIME_LIMIT


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it, with each group's fields in the group's place."""
    groups: dict[str, tuple[Callable[..., Any], list[str]]] = {}
    flags: list[inspect.Parameter] = []
    for name, own in inspect.signature(command).parameters.items():
        if isinstance(own.annotation, type) and is_dataclass(own.annotation):
            fields = inspect.signature(own.annotation).parameters
            groups[name] = own.annotation, list(fields)
            flags += fields.values()
        else:
            flags.append(own)

    @wraps(command, assigned=("__name__", "__doc__"))
    def run(**given: Any) -> None:
        made = {
            name: group(**{field: given.pop(field) for field in fields})
            for name, (group, fields) in groups.items()
        }
        command(**made, **given)

    required_first = sorted(flags, key=lambda flag: flag.default is not flag.empty)
    vars(run)["__signature__"] = inspect.Signature(
        [flag.replace(kind=flag.KEYWORD_ONLY) for flag in required_first]
    )
    return run


def _seconds_or_text(word: str) -> float | str:
    """The library reads a time that has a unit, and explains one that is wrong."""
    try:
        return float(word)
    except ValueError:
        return word


File = Annotated[
    Path, Argument(help="A problem file (TOML or JSON).", metavar="FILE", show_default=False)
]
Orders = Annotated[
    str | None,
    Option(
        help="The decoding orders: a set (declared, all, joint, paper, regions, sdma, sc-sic "
        "or rsma), an order named in the file, or several with commas. The default is the "
        "file's orders, or all if it has none."
    ),
]
Split = Annotated[
    str | None,
    Option(
        help="How a file's rate is divided among its parts: free or sizes. The default is free "
        "for sum-rate, and otherwise sizes."
    ),
]
Beams = Annotated[
    str | None,
    Option(
        help="The beams, if there are several antennas: mrt (maximum-ratio transmission), zf "
        "(zero forcing) or rzf (regularised). The default is the file's beams."
    ),
]
Phases = Annotated[
    str | None,
    Option(
        help="The phases, if there is a surface: angles in radians, the user to align to, or "
        "random. The default is the file's phases."
    ),
]
FixedBeams = Annotated[
    str | None, Option(help="Fix the beams at mrt, zf or rzf, and optimise only the powers.")
]
Schemes = Annotated[
    str | None,
    Option(
        help="The schemes to compare with the best order, such as noma,oma or sdma,sc-sic,rsma."
    ),
]
Engine = Annotated[
    str,
    Option(
        help="The engine: cvxpy, compiled (slower to start, and then much faster), or auto to "
        "choose by the amount of work."
    ),
]
Solver = Annotated[
    str | None,
    Option(help="The solver that CVXPY calls: clarabel (the default), ecos, scs or highs."),
]
Jobs = Annotated[
    int | None, Option(help="How many processor cores to use. The default is all of them.")
]
Scheduler = Annotated[
    str | None,
    Option(help="Run on the Dask cluster whose scheduler has this address.", metavar="ADDRESS"),
]
Draws = Annotated[int, Option(help="How many random problems to draw.")]
Seed = Annotated[
    int, Option(help="The seed of the random draws. The same seed gives the same numbers.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Plot = Annotated[
    Path | None, Option(help="Draw the result to a .png, .pdf, .svg, .eps or .jpg file.")
]
Columns = Annotated[
    int | None, Option(help="Size the plot to 1 or 2 columns of a journal, legend included.")
]
Sweep = Annotated[
    list[str] | None,
    Option(
        help='Run for several values of a key, given as a list ("power=30 dBm,36 dBm") or a '
        'range ("snr=0:5:40 dB"). Repeat the option to run every combination. Keys in one '
        'option move together: "KEY=...; KEY=...".',
        metavar="KEY=V1,V2",
    ),
]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        help="Save the result to this .json, .csv, .xlsx, .mat, .npz or .tex file.",
    ),
]


@dataclass
class Goal:
    """What is optimised, and over what."""

    objective: Annotated[str, Option(help=f"What to optimise: {', '.join(OBJECTIVES)}.")] = "time"
    orders: Orders = None
    split: Split = None


@dataclass
class Solving:
    """How each problem is solved."""

    engine: Engine = "auto"
    solver: Solver = None
    tolerance: Annotated[
        float | None, Option(help="The relative gap allowed between the bounds on the optimum.")
    ] = None
    time_limit: Annotated[
        float,
        Option(
            help='The seconds that one problem may take, a time such as "2 min", or inf for no '
            "limit.",
            parser=_seconds_or_text,
            metavar="TIME",
        ),
    ] = TIME_LIMIT
    local: Annotated[
        bool,
        Option(
            "--local",
            help="Where the rates are free, stop at a local optimum and do not prove the best.",
        ),
    ] = False


@dataclass
class SolvingMany(Solving):
    """And on how many cores."""

    jobs: Jobs = None


@dataclass
class TableOptions:
    """What the columns and values of a table of channels mean."""

    column: Annotated[
        list[str] | None,
        Option(
            help="Say what a column of your table holds: i_snr_db=SNR reads your column SNR as "
            "i_snr_db. Repeat the option for each column.",
            metavar="OURS=YOURS",
        ),
    ] = None
    as_: Annotated[
        str | None,
        Option(
            "--as",
            help="What a matrix without headings holds: alpha, snr_db, snr_linear, gain, gain_db, "
            "path_loss, rx_dbm or h.",
            metavar="KIND",
        ),
    ] = None
    keep: Annotated[
        list[str] | None,
        Option(
            help="Keep the problem's channel for this user's links that have no column.",
            metavar="USER",
        ),
    ] = None
    ignore: Annotated[
        list[str] | None,
        Option(help="Let this column or variable set nothing, whatever its name.", metavar="NAME"),
    ] = None
    missing: Annotated[
        list[float] | None,
        Option(
            help="A placeholder for a missing reading, such as -125. Its rows are invalid.",
            metavar="NUMBER",
        ),
    ] = None
    snr_range: Annotated[
        str | None,
        Option(
            help="Widen the range of valid SNRs at full power, which is -100,120 in dB.",
            metavar="LOW,HIGH",
        ),
    ] = None
    sheet: Annotated[
        str | None,
        Option(help="The sheet to read, if several in a workbook hold channels.", metavar="NAME"),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Those of `ChannelTable`."""
        columns: dict[str, str] = {}
        for option in self.column or ():
            ours, _, theirs = map(str.strip, option.partition("="))
            if not (ours and theirs) or ours in columns:
                raise InputError(
                    f"--column: cannot use {quoted(option)}. Name each column once, with our name "
                    "first and yours second: --column i_snr_db=SNR."
                )
            columns[ours] = theirs
        return vars(self) | {"column": columns or None}
