"""In a file, a column with a plain name such as `power` may be only a note, and in any unit."""

import re
from contextlib import suppress

import numpy as np

from noma_cvx.datasets.cells import key_value
from noma_cvx.datasets.sheet import Cells
from noma_cvx.errors import InputError, warn
from noma_cvx.files.numbers import Numbers
from noma_cvx.model.system import System

_BASE_UNITS = {"power": "W", "circuit_power": "W", "bandwidth": "Hz", "noise_density": "W/Hz"}


def is_note(cells: Cells) -> bool:
    """Whether no cell has a number, as in a column of "low" and "high"."""
    return not isinstance(cells, np.ndarray) and not re.search("[0-9]", "".join(cells))


def warn_of_unit(system: System, key: str, heading: str, cells: Cells, numbers: Numbers) -> None:
    """If a number with no unit takes the place of another in the problem."""
    if key not in _BASE_UNITS:
        return
    for cell in dict.fromkeys(cells.tolist() if isinstance(cells, np.ndarray) else cells):
        with suppress(InputError):
            value = key_value(cell, numbers)
            if isinstance(value, int | float) and value != getattr(system, key):
                warn(
                    f"column {heading!r} replaces the problem's {key}, and its {value:g} is read "
                    f"as {value:g} {_BASE_UNITS[key]}. If it is only a note, rename it. To confirm "
                    f"it, write the unit in its cells, or use --column {key}={heading}."
                )
                return
