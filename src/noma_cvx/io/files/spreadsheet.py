"""Tables for spreadsheets, as CSV or Excel files in which users' text never runs as a formula."""

import io
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError
from noma_cvx.io.files.atomic import replacing
from noma_cvx.io.files.formats import ending_of
from noma_cvx.io.files.text import PathLike
from noma_cvx.support import limits
from noma_cvx.system.declaration.vectors import complex_text

_BLANK = r" \x00-\x08\x0b\x0c\x0e-\x1f\u00a0\u2000-\u200f\u202f\u2060\u3000\ufeff"
_SIGNS = r"-=+@－＝＋＠﹣﹦﹢﹫"
_NUMBER = r" *+[-+][0-9.,]++(?:[eE][-+]?[0-9]++)? *+"
# Where the list separator is a semicolon or a tab, a spreadsheet ignores our quotes, and starts
# a new cell after each of those and after each line end.
_BREAKS = r";\t\r\n"
_FIRST = re.compile(rf"(?!{_NUMBER}\Z)[{_BLANK}]*+[{_SIGNS}\t\r\n]")
_LATER = re.compile(rf'[{_BREAKS}](?!{_NUMBER}(?:[{_BREAKS}]|\Z))(?=[{_BLANK}"]*+[{_SIGNS}])')

_CODE = re.compile(r"\s*(0[0-9]|[-+]?[0-9]{16,}\s*$)|.*_")  # a label that only looks like a number
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # which XML cannot hold


def as_text(cell: str) -> str:
    """`cell` with an apostrophe wherever a spreadsheet could see a formula begin."""
    if cell == "-":  # a missing value in many logs, and no formula
        return cell
    if _LATER.search(cell):
        cell = _LATER.sub(r"\g<0>'", cell)
    return f"'{cell}" if _FIRST.match(cell) else cell


def as_values(cells: NDArray[Any]) -> NDArray[Any]:
    """A copy of a column: numbers if all its texts are, and otherwise the texts."""
    if cells.dtype == object and not any(map(_CODE.match, cells)):
        with suppress(ValueError, OverflowError):
            return cells.astype(np.int64)
        with suppress(ValueError):
            return np.where(cells == "", "nan", cells).astype(float)
    return cells.copy()


def write_table(path: PathLike, columns: Mapping[str, Any]) -> None:
    """As an Excel workbook or as CSV, by the path's ending."""
    with replacing(path) as draft, draft.open("wb") as file:
        if ending_of(path) == "xlsx":
            check_sheet(path, max(map(len, columns.values()), default=0), len(columns))
            _write_sheet(file, columns)
        else:
            write_rows(file, [[name] for name in columns])
            write_rows(file, columns.values())


def write_rows(file: IO[bytes], columns: Iterable[Any]) -> None:
    """Add rows to a CSV. A number that does not exist is an empty cell."""
    import polars as pl

    def series(cells: Any) -> pl.Series:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            return pl.Series(cells, nan_to_null=True)
        is_text = isinstance(cells, np.ndarray) and cells.dtype == object
        texts = pl.Series(cells.tolist() if is_text else map(_cell, cells), dtype=pl.String)
        risky = texts.filter(texts.str.contains(f"[{_SIGNS}{_BREAKS}]")).unique()
        return texts.replace({"": None} | {x: safe for x in risky if (safe := as_text(x)) != x})

    table = pl.DataFrame({str(k): series(cells) for k, cells in enumerate(columns)})
    # Polars would write past Python's own buffer, and hide why a write failed.
    table.write_csv(text := io.BytesIO(), include_header=False)
    file.write(text.getbuffer())


def check_sheet(path: PathLike, rows: int, columns: int) -> None:
    """Refuse a table that Excel could not open."""
    if rows > limits.SHEET_ROWS or columns > limits.SHEET_COLUMNS:
        raise InputError(
            f"{path}: an Excel sheet takes {limits.SHEET_ROWS:,} rows and {limits.SHEET_COLUMNS:,} "
            f"columns, and there are {rows:,} and {columns:,}. Write a .csv, .mat or .npz file."
        )


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    return complex_text(complex(value)) if np.iscomplexobj(value) else str(value)


def _write_sheet(file: IO[bytes], columns: Mapping[str, Any]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if isinstance(value, numbers.Real) and math.isfinite(value):
            return value
        if not (text := _cell(value)):
            return None
        typed = WriteOnlyCell(sheet, _CONTROL.sub("\ufffd", text))
        typed.data_type, typed.quotePrefix = "s", bool(_FIRST.match(text))
        return typed

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Results")
    sheet.append(list(map(cell, columns)))
    for row in zip(*columns.values(), strict=True):
        sheet.append(list(map(cell, row)))
    book.save(file)
