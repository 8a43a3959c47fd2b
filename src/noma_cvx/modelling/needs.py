"""What a rate needs under any law, counted as the nats that an ideal code gets from the same SINR.

On an interval of a codeword's rate, a line below that need takes its place in the rows.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from noma_cvx.modelling.space import SAFE
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import UNREACHED, Law, carried_nats

Spans = Mapping[bytes, tuple[float, float]]  # by a row's load, the interval of that sum of rates

_GRID = np.linspace(0, 1, 2049)
_LEAST = 1e-200  # a rate above zero
_PAST = 1 + 4e-13  # a rate that is on the next step


class Cut(NamedTuple):
    """The two halves of one interval, and the nats that are lacking because of its width."""

    lack: float
    halves: tuple[Spans, Spans]


class Needs:
    """The lines for some rows, none of whose rates is outside `least` to `most`."""

    def __init__(self, law: Law, load: Floats, spans: Spans, least: Floats, most: Floats) -> None:
        self._law, self._spans, self._keys = law, spans, [row.tobytes() for row in load]
        low, high = np.array([spans.get(key, (0.0, np.inf)) for key in self._keys]).T
        alike = (load[:, None] == load).all(axis=2)
        self.low = np.maximum(low, least)
        self.high = np.minimum(high, np.where(alike, most, np.inf).min(axis=1))
        ends = [*zip(self.low.tolist(), self.high.tolist(), strict=True)]
        self.slopes, self.offsets = np.array([_line(law, *each) for each in ends]).T
        self.supports = np.array([_supports(law, *each) for each in ends]).transpose(2, 1, 0)

    def cut(self, rates: Floats, carried: Floats) -> Cut | None:
        """For rows with these rates, whose SINRs would give an ideal code the `carried` nats."""
        law, rates = self._law, np.clip(rates, self.low, self.high)
        lacks = need(law, rates) - np.maximum(self.slopes * rates + self.offsets, carried)
        k = int(lacks.argmax())
        low, high = self.low[k], self.high[k]
        at = np.clip(rates[k], 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high)
        bottom, top = step_of(law, at if low or not law.starts_with_a_step else 0 * at)
        at = float(top if top < high * (1 - 1e-10) else bottom)
        if not (lacks[k] > 1e-9 * carried[k] and low <= at < high * (1 - 1e-10)):
            return None
        halves = (low, at), (max(at * _PAST, _LEAST), high)
        below, above = ({**self._spans, self._keys[k]: half} for half in halves)
        return Cut(float(lacks[k]), (below, above))


def need(law: Law, rates: Floats) -> Floats:
    """The nats."""
    return carried_nats(law.threshold(rates))


def step_of(law: Law, rates: Floats) -> tuple[Floats, Floats]:
    """The largest rates that need less, and no more. Without a step, both are these rates."""
    sinrs = law.threshold(rates)
    return law.rate(sinrs * (1 - 1e-10)), np.where(rates > 0, law.rate(sinrs), 0.0)


def is_flat(law: Law, rates: Floats) -> np.ndarray:
    """Which rates are on a step of the law, or past its end."""
    bottom, top = step_of(law, rates)
    is_flat = (bottom < top * (1 - 1e-6)) | (law.threshold(rates) > UNREACHED / 2)
    return np.where(rates > 0, is_flat, law.starts_with_a_step)


def near_point(
    law: Law, load: Floats, asked: Floats, reached: Floats, least: Floats
) -> tuple[Floats, Floats, Floats]:
    """For a local search: the top of each row's step, or else NaN and its need's tangent."""
    asked = np.where(asked > 1e-7 * asked.max(), asked, 0.0)
    reached = np.where((load[:, None] == load).all(axis=2), reached, np.inf).min(axis=1)
    kept, width = np.maximum(np.minimum(asked, reached), least), 1e-6 * (asked + 1e-3)
    slopes = (need(law, asked + width) - need(law, asked)) / width
    tops = np.where(is_flat(law, asked), step_of(law, kept)[1], np.nan)
    return tops, slopes, need(law, asked) - slopes * asked


@lru_cache(maxsize=4096)
def _supports(law: Law, low: float, high: float) -> Floats:
    """The slopes and offsets of lines below the threshold itself, which is mostly convex."""
    rates = low + max(high - low, 0.0) * _GRID[::4]
    sinrs = law.threshold(rates)
    slopes = np.diff(sinrs[::128]) * 4 / (high - low) if high > low else np.zeros(4)
    offsets = (sinrs[:-1] - slopes[:, None] * rates[1:]).min(axis=1)
    return np.column_stack([slopes, offsets - SAFE * (sinrs[-1] + slopes * high)])


@lru_cache(maxsize=4096)
def _line(law: Law, low: float, high: float) -> tuple[float, float]:
    """The secant. Unless the need is concave, it is lowered under a staircase below the need."""
    rates = low + max(high - low, 0.0) * (_GRID[[0, -1]] if law.is_concave else _GRID)
    needs = need(law, rates)
    slope = (needs[-1] - needs[0]) / (high - low) if high > low else 0.0
    offset = needs[0] - slope * low
    if not law.is_concave:
        offset = min(offset, (needs[:-1] - slope * rates[1:]).min())
    return slope, offset - SAFE * (needs[-1] + slope * high)
