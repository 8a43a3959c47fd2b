"""The columns that set keys of the problem, and the systems that their rows make."""

import re
from collections.abc import Mapping

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.io.files.tables import Block, Cells
from noma_cvx.io.tables.cells import CellReader
from noma_cvx.io.tables.headings import Heading
from noma_cvx.support import limits
from noma_cvx.support.frozen import Ints
from noma_cvx.system.declaration import schema
from noma_cvx.system.declaration.system import System, layout_of

# People write these in several units, so a bare number could be in any of them.
_UNITS = {"bandwidth": "MHz", "frequency": "GHz", "noise_density": "dBm/Hz"}
_UNITS |= dict.fromkeys(("power", "circuit_power", "noise"), "dBm")


def require_unit(heading: Heading, cells: Cells) -> None:
    """Refuse a bare number in a column such as `power`."""
    unit = not heading.unit and _UNITS.get(schema.fold(heading.name.rpartition(".")[2]))
    if unit and any(re.fullmatch(r"[-−+\d.,eE\s]*\d\s*", str(cell)) for cell in set(cells)):
        raise InputError(
            f"column {heading.text!r} needs a unit. Write it in the cells or in the heading, or "
            f'pass --column "{heading.name} ({unit})={heading.text}". If the column is only a '
            f"note, pass --ignore {heading.text!r}."
        )


def systems_of(
    system: System, keys: Mapping[int, Heading], block: Block, reader: CellReader
) -> tuple[list[System], Ints]:
    """The distinct systems, and each row's. A row that makes none is blamed."""
    rows: dict[tuple[object, ...], list[int]] = {}
    for row, cells in enumerate(zip(*(block.columns[k].tolist() for k in keys), strict=True)):
        if not block.faults[row]:
            rows.setdefault(tuple(x if x == x else "" for x in cells), []).append(row)
        if len(rows) > limits.TABLE_SETTINGS:
            raise InputError(
                f"its keys make over {limits.TABLE_SETTINGS:,} different systems. Split the table."
            )
    systems, setting = list[System](), np.zeros(len(block.places), np.int64)
    for cells, places in rows.items():
        changes, at = {}, ""
        try:
            for key, cell in zip(keys.values(), cells, strict=True):
                at = f"{key.name}: "
                changes[key.name], at = reader.value(cell, key.unit), ""
            new, old = layout_of(changed := system.replace(changes)), layout_of(system)
            if (new.users, new.antennas) != (old.users, old.antennas):
                raise InputError("a row cannot change the users or the antennas. Use `--sweep`")
        except InputError as error:
            block.blame(places, at + str(error).split("\n")[0].rstrip("."))
        else:
            setting[places] = len(systems)
            systems.append(changed)
    return systems or [system], setting
