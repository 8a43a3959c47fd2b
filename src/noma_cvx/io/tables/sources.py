"""The one door for channels: a file, named columns or an array becomes a header and rows."""

import gzip
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError, choose, quoted
from noma_cvx.io.files import binary
from noma_cvx.io.files.archives import RECORD, read_record
from noma_cvx.io.files.tables import EMPTY, Block, Cells, TextTable
from noma_cvx.io.files.text import PathLike, binary_format
from noma_cvx.io.files.workbooks import is_workbook, sheets_of
from noma_cvx.io.tables.channel_table import ChannelTable
from noma_cvx.io.tables.columns import kind_of
from noma_cvx.io.tables.headings import Heading, Headings
from noma_cvx.io.tables.texts import bare, find_header, headed
from noma_cvx.io.tables.variables import columns_of, is_by_user
from noma_cvx.support import limits
from noma_cvx.system.declaration.names import find, plain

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
            self.header, block = _by_problem(self.header, self.whole(), headings)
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
    if kind := binary_format(raw.peek()):
        raise InputError(
            f"it is {kind}, and not a text file. Save its table as .csv, .xlsx or .mat."
        )
    if not raw.peek():
        raise InputError("it is empty. Check that this is the file that you meant.")
    return TextTable(raw)


def _by_problem(
    header: list[Heading], block: Block, headings: Headings
) -> tuple[list[Heading], Block]:
    """From a row for each user. Labels and keys stand once, and other columns for each link."""
    import pandas as pd

    layout, roles = headings.channels.layout, [heading.role for heading in header]
    for role in ["kind", "user"] + ["transmitter"] * (len(layout.transmitters) > 1):
        if roles.count(role) != 1:
            name = (headings.kind or "snr_db") if role == "kind" else role
            raise InputError(
                f"it has a row for each user, and needs just one column such as {name}. "
                f"Choose it with --column {name}=NAME."
            )
    if not len((block := block.take(block.faults != EMPTY)).places):  # such a row is nobody's
        raise InputError("it has a header and no rows. Check that this is the file that you meant.")
    texts = {k: _labels(cells) for k, cells in enumerate(block.columns) if roles[k] != "kind"}
    labels, links = pd.DataFrame(texts), headings.channels.links
    link = _indices("user", labels[roles.index("user")], layout.users) * len(layout.transmitters)
    if len(layout.transmitters) > 1:
        link += _indices("transmitter", labels[roles.index("transmitter")], layout.transmitters)
    # A merged cell has its label in its first row alone.
    ids = [labels[k].ffill() for k, role in enumerate(roles) if role == "problem"]
    turn = link.groupby(link).cumcount()
    problem = labels.groupby(ids or turn, sort=False, dropna=False).ngroup()
    grouped = pd.Series(range(len(link))).groupby([problem, link])
    counts, rows = (x.unstack(fill_value=0) for x in (grouped.size(), grouped.first()))
    unread = ["", *["transmitter"] * (len(layout.transmitters) == 1)]
    notes = [quoted(h.text) for h in header if h.text.strip() and h.role in unread]
    if not ids and len(rows) > 1 and (notes or (counts != 1).any(axis=None)):
        why = f"{notes[0]} could say so" if notes else "the users have different numbers of rows"
        raise InputError(
            f"it is not clear which rows belong together, as {why}. Name the column that does "
            "with --column problem=NAME, or set a note aside with --ignore NAME."
        )
    firsts = np.unique(problem, return_index=True)[1]
    wide = Block([], block.places[firsts], np.full(len(rows), "", object))
    for row in np.flatnonzero(block.faults):
        wide.blame([problem[row]], block.faults[row])
    for each, count in counts.items():
        user = layout.users[links[each][0]]
        wide.blame(count == 0, f"this problem has no row for user {user}. Add one")
        wide.blame(count > 1, f"user {user} is in this problem twice. Label each problem anew")
    names, channels = [], headings.channels
    for k, (heading, cells) in enumerate(zip(header, block.columns, strict=True)):
        if heading.role in ("problem", "key", "power"):
            differs = labels[k].groupby(problem).nunique() > 1
            wide.blame(differs, f"{heading.text} differs within this problem. Give one value")
            names.append(heading)
            wide.columns.append(cells[labels[k].notna().groupby(problem).idxmax()])
        for each in rows if heading.role in ("kind", "ignored", *unread) else ():
            kind = kind_of(heading.name)
            name = (column := channels.column(links[each], kind or heading.text)).name
            names.append(headings.made(name, heading) if kind else Heading(name))
            gap = "" if cells.dtype == object else np.nan
            own = np.where(counts[each], cells[rows[each]].T, gap).T
            is_band = kind and channels.carriers > 1
            wide.columns.append(channels.by_carrier(column, own, has_rows=True) if is_band else own)
    return names, wide


def _labels(cells: Cells) -> list[str | None]:
    texts = (plain(str(x)).strip().removesuffix(".0") if x == x else "" for x in cells.tolist())
    return [text or None for text in texts]


def _indices(role: str, labels: Any, names: Sequence[str]) -> Any:
    """Whom each row is about. Numbers count all the problem's names, from 0 or from 1."""
    distinct = set(labels := labels.fillna(""))
    places = {label: names.index(name) for label in distinct if (name := find(label, names))}
    for first in (0, 1):
        counted = {str(first + k): k for k in range(len(names))}
        places = counted if not places and distinct == set(counted) else places
    if others := sorted(distinct - set(places)):
        raise InputError(
            f"the {role} column has {', '.join(map(quoted, others[:8]))}, and the problem has "
            f"{', '.join(names[:20])}. Use those names, or number them from 1 to {len(names)}. "
            "If it is only a note or a loop counter, set it aside with --ignore NAME."
        )
    return labels.map(places).astype(int)
