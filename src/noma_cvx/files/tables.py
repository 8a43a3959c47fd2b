"""CSV as people and spreadsheets save it, read in blocks so that memory stays bounded."""

import codecs
import csv
import io
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from noma_cvx.errors import InputError
from noma_cvx.files.text import PathLike, encoding_of, unreadable
from noma_cvx.model import limits

_DELIMITERS = ",;\t| "
_TITLE_LINES = 100
_BLOCK_CHARACTERS = 2_000_000
_LINES_IN_A_CELL = 200


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """A file can look like UTF-8 for a long while before its first Windows accent."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("noma-cvx-windows", _as_windows_text)


@dataclass(frozen=True)
class Block:
    """Some rows, each with its line number. `faults` explains the rows that are malformed."""

    lines: list[int]
    rows: list[list[str]]  # all as long as the header
    faults: dict[int, str]


class TableReader:
    """A table whose header is the first line in which `known` accepts a cell."""

    def __init__(self, file: TextIO, known: Callable[[str], object]) -> None:
        self._file, self._number = file, 0
        self._waiting: deque[str] = deque()
        self.header: list[str] = []
        self.delimiter = ","
        while self._number < _TITLE_LINES and (line := self._line()):
            if "\0" in line:
                raise InputError("it is not a text file. Save it as CSV.")
            splits = {d: self._cells(line.lstrip("# "), d) for d in _DELIMITERS}
            scores = {d: sum(bool(known(cell)) for cell in cells) for d, cells in splits.items()}
            # Spaces delimit only a line of nothing but channel columns: a title may mention one.
            scores[" "] *= scores[" "] == len(splits[" "])
            best = max(scores, key=scores.__getitem__)
            if scores[best]:
                self.header = splits[best]
                # With one column, a comma can only be a decimal mark.
                self.delimiter = best if len(self.header) > 1 else ";"
                return

    @property
    def position(self) -> int:
        """The bytes read so far."""
        return self._file.buffer.tell() if self._file.seekable() else 0

    def blocks(self) -> Iterator[Block]:
        """The rows below the header, without the empty ones."""
        while True:
            block, size = Block([], [], {}), 0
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
                            "Use decimal points, or put quotes round cells that hold the delimiter"
                        )
                        cells[len(self.header) - 1 :] = [
                            self.delimiter.join(cells[len(self.header) - 1 :])
                        ]
                    cells = (cells + [""] * len(self.header))[: len(self.header)]
                if "".join(cells).strip(" \t\u00a0\x1a"):
                    if fault:
                        block.faults[len(block.rows)] = fault
                    block.lines.append(number)
                    block.rows.append(cells)
            if block.rows:
                yield block
            if size < _BLOCK_CHARACTERS:
                return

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


@contextmanager
def open_table(path: PathLike, known: Callable[[str], object]) -> Iterator[TableReader]:
    """Open a table. Its `header` is empty if no line has a known column."""
    try:
        raw = Path(path).open("rb", buffering=1 << 16)  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    with raw:
        encoding = encoding_of(raw.peek())  # type: ignore[attr-defined]
        errors = "noma-cvx-windows" if encoding.startswith("utf-8") else "replace"
        yield TableReader(io.TextIOWrapper(raw, encoding, errors, newline=""), known)
