"""CSV that a spreadsheet opens without running users' text as formulas."""

import csv
import io
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

_BLANK = r" \x00-\x08\x0b\x0c\x0e-\x1f\u00a0\u2000-\u200f\u202f\u2060\u3000\ufeff"
_SIGNS = r"-=+@－＝＋＠﹣﹦﹢﹫"
_NUMBER = r" *+[-+][0-9.,]++(?:[eE][-+]?[0-9]++)? *+"
# Where the list separator is a semicolon or a tab, a spreadsheet ignores our quotes, and starts
# a new cell after each of those and after each line end.
_BREAKS = r";\t\r\n"
_FIRST = re.compile(rf"(?!{_NUMBER}\Z)[{_BLANK}]*+[{_SIGNS}\t\r\n]")
_LATER = re.compile(rf'[{_BREAKS}](?!{_NUMBER}(?:[{_BREAKS}]|\Z))(?=[{_BLANK}"]*+[{_SIGNS}])')


def as_text(cell: str) -> str:
    """`cell` with an apostrophe wherever a spreadsheet could see a formula begin."""
    if cell == "-":  # a missing value in many logs, and no formula
        return cell
    if _LATER.search(cell):
        cell = _LATER.sub(r"\g<0>'", cell)
    return f"'{cell}" if _FIRST.match(cell) else cell


class RowWriter:
    """Writes rows whose text has been through `as_text`."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        # Before Python 3.13, a carriage return is quoted only if it is part of the line end.
        self.writerows = csv.writer(self, lineterminator="\r\n").writerows

    def write(self, line: str) -> None:
        """Take a line from the `csv` module."""
        self._file.write(line[:-2] + "\n")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A whole table. A number that does not exist is an empty cell."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else float(value)
        return value if isinstance(value, numbers.Real | None) else as_text(str(value))

    text = io.StringIO()
    RowWriter(text).writerows(map(cell, row) for row in (header, *rows))
    return text.getvalue()
