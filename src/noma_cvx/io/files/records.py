"""Results as plain data: what `--json` prints, and what a saved result holds."""

import dataclasses
import math
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.io.files.latex import latex_tables
from noma_cvx.io.files.readings import Reading
from noma_cvx.links.link import Link
from noma_cvx.support.display import Displayed
from noma_cvx.support.frozen import Complexes, FrozenMap
from noma_cvx.system.declaration.own_fading import Distribution, describe_law
from noma_cvx.system.declaration.system import System, derived, numbers_of, require_plain
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.law import RateLaw

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
FINISHED_NOTE = (
    "The points that were finished are in this exception's `finished`. At a prompt, that is "
    "sys.last_value.finished."
)


class Record(Displayed):
    """A frozen dataclass that can be saved. Its fields, less a leading _, are its JSON keys."""

    _kind: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain data, which `json.dump` takes.

        Returns
        -------
        dict
            Each field by name, beside "kind" and "format_version". None stands for a number that is
            NaN or infinite.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
        >>> data = nc.min_delivery_time(system).to_dict()
        >>> data["status"], data["order"]
        ('optimal', {'i': 'A'})
        """
        return encode(self._data())

    def to_pandas(self) -> "pd.DataFrame":
        """Give the result as one table.

        Many channels give a row for each, with its inputs beside its answer, powers and rates. A
        result that is no table, such as a certificate, raises `InputError`.

        Returns
        -------
        pandas.DataFrame
            A row for each problem, point or scheme.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
        >>> results = nc.min_delivery_time(system, channels={"i_alpha": [1, 5]}, engine="cvxpy")
        >>> results.to_pandas()[["i_alpha", "value", "rate_A"]].round(4).values.tolist()
        [[1.0, 2.0, 4.0], [5.0, 4.0, 2.0]]
        """
        import pandas as pd

        return pd.DataFrame(self._columns())

    def _data(self) -> dict[str, Any]:
        """What is saved. It is JSON data, but for the arrays of a result on many channels."""
        return {"format_version": FORMAT_VERSION, "kind": self._kind, **encode(self)}

    def _variables(self) -> dict[str, Any]:
        """What a .mat or .npz file holds."""
        return self._data()

    @classmethod
    def _from_dict(cls, data: Any, reopen: Callable[[Any], "Record"]) -> Self:
        """The inverse of `to_dict`. `reopen` is for results of any kind within it."""
        return decode(cls, data)

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        """The header and rows for a spreadsheet."""
        raise InputError(f"a result of `{self._kind}` is not one table. Save it as .json.")

    @classmethod
    def _is_table(cls) -> bool:
        """Whether it has a header and rows."""
        return cls._csv is not Record._csv

    def _columns(self) -> dict[str, Any]:
        """Those of `to_pandas`."""
        header, rows = self._csv()
        cells = [[math.nan if cell is None else cell for cell in row] for row in rows]
        return {name: [row[k] for row in cells] for k, name in enumerate(header)}

    def _latex(self) -> str:
        """What a .tex file holds."""
        return latex_tables(self._tables())

    def _readings(self) -> Mapping[str, Reading]:
        """What a sweep can follow, by the name of the quantity. The first is the usual one."""
        return {}


def attach_finished(stop: BaseException, finished: Record) -> None:
    """Let the exception that stopped a sweep carry the points so far."""
    vars(stop)["finished"] = finished
    stop.add_note(FINISHED_NOTE)


def encode(value: Any) -> Any:
    """`value` as JSON data."""
    if isinstance(value, Link | RateLaw):
        return f"python:{type(value).__qualname__}"
    if dataclasses.is_dataclass(value):
        data: dict[str, Any] = {}
        for field in dataclasses.fields(value):
            item = getattr(value, field.name)
            if isinstance(item, System):
                require_plain(item)
            key = field.name.lstrip("_")
            data |= encode_order(item) if field.name == "order" else {key: encode(item)}
        return data
    if isinstance(value, System):
        return encode(numbers_of(value))
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f" and np.isfinite(value).all():
            return value.tolist()
        return encode(value.tolist())
    if isinstance(value, complex):
        return [encode(value.real), encode(value.imag)]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if hasattr(value, "ppf") and isinstance(value, Distribution):  # the first test is the quick one
        return describe_law(value)
    if callable(value):
        return f"python:{getattr(value, '__qualname__', type(value).__name__)}"
    return value


def decode(kind: Any, data: Any) -> Any:
    """The value of type `kind` that `encode` turned into `data`."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if data is None else decode(arguments[0], data)
    if kind is Beams:
        return Beams((name, complexes(pairs)) for name, pairs in data.items())
    if kind is System:
        return derived(data)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        keys = {field.name: field.name.lstrip("_") for field in dataclasses.fields(kind)}
        return kind(
            **{
                name: decode_order(data) if name == "order" else decode(hints[name], data[key])
                for name, key in keys.items()
                if key in data
            }
        )
    if origin is Mapping:
        return FrozenMap({key: decode(arguments[1], item) for key, item in data.items()})
    if origin is tuple:
        return tuple(decode(arguments[0], item) for item in data)
    if isinstance(kind, TypeVar):  # a number for one problem, and an array for many
        kind = np.ndarray if isinstance(data, list | np.ndarray) else float
    if kind is np.ndarray:
        return np.array(data, float)
    if kind is float:
        return math.nan if data is None else float(data)
    return data


def complexes(data: Any) -> Complexes:
    """From JSON's pairs of numbers. A binary file holds the array itself."""
    if isinstance(data, np.ndarray):
        return data
    return np.array(data or np.zeros((0, 2)), float) @ [1, 1j]


def encode_order(order: Order | None) -> dict[str, Any]:
    """Its chains, beside its name and its constraints."""
    return {
        "order": encode(order),
        "order_name": None if order is None else order.name,
        "order_constraints": [] if order is None else list(order.constraints),
    }


def decode_order(data: Mapping[str, Any]) -> Order | None:
    """The inverse of `encode_order`."""
    if data["order"] is None:
        return None
    return Order(data["order"], name=data["order_name"], constraints=data["order_constraints"])
