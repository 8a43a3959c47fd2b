"""Saving a system, a result or a picture."""

import json
import tomllib
from typing import TYPE_CHECKING

from noma_cvx.errors import InputError
from noma_cvx.io.files.archives import write_mat, write_npz
from noma_cvx.io.files.atomic import write_text
from noma_cvx.io.files.formats import format_of
from noma_cvx.io.files.problem import problem_text
from noma_cvx.io.files.records import Record
from noma_cvx.io.files.spreadsheet import write_table
from noma_cvx.io.files.text import PathLike
from noma_cvx.system.declaration.system import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def json_text(record: Record) -> str:
    """One strict JSON object."""
    return json.dumps(record.to_dict(), indent=2, allow_nan=False) + "\n"


def save(what: "System | Record | Axes", path: PathLike, *, columns: int | None = None) -> None:
    """Write a system, a result or a picture to a file.

    The format follows the ending of `path`, and any other ending is refused. A system takes .toml
    or .json. A result takes .json, .mat or .npz with its fields as variables, .tex for LaTeX
    tables, or .csv or .xlsx if it is one table. Without an ending, a system is TOML and a result is
    JSON. `load_result` opens the JSON, .mat and .npz files again.

    Parameters
    ----------
    what : System, result or Axes
        A system, any result, or the axes that a `plot` returns.
    path : str or path
        The file to write. A file that is there is replaced only once the new one is whole.
    columns : int, optional
        For a picture, 1 or 2 lays it out at that many columns of a journal, legend included.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> import scipy.io
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> nc.save(nc.min_delivery_time(system), "best.mat")
    >>> round(scipy.io.loadmat("best.mat")["value"].item(), 4)
    2.0
    """
    if not isinstance(what, System | Record):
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
    if isinstance(what, System):
        text = problem_text(what)
        if format_of(path, "problem") == "json":
            text = json.dumps(tomllib.loads(text), indent=2, ensure_ascii=False) + "\n"
        write_text(path, text)
        return
    ending = format_of(path, "table" if what._is_table() else "result")
    if ending in ("csv", "xlsx"):
        write_table(path, what._columns())
    elif ending == "tex":
        write_text(path, what._latex())
    elif ending in ("mat", "npz"):
        (write_mat if ending == "mat" else write_npz)(path, what._variables())
    else:
        write_text(path, json_text(what))
