"""What the results on many channels share: arrays with an entry for each problem."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError
from noma_cvx.io.files.latex import latex_tables
from noma_cvx.io.files.records import FORMAT_VERSION, Record, decode_order, encode, encode_order
from noma_cvx.objectives.objective import Measure
from noma_cvx.support import limits
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import Deferred, Floats, FrozenMap, Ints
from noma_cvx.system.declaration.names import unused
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.order import Order

_SHOWN = 10


class ManyProblems(Record):
    """A frozen dataclass of read-only arrays, with an entry for each problem."""

    objective: str
    value: Floats
    bounds: tuple[Floats, Floats]
    powers: Mapping[str, Floats]
    rates: Mapping[str, Floats]
    inputs: Mapping[str, NDArray[Any]]
    warnings: tuple[str, ...]
    message: NDArray[np.object_] | None
    used_columns: tuple[str, ...]
    _measure: Measure
    _status: Ints
    _order: Ints
    _orders: tuple[Order, ...]
    _statuses: ClassVar[Sequence[str]]

    def __post_init__(self) -> None:
        for field in (f for f in vars(self).values() if not isinstance(f, Deferred)):
            held = field.values() if isinstance(field, Mapping) else field
            for array in held if isinstance(field, Mapping | tuple) else [field]:
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False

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

    def columns(self) -> dict[str, NDArray[Any]]:
        """The status, value, order and powers."""
        return {
            "status": self.status,
            "value": self.value,
            "order": np.array([*map(str, self._orders), ""], object)[self._order],
            **{f"power_{name}": column for name, column in self.powers.items()},
        }

    def _columns(self, inputs: Mapping[str, NDArray[Any]] | None = None) -> dict[str, Any]:
        """The one layout of every table: the `inputs`, by default its own, and then the answers."""
        inputs = self.inputs if inputs is None else inputs
        answers = self.columns()
        answers["message"] = (
            np.full(len(self), "", object) if self.message is None else self.message
        )
        answers |= {f"rate_{name}": rates for name, rates in self.rates.items()}
        answers |= {"bound_low": self.bounds[0], "bound_high": self.bounds[1]}
        if (energy := getattr(self, "energy", None)) is not None:
            answers["energy"] = energy
        return {
            unused(f"input_{n}", inputs) if n in answers else n: x for n, x in inputs.items()
        } | answers

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        return list(columns := self._columns()), rows_of(columns)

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
        objective = self._measure
        columns = {
            k: c
            for k, c in self._columns().items()
            if not k.startswith(("beam_", "bound_", "message"))
        }
        title = f"{objective.heading} of each problem. Powers are in W, and rates in bit/s/Hz."
        return latex_tables([Table(title, list(columns), list(rows_of(columns)))])

    def _data(self) -> dict[str, Any]:
        data = {"format_version": FORMAT_VERSION, "kind": self._kind}
        data |= {name: getattr(self, name) for name in self._fields()}
        columns = ManyProblems.columns(self)
        return data | {
            "measure": encode(self._measure),
            "bounds": np.stack(self.bounds),
            "status": columns["status"],
            "order": columns["order"],
            "order_index": self._order,
            "orders": list(map(encode_order, self._orders)),
        }

    @classmethod
    def _from_dict(cls, data: Any, reopen: Callable[[Any], Record]) -> Self:
        fields = {name: _decoded(name, data[name]) for name in cls._fields() if name in data}
        codes = {word: k for k, word in enumerate(cls._statuses)}
        many = cls(
            **fields,
            _measure=Measure(**data["measure"]),
            _status=np.array([codes[word] for word in data["status"]], np.int64),
            _order=np.array(data["order_index"], np.int64),
            _orders=tuple(map(decode_order, data["orders"])),
        )  # type: ignore[call-arg]
        if len({len(column) for column in many._columns().values()}) > 1:
            raise ValueError("its columns differ in length")
        return many

    @classmethod
    def _fields(cls) -> list[str]:
        return [f.name for f in dataclasses.fields(cls) if f.name[0] != "_"]  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self):,} problems, objective {self.objective!r}>"

    def _tables(self) -> list[Table]:
        columns = {k: c[:_SHOWN] for k, c in self.columns().items() if not k.startswith("beam_")}
        rows = list(rows_of(columns))
        return [Table(f"The first {len(rows)} of {len(self):,} problems", list(columns), rows)]


def rows_of(columns: Mapping[str, NDArray[Any]]) -> Iterable[Sequence[object]]:
    """With Python's own numbers."""
    return zip(*(column.tolist() for column in columns.values()), strict=True)


def _decoded(name: str, data: Any) -> Any:
    """A field, from JSON's lists or from a binary file's arrays."""
    if data is None or isinstance(data, str):
        return data
    if name in ("warnings", "used_columns"):
        return tuple(data)
    if name == "message":
        return np.array(data, object) if any(data) else None
    if name == "bounds":
        return tuple(np.array(data, float))
    if name == "beams":
        return Beams((codeword, _complex(beams)) for codeword, beams in data.items())
    if name == "inputs":
        return FrozenMap({heading: _input(values) for heading, values in data.items()})
    if isinstance(data, Mapping):
        return FrozenMap({key: np.array(values, float) for key, values in data.items()})
    return np.array(data, float)


def _complex(data: Any) -> NDArray[Any]:
    return (
        data
        if isinstance(data, np.ndarray)
        else np.array(data or np.zeros((0, 2)), float) @ [1, 1j]
    )


def _input(values: Any) -> NDArray[Any]:
    if isinstance(values, np.ndarray) or not values:
        return np.asarray(values)
    if isinstance(values[0], list):
        return _complex(values)
    return np.array(
        values, object if isinstance(values[0], str) else float if None in values else None
    )
