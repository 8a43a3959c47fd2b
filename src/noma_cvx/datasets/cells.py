"""What the cells of one column hold."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.datasets.columns import KINDS, Column
from noma_cvx.datasets.sheet import Cells
from noma_cvx.datasets.vector_columns import read_cell
from noma_cvx.errors import InputError
from noma_cvx.files.numbers import Numbers
from noma_cvx.model.vectors import complex_text, vector_text

MISSING = "the value is missing. Fill it in, or remove the row"
_COMPLEX = re.compile(r"[0-9.]\*?[ij]\b|[-+] *[ij]\*?[0-9]")
_CODE = re.compile(r"\s*0[0-9]|.*_|\s*[-+]?[0-9]{16}")  # a label that only looks like a number


def is_real(column: Column) -> bool:
    """Whether each cell is one real number."""
    return column.entry is None or (
        column.entry.unit is not None and (column.entry.antenna is not None or column.antennas == 1)
    )


def channel_numbers(
    column: Column, cells: Cells, numbers: Numbers, unit: str, as_h: str
) -> tuple[NDArray[Any], dict[int, str]]:
    """The numbers, NaN where there are none, and for each such cell the reason."""
    complex_ones = (
        f"complex numbers are channel coefficients. Name the column {as_h}, or give the power "
        "gains |h|²"
    )
    if column.entry and unit.casefold() not in ("", "linear"):
        raise InputError(
            f"{column.name} holds amplitudes, which cannot be in {unit}. For gains in dB, use a "
            "column with gain_db in its name."
        )
    if column.entry or (unit == "linear" and column.kind == "alpha"):
        unit = ""
    if unit and isinstance(cells, np.ndarray):
        cells, numbers = list(map(str, as_cells(cells))), Numbers(",")
    if isinstance(cells, np.ndarray):
        if not column.entry and np.iscomplexobj(cells) and np.nan_to_num(cells.imag).any():
            raise InputError(f"{column.name}: {complex_ones}.")
        if column.entry and np.prod(cells.shape[1:]) != _width(column):
            raise InputError(
                f"{column.name}: give one entry for each of {_width(column)} antennas."
            )
        values = cells.astype(complex) if column.entry else cells.real.astype(float)
        missing = np.isnan(values).any(axis=tuple(range(1, values.ndim)))
        return values, dict.fromkeys(np.flatnonzero(missing).tolist(), MISSING)
    if is_real(column):
        values, faults = numbers.read(cells, KINDS[column.kind], unit)
        return values, faults | {k: complex_ones for k in faults if _COMPLEX.search(cells[k])}
    assert column.entry
    vectors, faults = np.full((len(cells), _width(column)), np.nan, complex), {}
    for row, cell in enumerate(cells):
        try:
            vectors[row] = read_cell(cell, column.entry, column.antennas)
        except InputError as error:
            faults[row] = str(error).rstrip(".") if cell.strip() else MISSING
    return vectors, faults


def _width(column: Column) -> int:
    return column.antennas if column.entry and column.entry.antenna is None else 1


def key_value(cell: Any, numbers: Numbers, unit: str = "") -> Any:
    """A value as a problem file would give it."""
    unit = "" if unit == "linear" else unit
    if not isinstance(cell, str):
        if cell != cell:
            raise InputError(MISSING)
        return f"{cell!r} {unit}" if unit else cell
    if cell.lstrip().startswith("["):
        with suppress(ValueError, RecursionError):
            return json.loads(cell)
    number = numbers.bare(cell)
    return cell.strip() if number is None else f"{number!r} {unit}" if unit else number


def as_values(cells: Cells) -> NDArray[Any]:
    """A copy for a result: numbers if all the cells are, and otherwise their text."""
    if isinstance(cells, np.ndarray):
        return cells.copy()
    if not any(map(_CODE.match, cells)):
        with suppress(ValueError, OverflowError):
            return np.array([int(cell) for cell in cells], np.int64)
        with suppress(ValueError):
            return np.array([float(cell) if cell.strip() else np.nan for cell in cells])
    return np.array(cells, object)


def as_cells(array: NDArray[Any]) -> list[Any]:
    """Numbers for a CSV, with an empty cell where one is missing."""
    if np.iscomplexobj(array):
        flat = array.reshape(len(array), -1).tolist()
        texts = [vector_text(row) if len(row) > 1 else complex_text(row[0]) for row in flat]
        return ["" if "nan" in text else text for text in texts]
    return [x if x == x else "" for x in array.tolist()]
