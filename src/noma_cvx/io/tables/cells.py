"""What the cells of one column hold. Their decimal mark may be a point or a comma."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, quoted
from noma_cvx.io.files.tables import Block, Cells
from noma_cvx.io.tables.columns import UNITS, Column
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.names import plain
from noma_cvx.system.declaration.vectors import complex_text, is_complex, read_complex, read_vector

MISSING = "the value is missing. Fill it in, or remove the row"
_COMPLEX = "complex numbers are coefficients. Give them as the kind h, or give the power gains |h|²"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?![\d.,eE])")  # such as 1,234 or 1.234
# A mark M that cannot divide thousands, by the digits after it or before it.
_DECIMAL = r"M(?:(?:\d\d?|\d{4,})(?![\d.,])|\d+[eE])|(?<![\d.,])(?:0|\d{4,})M\d"


class CellReader:
    """Reads cells by what the table's other cells show about its decimal mark."""

    def __init__(self, delimiter: str, missing: list[float], carriers: int) -> None:
        self.missing, self._carriers = missing, carriers
        self._usual, self._marks, self._groups = "," * (delimiter == ";") + ".", set[str](), ""

    def learn(self, cells: Cells) -> None:
        """Note what the marks mean in the cells that leave no doubt."""
        text = re.sub(r"\[.*", "", "\n".join(cells.flat))  # the commas of a list mean neither
        for mark, other in (".,", ",."):
            if mark in text and re.search(_DECIMAL.replace("M", re.escape(mark)), text):
                self._marks.add(mark)
            if "," in text and re.search(rf"\d\{other}\d{{3}}\{mark}\d", text):
                self._groups += other

    def channel(self, column: Column, width: int, cells: Cells, unit: str, block: Block) -> Cells:
        """The numbers, with further axes for carriers and antennas. A row with none is blamed."""
        kind, is_h = UNITS[column.kind], column.kind == "h" and (not column.part or width > 1)
        unit *= kind.convert(2, unit) != 2  # a unit that the kind cannot have is refused here
        cells = cells.astype(str).astype(object) if cells.dtype == bool else cells
        vector = (width,) * (width > 1 and cells.ndim == 1)  # if each cell holds one
        if self._carriers > 1 and column.carrier is None and cells.dtype == object:
            cells = self._listed(column, width, cells, block) if cells.ndim == 1 else cells
        if np.iscomplexobj(cells) and not is_h and np.nan_to_num(cells.imag).any():
            raise InputError(f"{column.name}: {_COMPLEX}.")
        if cells.dtype != object and (is_h or not unit):
            return cells.astype(complex) if is_h else cells.real.astype(float)
        with suppress(ValueError):
            if not (is_h or unit or "," in self._marks):
                return cells.astype(float)

        def read(cell: str) -> Any:
            if not is_h:
                number, own = self._split(cell, kind.example)
                return np.nan if number in self.missing else kind.convert(number, own or unit)
            cell = cell.replace("+-", "-")  # as MATLAB's fprintf joins the two parts
            if not vector:
                return read_complex(cell)
            if len(entries := read_vector(cell)) != width:
                raise InputError(
                    f"it has {len(entries)} entries. Give one for each of {width} antennas"
                )
            return entries

        values = np.full((*cells.shape, *vector), np.nan, complex if is_h else float)
        for at, cell in np.ndenumerate(cells):
            try:
                values[at] = np.nan if cell == "" else read(str(cell))
            except InputError as error:
                block.blame([at[0]], f"{column.name}: {error}".rstrip("."))
        return values

    def _listed(self, column: Column, width: int, cells: Cells, block: Block) -> Cells:
        """Rows by carriers, if some cell has a list in brackets. Any other serves for them all."""
        start = re.compile(r"\s*\[" * (1 + (width > 1)))
        lists = [row for row, cell in enumerate(cells) if start.match(cell)]
        each = cells[:, None].repeat(self._carriers, axis=1) if lists else cells
        for row in lists:
            try:
                if len(entries := _entries(cells[row].strip(), column)) != self._carriers:
                    raise InputError(
                        f"it lists {len(entries)}. Give one for each of {self._carriers} carriers"
                    )
                each[row] = entries
            except InputError as error:
                block.blame([row], f"{column.name}: {error}".rstrip("."))
        return each

    def value(self, cell: Any, unit: str) -> Any:
        """As a problem file would give it."""
        if not str(cell).strip() or cell != cell:
            raise InputError(MISSING)
        if isinstance(cell, str) and re.search(r"[^-−+0-9.,eE\s]", cell):
            with suppress(ValueError, RecursionError):
                return json.loads(cell) if cell.lstrip().startswith("[") else cell.strip()
            return cell
        number = self._split(cell, "2.5")[0] if isinstance(cell, str) else cell
        return f"{number!r} {unit}" if unit else number

    def _split(self, cell: str, example: str) -> tuple[float, str]:
        if (cell := plain(cell).strip()).startswith("=") or is_complex(cell):
            formula = "this formula has no value. Open the file in a spreadsheet and save it"
            raise InputError(formula if cell[0] == "=" else _COMPLEX)
        mark = found[1] if (found := _EITHER.match(cell)) else ""
        if mark and mark in self._groups and mark not in self._marks:
            cell = cell.replace(mark, "")
        elif mark and (self._marks - {mark} or mark not in (self._marks or self._usual)):
            raise InputError(
                f"the {mark!r} in {quoted(cell)} could mark decimals or thousands. Retype it"
            )
        elif mark or re.match(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d", cell):
            cell = (cell if mark else cell.replace(".", "")).replace(",", ".")
        with suppress(ValueError):
            return float(cell.replace(",", ".")), ""
        return units.split(cell.removeprefix("'"), example)


def _entries(text: str, column: Column) -> list[str]:
    """Those of a list in brackets, each as a cell of its own would hold it."""
    if text.count("[") > 1:
        return re.findall(r"\[[^][]*\]", text)
    if column.kind == "h" and not column.part:
        return list(map(complex_text, read_vector(text.replace("+-", "-"))))
    mark = next((mark for mark in ";," if mark in text), None)
    return [entry.strip(" '\"") for entry in text.strip("[]").split(mark)]
