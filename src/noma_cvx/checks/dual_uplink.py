"""The best rates that dirty-paper coding has on one channel, through its dual uplink.

With uplink powers q, each set S of users carries at most log2 det(I + Σ q hhᴴ), summed over S. That
is concave, so a local search finds the optimum. Its tangent planes then bound it.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from noma_cvx.links.antennas import energy
from noma_cvx.support.cores import one_thread
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.rule.law import LN2, capacity, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_AGREED, _ENOUGH = 1e-7, 1e-6  # between a point's merit and its bound: as a rule, and at worst
_BROKEN = 1e-8  # the share by which a point may miss a row
_ROUNDING = 1e-13
_TRIES = 8


class Optimum(NamedTuple):
    """The best merit, from above, or NaN if no point comes near; and one that nothing passes."""

    value: float
    bound: float
    rates: Floats


@cache
def _sets(users: int) -> tuple[np.ndarray, Floats]:
    """Every set but the empty one, and which of them each contains."""
    numbers = np.arange(1, 2**users)
    return numbers[:, None] >> np.arange(users) & 1 > 0, 1.0 * (
        numbers[:, None] & numbers == numbers
    )


class DualUplink:
    """`wanted` marks each user's parts. A point holds the powers, the rates and the scale."""

    def __init__(self, vectors: Complexes, wanted: Floats, budget: float) -> None:
        self._gains, self._wanted, self._budget = energy(vectors), wanted, budget
        self._members, self._subsets = _sets(len(vectors))
        units = np.linalg.qr(vectors.T / np.sqrt(np.maximum(self._gains, 1e-300)), mode="r")
        # The determinant is a sum of Gram minors times products of powers: no term cancels.
        members = self._members[:, None]
        padded = np.hstack([units * members, np.eye(len(vectors)) * ~members])
        self._minors = np.abs(np.linalg.qr(padded).R.diagonal(0, 1, 2)).prod(axis=1) ** 2

    def _carried(self, powers: Floats) -> tuple[Floats, Floats]:
        """What each set carries, and its gradient."""
        snrs, others = powers * self._gains, ~np.eye(len(powers), dtype=bool)
        products = np.where(self._members, snrs, 1.0)
        slopes = np.where(others, products[:, None], 1.0).prod(axis=2) * self._members * self._gains
        sums = self._subsets @ (
            np.column_stack([products.prod(axis=1), slopes]) * self._minors[:, None]
        )
        return capacity(sums[:, 0]), sums[:, 1:] / (1 + sums[:, :1]) / LN2

    def _rows(self, program: RateProgram, point: Floats) -> tuple[Floats, Floats]:
        """The room in each constraint at a point, and the gradients. A set's is concave."""
        users = len(self._wanted)
        (carried, slopes), load = self._carried(point[:users]), self._members @ self._wanted
        sets = len(carried)
        matrix = np.zeros((sets + len(program.least) + 1, len(point)))
        matrix[:-1, users:-1] = np.vstack([-load, program.sums])
        matrix[sets:-1, -1], matrix[-1, :users] = -program.slopes, -1.0
        room = matrix @ point + np.hstack([carried, -program.least, self._budget])
        matrix[:sets, :users] = slopes
        return room, matrix

    def _tops(self, program: RateProgram, watts: float) -> Floats:
        """Limits on every point that uses no more power than this."""
        watts = min(watts, self._budget)
        rates = capacity(self._gains * watts) @ self._wanted * (1 + _ROUNDING)
        scale = program.merit(rates, 0.0) * (1 + _ROUNDING) if program.goal == Goal.SCALE else 0.0
        return np.hstack([np.full(len(self._gains), watts), rates, scale])

    def best(self, program: RateProgram) -> Optimum:
        """The program's floors must be within reach."""
        users, least = len(self._gains), program.least_rates
        powers, rates, watts = np.full(users, self._budget / users), least, self._budget
        if program.goal == Goal.POWER:
            if not least.any():
                return Optimum(0.0, 0.0, least)
            # Parallel vectors would need no more than this.
            watts = float(
                threshold(least.sum()) * (1 / self._gains[self._wanted @ least > 0]).max()
            )
            powers = np.minimum(threshold(self._wanted @ least) / self._gains, self._budget)
        tops = self._tops(program, watts * (1 + 1e-6))
        if program.goal != Goal.POWER:
            rates = np.maximum(least, program.straightened(tops[users:-1] / len(rates) / 2))
        point = np.hstack([powers, rates, tops[-1] / len(rates) / 2])
        whole = sizes = np.where(tops > 0, tops, 1.0)
        found, gap = Optimum(math.nan, math.inf, least), _ENOUGH
        with np.errstate(all="ignore"), one_thread():
            for turn in range(_TRIES):
                # Logarithms reach far. Near the end, plain powers keep flat valleys straight.
                knees = 1e3 * sizes[:users] if turn % 3 else 1 / self._gains
                point = self._search(program, point, tops, sizes, knees)
                if not np.isfinite(point).all():
                    break
                rates, watts = point[users:-1], float(point[:users].sum())
                value, (room, matrix) = program.merit(rates, watts), self._rows(program, point)
                met = np.all(room >= -_BROKEN * (np.abs(matrix) @ np.maximum(point, 1e-3 * whole)))
                excess, worth = self._excess(program, point, value)
                if program.goal != Goal.RATIO:
                    found = found._replace(bound=min(found.bound, value + excess))
                if met and abs(excess) <= gap * worth:
                    spent = program.circuit + watts if program.goal == Goal.RATIO else 1.0
                    found, gap = Optimum(value + excess / spent, found.bound, rates), excess / worth
                if gap <= _AGREED:
                    break
                # Small entries lose their digits beside large ones, so count each in its own size.
                sizes = np.maximum(point, 10.0 ** (-1 - turn) * whole)
        return found

    def _prices(self, program: RateProgram, value: float) -> Floats:
        """What a point's entries are worth."""
        per_watt = np.full(len(self._gains), -program.watt_price(value))
        return np.hstack([per_watt, program.prices, 1.0])

    def _search(
        self, program: RateProgram, start: Floats, tops: Floats, sizes: Floats, knees: Floats
    ) -> Floats:
        """Above its knee, each power is counted by its logarithm."""
        users = len(knees)
        units = np.append(np.log1p(sizes[:users] / knees), sizes[users:])

        def scaled(point: Floats) -> Floats:
            return np.append(np.log1p(point[:users] / knees), point[users:]) / units

        def point_at(x: Floats) -> Floats:
            return np.append(np.expm1(x[:users] * units[:users]) * knees, x[users:] * units[users:])

        def stretch(point: Floats) -> Floats:
            return np.append(point[:users] + knees, np.ones(len(point) - users)) * units

        def merit(x: Floats) -> tuple[float, Floats]:
            point = point_at(x)
            value, spent = float(prices @ point), program.circuit + point[:users].sum()
            if program.goal != Goal.RATIO:
                return -value / size, -prices * stretch(point) / size
            slopes = self._prices(program, value / spent) / spent
            return -value / spent / size, -slopes * stretch(point) / size

        prices, size = self._prices(program, 0.0), 1.0
        size = abs(merit(scaled(start))[0]) or 1.0
        divisors = np.abs(self._rows(program, start)[1] * stretch(start)).max(axis=1)
        rows = {
            "type": "ineq",
            "fun": lambda x: self._rows(program, point_at(x))[0] / divisors,
            "jac": lambda x: (
                self._rows(program, p := point_at(x))[1] * stretch(p) / divisors[:, None]
            ),
        }
        found = minimize(
            merit,
            scaled(np.minimum(start, tops)),
            jac=True,
            method="SLSQP",
            bounds=[(0, top) for top in scaled(tops * (1 + 1e-6))],
            constraints=rows,
            options={"ftol": 1e-14, "maxiter": 80},
        )
        return point_at(np.maximum(found.x, 0))

    def _excess(self, program: RateProgram, point: Floats, value: float) -> tuple[float, float]:
        """The most by which any point passes `value`, and the size against which that counts."""
        users, prices, watts = len(self._gains), self._prices(program, value), self._budget
        if program.goal == Goal.POWER:
            watts = -value
        for _ in range(4 if program.goal == Goal.RATIO and value > 0 else 0):
            watts = float(program.prices @ self._tops(program, watts)[users:-1]) / value
        tops, (room, matrix) = self._tops(program, watts), self._rows(program, point)
        # Weights under which the gradients cancel, and only tight rows count. Any would be true.
        normals = np.vstack([matrix, np.eye(len(point))]) * tops
        columns = np.column_stack([normals, np.maximum(np.append(room, point), 0)]).T
        lengths = np.maximum(np.abs(columns).max(axis=0), 1e-300)
        try:
            weights = nnls(columns / lengths, np.append(-prices * tops, 0.0))[0] / lengths
        except (RuntimeError, ValueError):
            return math.inf, 0.0
        weights, worth = weights[: len(room)], float(np.abs(prices) @ point)
        slopes = prices + weights @ matrix
        reached = value * program.circuit if program.goal == Goal.RATIO else value
        gain = np.maximum(slopes * (tops - point), -slopes * point).sum()
        rounding = _ROUNDING * (weights @ (np.abs(matrix) @ tops + np.abs(room)) + worth)
        excess = float(prices @ point - reached + weights @ room + gain + rounding)
        return (excess if math.isfinite(excess) else math.inf), worth + program.resolution
