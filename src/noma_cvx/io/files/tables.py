"""Delimited text, read by pandas in blocks so that memory stays flat."""

import csv
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError
from noma_cvx.io.files.text import decoded
from noma_cvx.support import limits
from noma_cvx.support.frozen import Ints

Cells = NDArray[Any]  # numbers, or texts as objects. Vectors have a second axis.

COMMENT, EMPTY = "it is a comment", "its values are missing. Fill them in, or remove the row"
_HEAD_LINES, _BLOCK_CELLS = 1_000, 250_000
_END = "\x1f"  # a cell after each row's last, as pandas pads a short row without a trace
_COMMENT = re.compile(r"```|%|#(?![A-Z/0]+[!?A])")  # which #N/A is not
_OPEN_QUOTE = "a quote is opened after line {} and never closed. Close it or remove it."


@dataclass(frozen=True)
class Block:
    """Some rows by columns, with each row's place in the input, and why it is bad or else ""."""

    columns: list[Cells]
    places: Ints
    faults: Cells

    def take(self, rows: Any) -> "Block":
        """Some of the rows."""
        return Block([cells[rows] for cells in self.columns], self.places[rows], self.faults[rows])

    def blame(self, rows: Any, why: str) -> None:
        """Give these rows a reason, unless they have one."""
        if len(faults := self.faults[rows]):
            self.faults[rows] = [fault or why for fault in faults]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, such as a header. A space stands for any run of blanks."""
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell is too long to be a heading
        return [line]


class TextTable(io.TextIOBase):
    """A file of lines. Its `head` shows where the table begins, and how its cells are divided."""

    def __init__(self, raw: IO[bytes], delimiters: str = ";\t|, ") -> None:
        self.raw, self.delimiters, self._waiting, self._end = raw, delimiters, "", "\n"
        # Latin-1 keeps every byte for `decoded`, as the first accent may come late in a file.
        encoding = re.sub("utf-8.*", "latin-1", json.detect_encoding(raw.read(4)))
        raw.seek(0)
        self._file = io.TextIOWrapper(raw, encoding, "replace")
        self.head = self.read(1 << 18).split("\n")[:_HEAD_LINES]

    def read(self, size: int | None = 0, /) -> str:
        """Whole lines, each with the end that `blocks` looks for."""
        text = self._file.read(size) + (rest := self._file.readline(limits.TABLE_LINE))
        if len(rest) == limits.TABLE_LINE:
            raise InputError(f"a line is longer than the limit of {len(rest):,} characters.")
        # pandas would end a cell at a NUL, and DOS ends a file with Ctrl-Z.
        text = text.replace("\0", "?").replace(_END, "?").rstrip("\x1a")
        if self._file.encoding == "latin-1" and not text.isascii():
            text = decoded(text.encode("latin-1"))
        if text == "\0":
            raise InputError("it is not a text file in UTF-8 or Windows-1252. Save it as UTF-8.")
        text = text and (text.removesuffix("\n") + "\n").replace("\n", self._end)
        text, self._waiting = self._waiting + text, ""
        return text

    def count_lines(self, most: float) -> int:
        """How many there are, or else a number above `most`."""
        count = self.raw.seek(0)
        while count <= most and (chunk := self.raw.read(1 << 20)):
            count += chunk.count(b"\n") or chunk.count(b"\r")
        return count

    def blocks(self, line: int, delimiter: str, width: int) -> Iterator[Block]:
        """The rows below that `line`, without blank lines. Faults include `COMMENT` and `EMPTY`."""
        import pandas as pd

        self._file.seek(0)
        for _ in range(line):
            self._file.readline()
        self._end, spare = f"{delimiter}{_END}\n", range(width + 2)
        self._waiting = delimiter.join(map(str, spare)) + "\n"
        options = {"sep": r"\s+" if delimiter == " " else delimiter, "skipinitialspace": True}
        options |= {"usecols": spare, "index_col": False, "dtype": object, "na_filter": False}
        try:
            for frame in pd.read_csv(self, chunksize=_BLOCK_CELLS // len(spare) + 1, **options):
                block, line = _block(frame.to_numpy(copy=True), line, delimiter, width)
                yield block
        except pd.errors.ParserError:
            raise InputError(_OPEN_QUOTE.format(line)) from None


def _block(cells: Cells, line: int, delimiter: str, width: int) -> tuple[Block, int]:
    """The rows that follow a `line`, and their last line."""
    heights, kept = np.ones(len(cells), int), np.ones(len(cells), bool)
    for column in (column for column in cells.T[:width] if "\n" in "".join(column)):
        for row in np.flatnonzero(["\n" in cell for cell in column]):
            column[row] = cell = column[row].replace(delimiter + _END, "")
            heights[row] += cell.count("\n")
            if cell.count(delimiter) >= width - 1 and re.search(rf"\d[{delimiter}\n]", cell):
                raise InputError(_OPEN_QUOTE.format(line + heights[:row].sum()))  # it holds a row
    places = line + 1 + heights.cumsum() - heights
    block = Block(list(cells.T[:width]), places, np.full(len(cells), "", object))
    is_marked = np.isin(cells[:, 0].astype(f"U{min(width, 2)}"), ["", "#", "# ", "%", "% "])
    for row in np.flatnonzero((cells[:, width] != _END) | is_marked):
        count = [*cells[row], _END].index(_END)
        cells[row, count:] = ""
        if not "".join(cells[row]).strip():  # with one column, a blank line is an empty cell
            block.faults[row], kept[row] = EMPTY, count > 1 or width == 1
        elif _COMMENT.match(cells[row, 0]):
            block.faults[row] = COMMENT
            if delimiter == " " and len(cells[row, 0]) == 1:  # so that a header can be recognised
                cells[row, :-1] = cells[row, 1:]
        # Between delimiters an empty cell keeps its place, so a short row lacks its last cells.
        elif count > width or (count < width and delimiter == " "):
            block.faults[row] = f"it does not have {width} cells. Give it one for each heading"
    return block if kept.all() else block.take(kept), line + heights.sum()
