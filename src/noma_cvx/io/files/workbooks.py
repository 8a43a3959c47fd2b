"""The sheets of an Excel workbook, new or old, as text tables."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from noma_cvx.io.files.binary import check_size, members
from noma_cvx.io.files.tables import TextTable

_BOOK, _OLD = "xl/workbook.xml", b"\xd0\xcf\x11\xe0"
# After the digits. A comma between them would show thousands, whose unit is not the value's.
_UNIT = re.compile(r"%|(?<=[0#])[a-zA-Zµμ][a-zA-Z/]*$")

Sheets = Iterator[tuple[str, Iterable[list[Any]]]]


def is_workbook(raw: io.BufferedReader) -> bool:
    """By its content, whatever its name."""
    return raw.peek().startswith(_OLD) or _BOOK in members(raw)


def sheets_of(raw: io.BufferedReader) -> dict[str, TextTable]:
    """Each visible sheet that is not empty. A formula gives the value that was saved with it."""
    cells, sheets = 0, {}
    for name, rows in _old(raw) if raw.peek().startswith(_OLD) else _new(raw):
        table, width = list[list[Any]](), 0
        for row in rows:
            is_margin = row.count(None) == len(row) and not (table and table[-1])
            table.append([] if is_margin else row or [None])
            check_size(cells + len(table) * (width := max(width, len(row), 1)))
        cells += len(table) * width
        writer = csv.writer(text := io.StringIO(), delimiter="\t")
        writer.writerows(row and row + [None] * (width - len(row)) for row in table)
        if any(table):
            sheets[name] = TextTable(io.BytesIO(text.getvalue().encode()), "\t")
    return sheets


def _new(raw: io.BufferedReader) -> Sheets:
    import openpyxl

    # Programs that cannot compute a formula save a zero for it, and set this mark.
    is_computed = not re.search(rb'fullCalcOnLoad="(1|true)"', zipfile.ZipFile(raw).read(_BOOK))
    for sheet in openpyxl.load_workbook(raw, read_only=True, data_only=is_computed).worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size
        rows = (  # a sparse sheet has millions of empty cells, which must not cost a call each
            [None if c.value is None else _shown(c.value, c.number_format) for c in row]
            for row in sheet
        )
        yield sheet.title, rows if sheet.sheet_state == "visible" else ()


def _old(raw: io.BufferedReader) -> Sheets:
    import xlrd

    def shown(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN):  # both are stored as numbers
            return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else "#N/A"
        form = book.format_map[book.xf_list[cell.xf_index].format_key]
        return _shown(cell.value, form.format_str) or None

    book = xlrd.open_workbook(None, io.StringIO(), file_contents=raw.read(), formatting_info=True)
    for sheet in book:
        yield sheet.name, () if sheet.visibility else ([*map(shown, row)] for row in sheet)


def _shown(value: Any, form: str | None) -> str | None:
    """With the unit of its format. A cell that shows 20% holds 0.2, which would be watts."""
    if type(value) not in (int, float):
        return value and " ".join(str(value).splitlines())  # so that lines are numbered as rows are
    form = re.sub(r"[_*].|\[.*?\]", "", form or "").partition(";")[0]  # without padding and colours
    if "%" in re.sub(r'"[^"]*"|\\.', "", form):
        return f"{100 * value:.15g}%"
    unit = _UNIT.search(re.sub(r'["\\\s]', "", form.replace("General", "0")))
    return repr(value).removesuffix(".0") + (unit[0] if unit else "")
