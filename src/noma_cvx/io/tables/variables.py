"""Columns from arrays: a mapping, a data frame, the variables of a file, or one bare array."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, brief
from noma_cvx.io.files.binary import check_size
from noma_cvx.io.files.tables import Block, Cells
from noma_cvx.io.tables.columns import kind_of
from noma_cvx.io.tables.headings import Heading, Headings
from noma_cvx.support import limits
from noma_cvx.system.declaration.arrays import is_vector, unwrapped
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import link_of


def columns_of(
    data: Any, headings: Headings, *, saved: bool, powers: bool
) -> tuple[list[Heading], Block]:
    """Variables that were `saved` in a file need not bear our names. `powers` may be wanted."""
    has_rows = is_frame = hasattr(data, "columns")
    if is_frame and not hasattr(data, "keys"):  # as in Polars and PyArrow
        data = {name: data[name] for name in getattr(data, "column_names", data.columns)}
    elif is_frame and headings.kind and _names_users(data.index, headings):
        data, has_rows = data.T, False
    elif is_frame and headings.kind and list(data.columns) == list(range(data.shape[1])):
        data, is_frame = data.to_numpy(), False
    elif is_frame:
        data = _with_index(data, headings)
    if not (hasattr(data, "keys") or getattr(getattr(data, "dtype", None), "names", None)):
        data = {_kind_of_array(array := _array(data), headings, saved=saved): array}
    leaves = dict(enumerate(_leaves(data, "", headings)))
    check_size(saved * sum(array.size for _, array in leaves.values()))
    header = headings.read([path for path, _ in leaves.values()])
    variables = [(heading, leaves[k][1]) for k, heading in enumerate(header)]
    headings.refuse_lookalikes(header, powers=powers)
    by_user = is_by_user(header)
    matrix = None if by_user or is_frame else _matrix(variables, headings, saved=saved)
    columns = []
    for heading, array in variables:
        if heading is matrix:
            named = headings.channels.spread(kind_of(heading.name) or headings.kind or "", array)
        elif powers and heading.role == "power" and not heading.name:
            named = _powers(array, headings.channels.layout.codeword_names)
        else:
            columns.append((heading, _shaped(array, heading, headings, has_rows=has_rows)))
            continue
        columns += [
            (made := headings.made(n, heading), _shaped(x, made, headings, has_rows=True))
            for n, x in named.items()
        ]
    roles = {"channel", "key", *["power"] * powers, *["kind", "user", "problem"] * by_user}
    used = {heading.text: len(cells) for heading, cells in columns if heading.role in roles}
    if len(counts := set(used.values()) - {1}) > 1:
        sizes = ", ".join(f"{text} has {n:,}" for text, n in used.items() if n != 1)
        raise InputError(f"the columns differ in length: {sizes}. Give equally long columns.")
    count = min(counts, default=1)
    kept = [(h, x) for h, x in columns if h.text in used or x.shape in ((1,), (count,))]
    if not any(h.column or by_user for h, _ in kept) and len(kept) < max(len(columns), 1):
        raise headings.nothing_found([heading.text for heading in header])
    cells = [x if len(x) == count else np.broadcast_to(x, (count, *x.shape[1:])) for _, x in kept]
    return [h for h, _ in kept], Block(cells, np.arange(count), np.full(count, "", object))


def is_by_user(header: list[Heading]) -> bool:
    """Whether it heads a table with one row for each user."""
    return {heading.role for heading in header} & {"user", "channel"} == {"user"}


def _names_users(labels: Any, headings: Headings) -> bool:
    return len(labels) > 0 and all(
        isinstance(x, str) and find(x, headings.system.users) for x in labels
    )


def _with_index(frame: Any, headings: Headings) -> Any:
    """A pandas index counts as columns, unless it only numbers the rows or is that of a matrix."""
    is_count = not any(frame.index.names) and frame.index.dtype.kind in "iu"
    if is_count or _names_users(frame.columns, headings):
        return frame
    return frame.reset_index(
        drop=set(frame.index.names) <= set(frame.columns), allow_duplicates=True
    )


def _kind_of_array(array: Cells, headings: Headings, *, saved: bool) -> str:
    """In Python it holds what the link takes, or the alphas of users who have those."""
    system = headings.system
    has_h = any(user.h for user in system.users.values())
    own = "h" if has_h and array.ndim == 3 else link_of(system).array_kind
    is_alpha = array.ndim > 1 and all(user.alpha for user in system.users.values())
    if not headings.kind and (saved or not (own or is_alpha)):
        raise headings.nothing_found([f"an array of shape {array.shape}"])
    return headings.kind or own or "alpha"


def _matrix(
    variables: list[tuple[Heading, Cells]], headings: Headings, *, saved: bool
) -> Heading | None:
    """The one variable that holds every link, by its name or because there is no other."""
    found = [(heading, array) for heading, array in variables if heading.role == "kind"]
    if saved and not headings.kind:  # in people's scripts, alpha and a real h stand for many things
        found = [
            (h, x)
            for h, x in found
            if h.text.lower() not in ("alpha", "h") or h.name != h.text or np.iscomplexobj(x)
        ]
    if headings.kind and not found and not any(heading.column for heading, _ in variables):
        found = [(h, array) for h, array in variables if not h.role and array.dtype != object]
    if len(found) > 1:
        shapes = ", ".join(f"{heading.text} {array.shape}" for heading, array in found[:20])
        raise InputError(
            f"the channels could be in any of {shapes}. Choose a matrix with --column "
            f"{headings.kind or found[0][0].name}=NAME, or vectors as in {headings.example}=NAME."
        )
    return found[0][0] if found and found[0][1].shape != (0, 0) else None


def _powers(array: Cells, codewords: tuple[str, ...]) -> dict[str, Cells]:
    array = array.reshape(1, -1) if array.size == len(codewords) else array
    if array.shape[1:] != (len(codewords),):
        raise InputError(f"powers: give a row for each problem, with {', '.join(codewords)}.")
    return {f"powers.{name}": cells for name, cells in zip(codewords, array.T, strict=True)}


def _shaped(array: Cells, heading: Heading, headings: Headings, *, has_rows: bool) -> Cells:
    """With an entry or a vector for each problem."""
    column, sizes = heading.column, [n for n in array.shape if n != 1]
    if column and headings.channels.carriers > 1 and column.carrier is column.antenna is None:
        return headings.channels.by_carrier(column, array, has_rows=has_rows)
    is_whole = column and column.kind == "h" and column.antenna is None
    width = int(headings.channels.widths[column.link]) if column and is_whole else 1
    if is_vector(array) and (width == 1 or (array.dtype == object and array.ndim < 2)):
        return array.ravel()
    if width > 1 and [width] in (sizes, sizes[1:]):
        return array.reshape(-1, width)
    if heading.role in ("channel", "key", "user"):
        raise InputError(f"{heading.text} has the shape {array.shape}, and needs (N, {width}).")
    return array


def _leaves(data: Any, path: str, headings: Headings) -> Iterator[tuple[str, Cells]]:
    """Each array by its dotted name. A field with a name of ours goes without its struct's."""
    if type(data).__name__ == "MatlabOpaque":
        path, data = "an object that needs MATLAB's writetable", np.zeros((0, 0))
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if path and not isinstance(data, Mapping):
        if name := path.partition(".")[2]:
            whole, field = (headings.read([n], strict=False)[0] for n in (path, name))
            path = field.text if field.role and not whole.role else path
        yield path, _array(data)
        return
    for key, value in data.items() if path.count(".") < limits.KEY_PARTS else ():
        if isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
            value = value.item()  # MATLAB wraps each field of a struct
        if not (name := key if isinstance(key, str) else brief(key)).startswith(("__", "#")):
            yield from _leaves(value, f"{path}.{name}" if path else name or " ", headings)


