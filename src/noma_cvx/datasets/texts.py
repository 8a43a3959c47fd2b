"""A sheet from a text table or a workbook, without the rows that are no data."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

from noma_cvx.datasets.bare_texts import bare_sheet
from noma_cvx.datasets.columns import fold
from noma_cvx.datasets.headings import Headings, kind_of
from noma_cvx.datasets.sheet import Block, Sheet
from noma_cvx.errors import InputError, quoted, warn
from noma_cvx.files.tables import Rows, TableReader

_UNIT = re.compile(
    r"(?i)db[a-z/]{0,4}|[munpk]?w|watts?|[kmg]?hz|k?m|[kmg]?(b|bit)|%|bit/s/hz|linear"
)
_NO_UNIT = ("", "-", "none")
_TOTAL = re.compile(r"(?i)(grand |sub-?)?(totals?|sum|mean|average|avg|median|std|min|max)[ .:]*")
_LAST_ROWS = 10  # where a spreadsheet has its totals


def text_sheet(reader: TableReader, headings: Headings) -> Sheet:
    """The table that `reader` found, or a bare matrix if the user said what that holds."""
    if not reader.header:
        if not headings.kind:
            raise headings.channels.nothing_found()
        return bare_sheet(reader, headings)
    header, names, blocks = reader.header, headings.names(reader.header), reader.blocks()
    used = [k for k, name in enumerate(names) if headings.is_known(name) or kind_of(name)]
    first = next(blocks, None)
    if first is None:
        warn("it has a header and no rows, so there is nothing to solve.")
        return Sheet(header, names, [])
    units = _units({k: first.rows[0][k] for k in used})
    if units is not None:
        warn(f"line {first.lines[0]} is a row of units. It is not a problem, and is left out.")
    skipped = [header, *([first.rows[0]] if units is not None else [])]
    data = _data(itertools.chain([first], blocks), skipped, used, headings)
    return Sheet(header, names, data, reader.delimiter, units or {}, reader.share_read)


def _units(cells: Mapping[int, str]) -> dict[int, str] | None:
    """The unit of each column, if the row holds nothing else."""
    words = {k: re.sub(r"^in ", "", cell.strip(" []()")) for k, cell in cells.items()}
    words = {k: re.sub(r"(?i)^(lin|ratio)$", "linear", word) for k, word in words.items()}
    units = {k: word for k, word in words.items() if word.casefold() not in _NO_UNIT}
    return units if units and all(map(_UNIT.fullmatch, units.values())) else None


def _data(
    blocks: Iterator[Rows], skipped: Sequence[Sequence[str]], used: list[int], headings: Headings
) -> Iterator[Block]:
    """Logs that were joined end to end repeat their header."""
    marks = {cell.strip() for row in skipped for cell in row} - {""}
    marks |= {f"{start}{mark}" for mark in marks for start in ("\ufeff", "#", "# ")}
    known = [[fold(cell).lstrip("#_") for cell in row] for row in skipped]
    probe, last = (used or [0])[-1], Rows([], [], {})
    for block in blocks:
        suspects = [k for k, row in enumerate(block.rows) if row[probe].strip() in marks]
        dropped = set()
        for k in [*suspects, *block.faults]:
            if [fold(cell).lstrip("#_") for cell in block.rows[k]] in known:
                dropped.add(k)
            elif headings.score(block.rows[k])[0]:
                raise InputError(
                    f"line {block.lines[k]} is a second header, with other columns than the "
                    "first. Put the two tables in separate files."
                )
        if dropped:
            kept = [k for k in range(len(block.rows)) if k not in dropped]
            faults = {new: block.faults[k] for new, k in enumerate(kept) if k in block.faults}
            block = Rows([block.lines[k] for k in kept], [block.rows[k] for k in kept], faults)
        if block.rows:
            last = block
            yield Block(
                len(block.rows), list(zip(*block.rows, strict=True)), block.lines, block.faults
            )
    for line, row in zip(last.lines[-_LAST_ROWS:], last.rows[-_LAST_ROWS:], strict=True):
        if label := next((cell for cell in row if _TOTAL.fullmatch(cell.strip())), None):
            warn(
                f"line {line} is labelled {quoted(label)}, so it looks like a total of other rows "
                "and not like a channel. It is treated as any row. Remove it if it is a total."
            )
