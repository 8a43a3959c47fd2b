"""A text table: where its header is, and its rows without those that are no data."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.io.files.tables import COMMENT, EMPTY, Block, TextTable, split
from noma_cvx.io.tables.columns import fold
from noma_cvx.io.tables.headings import UNIT, Heading, Headings
from noma_cvx.system.declaration.names import find

_NUMBER = r"[-−+(\[ ]*([.,]?\d[-+\d.,eij )\]]*+(dbm?)?|inf(inity)?)"
_READING = re.compile(rf"(?i)({_NUMBER}|nan|n/?a|null|none|#[A-Z/0]+[!?A])\s*")
_NUMBERS = re.compile(r"[-+\s]*+\d[-+\d.e]*+([,;|\s]++[-+\d.e]++)++\W*", re.I)
_UNIT = re.compile(rf"(?i)[\s(\[]*(?:in )?(?:({UNIT}|m)|-|none|)[\s)\]]*")


def find_header(text: TextTable, headings: Headings) -> tuple[int, str] | None:
    """The line above the data that names most columns, and the delimiter with which it does."""
    best, found = (1, 0), None
    for number, line in enumerate(text.head, start=1):
        ranks = {d: headings.rank(split(line.lstrip("#% "), d)) for d in text.delimiters}
        delimiter = max(ranks, key=lambda d: (ranks[d], d in line))
        if _NUMBERS.fullmatch(line) and (found or ranks[delimiter] <= best):
            break
        if ranks[delimiter] > best or (ranks[delimiter] == best and best[0] > 1):
            best, found = ranks[delimiter], (number, delimiter)  # the other was a title
        elif best[0] > 1 and re.search(r"\d", line):
            break
    return found


def headed(
    text: TextTable, start: int, delimiter: str, headings: Headings
) -> tuple[list[Heading], Iterator[Block]]:
    """The table whose header is in line `start`."""
    words = split(text.head[start - 1].lstrip("#% "), delimiter)
    below = [line for line in text.head[start:] if line.replace(delimiter, "").strip()]
    lines = [line for line in below if line[0] not in "#%"]
    rows = [split(line, delimiter) for line in lines]
    extra = ["".join(row[len(words) :]).strip() for row in rows if len(row) > len(words)]
    is_quoted = all(line[0] == '"' for line in (text.head[start - 1], *lines))
    if any(extra) and is_quoted and (len(extra) == len(rows) or delimiter == " "):
        words.insert(0, "")  # R's write.table gives its row names no heading
    elif extra and len(extra) == len(rows):
        if any(extra):
            raise InputError(
                f"the rows have more cells than line {start} has headings. Head every column, "
                "row names too, and use decimal points."
            )
        words += [""] * (len(rows[0]) - len(words))
    header, skipped = headings.read(words), [words]
    used = [k for k, h in enumerate(header) if h.role in ("channel", "kind", "key", "power")]
    for cells in (split(line.lstrip("#% "), delimiter) for line in below[:1] + lines[:1]):
        stated = {k: _UNIT.fullmatch(cells[k]) if k < len(cells) else None for k in used}
        units = {k: m[1] for k, m in stated.items() if m and m[1] and all(stated.values())}
        skipped += [cells] * bool(units)
        for k, unit in units.items():
            header[k] = header[k]._replace(text=f"{words[k]} ({unit})", unit=unit)
    blocks = text.blocks(start, delimiter, len(words))
    return header, _trimmed(_data(block, skipped, (used or [0])[0], headings) for block in blocks)


def _trimmed(blocks: Iterable[Block]) -> Iterator[Block]:
    """An empty row keeps its place among the data, but those after the last are only a margin."""
    held = list[Block]()
    for block in blocks:
        if end := np.flatnonzero(block.faults != EMPTY).max(initial=-1) + 1:
            yield from held
            held.clear()
        yield block.take(slice(end))
        if end < len(block.places):
            held.append(block.take(slice(end, None)))


def _data(block: Block, skipped: Sequence[list[str]], probe: int, headings: Headings) -> Block:
    """Without comments and the rows that are `skipped`, such as a header that a log repeats."""

    def words(cells: Sequence[str]) -> tuple[str, ...]:
        return tuple(fold(cell.lstrip("#%")) for cell in cells if cell.strip(" #%\u00a0"))

    known, kept = set(map(words, skipped)), np.ones(len(block.places), bool)
    is_number = np.isin(block.columns[probe].astype("U1"), list("0123456789-+.[("))
    is_number &= block.faults != COMMENT
    is_other = ~is_number & (block.faults != EMPTY)
    for row in {0, *np.flatnonzero(is_other)} if len(kept) else ():  # row 0 may be "[dB]"
        cells = [column[row].lstrip("#% ") for column in block.columns]
        if words(cells) not in known and not is_number[row] and headings.rank(cells)[0] > 1:
            raise InputError(f"line {block.places[row]} is another header. Split the file there.")
        kept[row] = words(cells) not in known and block.faults[row] != COMMENT
    return block if kept.all() else block.take(kept)


def bare(text: TextTable, headings: Headings) -> tuple[list[Heading], Iterator[Block], str]:
    """A matrix below any title, and its delimiter. It has no header if its rows name users."""
    start, delimiter = _first_row(text, headings)
    first, *rows = (split(line, delimiter) for line in text.head[start:])
    counted = list(map(str, range(len(first) + 1)))
    if first[1:] == ["*"]:
        raise InputError(
            f"line {start + 1} is the factor of a matrix that MATLAB has rounded for display. "
            "Save the matrix with writematrix or save."
        )
    has_index = len(first) > 1 and first == ["", *counted[:-2]]  # as pandas writes a matrix
    raw = text.blocks(start + has_index, delimiter, len(first))
    blocks = _trimmed(_data(block, [], 0, headings) for block in raw)
    headings.read([])  # an option that names a column finds none
    label = "".join([first, *rows][has_index][:1]).strip()
    if find(label, headings.system.users) and not _READING.fullmatch(label):
        return [], blocks, delimiter
    is_counted = first[1:] and first in (counted[:-1], counted[1:])
    line = start + 1 if is_counted else _unknown_header(text.head[: start + 1], delimiter)
    if line and not has_index:
        raise InputError(
            f"line {line} seems to head the columns, but not to say whose they are. Head them with "
            f"the users' names, or use --column {headings.example}=NAME. Or remove the line."
        )
    places = list(range(has_index, len(first)))
    if len(places) > len(headings.channels.links):  # a margin is no part of the matrix
        places = [k for k in places if any("".join(row[k : k + 1]) for row in (first, *rows))]
    named = headings.channels.spread(headings.kind or "", np.zeros((1, len(places))))
    names = (n + f"_{k + 1}" * (x.size > 1) for n, x in named.items() for k in range(x.size))
    header = [headings.meaning(next(names) if k in places else "") for k in range(len(first))]
    return header, blocks, delimiter


def _unknown_header(lines: list[str], delimiter: str) -> int:
    """The number of the line above the last, if it has a word for each column there, or else 0."""
    *above, first = lines
    number = max((k for k, line in enumerate(above, 1) if line.strip(f"#% {delimiter}")), default=0)
    line, width = ["", *above][number], len(split(first, delimiter))
    if "=" in line or (width == 1 and line.startswith(("#", "%"))):
        return 0
    words = split(line.lstrip("#% "), delimiter)
    has_row_names = first.startswith('"') and len(words) == width - 1  # as R writes them
    return number if all(words[1:]) and (len(words) == width or has_row_names) else 0


def _first_row(text: TextTable, headings: Headings) -> tuple[int, str]:
    """The first line that begins with a reading, or has only those after a label."""
    for start, line in enumerate(text.head if headings.kind else ()):
        is_spaced = re.search(r"[\dij)]\s+[-−+]?[(.\d]", line)  # so a comma is a decimal mark
        found = [d for d in text.delimiters if d in line and not (d == "," and is_spaced)]
        delimiter = (found or text.delimiters)[0]
        label, *rest = list(filter(str.strip, split(line, delimiter))) or [""]
        is_labelled = rest and all(map(_READING.fullmatch, rest)) and label[0] not in "#%"
        if _READING.fullmatch(label) or is_labelled:
            has_gap = delimiter != " " and all(set(x) == {delimiter} for x in text.head[:start])
            return 0 if has_gap else start, delimiter  # its first rows may have no readings
    raise headings.nothing_found()
