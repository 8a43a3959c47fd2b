"""CSV as people and spreadsheets save it, read in blocks so that memory stays bounded."""

import codecs
import csv
import io
import itertools
import os
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

from noma_cvx.errors import InputError, warn
from noma_cvx.files.binary import refuse_binary
from noma_cvx.files.text import encoding_of
from noma_cvx.model import limits

_DELIMITERS = ",;\t| "
_TITLE_LINES = 100
_BLOCK_CHARACTERS = 2_000_000
_LINES_IN_A_CELL = 200
_NUMBERS = re.compile(r'("?\w+"?[,;\t])?[-−+(\["\s]*[.,]?[0-9]')  # perhaps after a label


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """A file can look like UTF-8 for a long while before its first Windows accent."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("noma-cvx-windows", _as_windows_text)


@dataclass(frozen=True)
class Rows:
    """Some rows, each with its line number. `faults` explains the rows that are malformed."""

    lines: list[int]
    rows: list[list[str]]  # all as long as the header
    faults: dict[int, str]


class TableReader:
    """A table whose header is the first line of the highest rank that `score` gives.

    `score` gives a line's rank, and how many of its cells it knows. The `header` is empty if no
    line has a rank.
    """

    def __init__(self, file: TextIO, score: Callable[[Sequence[str]], tuple[int, int]]) -> None:
        self._file, self._number, self._has_gap = file, 0, False
        self._waiting: deque[str] = deque()
        self.header: list[str] = []
        self.delimiter = ","
        head = list(itertools.islice(iter(self._line, ""), _TITLE_LINES))
        best, start = 0, 0
        for number, line in enumerate(head, start=1):
            if "\0" in line and not best:
                raise InputError("it is not a text file. Save it as CSV.")
            if best and not re.search(r"[^\W\d_eE]", line):  # numbers alone
                continue
            splits = {d: self._cells(line.lstrip("# "), d) for d in _DELIMITERS}
            scores = {d: score(cells) for d, cells in splits.items()}
            # A title may mention a column, but no row of as many numbers stands below a title.
            if scores[" "][1] < len(splits[" "]) and not _heads(splits[" "], head[number:]):
                del scores[" "]
            delimiter = max(scores, key=scores.__getitem__)
            if (
                len(splits[delimiter]) == 1
                and line[0] == "\t"
                and scores["\t"] == scores[delimiter]
            ):
                delimiter = "\t"  # the one name follows a column that has none, such as an index
            if scores[delimiter][0] > best:
                best, start, self.header = scores[delimiter][0], number, splits[delimiter]
                # With one column, a comma can only be a decimal mark.
                self.delimiter = delimiter if len(self.header) > 1 else ";"
        self._waiting.extend(head[start:])
        self._number = start
        self._is_shifted = bool(best) and _has_row_names(head[start - 1 :], self.delimiter)

    def do_without_header(self) -> None:
        """Take the delimiter and the width from the first rows of numbers."""
        lines = [line for line in self._waiting if _NUMBERS.match(line)]
        marks = {";": ";", "\t": r"\S\t", "|": r"\|", " ": r"[0-9ij)] +[-−+(.0-9]", ",": ","}
        found = (d for d, mark in marks.items() if lines and re.search(mark, lines[-1]))
        self.delimiter = next(found, ";")
        widths = Counter(
            len(self._cells(line.strip(" \r\n" + "\t" * (self.delimiter != "\t")), self.delimiter))
            for line in lines
        )
        self.header = [""] * max(widths, key=widths.__getitem__, default=1)
        self._is_shifted = _has_row_names(list(self._waiting), self.delimiter)

    def share_read(self) -> tuple[int, int]:
        """How far the reading has come, and where it ends."""
        if isinstance(self._file, io.StringIO):
            return self._file.tell(), len(self._file.getvalue())
        size = os.fstat(self._file.fileno()).st_size
        return self._file.buffer.tell() if self._file.seekable() else 0, size

    def blocks(self) -> Iterator[Rows]:
        """The rows below the header, without the empty ones."""
        while True:
            block, size = Rows([], [], {}), 0
            while size < _BLOCK_CHARACTERS and (line := self._line()):
                size += len(line) + 8 * len(self.header)
                number, fault = self._number, None
                if '"' in line:
                    cells, fault = self._quoted(line)
                else:
                    cells = (
                        line.split()
                        if self.delimiter == " "
                        else line.rstrip("\r\n").split(self.delimiter)
                    )
                if len(cells) != len(self.header):
                    if "".join(cells[len(self.header) :]).strip():
                        fault = (
                            f"it has {len(cells)} cells and the header has {len(self.header)}. "
                            "Give every column a heading, use decimal points, and put quotes "
                            "round cells that hold the delimiter"
                        )
                        cells[len(self.header) - 1 :] = [
                            self.delimiter.join(cells[len(self.header) - 1 :])
                        ]
                    elif self.delimiter == " " and 0 < len(cells) < len(self.header):
                        self._warn_of_gap(number)
                    cells = (cells + [""] * len(self.header))[: len(self.header)]
                if self._is_shifted:
                    fault = (
                        "the header is one cell short, as when R writes row names. Give every "
                        "column a heading, or save it with row.names = FALSE"
                    )
                if "".join(cells).strip(" \t\u00a0\x1a"):
                    if fault:
                        block.faults[len(block.rows)] = fault
                    block.lines.append(number)
                    block.rows.append(cells)
            if block.rows:
                yield block
            if size < _BLOCK_CHARACTERS:
                return

    def _warn_of_gap(self, number: int) -> None:
        """Spaces leave no trace of an empty cell, so the later cells may have moved left."""
        if not self._has_gap:
            self._has_gap = True
            warn(
                f"line {number} has fewer cells than the header, and the last ones are taken to "
                "be missing. If an earlier one is, write nan in its place."
            )

    def _line(self) -> str:
        line = self._waiting.popleft() if self._waiting else self._file.readline(limits.TABLE_LINE)
        self._number += 1
        if len(line) >= limits.TABLE_LINE:
            raise InputError(
                f"line {self._number} is longer than the limit of {limits.TABLE_LINE:,} "
                "characters. Put each problem on a line of its own."
            )
        return line

    def _quoted(self, first: str) -> tuple[list[str], str | None]:
        """A row whose cells may span lines. A quote that never closes must not swallow rows."""
        more: list[str] = []

        def lines() -> Iterator[str]:
            yield first
            while len(more) < _LINES_IN_A_CELL:
                more.append(self._line())
                if not more[-1]:
                    return
                yield more[-1]

        try:
            return next(
                csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True, strict=True)
            ), None
        except csv.Error:
            self._waiting.extendleft(reversed(more))
            self._number -= len(more)
            if not more and (cells := self._cells(first, self.delimiter)):
                return cells, None  # only text after a closing quote, such as a space
            cells = first.rstrip("\r\n").split(self.delimiter)
            return cells, "a quote is opened and never closed. Close it or remove it"

    @staticmethod
    def _cells(line: str, delimiter: str) -> list[str]:
        try:
            cells = next(
                csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), []
            )
        except csv.Error:
            return []
        # Spreadsheets pad every row to the widest one.
        return list(itertools.dropwhile(lambda cell: not cell.strip(), reversed(cells)))[::-1]


def _has_row_names(lines: Sequence[str], delimiter: str) -> bool:
    """Whether the first line lacks a heading for row names, as R's write.table leaves it.

    A row with an empty cell can then seem to fit the header, with its cells one column off.
    """
    try:
        header, *rows = filter(None, csv.reader(lines, delimiter=delimiter))
    except (csv.Error, ValueError):
        return False
    if any(len(row) != len(header) + 1 for row in rows) or not any(r[-1].strip() for r in rows):
        return False
    is_counted = all(row[0] == str(k) for k, row in enumerate(rows, start=1))
    return is_counted or all(line.startswith('"') for line in lines if line.strip())


def _heads(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether words between spaces head the rows below them."""
    rows = [line.split() for line in below if line.strip()][:2]
    return any(
        len(row) == len(cells) and any(re.fullmatch(r"[-−+]?[0-9.][-+0-9.,eE]*", c) for c in row)
        for row in rows
    ) and not re.search(r"[;|]", below[0])


def as_text_stream(raw: io.BufferedReader) -> TextIO:
    """The file's text, in whatever encoding it was saved."""
    refuse_binary(raw.peek())
    encoding = encoding_of(raw.peek())
    errors = "noma-cvx-windows" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(raw, encoding, errors, newline="")
