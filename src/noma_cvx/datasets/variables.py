"""A sheet from arrays: a mapping, a data frame, the variables of a file, or one bare array."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.datasets.columns import KINDS, fold
from noma_cvx.datasets.headings import Headings, kind_of, role_of
from noma_cvx.datasets.matrices import arrangements, columns_of
from noma_cvx.datasets.sheet import Block, Cells, Sheet
from noma_cvx.datasets.vector_columns import read_array
from noma_cvx.errors import InputError, brief, warn
from noma_cvx.model import limits
from noma_cvx.model.arrays import unwrapped
from noma_cvx.model.beams import has_vectors

Variable = tuple[str, str, NDArray[Any]]  # the user's name, ours, and the values


def is_named(data: Any) -> bool:
    """Whether it holds named columns, and is not one bare array."""
    return hasattr(data, "keys") or bool(getattr(getattr(data, "dtype", None), "names", None))


def array_sheet(data: Any, headings: Headings, *, saved: bool) -> Sheet:
    """The columns of `data`. Variables that were `saved` in a file need not bear our names."""
    if is_named(data):
        variables = _named(data, headings, saved=saved)
    else:
        variables = _bare(_array(data), headings, saved=saved)
    by_user = headings.is_by_user([name for _, name, _ in variables])
    active = _active([name for _, name, _ in variables], headings)
    cells = [
        _cells(name, array, headings, by_user=by_user)
        for name, (_, _, array) in zip(active, variables, strict=True)
    ]
    used = {
        heading: len(column)
        for (heading, _, _), name, column in zip(variables, active, cells, strict=True)
        if column is not None and _is_used(name, headings, by_user=by_user)
    }
    if len(lengths := set(used.values()) - {1}) > 1:
        sizes = ", ".join(f"{heading} has {n:,}" for heading, n in used.items() if n != 1)
        raise InputError(f"the columns differ in length: {sizes}. Give equally long columns.")
    count = min(lengths, default=1)
    kept = [k for k, c in enumerate(cells) if c is not None and len(c) in (1, count)]
    dropped = [v[0] for k, v in enumerate(variables) if k not in kept]
    headings.warn_of_unused(dropped, every=not saved)
    if saved and headings.takes_powers:
        headings.warn_of_allocation(dropped)
    columns = [_filled(cells[k], count) for k in kept]
    header, names = ([variables[k][n] for k in kept] for n in (0, 1))
    return Sheet(header, names, [Block(count, columns)])  # type: ignore[arg-type]


def _active(names: list[str], headings: Headings) -> list[str]:
    """Blank for a column that will set nothing despite its name, and so may have any shape."""
    columns = list(map(headings.channels.find, names))
    taken = {column.link for column in columns if column and column.preferred}
    idle = (
        (not column.preferred and column.link in taken)
        if column
        else (headings.power_of(name) and not headings.takes_powers)
        for name, column in zip(names, columns, strict=True)
    )
    return ["" if is_idle else name for name, is_idle in zip(names, idle, strict=True)]


def _is_used(name: str, headings: Headings, *, by_user: bool) -> bool:
    return headings.is_known(name) or bool(by_user and (kind_of(name) or role_of(name)))


def _filled(cells: Any, count: int) -> Cells:
    """One value serves every problem."""
    if isinstance(cells, np.ndarray):
        return np.broadcast_to(cells, (count, *cells.shape[1:]))
    return cells if len(cells) == count else cells * count


def _bare(array: NDArray[Any], headings: Headings, *, saved: bool) -> list[Variable]:
    """In Python it holds alphas, or with antennas vectors."""
    system, kind = headings.system, headings.kind
    if saved and not kind:
        raise _unsaid(f"it holds one array, of shape {array.shape}")
    if not kind:
        vectors = max(headings.channels.layout.antennas) > 1
        kind = "h" if vectors or (has_vectors(system) and array.ndim == 3) else "alpha"
        apart = [n for n, u in system.users.items() if u.alpha is None and u.disc is None]
        if kind == "alpha" and len(system.transmitters) > 1:
            raise _unsaid("with several transmitters, a bare array has no one meaning")
        if array.ndim < 2:
            raise InputError(
                f"an array of shape {array.shape} does not fit. Give a row for each problem, and "
                "a column for each user."
            )
        if kind == "alpha" and apart and array.dtype.kind != "c":
            warn(
                f"a bare array holds alphas, which are noise divided by gain, though user "
                f'{apart[0]} is not declared by one. Say what it holds: {{"gain": array}}, '
                f'{{"snr_db": array}} or {{"alpha": array}}.'
            )
    columns = columns_of(headings, kind, array, turn=headings.kind is not None, saved=saved)
    return [(name, name, column) for name, column in columns.items()]


def _unsaid(what: str) -> InputError:
    return InputError(
        f"{what}. Say what it holds, as in --as gain, or in Python "
        f'channels={{"gain": ...}}. Use one of: {", ".join(KINDS)}.'
    )


def _named(data: Any, headings: Headings, *, saved: bool) -> list[Variable]:
    leaves = list(_leaves(data, "", 0))
    paths = {path for path, _ in leaves}
    leaves = [(p if (short := _shortened(p, headings)) in paths else short, a) for p, a in leaves]
    header = [heading for heading, _ in leaves]
    variables = [(h, n, a) for (h, a), n in zip(leaves, headings.names(header), strict=True)]
    names = [name for _, name, _ in variables]
    if headings.is_by_user(names):
        return variables
    matrix = None
    if not any(map(headings.channels.find, names)):
        matrix = _matrix(variables, headings, saved=saved)
    spread: list[Variable] = []
    codewords = headings.channels.layout.codeword_names
    for variable in variables:
        _, name, array = variable
        if matrix and variable is matrix[0]:
            columns = columns_of(headings, matrix[1], array, saved=saved)
            spread += [(n, n, c) for n, c in columns.items()]
        elif fold(name) == "powers" and headings.takes_powers:
            spread += [(f"powers.{c}", f"powers.{c}", p) for c, p in _powers(array, codewords)]
        else:
            spread.append(variable)
    return spread


def _matrix(
    variables: list[Variable], headings: Headings, *, saved: bool
) -> tuple[Variable, str] | None:
    """The one variable that holds every link, and its kind."""
    kind = headings.kind

    def fits(variable: Variable, kind: str) -> bool:
        array = variable[2]
        return array.dtype.kind in "iufc" and bool(arrangements(headings, kind, array.shape))

    named = [(v, k) for v in variables if (k := kind_of(v[1])) and k == (kind or k)]
    if saved:  # in people's scripts, alpha and a real h stand for many things
        sure = [(v, k) for v, k in named if kind or v[1] in headings.own or not _is_vague(v, k)]
        named = [(v, k) for v, k in sure if fits(v, k) or v[1] in headings.own] or sure * (not kind)
    if not named and kind:
        others = [v for v in variables if not headings.is_known(v[1]) and fold(v[1]) != "powers"]
        named = [(v, kind) for v in ([v for v in others if fits(v, kind)] or others)]
        if len(named) > 1 and not fits(*named[0]):
            raise InputError(
                f"no variable has a number for each user: {_listed(variables)}. Check the number "
                "of users in the problem."
            )
    if len(named) > 1:
        (heading, _, _), first = named[0]
        raise InputError(
            f"the channels could be in any of {_listed([v for v, _ in named])}. Choose one with "
            f"--column {first}={heading}, or in Python with channels={{'{first}': matrix}}."
        )
    if not named and saved and not any(headings.users_set_by(v[1]) for v in variables):
        unknown = (v for v in variables if not headings.is_known(v[1]))
        if fitting := [v for v in unknown if fits(v, "gain") or fits(v, "h")]:
            raise _unsaid(f"no name tells what kind of channel is in {_listed(fitting)}")
    return named[0] if named else None


def _is_vague(variable: Variable, kind: str) -> bool:
    return kind == "alpha" or (kind == "h" and variable[2].dtype.kind != "c")


def _listed(variables: list[Variable]) -> str:
    return ", ".join(f"{heading} {array.shape}" for heading, _, array in variables[:12])


def _powers(array: NDArray[Any], codewords: tuple[str, ...]) -> Iterator[tuple[str, NDArray[Any]]]:
    array = array.reshape(1, -1) if array.size == len(codewords) else array
    if array.ndim != 2 or array.shape[1] != len(codewords):
        raise InputError(
            f"powers has the shape {array.shape}. Give a row for each problem, and a column for "
            f"each of {', '.join(codewords)}."
        )
    return zip(codewords, array.T, strict=True)


def _leaves(data: Any, path: str, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each array by its dotted name. A struct's fields and a data frame's columns are nested."""
    if not depth and hasattr(data, "columns") and hasattr(data, "items"):
        items = list(data.items())  # two columns may share a name
    elif isinstance(data, Mapping) or (not depth and hasattr(data, "keys")):
        items = [(key, data[key]) for key in data.keys()]  # noqa: SIM118
    elif isinstance(data, np.ndarray) and data.dtype.names:
        items = [(name, data[name]) for name in data.dtype.names]
    else:
        yield path, _array(data, ragged=True)
        return
    for key, value in items if depth < limits.KEY_PARTS else ():
        if isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
            value = value.item()  # MATLAB wraps each field of a struct
        if not (name := key if isinstance(key, str) else brief(key)).startswith("__"):
            yield from _leaves(value, f"{path}.{name}" if path else name, depth + 1)


