"""A user's table in one form, whether it came as text or as arrays."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError
from noma_cvx.model import limits

Cells = Sequence[str] | NDArray[Any]  # texts; or numbers, with a second axis for vectors


@dataclass(frozen=True)
class Block:
    """Some rows, by columns. `lines` numbers those of a text, and `faults` explains bad ones."""

    count: int
    columns: Sequence[Cells]
    lines: Sequence[int] | None = None
    faults: Mapping[int, str] = field(default_factory=dict)

    def place(self, row: int) -> str:
        """For a message."""
        return f"index {row}" if self.lines is None else f"line {self.lines[row]}"


@dataclass(frozen=True)
class Sheet:
    """`header` has the user's words, `names` what they mean, and `units` a row of units."""

    header: Sequence[str]
    names: Sequence[str]
    blocks: Iterable[Block]
    delimiter: str = ","
    units: Mapping[int, str] = field(default_factory=dict)
    share_read: Callable[[], tuple[int, int]] | None = None  # of a file that is read in blocks

    def whole(self) -> Block:
        """All the rows at once. Only a text has more than one block."""
        blocks, count = [], 0
        for block in self.blocks:
            blocks.append(block)
            count += block.count
            check_cells(count * len(self.header) * (len(blocks) > 1))
        if len(blocks) == 1:
            return blocks[0]
        columns: list[list[str]] = [[] for _ in self.header]
        lines: list[int] = []
        faults: dict[int, str] = {}
        for block in blocks:
            faults |= {len(lines) + row: why for row, why in block.faults.items()}
            lines += block.lines or ()
            for column, cells in zip(columns, block.columns, strict=True):
                column += cells
        return Block(count, columns, lines, faults)


def check_cells(count: int) -> None:
    """For a text table that cannot be read in blocks."""
    if count > limits.TABLE_CELLS:
        raise InputError(
            f"it has over {limits.TABLE_CELLS:,} cells, the limit for a table that is held in "
            "memory. Split it, or give `batch` a row for each problem, with channel columns alone."
        )


def taken(cells: Cells, rows: Sequence[int]) -> Cells:
    """Some of the cells. Row -1 is a cell that is missing."""
    if not isinstance(cells, np.ndarray):
        return [cells[row] if row >= 0 else "" for row in rows]
    if min(rows, default=0) >= 0:
        return cells[list(rows)]
    return np.concatenate([cells, np.full((1, *cells.shape[1:]), np.nan)])[list(rows)]
