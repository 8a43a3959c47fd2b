"""What the results on many channels share: arrays with an entry for each problem."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError
from noma_cvx.io.files.latex import latex_tables
from noma_cvx.io.files.records import (
    FORMAT_VERSION,
    Record,
    complexes,
    decode_order,
    encode,
    encode_order,
)
from noma_cvx.objectives.figures import Figures
from noma_cvx.support import limits
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import Floats, FrozenMap, Ints
from noma_cvx.system.declaration.names import unused
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.order import Order

_SHOWN = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ManyProblems(Figures[Floats]):
    """The figures as read-only arrays."""

    inputs: Mapping[str, NDArray[Any]] = FrozenMap()
    message: NDArray[np.object_] | None = None  # why each row is invalid, if any is
    used_columns: tuple[str, ...] = ()
    _status: Ints  # places in `_statuses`
    _order: Ints  # places in `_orders`, or -1
    _orders: tuple[Order, ...]

    _statuses: ClassVar[Sequence[str]]

    def __post_init__(self) -> None:
        fields = vars(self).values()
        # By exact type, which is quick, and leaves a `Deferred` uncomputed.
        maps = (field.values() for field in fields if type(field) in (FrozenMap, Beams, dict))
        for array in itertools.chain(fields, self.bounds, *maps):
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.value)

    @property
    def status(self) -> NDArray[np.object_]:
        """The status of each problem, as an array of words such as "optimal" and "infeasible"."""
        return np.array(self._statuses, object)[self._status]

    @property
    def order(self) -> NDArray[np.object_]:
        """The best `Order` of each problem, as an array that holds None where there is none."""
        return np.fromiter([*self._orders, None], object)[self._order]

    def wins(self) -> list[tuple[Order, int]]:
        """Count how often each decoding order was the best.

        Returns
        -------
        list of (Order, int)
            Each order that won somewhere, with its count. A tie goes to the order listed first.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
        >>> results = nc.min_delivery_time(system, channels={"i_alpha": [1, 5]}, engine="cvxpy")
        >>> [(str(order), count) for order, count in results.wins()]
        [('i: A', 2)]
        """
        counts = np.bincount(self._order + 1, minlength=len(self._orders) + 1)[1:].tolist()
        return [(order, count) for order, count in zip(self._orders, counts, strict=True) if count]

    @property
    def _order_texts(self) -> NDArray[np.object_]:
        return np.array([*map(str, self._orders), ""], object)[self._order]

    def _columns(self, inputs: Mapping[str, NDArray[Any]] | None = None) -> dict[str, Any]:
        """The `inputs`, by default its own, and then the answers."""
        inputs = self.inputs if inputs is None else inputs
        message = np.full(len(self), "", object) if self.message is None else self.message
        answers = self._answers(self.status, self._order_texts, message)
        return {
            unused(f"input_{n}", inputs) if n in answers else n: x for n, x in inputs.items()
        } | answers

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        return list(columns := self._columns()), _rows_of(columns)

    def _variables(self) -> dict[str, Any]:
        """The fields, and beside them the columns of the table."""
        data, columns = self._data(), self._columns()
        return data | {
            name: x for name, x in columns.items() if name not in data or name == "message"
        }

    def _latex(self) -> str:
        if len(self) > limits.LATEX_ROWS:
            raise InputError(
                f"a LaTeX table takes {limits.LATEX_ROWS:,} rows, and there are {len(self):,}. "
                "Save them as .csv, .mat or .npz."
            )
        columns = {
            k: c
            for k, c in self._columns().items()
            if not k.startswith(("beam_", "phases", "bound_", "message"))
        }
        title = f"{self._measure.heading} of each problem. Powers are in W, and rates in bit/s/Hz."
        return latex_tables([Table(title, list(columns), list(_rows_of(columns)))])

    def _data(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "kind": self._kind,
            **{name: field for name, field in vars(self).items() if name[0] != "_"},
            "measure": encode(self._measure),
            "bounds": np.stack(self.bounds),
            "status": self.status,
            "order": self._order_texts,
            "order_index": self._order,
            "orders": list(map(encode_order, self._orders)),
        }

    @classmethod
    def _from_dict(cls, data: Any, reopen: Callable[[Any], Record]) -> Self:
        codes, message = {word: k for k, word in enumerate(cls._statuses)}, data.get("message")
        arrays = {
            "status": np.array([codes[word] for word in data["status"]], np.int64),
            "order": np.array(data["order_index"], np.int64),
            "orders": map(decode_order, data["orders"]),
            "inputs": {name: _input(values) for name, values in data.get("inputs", {}).items()},
            "message": np.array(message, object) if message and any(message) else None,
        }
        many = super()._from_dict(data | arrays, reopen)
        if len({len(column) for column in many._columns().values()}) > 1:
            raise ValueError("its columns differ in length")
        return many

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self):,} problems, objective {self.objective!r}>"

    def _tables(self) -> list[Table]:
        columns = {"status": self.status, "value": self.value, "order": self._order_texts}
        columns |= {f"power_{name}": watts for name, watts in self.powers.items()}
        columns = {name: column[:_SHOWN] for name, column in columns.items()}
        rows = list(_rows_of(columns))
        title = f"The first {len(rows)} of {len(self):,} problems"
        return [Table(f"{title}: {self._measure.heading}", list(columns), rows)]


def _rows_of(columns: Mapping[str, NDArray[Any]]) -> Iterable[Sequence[object]]:
    """With Python's own numbers."""
    return zip(*(column.tolist() for column in columns.values()), strict=True)


def _input(values: Any) -> NDArray[Any]:
    if isinstance(values, np.ndarray) or not values:
        return np.asarray(values)
    if isinstance(values[0], list):
        return complexes(values)
    return np.array(
        values, object if isinstance(values[0], str) else float if None in values else None
    )
