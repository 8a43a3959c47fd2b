"""Mehrotra's interior-point method for the placement. It only proposes caches and multipliers.

There is a time for each pair of requests, but only three other variables for each file. Each time
has two bounds of its own, so it drops out of Newton's equations, and a small dense system remains.
A general conic solver takes several times as long. The notation is that of `lower_bound`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from noma_cvx.studies.placement.layers import time_derivatives
from noma_cvx.studies.placement.lower_bound import Box, Multipliers, excess_bits
from noma_cvx.studies.placement.setting import Setting
from noma_cvx.support.frozen import Floats

_STEPS, _LAST_STEPS = 100, 12  # in all, and once the gap is closed
_LINEAR_WEIGHT = 0.03  # of the barrier on the linear rows, against that on the times
_CENTRING = (0.02, 0.3)  # the least and the most of the gap that a step aims to keep
_TO_THE_BOUNDARY = 0.9
_REGULARISATION = 1e-15  # of the Hessian's diagonal


class ScaledProgram:
    """Minimise `weights @ times`, where each time has two bounds and `matrix @ x + constant >= 0`.

    x holds each file's u, v and n, scaled to run from 0 to 1 across the box. There is a time, of
    about 1, for each pair of requests that can take any. Its first bound is in u[f] and n[g], and
    its second in n[f] and v[g]. Tables run over bounds, their terms and pairs, as `columns` does,
    which gives the terms' places in x. At the mean time `achieved`, the cost is the file count.
    """

    def __init__(self, setting: Setting, box: Box, achieved: float) -> None:
        self._setting, count = setting, len(setting.files)
        self._unit = achieved / count  # so that a file's duals are near one
        low, high = (
            np.vstack([end, np.maximum(end.sum(axis=0) - setting.sizes, 0)])
            for end in (box.low, box.high)
        )
        self._low, self._width = low, high - low
        self._spans = np.where(self._width[:2].any(axis=1), self._width[:2].max(axis=1), 1.0)
        self.matrix, self.constant = self._linear_rows(excess_bits(setting, box))

        strong, weak = setting.capacities
        longest = (high[0, :, None] + high[2]) / strong + high[1] / weak
        weights = np.outer(*setting.popularity) * longest / self._unit
        f, g = self._pairs = np.nonzero(weights > 0)
        self.weights, self._differ = weights[f, g], f != g
        self.columns = np.array([[f, 2 * count + g], [2 * count + f, count + g]])
        self._starts = low.ravel()[self.columns] / longest[f, g]
        self.widths = self._width.ravel()[self.columns] / longest[f, g]

    def bounds_at(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Each pair's two bounds, their factors of the bits, and the second one's bend.

        Near x, the second exceeds its tangent by half the square of bend times the change in bits.
        """
        bits, differ = self._starts + self.widths * x[self.columns], self._differ
        top, bottom = bits[1, 0] * differ, bits[1, 1]
        tangent, bend = time_derivatives(self._setting.snrs, top, bottom)
        tangent[0] *= differ
        alone = np.array([np.ones(len(differ)), differ]) / self._setting.capacities[0]
        factors = np.array([alone, tangent])
        bounds = (factors * bits).sum(axis=1)
        curved = (top > 0) & (bottom > 0)
        return bounds, factors, bend * np.sqrt(2 / np.where(curved, bounds[1], np.inf))

    def cached_shares(self, x: Floats) -> Floats:
        """Users by files: the share that the user caches."""
        sizes = self._setting.sizes
        uncached = (self._low + self._width * np.clip(x, 0, 1).reshape(3, -1))[:2]
        return 1 - uncached / np.where(sizes > 0, sizes, 1)

    def multipliers(self, factors: Floats, duals: Floats) -> Multipliers:
        """From the bounds' factors times their duals, and the duals of the linear rows."""
        times = np.zeros((3, *[len(self._setting.files)] * 2))
        f, g = self._pairs
        times[:, f, g] = factors[0, 0], *factors[1]
        return Multipliers(times, duals[:2] * self._unit / self._spans)

    def _linear_rows(self, excess: Floats) -> tuple[Floats, Floats]:
        """The two caches' sizes, and then n ≥ u + v − size."""
        low, width, sizes = self._low, self._width, self._setting.sizes
        files = np.flatnonzero(width[2])
        spans = width.max(axis=0)[files]
        caches = np.eye(2, 3).repeat(len(sizes), axis=1) * width.ravel() / self._spans[:, None]
        overlaps = np.kron([-1, -1, 1], np.eye(len(sizes))[files]) * width.ravel() / spans[:, None]
        constants = (
            np.where(excess > 0, -excess / self._spans, 1.0),
            np.maximum(sizes - low[0] - low[1], 0)[files] / spans,
        )
        return np.vstack([caches, overlaps]), np.concatenate(constants)


