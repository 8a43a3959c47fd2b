"""Saving a system, a result or a picture."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from noma_cvx.errors import InputError
from noma_cvx.files.atomic import write_text
from noma_cvx.files.formats import refuse_picture
from noma_cvx.files.problem import problem_text
from noma_cvx.files.records import Record
from noma_cvx.files.spreadsheet import csv_text
from noma_cvx.files.text import PathLike
from noma_cvx.model.system import System
from noma_cvx.objectives.results import ManyProblems

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def json_text(record: Record) -> str:
    """One strict JSON object."""
    return json.dumps(record.to_dict(), indent=2, allow_nan=False) + "\n"


def save(
    what: "System | Record | ManyProblems | Axes", path: PathLike, *, columns: int | None = None
) -> None:
    """Write a system as a problem file, or a result as JSON, or as CSV if `path` ends in .csv.

    The axes that a `plot` returns are written as a picture, fit to print. With `columns`, 1 or 2,
    their figure is first laid out at that width of a journal, legend included.
    """
    if not isinstance(what, System | Record | ManyProblems):
        from matplotlib.axes import Axes

        from noma_cvx.plots.printing import save_picture

        if not isinstance(what, Axes):
            raise InputError(
                f"cannot save a {type(what).__name__}. Pass a system, a result or axes first."
            )
        save_picture(what, path, columns)
        return
    if columns is not None:
        raise InputError("columns: only a picture has a width. Pass the axes that .plot() returns.")
    refuse_picture(path, "pass the axes that .plot() returns")
    if isinstance(what, System):
        write_text(path, problem_text(what))
    elif Path(path).suffix.lower() == ".csv":
        write_text(path, csv_text(*what._csv()))
    elif Path(path).suffix.lower() == ".tex" and hasattr(what, "latex"):
        write_text(path, what.latex())
    elif isinstance(what, Record):
        write_text(path, json_text(what))
    else:
        raise InputError(f"{path}: results on many channels are a table. Save them as .csv.")