def _shortened(path: str, headings: Headings) -> str:
    """A field without the name of its struct, such as data.i_gain."""
    rest = path.partition(".")[2]
    if headings.is_known(path) or fold(path) in map(fold, headings.own.values()):
        return path
    theirs = fold(rest) in map(fold, headings.own.values())
    is_ours = headings.is_known(rest) or kind_of(rest) or role_of(rest)
    return rest if rest and (theirs or is_ours or path.startswith("inputs.")) else path


def _array(given: Any, *, ragged: bool = False) -> NDArray[Any]:
    """NaN stands for whatever marks a missing value: a mask, None, or the NA of pandas."""
    try:
        array = np.asanyarray(given)
    except (TypeError, ValueError, RuntimeError) as error:
        if not ragged:
            raise InputError(f"{error}. Give equally long columns of numbers.") from None
        # It may be a note that sets nothing, and is then no reason to refuse the rest.
        listed = given if isinstance(given, list | tuple) else [brief(given)]
        array = np.fromiter(listed, object, len(listed))
    if np.ma.isMaskedArray(array):
        masked: Any = array.astype(
            np.result_type(array, float) if array.dtype.kind in "iuf" else object
        )
        array = masked.filled(np.nan)
    array = np.asarray(array)
    if array.dtype != object:
        return array
    entries = [np.nan if _is_missing(each) else unwrapped(each) for each in array.flat]
    entries = [float(x) if isinstance(x, Fraction | Decimal) else x for x in entries]
    if not any(isinstance(each, str | bytes) for each in entries):
        with suppress(ValueError):  # they differ in length
            if (numbers := np.array(entries)).dtype.kind in "iufc":
                return numbers.reshape((*array.shape, *numbers.shape[1:]))
    return np.fromiter(entries, object, len(entries)).reshape(array.shape)


