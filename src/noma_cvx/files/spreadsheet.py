"""CSV that a spreadsheet opens without running users' text as formulas."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence

_NUMBER = re.compile(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?")
FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """`cell` behind an apostrophe, if a spreadsheet would take it for a formula."""
    risky = cell.lstrip(" ").startswith(FORMULA_MARKS) and not _NUMBER.fullmatch(cell.strip(" "))
    return f"'{cell}" if risky else cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A whole table. A number that does not exist is an empty cell."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else float(value)
        return as_text(value) if isinstance(value, str) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in (header, *rows))
    return text.getvalue()
