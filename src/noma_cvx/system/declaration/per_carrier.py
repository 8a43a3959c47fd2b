"""A user's channel as one value for all the carriers, or as a list with one for each."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.support import limits
from noma_cvx.system.declaration.arrays import is_vector
from noma_cvx.system.declaration.units import Written
from noma_cvx.system.declaration.vectors import Vector, check_length, read_vector


class PerCarrier(tuple[Any, ...]):
    """A number for each carrier, or for `h` a vector."""


class _Pairs(tuple[complex, ...]):
    """A vector of pairs [re, im]. Its `rows` are the same, as a list of real vectors."""

    rows: PerCarrier


def entries(value: Any) -> tuple[Any, ...]:
    """All of a list, or the one value."""
    return value if isinstance(value, PerCarrier) else (value,)


def one_or_each(read: Callable[[object], Any]) -> Callable[[object], Any]:
    """`read`, for a key that may have a list."""

    def either(value: Any) -> Any:
        if hasattr(value, "__array__") and np.ndim(value) and is_vector(array := np.asarray(value)):
            value = array.ravel().tolist()
        return _each(read, value) if isinstance(value, list | tuple) else read(value)

    return either


def _each(read: Callable[[object], Any], values: Any) -> PerCarrier:
    if not 0 < len(values) <= limits.CARRIERS:
        raise InputError(
            f"this takes one number, and got an array of {len(values):,}. Pick one entry. To solve "
            f"for each of them, use `sweep`, or `channels=`. Carriers go up to {limits.CARRIERS:,}."
        )
    found: list[Any] = []
    with suppress(InputError):  # numbers are all in range if the extremes are, and quicker so
        if all(isinstance(x, float) for x in values):
            sizes = np.abs(numbers := np.array(values))
            least = sizes.min(where=sizes > 0, initial=sizes.max())
            one, *_ = map(read, (numbers.min(), numbers.max(), least))
            if isinstance(one, Written):
                return PerCarrier(
                    x if getattr(x, "base", 0) == one.base else Written.of(y, y, "", one.base)
                    for x, y in zip(values, numbers.tolist(), strict=True)
                )
    try:
        found.extend(map(read, values))
    except InputError as error:
        raise InputError(f"entry {len(found) + 1}: {error}") from None
    return PerCarrier(found)


def read_h(value: Any) -> Vector | PerCarrier:
    """A vector or a list of them. Only `settled_h` knows the antennas, which may tell which."""
    if hasattr(value, "__array__"):
        array = np.where(value.mask, np.nan, value) if np.ma.is_masked(value) else np.asarray(value)
        return (
            _each(read_vector, rows) if (rows := array.squeeze()).ndim == 2 else read_vector(array)
        )
    if not isinstance(value, list | tuple):
        return read_vector(value)
    nested = all(isinstance(x, list | tuple | np.ndarray) for x in value)
    try:
        vector = read_vector(value)
    except InputError:
        if value and nested:
            return _each(read_vector, value)
        with suppress(InputError):  # a text for each vector
            return _each(read_vector, value)
        raise
    if nested and len(value) <= limits.CARRIERS and all(len(x) == 2 for x in value):
        vector = _Pairs(vector)
        vector.rows = _each(read_vector, value)
    return vector


def settled(key: str, value: Any, carriers: int | None) -> Any:
    """A list has an entry for each carrier. `carriers` is None if the problem has no such key."""
    if not isinstance(value, PerCarrier):
        return value
    if carriers is None:
        what = "this takes one number, and got an array of {:,}"
        what = "a matrix of {:,} rows is no vector" if isinstance(value[0], tuple) else what
        raise InputError(
            f"{key}: {what.format(len(value))}. Pick one entry. To solve for each of them, use "
            "`sweep`, or `channels=` for channels. If there is one for each carrier, set "
            f"carriers = {len(value)} at the top."
        )
    if len(value) != carriers:
        raise InputError(
            f"{key}: it lists {len(value)}, and carriers = {carriers}. "
            "Give one for each carrier, or one for all of them without a list."
        )
    return value if carriers > 1 else value[0]


def settled_h(key: str, h: Any, carriers: int | None, antennas: int, sender: str) -> Any:
    """One vector with an entry for each antenna, or one such for each carrier."""
    if carriers and isinstance(h, _Pairs) and antennas == 2:
        if len(h) == 2 and carriers > 1:
            raise InputError(
                f"{key}: this could be one vector of two pairs [re, im], or two real vectors. "
                'Write its entries as text: ["1+2j", "3+4j"] is one vector for all the carriers, '
                'and [["1", "2"], ["3", "4"]] has one for each of two.'
            )
        h = h if len(h) == 2 else h.rows
    elif carriers and antennas == 1 and len(h) > 1 and not isinstance(h, PerCarrier):
        h = PerCarrier((x,) for x in h)
    h = settled(key, tuple(h) if isinstance(h, _Pairs) else h, carriers)
    for k, vector in enumerate(entries(h), 1):
        check_length(key + f", entry {k}" * isinstance(h, PerCarrier), vector, antennas, sender)
    return h


def settled_matrix(key: str, h: Any, rows: tuple[int, str], columns: tuple[int, str]) -> Any:
    """A matrix with so many rows and columns, each count with its noun. One column is a vector."""
    if isinstance(h, _Pairs):
        h = h.rows if columns[0] == 2 else tuple(h)
    shape = {(len(h), len(row)) for row in h} if isinstance(h, PerCarrier) else {(len(h), 1)}
    if shape == {(rows[0], columns[0])}:
        return h if columns[0] > 1 else tuple(np.ravel(h).tolist())
    each = f"a row of {columns[0]}, one for each {columns[1]}," if columns[0] > 1 else "an entry"
    given = " or ".join(f"{n} by {m}" for n, m in sorted(shape))
    raise InputError(f"{key}: it is {given}. Give {each} for each of the {rows[0]} {rows[1]}(s).")
