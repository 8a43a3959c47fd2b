"""Channel vectors in a table: whole in one column, or an entry or half of one in each."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.model.frozen import Complexes
from noma_cvx.model.vectors import read_complex, read_vector

_ENDING = re.compile(r"(?:_?([0-9]{1,5}))?(?:_?(re|real|im|imag))?")
_PART_FIRST = re.compile(r"_?(re|real|im|imag)_?([0-9]{1,5})")


class Entry(NamedTuple):
    """What a column holds of its vector. With no `antenna` it holds all of them."""

    antenna: int | None
    unit: complex | None  # 1 for real parts, 1j for imaginary ones, and None for both


def entry_of(ending: str) -> Entry | None:
    """What the rest of a header after `i_h` means, such as "_2_re"."""
    if turned := _PART_FIRST.fullmatch(ending):
        ending = turned[2] + turned[1]
    if not (found := _ENDING.fullmatch(ending)):
        return None
    return Entry(found[1] and int(found[1]), found[2] and (1 if found[2][0] == "r" else 1j))  # type: ignore[arg-type]


def from_zero(name: str, entries: Sequence[Entry], antennas: int) -> list[Entry]:
    """The entries of one vector, which must give it just once. People count from 0 or from 1."""
    first = min((entry.antenna for entry in entries if entry.antenna is not None), default=0)
    places = (
        [None] if entries[0].antenna is None else range(min(first, 1), min(first, 1) + antennas)
    )
    units = [None] if entries[0].unit is None else [1, 1j]
    if len(entries) != len(wanted := {Entry(n, u) for n in places for u in units}) or (
        set(entries) != wanted
    ):
        raise InputError(
            f"the {len(entries)} column(s) of {name} do not give each of its {antennas} antenna(s) "
            f"once. Give the vector in {name}, or its entries in {name}_1 to {name}_{antennas}, or "
            f"their parts in {name}_1_re, {name}_1_im and so on."
        )
    return [e if e.antenna is None else e._replace(antenna=e.antenna - first) for e in entries]


def read_cell(cell: object, entry: Entry, antennas: int) -> Complexes:
    """One vector, or one entry."""
    if entry.antenna is not None or (antennas == 1 and "[" not in str(cell)):
        return np.array([read_complex(cell)])
    if len(vector := read_vector(cell)) != antennas:
        raise InputError(f"it has {len(vector)} entries. Give one for each of {antennas} antennas")
    return np.array(vector)


def read_array(name: str, given: Any, entry: Entry, antennas: int) -> Complexes:
    """Problems by the antennas that the column holds. One vector serves every problem."""
    width, array = antennas if entry.antenna is None else 1, np.asanyarray(given)
    if array.dtype.kind in "OSU":  # texts, or a data frame's column of vectors
        cell = entry._replace(antenna=0) if array.ndim > 1 else entry
        missing = np.full(1 if array.ndim > 1 else width, np.nan)
        listed = (x.tolist() if isinstance(x, np.ndarray) else x for x in array.ravel().tolist())
        try:
            cells = [read_cell(x, cell, antennas) if x == x else missing for x in listed]
        except InputError as error:
            raise InputError(f"{name}: {str(error).rstrip('.')}.") from None
        array = np.array(cells).reshape(*array.shape[:1], -1)
    array = np.ma.filled(array.astype(complex), np.nan)
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    if array.ndim < 2 or array.shape == (width, 1) or (width == 1 and array.shape[:-1] == (1,)):
        array = array.reshape(-1, 1) if width == 1 else array.reshape(1, -1)
    if array.ndim > 2 or array.shape[1] != width:
        raise InputError(
            f"{name} has the shape {np.shape(given)}. Give a row for each problem, with "
            f"{width} {'entry' if width == 1 else 'entries, one for each antenna'}."
        )
    return array