def _array(given: Any) -> Cells:
    """Numbers with NaN for a missing one, or else texts."""
    try:
        array = np.asanyarray(
            given.toarray()
            if hasattr(given, "toarray") and np.prod(given.shape) <= limits.TABLE_CELLS
            else given
        )
    except (TypeError, ValueError, RuntimeError):  # such as lists of unlike lengths
        array = np.fromiter(given if isinstance(given, list | tuple) else [brief(given)], object)
    if array.dtype.kind in "biufc":
        return np.ma.filled(array * 1.0, np.nan) if np.ma.is_masked(array) else np.asarray(array)
    listed = np.ravel(array.astype(str) if array.dtype.kind in "Mm" else array).tolist()
    return np.array([_text(unwrapped(x)) for x in listed], object).reshape(array.shape)


def _text(value: Any) -> str:
    if isinstance(value, str | bytes):
        return value if isinstance(value, str) else value.decode(errors="replace")
    value = float(value) if type(value).__name__ == "Fraction" else value
    if isinstance(value, list | tuple):  # NumPy's numbers would print with their types
        value = [x.tolist() if isinstance(x, np.ndarray | np.generic) else x for x in value]
    text = str(value.tolist() if isinstance(value, np.ndarray) else value)
    return "" if text in ("None", "nan", "<NA>", "NaT", "[]") else text