class Iterate(NamedTuple):
    """Where a step ended, and whether the method's own gap was closed by then."""

    shares: Floats  # users by files: the share that the user caches
    multipliers: Multipliers
    converged: bool


def interior_points(program: ScaledProgram, gap: float) -> Iterator[Iterate]:
    """The steps to this duality gap and a few more, unless rounding ends them sooner."""
    path, left = _CentralPath(program), _LAST_STEPS
    for _ in range(_STEPS):
        converged = path.gap <= gap
        try:
            # Where both layers are nearly empty, the tangents only settle once the gap stays put.
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                multipliers = path.step(gap / 2)
        except (FloatingPointError, ValueError):  # a number is no longer finite
            return
        yield Iterate(program.cached_shares(path.x), multipliers, converged)
        if not (left := left - converged):
            return


class _CentralPath:
    """The rows are each pair's first bound, its second, x ≥ 0, x ≤ 1, and the program's matrix."""

    def __init__(self, program: ScaledProgram) -> None:
        self._program, weights, count = program, program.weights, len(program.weights)
        self.x, self._times = np.full(program.matrix.shape[1], 0.5), np.full(count, 3.0)
        slacks = np.maximum(self._linear_rows(), 0.5)
        linear = np.full(len(slacks), _LINEAR_WEIGHT / len(slacks))
        self._barrier = np.r_[np.full(2 * count, 1 / count), linear]
        self._slacks = np.r_[np.full(2 * count, 2.5), slacks]
        self._duals = np.r_[weights / 2, weights / 2, weights.sum() * linear / slacks]

    @property
    def gap(self) -> float:
        """Between the primal and the dual objective, once both are feasible."""
        return float(self._slacks @ self._duals)

    def step(self, least_gap: float) -> Multipliers:
        """Move on. The multipliers are those of the full step, as those balance exactly."""
        program, slacks, duals = self._program, self._slacks, self._duals
        bounds, factors, bend = program.bounds_at(self.x)
        bend *= np.sqrt(_split(program, duals)[0][1])
        values = np.append(self._times - bounds, self._linear_rows())
        newton = _Newton(program, factors, bend, slacks, duals, values - slacks)

        guess = newton.direction(0 * slacks)
        length = min(_longest(slacks, guess.slacks), _longest(duals, guess.duals), 1.0)
        aim = min(max((1 - length) ** 3, _CENTRING[0]), _CENTRING[1]) * self.gap
        products = max(aim, least_gap) * self._barrier / self._barrier.sum()
        change = newton.direction(products - guess.slacks * guess.duals * (aim > least_gap))

        primal = min(_TO_THE_BOUNDARY * _longest(slacks, change.slacks), 1.0)
        dual = min(_TO_THE_BOUNDARY * _longest(duals, change.duals), 1.0)
        self.x, self._times = self.x + primal * change.x, self._times + primal * change.times
        self._slacks, self._duals = slacks + primal * change.slacks, duals + dual * change.duals

        of_bounds, _, of_rows = _split(program, duals + change.duals)
        weighted = of_bounds[:, None] * factors
        weighted[1] += bend * (bend * program.widths[1] * change.x[program.columns[1]]).sum(axis=0)
        return program.multipliers(weighted, of_rows)

    def _linear_rows(self) -> Floats:
        program, x = self._program, self.x
        return np.concatenate([x, 1 - x, program.matrix @ x + program.constant])


