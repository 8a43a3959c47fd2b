"""Monotonic branch and bound: the best point of a set that is closed downwards.

A box holds nothing if its low corner is outside the set, and nothing better than the utility
of its high corner. So only a test for membership is needed, and no convexity.
"""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError
from noma_cvx.support.frozen import Floats

Utility = Callable[[Floats], Floats]  # rows of points -> their values
Oracle = Callable[[Floats], NDArray[np.bool_]]  # rows of points -> those not proved outside

_MOST_NUMBERS = 20_000_000  # in the open boxes' corners: some 500 MB with their copies
_SECONDS_PER_ROUND = 0.2


def _check_increasing(utility: Utility, low: Floats, high: Floats) -> None:
    """Every bound rests on it, and a utility that falls would pass for solved at once."""
    random = np.random.default_rng(0)
    shares = np.maximum(random.uniform(-0.2, 1, (2000, len(low))), 0) ** 2  # some on the edges
    start = low + (high - low) * shares
    rise = (high - start) * random.random(start.shape) ** 2
    before = utility(start)
    after = utility(start + rise * np.eye(len(low))[random.integers(len(low), size=len(start))])
    _check_rise(before, after)


def _check_rise(before: Floats, after: Floats) -> None:
    if np.any(after < before - 1e-9 * np.abs(before)):
        raise InputError("utility: it falls as a rate rises. Give an increasing function.")


class Boxes:
    """The boxes that may still hold a point above the threshold."""

    def __init__(self, low: Floats, high: Floats, utility: Utility, oracle: Oracle) -> None:
        _check_increasing(utility, low, high)
        self._utility, self._oracle = utility, oracle
        self._low, self._high, self._ceiling = low[None], high[None], utility(high[None])
        self._batch, self._closed = 2, -np.inf

    @property
    def bound(self) -> float:
        """No point of the set has a larger utility."""
        return float(self._ceiling.max(initial=self._closed))

    @property
    def can_go_on(self) -> bool:
        """Whether boxes are open, and there is room for more."""
        return 0 < 2 * self._low.size < _MOST_NUMBERS

    def refine(self, threshold: float) -> None:
        """Halve the most promising boxes, and keep what could still pass `threshold`."""
        self._closed = max(self._closed, threshold)
        count = min(self._batch, len(self._ceiling) // 2 + 1)
        chosen = np.zeros(len(self._ceiling), bool)
        chosen[np.argpartition(-self._ceiling, count - 1)[:count]] = True
        waiting = ~chosen & (self._ceiling > threshold)
        began = time.monotonic()
        low, high = self._halve(self._low[chosen], self._high[chosen])
        ceiling = self._utility(high)
        _check_rise(self._utility(low), ceiling)  # the boxes gather where a fall would matter
        low, high, ceiling = (v[ceiling > threshold] for v in (low, high, ceiling))
        if len(low):
            low = self._shrink(low, high, threshold)
            possible = self._oracle(low)
            low, high, ceiling = low[possible], high[possible], ceiling[possible]
        quick = time.monotonic() - began < _SECONDS_PER_ROUND
        self._batch = max(self._batch, 2 * count) if quick else max(count // 2, 1)
        self._low = np.concatenate([self._low[waiting], low])
        self._high = np.concatenate([self._high[waiting], high])
        self._ceiling = np.concatenate([self._ceiling[waiting], ceiling])

    def _with(self, high: Floats, axis: int, values: Floats) -> Floats:
        point = high.copy()
        point[:, axis] = values
        return self._utility(point)

    def _halve(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Cut each box across the side along which the utility changes most."""
        middle = (low + high) / 2
        left = np.column_stack([self._with(high, k, middle[:, k]) for k in range(low.shape[1])])
        cut = np.arange(low.shape[1]) == np.where(high > low, left, np.inf).argmin(axis=1)[:, None]
        return np.vstack([low, np.where(cut, middle, low)]), np.vstack(
            [np.where(cut, middle, high), high]
        )

    def _shrink(self, low: Floats, high: Floats, threshold: float) -> Floats:
        """Raise each low corner past the slices in which nothing passes the threshold."""
        low = low.copy()
        for axis in range(low.shape[1]):
            step = high[:, axis] - low[:, axis]
            for _ in range(6):
                step = step / 2
                low[:, axis] += step * (self._with(high, axis, low[:, axis] + step) <= threshold)
        return low