def _is_missing(value: object) -> bool:
    empty = isinstance(value, np.ndarray) and not value.size
    return empty or value is None or type(value).__name__ in ("NAType", "NaTType")


def _cells(name: str, array: NDArray[Any], headings: Headings, *, by_user: bool) -> Cells | None:
    """As a column, or None for a variable that is neither a column nor used."""
    column = headings.channels.find(name)
    is_numeric = array.dtype.kind in "iufc"
    is_flat = sum(size != 1 for size in array.shape) <= 1
    if column and column.entry and (is_numeric or not is_flat or column.antennas > 1):
        return read_array(name, array, column.entry, column.antennas)
    if by_user and kind_of(name) == "h" and array.ndim == 2 and not is_flat:
        return array
    if not is_flat:
        if _is_used(name, headings, by_user=by_user):
            raise InputError(
                f"{name} has the shape {array.shape}. Give one value for each problem, or one "
                "for all."
            )
        return None
    if is_numeric or (array.dtype.kind == "b" and not column):
        return array.ravel()
    texts = array.astype(str) if array.dtype.kind in "Mm" else array
    return [_text(each) for each in texts.ravel().tolist()]


def _text(value: object) -> str:
    if isinstance(value, float) and value != value:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value.tolist() if isinstance(value, np.ndarray) else value)
