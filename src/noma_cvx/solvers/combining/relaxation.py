"""One order's rows on a box of powers, as a linear program whose duals prove a bound.

A row is F(p) − G(p), for two concave log dets. Tangents lie above F. G is also submodular, so the
plane through a chain of the box's corners lies below it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from noma_cvx.links.antennas import energy
from noma_cvx.links.receive_antennas import combined_sinrs, whitened
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.rule.law import capacity, nats
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import RowTable

_SAFE, _PENALTY = 1e-11, 1e5
_EXACTLY = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

Point = tuple[Floats, Floats]  # watts and rates


class Relaxed(NamedTuple):
    """The rest is missing if the box is proved empty."""

    bound: float  # on the priced rates and the scale, less the price of the power
    point: Point | None = None
    steep: Floats | None = None  # how fast each power moves the rows that bind, at its least


class Relaxation:
    """The `arrivals` are by user, and `spent` is transmitters by codewords, in budgets per watt."""

    def __init__(self, table: RowTable, arrivals: Gains, spent: Floats) -> None:
        self._table, self._arrivals = table, arrivals[table.user]
        self._limits = np.vstack([spent, -table.own_powers])
        self._room = np.append(np.ones(len(spent)), table.own_constants)

    def _log_dets(self, watts: Floats) -> Floats:
        modes = np.linalg.svd(self._arrivals * np.sqrt(watts)[..., None], compute_uv=False)
        return capacity(modes**2).sum(axis=-1)

    def _slopes(self, watts: Floats) -> Floats:
        """Of F, rows by codewords."""
        heard = self._table.signal + self._table.noise
        return heard * energy(whitened(self._arrivals, heard * watts)[0], -2) / nats(1.0)

    def _planes(self, low: Floats, width: Floats, near: Floats) -> tuple[Floats, Floats]:
        """Above F − G, for each of the powers `near`: the rises across the box, and the starts."""
        table, steps = self._table, np.arange(len(low) + 1)[:, None]
        # The corners that are nearest the last powers give the highest plane there.
        ranks = np.argsort(np.argsort((low - near[-1]) / np.where(width > 0, width, 1.0)))
        chain = self._log_dets(table.noise * (low + width * (ranks < steps))[:, None])
        tangents, near = self._slopes(near[:, None]), near[:, None]
        starts = self._log_dets((table.signal + table.noise) * near) * (1 + _SAFE)
        starts += (tangents * (low - near)).sum(axis=-1) - chain[0] + _SAFE * chain[-1]
        rises = tangents * width - np.diff(chain, axis=0)[ranks].T
        return rises.reshape(-1, len(low)), starts.ravel()

    def solve(
        self, program: RateProgram, price: float, low: Floats, high: Floats, points: list[Point]
    ) -> Relaxed:
        """With tangents at the middle and at the `points`."""
        table, width, count = self._table, high - low, len(points) + 1
        sinrs = combined_sinrs(self._arrivals, table.signal * high, table.noise * low)
        caps = capacity(sinrs) * (1 + _SAFE)
        tops = np.where(table.load > 0, caps[:, None], np.inf).min(axis=0)
        scale = max(program.merit(tops, 0.0), 0.0) * (program.goal == Goal.SCALE)
        watts, rates = map(np.array, zip((low + width / 2, tops), *points, strict=True))
        rises, starts = self._planes(low, width, watts)
        sums, least, slopes = program.rows_near(rates)
        # The variables run from 0 to 1: the powers across the box, the rates and the scale.
        blocks: list[tuple[Any, Any, Any, Floats]] = [
            (-rises, np.tile(table.load, (count, 1)) * tops, 0.0, starts),
            (0 * width, table.load * tops, 0.0, caps),
            (0 * width, -sums * tops, slopes[:, None] * scale, -least),
            (self._limits * width, 0 * tops, 0.0, self._room - self._limits @ low),
        ]
        rows = [np.hstack([x + 0 * rhs[:, None] for x in own]) for *own, rhs in blocks]
        gain = np.hstack([-price * width, program.prices * tops, scale])
        bound, point, duals = _most(gain, np.vstack(rows), np.hstack([b[-1] for b in blocks]))
        if bound == -math.inf:
            return Relaxed(bound)
        weights = duals[: len(caps) * (count + 1)].reshape(-1, len(caps)).sum(axis=0)
        steep = self._slopes(low) * (1e-3 + weights / (weights.max() or 1.0))[:, None]
        found = low + width * point[: len(low)], tops * point[len(low) : -1]
        return Relaxed(bound - price * low.sum(), found, steep.max(axis=0))


def _most(gain: Floats, matrix: Floats, rhs: Floats) -> tuple[float, Floats, Floats]:
    """A proven bound on `gain @ x` where `matrix @ x <= rhs` in the unit box, a point, and duals.

    The solver may break the rows at a price, so that it has duals also where there is no point.
    """
    sizes = np.maximum(np.abs(matrix).max(axis=1), np.abs(rhs)) + 1e-300
    unit, ends = np.abs(gain).max() or 1.0, [*[(0, 1)] * len(gain), (0, None)]
    rows = np.column_stack([matrix / sizes[:, None], -np.ones(len(rhs))])
    found = linprog(
        np.append(-gain / unit, _PENALTY), rows, rhs / sizes, bounds=ends, options=_EXACTLY
    )
    if not found.success:
        return math.inf, np.full(len(gain), 0.5), np.ones(len(rhs))
    duals = np.maximum(-found.ineqlin.marginals, 0) / sizes * unit
    level = duals @ rhs + 1e-13 * (duals @ (np.abs(matrix).sum(axis=1) + np.abs(rhs)) + unit)
    is_empty = level + np.maximum(-duals @ matrix, 0).sum() < 0
    bound = -math.inf if is_empty else float(level + np.maximum(gain - duals @ matrix, 0).sum())
    return bound, np.clip(found.x[:-1], 0, 1), duals
