"""The sheets of an Excel workbook, as text that the reader of tables takes."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from noma_cvx.errors import InputError, warn
from noma_cvx.files.binary import damage_named, members
from noma_cvx.model import limits

_BOOK = "xl/workbook.xml"
_PERCENT = re.compile(r"[0#.,]+ ?%")  # the start of a number format
_UNCOMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def is_workbook(raw: io.BufferedReader) -> bool:
    """By its content, whatever its name."""
    return _BOOK in members(raw)


def sheets_of(raw: io.BufferedReader) -> Iterator[tuple[str, io.StringIO]]:
    """Each visible sheet that is not empty. A formula gives the value that was saved with it."""
    import openpyxl

    cells, sheets, uncomputed = 0, [], list[str]()
    # It warns of styles and extensions that it drops, none of which hold values.
    with damage_named(), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(raw) as archive:
            # Programs that cannot compute a formula save nothing or a zero, and set this mark.
            blanks = (None, 0) if _UNCOMPUTED.search(archive.read(_BOOK)) else (None,)
        formulas = cache(partial(openpyxl.load_workbook, raw, read_only=True))
        for sheet in openpyxl.load_workbook(raw, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state != "visible":
                continue
            text = io.StringIO(newline="")
            writer = csv.writer(text, delimiter="\t")
            for row in _values(sheet, formulas, blanks, uncomputed):
                if (cells := cells + len(row) + 1) > limits.TABLE_CELLS:
                    raise InputError(
                        f"it has over {limits.TABLE_CELLS:,} cells, the limit for a workbook. "
                        "Save the sheet as CSV."
                    )
                writer.writerow(row)
            if text.getvalue().strip():
                text.seek(0)
                sheets.append((sheet.title, text))
    if uncomputed:
        warn(
            f"{len(uncomputed):,} formula(s) were saved without their values, first in "
            f"{uncomputed[0]}. To compute them, open the file in a spreadsheet and save it."
        )
    return iter(sheets)


def _values(
    sheet: Any, formulas: Callable[[], Any], blanks: tuple[int | None, ...], uncomputed: list[str]
) -> Iterator[list[Any]]:
    """A formula with no value stays a formula, so that it is neither a zero nor an empty row."""
    from openpyxl.cell.read_only import EMPTY_CELL

    written = None  # the rows with their formulas, which are read only as far as they are needed
    for number, row in _numbered(sheet):
        values = list(map(_value, row))
        doubtful = [
            k
            for k, cell in enumerate(row)
            if cell.value in blanks and cell.data_type == "n" and cell is not EMPTY_CELL
        ]
        if doubtful:
            written = written or _numbered(formulas()[sheet.title])
            twin = next(cells for n, cells in written if n == number)
            for k in (k for k in doubtful if twin[k].data_type == "f"):
                values[k] = _one_line(twin[k].value) if isinstance(twin[k].value, str) else "="
                uncomputed.append(f"{sheet.title}!{twin[k].coordinate}")
        yield values


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    return enumerate(sheet.iter_rows())


def _value(cell: Any) -> Any:
    """A cell that shows 20% holds 0.2, which as a power would be watts."""
    if isinstance(value := cell.value, str):
        return _one_line(value)
    if type(value) in (int, float) and _PERCENT.match(cell.number_format or ""):
        return f"{100 * value:.15g}%"
    return value


def _one_line(text: str) -> str:
    """So that messages give the spreadsheet's row numbers."""
    return " ".join(text.splitlines())
