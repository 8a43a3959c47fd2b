"""Small immutable building blocks."""

from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
# These two have the shape and type that the kind of link gives them.
Gains = NDArray[Any]  # a channel: for scalar gains, gain over noise, users by transmitters
Signals = NDArray[Any]  # what is sent: watts by codeword, or beams

V = TypeVar("V")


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
        return key in self._items  # this and the next are several times as fast as Mapping's own

    def items(self) -> ItemsView[str, V]:
        return self._items.items()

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
