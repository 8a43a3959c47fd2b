"""The one door for channels: a file, named columns or an array becomes a header and rows."""

import gzip
import io
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError, choose
from noma_cvx.io.files import binary
from noma_cvx.io.files.archives import RECORD, read_record
from noma_cvx.io.files.tables import Block, TextTable
from noma_cvx.io.files.text import PathLike, format_of
from noma_cvx.io.files.workbooks import is_workbook, sheets_of
from noma_cvx.io.tables.by_user import by_problem
from noma_cvx.io.tables.channel_table import ChannelTable
from noma_cvx.io.tables.headings import Headings
from noma_cvx.io.tables.texts import bare, find_header, headed
from noma_cvx.io.tables.variables import columns_of, is_by_user
from noma_cvx.support import limits

Channels = ChannelTable | PathLike | Mapping[str, Any] | ArrayLike


class Sheet:
    """A table with a row for each problem. Its file stays open until `stack` closes."""

    def __init__(
        self, table: ChannelTable, headings: Headings, stack: ExitStack, *, powers: bool
    ) -> None:
        self.file: Any = table._path and stack.enter_context(binary.open_bytes(table.data))
        data = _content(self.file, table, headings) if self.file else table.data
        # In a file, other data may stand beside the channels.
        self.is_saved = bool(self.file) or (isinstance(data, dict) and "__header__" in data)
        self.text, self.delimiter = data if isinstance(data, TextTable) else None, ","
        self.noun = "line" if self.text else "index"
        self.blocks: Iterable[Block]
        if self.text and (found := find_header(self.text, headings)):
            (self.header, self.blocks), self.delimiter = headed(data, *found, headings), found[1]
        elif self.text:
            self.header, self.blocks, self.delimiter = bare(data, headings)
            if not self.header:
                data, self.text, self.noun = _turned(self.whole()), None, "index"
        if self.text:
            headings.refuse_lookalikes(self.header, powers=powers)
        else:
            self.header, block = columns_of(data, headings, saved=self.is_saved, powers=powers)
            self.blocks = [block]
        if is_by_user(self.header):
            self.header, block = by_problem(self.header, self.whole(), headings)
            self.text, self.blocks = None, [block]

    def whole(self) -> Block:
        """All the rows at once."""
        if not self.text:
            return next(iter(self.blocks))
        width = max(len(self.header), 1)
        binary.check_size(width * self.text.count_lines(limits.TABLE_CELLS / width))
        parts = zip(*([b.places, b.faults, *b.columns] for b in self.blocks), strict=True)
        places, faults, *columns = map(np.concatenate, parts)
        return Block(columns, places, faults)


def _turned(block: Block) -> dict[str, Any]:
    """A matrix whose rows begin with the users' names."""
    rows = np.stack(block.columns, axis=1)
    if any(block.faults) or len(set(rows[:, 0])) < len(rows):
        raise InputError(
            "its rows name users. Give each user one row, with a cell for each problem."
        )
    return {row[0]: row[1:] for row in rows}


@binary.damage_named()
def _content(raw: Any, table: ChannelTable, headings: Headings) -> Any:
    """Text, or arrays."""
    if is_workbook(raw) or binary.holds_arrays(raw):
        binary.check_size(size=binary.unpacked_size(raw))
    if is_workbook(raw):
        sheets = sheets_of(raw)
        usable = [name for name, text in sheets.items() if find_header(text, headings)]
        usable = [choose("sheet", table.sheet, sheets)] if table.sheet else usable or list(sheets)
        if len(usable) > 1 and (headings.kind or find_header(sheets[usable[0]], headings)):
            raise InputError(
                f"the channels could be in the sheets {', '.join(usable)}. Choose with --sheet."
            )
        return sheets[usable[0]] if usable else {}
    if binary.holds_arrays(raw):
        if not (isinstance(arrays := binary.read_arrays(raw), dict) and RECORD in arrays):
            return arrays
        result = read_record(table.data)  # only its record has the names that MATLAB forbids
        return result.get("inputs", {}) | {"powers": result.get("powers", {})}
    if raw.peek().startswith(b"\x1f\x8b"):
        raw = io.BufferedReader(gzip.GzipFile(fileobj=raw))
    if raw.peek().startswith((b"# Created by Octave", b"Octave-1-")):
        raise InputError("Octave's own format is not read. Save it with save('FILE.mat', '-v7').")
    if kind := format_of(raw.peek()):
        raise InputError(
            f"it is {kind}, and not a text file. Save its table as .csv, .xlsx or .mat."
        )
    if not raw.peek():
        raise InputError("it is empty. Check that this is the file that you meant.")
    return TextTable(raw)
