"""A matrix with no names, as a column for each link."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any

from numpy.typing import NDArray

from noma_cvx.datasets.headings import Headings
from noma_cvx.errors import InputError, quoted, warn
from noma_cvx.model.names import find, plain


def columns_of(
    headings: Headings, kind: str, matrix: NDArray[Any], *, turn: bool = True, saved: bool = False
) -> dict[str, NDArray[Any]]:
    """Its axes are problems, users, transmitters and antennas. With `turn`, in any clear order.

    One that was `saved` in a file may follow another program's habit, such as antennas by users.
    """
    layout, sizes = headings.channels.layout, _sizes(headings, kind)
    words = " by ".join(["problems", *(word for word, size in sizes.items() if size > 1)])
    orders = arrangements(headings, kind, matrix.shape)
    is_plain = bool(orders) and orders[0] == tuple(sorted(orders[0]))
    if not is_plain and not (turn and len(orders) == 1):
        wanted = ", ".join(["N", *(str(size) for size in sizes.values() if size > 1)])
        fault = "could be read in several ways" if turn and orders else "does not fit"
        raise InputError(
            f"an array of shape {matrix.shape} {fault}. Give one of {words}, with the shape "
            f"({wanted}), or name each column, as in {headings.channels.usual[0].name}."
        )
    if not is_plain:
        warn(f"the array has the shape {matrix.shape}, and is transposed to be {words}.")
    elif saved and len(orders) > 1 and sum(size > 1 for size in sizes.values()) > 1:
        warn(
            f"the array of shape {matrix.shape} is read as {words}, though it fits in another "
            "order too. To leave no doubt, save a variable for each link, such as "
            f"{headings.channels.column(0, 0, kind).name}."
        )
    rest = [axis for axis in range(matrix.ndim) if axis not in orders[0]]
    matrix = matrix.transpose(*rest, *orders[0]).reshape(-1, *sizes.values())
    columns = {}
    for u, t in itertools.product(range(len(layout.users)), range(len(layout.transmitters))):
        column = headings.channels.column(u, t, kind)
        width = column.antennas if kind == "h" else 1
        columns[column.name] = matrix[:, u, t, :width] if width > 1 else matrix[:, u, t, 0]
    return columns


def arrangements(headings: Headings, kind: str, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The ways to list the axes that matter, problems first. The plain one leads if it fits."""
    wanted = [size for size in _sizes(headings, kind).values() if size > 1]
    axes = [axis for axis, size in enumerate(shape) if size != 1]
    if not 0 <= len(axes) - len(wanted) <= 1:
        return []
    return [
        order
        for order in itertools.permutations(axes)
        if [shape[axis] for axis in order[len(axes) - len(wanted) :]] == wanted
    ]


def by_names(
    headings: Headings, matrix: NDArray[Any], down: Collection[object], across: Collection[object]
) -> NDArray[Any] | None:
    """In the plain order, if the labels of its lines or columns name users or transmitters."""
    layout, sizes = headings.channels.layout, _sizes(headings, headings.kind or "")
    several = sizes["transmitters"] > 1
    users, senders = _places(down, layout.users), _places(across, layout.transmitters)
    if several and not users and (lines := _places(down, layout.transmitters)):
        matrix, senders = matrix.reshape(len(lines), -1).T, lines
        users = _places(across, layout.users)
    elif not (users or (several and senders)):
        return None
    matrix = matrix[users] if users else matrix
    matrix = matrix[:, senders] if several and senders else matrix
    if not users and len(layout.users) == 1:
        return matrix
    is_one_problem = matrix.ndim == 1 or sizes["transmitters"] * sizes["antennas"] > 1
    return matrix[None] if is_one_problem else matrix.T


def _places(labels: Collection[object], names: Sequence[str]) -> list[int] | None:
    """Where each name stands, if the labels are those names."""
    if len(labels) != len(names):
        return None
    named = [find(plain(x).strip(), names) if isinstance(x, str) else None for x in labels]
    return [named.index(name) for name in names] if set(named) == set(names) else None


def warn_of_order(theirs: Sequence[str], ours: Sequence[str]) -> None:
    """For columns whose names are not used."""
    warn(
        f"the columns {', '.join(map(quoted, theirs))} are read in this order as "
        f"{', '.join(ours)}. For another order, give them those names, or use --column."
    )


def _sizes(headings: Headings, kind: str) -> dict[str, int]:
    layout = headings.channels.layout
    return {
        "users": len(layout.users),
        "transmitters": len(layout.transmitters),
        "antennas": max(layout.antennas) if kind == "h" else 1,
    }
