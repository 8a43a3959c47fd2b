"""Numbers in a table, whose decimal mark may be a point or a comma."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from noma_cvx.errors import InputError, quoted
from noma_cvx.model import units
from noma_cvx.model.frozen import Floats
from noma_cvx.model.names import plain

_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9.,eE])")  # such as 1,234 or 1.234
_BOTH = re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+,[0-9]+")  # such as 1.234,5


class Numbers:
    """Reads cells by what the table's other cells show about its decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._usual = "," if delimiter == ";" else "."
        self._seen: set[str] = set()

    def learn(self, cells: Iterable[str]) -> None:
        """Note the decimal marks of the cells that leave no doubt."""
        cells = list(cells)
        everything = "".join(cells)
        for mark, other in (".,", ",."):
            if (
                mark not in self._seen
                and mark in everything
                and any(
                    cell.count(mark) == 1
                    and cell.rfind(mark) > cell.rfind(other)
                    and re.search(rf"[0-9]\{mark}[0-9]", cell)
                    and not _EITHER.match(plain(cell).strip())
                    for cell in cells
                )
            ):
                self._seen.add(mark)

    def read(self, cells: Sequence[str], kind: units.Kind) -> tuple[Floats, dict[int, str]]:
        """The numbers, NaN where there is none, and for each such cell the reason."""
        if self._seen <= {"."}:
            try:
                return np.array(list(map(float, cells))), {}
            except ValueError:
                pass
        values, faults = np.full(len(cells), np.nan), {}
        for k, cell in enumerate(cells):
            try:
                values[k] = self._one(plain(cell).strip(), kind)
            except InputError as error:
                faults[k] = str(error).rstrip(".")
        return values, faults

    def _one(self, cell: str, kind: units.Kind) -> float:
        if not cell:
            raise InputError("the cell is empty. Fill it in, or remove the row")
        if doubtful := _EITHER.match(cell):
            mark = doubtful[1]
            if self._seen - {mark} or (not self._seen and mark not in (".", self._usual)):
                raise InputError(
                    f"the {mark!r} in {quoted(cell)} could mark decimals or thousands. "
                    "Use one decimal mark throughout, and no thousands marks"
                )
            cell = cell.replace(",", ".")
        elif _BOTH.match(cell):
            cell = cell.replace(".", "")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return kind.convert(*units.split(cell.removeprefix("'"), kind.example))
