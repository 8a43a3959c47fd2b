"""One result for a whole table, from the results on groups of its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from noma_cvx.objectives.many_problems import ManyProblems
from noma_cvx.support.frozen import FrozenMap, Ints
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.order import Order

M = TypeVar("M", bound=ManyProblems)


def stitched(parts: Sequence[tuple[Ints | slice, M]], count: int) -> M:
    """A row in no group is invalid. A codeword that a group lacks has no power and no rate."""
    first = parts[0][1]
    if len(parts) == 1 and len(first) == count:
        return first
    status, order = np.full(count, first._statuses.index("invalid")), np.full(count, -1)
    orders: dict[str, tuple[int, Order]] = {}
    for rows, part in parts:
        used = set(part._order.tolist())
        places = [
            orders.setdefault(repr(each), (len(orders), each))[0] if k in used else -1
            for k, each in enumerate(part._orders)
        ]
        status[rows], order[rows] = part._status, np.array([*places, -1])[part._order]

    def merged(arrays: Sequence[NDArray[Any] | None], absent: float = np.nan) -> NDArray[Any]:
        given = [array for array in arrays if array is not None]
        shape = np.max([array.shape for array in given], axis=0)[1:]
        whole = np.zeros((count, *shape), given[0].dtype)
        whole[status == first._statuses.index("invalid")] = np.nan
        for (rows, part), array in zip(parts, arrays, strict=True):
            if array is None:
                filler = np.where(np.isnan(part.value), np.nan, absent)
                whole[rows] = filler.reshape(-1, *[1] * len(shape))
            else:
                whole[(rows, *map(slice, array.shape[1:]))] = array
        return whole

    fields: dict[str, Any] = {}
    for name in (name for name in vars(first) if name[0] != "_"):
        each = [getattr(part, name) for _, part in parts]
        if name == "bounds":
            fields[name] = tuple(map(merged, zip(*each, strict=True)))
        elif name == "warnings":
            fields[name] = tuple(dict.fromkeys(note for notes in each for note in notes))
        elif name == "engine":
            fields[name] = ", ".join(dict.fromkeys(each))
        elif isinstance(each[0], Mapping):
            absent = np.nan if name == "sinr" else 0.0
            keys = dict.fromkeys(key for table in each for key in table)
            items = [(key, merged([table.get(key) for table in each], absent)) for key in keys]
            fields[name] = Beams(items) if name == "beams" else FrozenMap(items)
        elif isinstance(each[0], np.ndarray):
            fields[name] = merged(each)
    listed = tuple(each for _, each in orders.values())
    return replace(first, **fields, _status=status, _order=order, _orders=listed)
