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
        self._groups: set[str] = set()  # the marks that are seen to divide thousands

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
            grouped = re.compile(rf"\s*[-+]?[1-9][0-9]{{0,2}}(\{other}[0-9]{{3}})+\{mark}[0-9]")
            if mark in self._seen and other in everything and any(map(grouped.match, cells)):
                self._groups.add(other)

    def read(
        self, cells: Sequence[str], kind: units.Kind, unit: str = ""
    ) -> tuple[Floats, dict[int, str]]:
        """The numbers, NaN where there is none, and for each such cell the reason.

        `unit` is that of the cells which have none of their own.
        """
        if self._seen <= {"."} and not unit:
            try:
                return np.array(list(map(float, cells))), {}
            except ValueError:
                pass
        values, faults = np.full(len(cells), np.nan), {}
        for k, cell in enumerate(cells):
            try:
                number, own = self._split(cell, kind.example)
                values[k] = kind.convert(number, own or unit)
            except InputError as error:
                faults[k] = str(error).rstrip(".")
        return values, faults

    def bare(self, cell: str) -> float | None:
        """The number in a cell that has nothing else, such as a unit."""
        if re.search(r"[^-−+0-9.,eE\s]", cell):
            return None
        return self._split(cell, units.NUMBER.example)[0]

    def _split(self, cell: str, example: str) -> tuple[float, str]:
        cell = plain(cell).strip()
        if not cell:
            raise InputError("the cell is empty. Fill it in, or remove the row")
        if doubtful := _EITHER.match(cell):
            mark = doubtful[1]
            if mark in self._groups - self._seen:
                cell = cell.replace(mark, "")
            elif self._seen - {mark} or (not self._seen and mark not in (".", self._usual)):
                raise InputError(
                    f"the {mark!r} in {quoted(cell)} could mark decimals or thousands. "
                    "Use one decimal mark throughout, and no thousands marks"
                )
            cell = cell.replace(",", ".")
        elif _BOTH.match(cell):
            cell = cell.replace(".", "")
        try:
            return float(cell.replace(",", ".")), ""
        except ValueError:
            return units.split(cell.removeprefix("'"), example)
