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
        help="The decoding orders: a set (declared, all, joint, paper, regions, sdma, sc-sic "
        "or rsma), an order named in the file, or several with commas. The default is the "
        "file's orders, or all if it has none."
    ),
]
Objective = Annotated[str, Option(help=f"What to optimise: {', '.join(OBJECTIVES)}.")]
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
        help="The beams, if there are several antennas: mrt (maximum-ratio transmission) or zf "
        "(zero forcing). The default is the file's beams."
    ),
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
Tolerance = Annotated[
    float | None, Option(help="The relative gap allowed between the bounds on the optimum.")
]
TimeLimit = Annotated[
    float,
    Option(
        help='The seconds that one problem may take, a time such as "2 min", or inf for no limit.',
        parser=_seconds_or_text,
        metavar="TIME",
    ),
]
Jobs = Annotated[
    int | None, Option(help="How many processor cores to use. The default is all of them.")
]
Draws = Annotated[int, Option(help="How many random problems to draw.")]
Seed = Annotated[
    int, Option(help="The seed of the random draws. The same seed gives the same numbers.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Plot = Annotated[Path | None, Option(help="Draw the result to this .png, .pdf or .svg file.")]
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
Quantity = Annotated[
    str | None,
    Option(
        help="What the plot of a sweep shows: a field of the result such as powers, one entry "
        "such as powers.A1, or order for a map of the best order."
    ),
]
Curves = Annotated[
    bool, Option("--curves", help="Draw a sweep over two keys as sets of curves, not as a map.")
]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        help="Save the result to this .json, .csv, .xlsx, .mat, .npz or .tex file.",
    ),
]
OwnColumns = Annotated[
    list[str] | None,
    Option(
        "--column",
        help="Say what a column of your table holds: i_snr_db=SNR reads your column SNR as "
        "i_snr_db. Repeat the option for each column.",
        metavar="OURS=YOURS",
    ),
]
Kind = Annotated[
    str | None,
    Option(
        "--as",
        help="What a matrix without headings holds: alpha, snr_db, snr_linear, gain, gain_db, "
        "path_loss, rx_dbm or h.",
        metavar="KIND",
    ),
]

Keep = Annotated[
    list[str] | None,
    Option(
        help="Keep the problem's channel for this user's links that have no column.", metavar="USER"
    ),
]
Ignore = Annotated[
    list[str] | None,
    Option(help="Let this column or variable set nothing, whatever its name.", metavar="NAME"),
]
Missing = Annotated[
    list[float] | None,
    Option(
        help="A placeholder for a missing reading, such as -125. Its rows are invalid.",
        metavar="NUMBER",
    ),
]
SnrRange = Annotated[
    str | None,
    Option(
        help="Widen the range of valid SNRs at full power, which is -100,120 in dB.",
        metavar="LOW,HIGH",
    ),
]
Sheet = Annotated[
    str | None,
    Option(help="The sheet to read, if several in a workbook hold channels.", metavar="NAME"),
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
