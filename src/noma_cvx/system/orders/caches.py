"""What a cache holds of a file, and how much of the file each set of users holds."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from noma_cvx.errors import InputError, quoted
from noma_cvx.system.declaration import units

Stretches = tuple[tuple[float, float], ...]  # starts and ends, as shares of the file
Holding = float | Stretches  # a number is the end of a prefix

_EXAMPLE = "[[0, 0.2], [0.5, 1]]"
_LISTS = (list, tuple, np.ndarray)


def read_holding(value: object) -> Holding:
    """A share, or stretches in any order. They come back sorted, with those that touch joined."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        try:
            return units.CACHE.read(value)
        except InputError as error:
            if isinstance(value, int | float):
                raise
            raise InputError(f"{error} For stretches, write a list: {_EXAMPLE}.") from None
    bare = len(value) == 2 and not any(isinstance(each, _LISTS) for each in value)
    stretches = sorted(each for each in map(_stretch, [value] if bare else value) if each)
    for first, second in pairwise(stretches):
        if second[0] < first[1]:
            raise InputError(
                f"the stretches {_text(first)} and {_text(second)} overlap. "
                f"List each bit once, as in {_text((first[0], max(first[1], second[1])))}."
            )
    return joined(stretches)


def _stretch(value: object) -> tuple[float, float] | None:
    """None if it is empty."""
    if not isinstance(value, _LISTS) or len(value) != 2:
        raise InputError(
            f"{quoted(value)} is not a stretch. Give each as [start, end], in shares of the file: "
            f"{_EXAMPLE}."
        )
    try:
        start, end = (_rounded(units.CACHE.read(each)) for each in value)
    except InputError as error:
        raise InputError(f"in the stretch {quoted(value)}, {error}") from None
    if end < start:
        raise InputError(
            f"the stretch {_text((start, end))} ends before it starts. Write {_text((end, start))}."
        )
    return (start, end) if end > start else None


def joined(stretches: Iterable[tuple[float, float]]) -> Stretches:
    """Sorted stretches, with those that touch as one."""
    whole: list[tuple[float, float]] = []
    for start, end in stretches:
        whole.append((whole.pop()[0] if whole and whole[-1][1] == start else start, end))
    return tuple(whole)


def within_file(key: str, holding: Holding, overhead: float) -> Holding:
    """The holding if it fits the file. A prefix becomes a number, however it was written."""
    whole = 1 + overhead
    if isinstance(holding, tuple):
        if holding and holding[-1][1] > whole * (1 + 1e-14):
            start, end = holding[-1]
            percent = f' For per cent, write ["{start:g}%", "{end:g}%"].' * (2 <= end <= 100)
            raise InputError(
                f"{key}: the stretch {_text(holding[-1])} passes the end of the file. "
                f"Give shares from 0 to {whole:g}.{percent}"
            )
        if len(holding) > 1 or (holding and holding[0][0]):
            return holding
        return min(holding[0][1], whole) if holding else 0.0
    if holding > whole * (1 + 1e-15):
        percent = f' For {holding:g} per cent, write "{holding:g}%".' if holding <= 100 else ""
        raise InputError(
            f"{key}: {holding:g} is more than the whole file. "
            f"Give a share from 0 to {whole:g}.{percent}"
        )
    return holding


def shares_by_holders(holdings: Sequence[Holding], overhead: float) -> dict[int, float]:
    """The share of a file that each set of users holds alone. Bit k of a key marks user k."""
    whole = 1 + overhead
    edges = [(edge, 1 << k) for k, each in enumerate(holdings) for edge in _edges(each, whole)]
    edges.sort()
    shares: dict[int, float] = {}
    start, holders = 0.0, 0
    for end, user in (*edges, (whole, 0)):
        if end > start:
            shares[holders] = shares.get(holders, 0.0) + (end - start)
        start, holders = end, holders ^ user
    return shares


@lru_cache(maxsize=4096)  # pairing asks again for each partner
def _edges(holding: Holding, whole: float) -> tuple[float, ...]:
    """Where the user starts and stops holding."""
    stretches = holding if isinstance(holding, tuple) else ((0.0, holding),) * (holding > 0)
    edges = (_rounded(edge) for stretch in stretches for edge in stretch)
    last = min(whole * (1 - 1e-15), _rounded(whole))
    return tuple(whole if edge >= last else edge for edge in edges)


def _rounded(share: float) -> float:
    """So that "7%" and 0.07, which differ in the last bit, leave no sliver of a part."""
    return float(f"{share:.15g}")


def _text(stretch: tuple[float, float]) -> str:
    return f"[{stretch[0]:.15g}, {stretch[1]:.15g}]"
