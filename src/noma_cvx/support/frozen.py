"""Small immutable building blocks."""

from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from functools import cached_property, wraps
from typing import Any, TypeVar, TypeVarTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
# These two have the shape and type that the kind of link gives them.
Gains = NDArray[Any]  # a channel: for scalar gains, gain over noise, users by transmitters
Signals = NDArray[Any]  # what is sent: watts by codeword, or beams

V = TypeVar("V")
Given = TypeVarTuple("Given")
_REMEMBERED = 32


class FrozenMap(Mapping[str, V]):
    """A read-only mapping that, unlike `MappingProxyType`, can be hashed and pickled."""

    def __init__(self, items: Mapping[str, V] | Iterable[tuple[str, V]] = ()) -> None:
        self._items: dict[str, V] = dict(items)

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __contains__(self, key: object) -> bool:
        return key in self._items  # these three are several times as fast as Mapping's own

    def items(self) -> ItemsView[str, V]:
        return self._items.items()

    def values(self) -> ValuesView[V]:
        return self._items.values()

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Deferred(FrozenMap[V]):
    """One whose items are computed when they are first asked for."""

    def __init__(self, compute: Callable[[], dict[str, V]]) -> None:
        self._compute = compute

    @cached_property
    def _items(self) -> dict[str, V]:  # type: ignore[override]
        return self._compute()


class WhenRead:
    """A field of a dataclass that may be given a function, which its first reading calls."""

    def __init__(self, default: object) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: object) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: object, owner: type) -> Any:
        value = self._default if instance is None else vars(instance)[self._name]
        if callable(value):
            self.__set__(instance, value := value())
        return value


def remembered(function: Callable[[*Given], V]) -> Callable[[*Given], V]:
    """Keep the last few results for the very same immutable arguments.

    Equal ones would not do: systems and orders can be equal and yet differ in what results show.
    """
    kept: dict[tuple[int, ...], tuple[V, object]] = {}

    @wraps(function)
    def recall(*given: *Given) -> V:
        if not (entry := kept.get(key := tuple(map(id, given)))):
            entry = function(*given), given  # while they are held, nothing else has their ids
            if len(kept) >= _REMEMBERED:
                kept.clear()
            kept[key] = entry
        return entry[0]

    return recall