class _Direction(NamedTuple):
    x: Floats
    times: Floats
    slacks: Floats
    duals: Floats


class _Newton:
    """Newton's equations at one point, without the times, and factorised."""

    def __init__(
        self,
        program: ScaledProgram,
        factors: Floats,
        bend: Floats,
        slacks: Floats,
        duals: Floats,
        residuals: Floats,
    ) -> None:
        self._program, self._slacks, self._duals = program, slacks, duals
        self._slopes, self._residuals = factors * program.widths, residuals
        self._ratios = duals / slacks
        (first, second), of_box, of_rows = _split(program, self._ratios)
        # With its time gone, a pair is left with the difference of its two bounds.
        difference = np.vstack([self._slopes[0], -self._slopes[1]])
        blocks = difference[:, None] * difference * (first * second / (first + second))
        curvature = bend * program.widths[1]
        blocks[2:, 2:] += curvature[:, None] * curvature
        size, columns = program.matrix.shape[1], program.columns.reshape(4, -1)
        places = columns[:, None] * size + columns
        hessian = np.bincount(places.ravel(), blocks.ravel(), size**2).reshape(size, size)
        hessian += np.diag(of_box.sum(axis=0) + _REGULARISATION * hessian.diagonal())
        # Eliminating the tight rows of the matrix too would drown the small curvatures.
        system = np.block([[hessian, program.matrix.T], [program.matrix, np.diag(-1 / of_rows)]])
        self._lu = linalg.lu_factor(system)

    def direction(self, products: Floats) -> _Direction:
        """The changes that aim at these products of slacks and duals."""
        program, aims = self._program, products / self._slacks
        change = self._with_times(aims, self._residuals)[1]
        of_bounds, (above, below), of_rows = _split(program, aims - self._ratios * change)
        terms, ratios = self._slopes * of_bounds[:, None], _split(program, self._ratios)[2]
        rhs = above - below - np.bincount(program.columns.ravel(), terms.ravel(), len(above))
        solution = linalg.lu_solve(self._lu, np.append(rhs, of_rows / ratios))
        x, row_duals = np.split(np.asarray_chkfinite(solution), [len(rhs)])
        bounds = (self._slopes * x[program.columns]).sum(axis=1).ravel()
        rows = np.concatenate([-bounds, x, -x, (of_rows + row_duals) / ratios])
        times, change = self._with_times(aims, self._residuals + rows)
        return _Direction(x, times, change, aims - self._ratios * change - self._duals)

    def _with_times(self, aims: Floats, change: Floats) -> tuple[Floats, Floats]:
        """The change of the times that balances their weights, and the slacks' change with it."""
        program = self._program
        duals = _split(program, aims - self._ratios * change)[0].sum(axis=0)
        times = (duals - program.weights) / _split(program, self._ratios)[0].sum(axis=0)
        return times, change + np.concatenate([times, times, 0 * change[2 * len(times) :]])


def _split(program: ScaledProgram, by_row: Floats) -> tuple[Floats, Floats, Floats]:
    """The entries of the pairs' bounds and of the box, each in two rows, and of the matrix."""
    start, end = 2 * len(program.weights), -len(program.constant)
    return by_row[:start].reshape(2, -1), by_row[start:end].reshape(2, -1), by_row[end:]


def _longest(values: Floats, changes: Floats) -> float:
    """How many such changes leave the values positive."""
    return 1 / max(float((-changes / values).max()), 1e-9)
