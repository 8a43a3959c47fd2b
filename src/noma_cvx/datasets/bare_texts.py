"""A sheet from a text table that has no names of ours, once the user has said what it holds."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.datasets.columns import fold
from noma_cvx.datasets.headings import Headings, role_of
from noma_cvx.datasets.matrices import by_names, columns_of, warn_of_order
from noma_cvx.datasets.sheet import Block, Sheet, check_cells
from noma_cvx.errors import InputError, quoted, warn
from noma_cvx.files.tables import TableReader
from noma_cvx.model.names import find

_NUMBER = re.compile(r"([-−+(\[ ]*[.,]?[0-9][-+0-9.,eEij )\]]*(dBm?)?|\s*(?i:nan))\s*")


def bare_sheet(reader: TableReader, headings: Headings) -> Sheet:
    """Its lines are problems, or else users."""
    reader.do_without_header()
    lines, rows, faults = [], [], list[str | None]()
    for block in reader.blocks():
        lines += block.lines
        rows += block.rows
        faults += map(block.faults.get, range(len(block.rows)))
        check_cells(len(rows) * len(reader.header))
    start = next((k for k, row in enumerate(rows) if any(map(_NUMBER.fullmatch, row))), None)
    if start is None:
        raise InputError("it has no row of numbers. Check that this is the file that you meant.")
    above: Sequence[str] = rows[start - 1] if start else []
    if _counts_columns(rows[start]):
        warn(f"line {lines[start]} counts the columns, as pandas does, and is left out.")
        above, start = rows[start], start + 1
    elif not above and _counts_columns(rows[start], first=1):
        warn(
            f"line {lines[start]} may only number the columns, but it is read as channels. "
            "Remove it if it is a header."
        )
    lines, rows, faults = lines[start:], rows[start:], faults[start:]
    matrix = np.array(rows, object).reshape(len(rows), len(reader.header))
    matrix, above = _without_labels(matrix, above, headings)
    columns = columns_of(headings, headings.kind or "", matrix)
    if all(map(str.strip, above)) and len(above) == len(columns) and not _counts_columns(above):
        warn_of_order(above, list(columns))
    count, texts = len(next(iter(columns.values()))), list(map(_texts, columns.values()))
    if count != len(rows) or (rows and _is_name(rows[0], headings)):  # its lines are users
        if fault := next(filter(None, faults), None):
            raise InputError(f"line {lines[faults.index(fault)]}: {fault}.")
        return Sheet(list(columns), list(columns), [Block(count, texts)], reader.delimiter)
    data = Block(count, texts, lines, {k: why for k, why in enumerate(faults) if why})
    return Sheet(list(columns), list(columns), [data], reader.delimiter)


def _counts_columns(row: Sequence[str], first: int = 0) -> bool:
    counted = "\n".join(row).lstrip().split("\n")
    return len(row) > 1 and counted == [str(first + k) for k in range(len(counted))]


def _without_labels(
    matrix: NDArray[Any], above: Sequence[str], headings: Headings
) -> tuple[NDArray[Any], Sequence[str]]:
    """Without a margin or a column of labels. Names put it in order, and then leave no heading."""
    while matrix.size and matrix.shape[1] > 1 and not any(map(str.strip, matrix[:, 0])):
        matrix, above = matrix[:, 1:], above[1:]
    if matrix.shape[1] < 2:
        return matrix, above
    if (named := by_names(headings, matrix[:, 1:], matrix[:, 0], above[1:])) is not None:
        return named, []
    if (named := by_names(headings, matrix, (), above)) is not None:
        return named, []
    if above and "user" in map(role_of, above):
        raise InputError(
            "it seems to have one row for each user. Say which column holds the channel, as in "
            f"--column {headings.kind}={quoted(above[-1])}."
        )
    is_index = above and (fold(above[0]) in ("", "index") or role_of(above[0]) == "problem")
    if is_index and all(map(str.strip, above[1:])):
        return matrix[:, 1:], above[1:]
    return matrix, above


def _is_name(row: Sequence[str], headings: Headings) -> bool:
    label = next(filter(None, map(str.strip, row)), "")
    return find(label, headings.system.users) is not None


def _texts(cells: NDArray[Any]) -> list[str]:
    """A vector goes in one cell."""
    return cells.tolist() if cells.ndim == 1 else [f"[{'; '.join(row)}]" for row in cells]
