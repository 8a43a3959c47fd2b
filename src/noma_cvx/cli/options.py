"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from noma_cvx.errors import InputError, quoted
from noma_cvx.objectives.table import OBJECTIVES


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
        help="declared, all, joint, paper, regions, sdma, sc-sic, rsma, a declared order's name, "
        "or several with commas. The default is declared if the file has orders, else all."
    ),
]
Objective = Annotated[str, Option(help=f"One of: {', '.join(OBJECTIVES)}.")]
Split = Annotated[
    str | None,
    Option(help="A rate among its cached parts: free (the default for sum-rate), or by sizes."),
]
Beams = Annotated[
    str | None, Option(help="With antennas: mrt or zf. The default is the file's beams.")
]
Schemes = Annotated[
    str | None,
    Option(help="Which to run beside best, such as noma,oma or sdma,sc-sic,rsma."),
]
Engine = Annotated[str, Option(help="auto, cvxpy or compiled.")]
Solver = Annotated[str | None, Option(help="clarabel (the default), ecos, scs or highs.")]
Tolerance = Annotated[float | None, Option(help="The relative width of the bounds.")]
TimeLimit = Annotated[
    float,
    Option(
        help='The seconds that one problem may take, a time such as "2 min", or inf for no limit.',
        parser=_seconds_or_text,
        metavar="TIME",
    ),
]
Jobs = Annotated[int | None, Option(help="The cores to use. The default is all.")]
Draws = Annotated[int, Option(help="How many random problems.")]
Seed = Annotated[int, Option(help="The same seed gives the same numbers.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Plot = Annotated[Path | None, Option(help="Draw it to this .png, .pdf or .svg file.")]
Columns = Annotated[
    int | None, Option(help="Size the plot to 1 or 2 columns of a journal, legend included.")
]
Sweep = Annotated[
    list[str] | None,
    Option(
        help='Values for any key: "power=30 dBm,36 dBm", or a range: "snr=0:5:40 dB". Repeat it '
        'for every combination. Keys in one option move together: "KEY=...; KEY=...".',
        metavar="KEY=V1,V2",
    ),
]
Quantity = Annotated[
    str | None,
    Option(help="What the plot of a sweep shows: a field of the result, one figure, or order."),
]
Curves = Annotated[
    bool, Option("--curves", help="Draw a sweep over two keys as sets of curves, not as a map.")
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", help="Save it to this .json, .csv, .mat, .npz or .tex file."),
]
OwnColumns = Annotated[
    list[str] | None,
    Option(
        "--column",
        help="Your own heading for one of our columns, as in i_snr_db=SNR. Repeat it for each.",
        metavar="OURS=YOURS",
    ),
]
Kind = Annotated[
    str | None,
    Option(
        "--as",
        help="What a bare matrix holds: alpha, snr_db, gain, gain_db, path_loss, rx_dbm or h.",
        metavar="KIND",
    ),
]


def own_columns(options: list[str] | None) -> dict[str, str] | None:
    """What each `--column OURS=YOURS` says."""
    columns: dict[str, str] = {}
    for option in options or ():
        ours, _, theirs = map(str.strip, option.partition("="))
        if not (ours and theirs) or ours in columns:
            raise InputError(
                f"--column: cannot use {quoted(option)}. Name each column once, with our name "
                "first and yours second: --column i_snr_db=SNR."
            )
        columns[ours] = theirs
    return columns or None
