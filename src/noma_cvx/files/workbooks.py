"""The sheets of an Excel workbook, as text that the reader of tables takes."""

import csv
import io
import warnings
from collections.abc import Iterator

from noma_cvx.errors import InputError
from noma_cvx.files.binary import damage_named, members
from noma_cvx.model import limits


def is_workbook(raw: io.BufferedReader) -> bool:
    """By its content, whatever its name."""
    return "xl/workbook.xml" in members(raw)


def sheets_of(raw: io.BufferedReader) -> Iterator[tuple[str, io.StringIO]]:
    """Each visible sheet that is not empty. A formula gives the value that was saved with it."""
    import openpyxl

    cells, sheets = 0, []
    # It warns of styles and extensions that it drops, none of which hold values.
    with damage_named(), warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(raw, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs state a wrong size
            text = io.StringIO(newline="")
            writer = csv.writer(text, delimiter="\t")
            for row in sheet.iter_rows(values_only=True):
                if (cells := cells + len(row) + 1) > limits.TABLE_CELLS:
                    raise InputError(
                        f"it has over {limits.TABLE_CELLS:,} cells, the limit for a workbook. "
                        "Save the sheet as CSV."
                    )
                # A row stays on one line, so that messages give the spreadsheet's row numbers.
                writer.writerow(" ".join(c.splitlines()) if isinstance(c, str) else c for c in row)
            if text.getvalue().strip():
                text.seek(0)
                sheets.append((sheet.title, text))
    return iter(sheets)
