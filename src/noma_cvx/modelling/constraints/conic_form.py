"""Convex constraints as numbers, and the linear cuts that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from noma_cvx.checks.simplex import Rationals
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import Cone, Linear
from noma_cvx.support.frozen import Floats, Ints

_exactly = np.frompyfunc(Fraction, 1, 1)


@dataclass(frozen=True, eq=False)
class ConicForm:
    """`matrix @ v - rhs` is at least zero in its first rows, and lies in `cones` in the rest.

    v holds the powers in watts, and then `extras`: a user's own variables, and CVXPY's.
    """

    matrix: Floats
    rhs: Floats
    cones: tuple[Cone, ...]
    extras: int

    @classmethod
    def of(cls, program: ConeProgram, errors: Floats, columns: Ints, powers: int) -> "ConicForm":
        """With its `columns` in this order. The `errors` of its numbers end in the right sides."""
        rows: Floats = np.zeros(errors.shape)
        rows[program.rows, program.columns], rows[:, -1] = program.values, program.rhs
        rows, errors = rows[:, [*columns, -1]], errors[:, [*columns, -1]]
        cones = tuple(cone for cone in program.cones if not isinstance(cone, Linear))
        equalities = sum(c.size for c in program.cones if isinstance(c, Linear) and c.is_zero)
        # An equality becomes two inequalities.
        equal = _independent(rows[:equalities])
        kept = np.r_[equal, equal, equalities : len(rows)]
        rows, errors = rows[kept], errors[kept]
        rows[: len(equal)] *= -1
        form = cls(rows[:, :-1], rows[:, -1], cones, rows.shape[1] - 1 - powers)
        # What is left of terms that nearly cancel has fewer digits, so it gets the benefit.
        lost = np.where((rows != 0) & (errors > 4e-14 * np.abs(rows)), errors / 2, 0.0)
        form.matrix[: form.linear, :powers] += lost[: form.linear, :powers]
        form.rhs[: form.linear] -= lost[: form.linear, -1]
        return form

    @property
    def linear(self) -> int:
        """How many rows come before the cones."""
        return len(self.rhs) - sum(len(cone.centre) for cone in self.cones)

    @property
    def centre(self) -> Floats:
        """The direction in which every row gains slack."""
        return np.concatenate([np.ones(self.linear), *(cone.centre for cone in self.cones)])

    def scaling(self, units: Floats) -> tuple[Floats, Floats]:
        """Units for all of v, and what to divide each row by, when its first are near `units`."""
        sizes, unknown = np.abs(self.matrix), self.matrix.shape[1] - len(units)
        units = np.append(units, np.zeros(unknown))
        for _ in range(unknown):
            # An extra is as large as the terms that it is set against.
            known = self._shared(np.maximum((sizes * units).max(axis=1), np.abs(self.rhs)))
            found = {
                k: np.log(known[rows] / sizes[rows, k]).mean()
                for k in np.flatnonzero(units == 0)
                if (rows := (sizes[:, k] > 0) & (known > 0)).any()
            }
            if not found:
                break
            units[list(found)] = np.exp(list(found.values()))
        units[units == 0] = 1.0
        totals = self._shared(sizes @ units + np.abs(self.rhs))
        return units, np.where(totals > 0, totals, 1.0)

    def without_maxima(self, first: int) -> tuple["ConicForm", Floats]:
        """Fix each t from column `first` on that only stands in "terms ≤ t" and "t ≤ a number".

        CVXPY writes a limit on a maximum in that way, which hides each term's own limit.
        The array has those columns' values, and NaN for the ones that stay.
        """
        alone, rhs = np.count_nonzero(self.matrix, axis=1) == 1, self.rhs.copy()
        rows, fixed = np.ones_like(alone), np.full(self.matrix.shape[1], np.nan)
        for k, column in enumerate(self.matrix.T[first:], first):
            caps = column < 0
            if caps.any() and alone[caps].all() and not column[self.linear :].any():
                top = (self.rhs[caps] / column[caps]).min()
                if np.isfinite(top):
                    rhs -= column * top
                    rows[caps], fixed[k] = False, top
        matrix, gone = self.matrix[np.ix_(rows, np.isnan(fixed))], int(np.isfinite(fixed).sum())
        return ConicForm(matrix, rhs[rows], self.cones, self.extras - gone), fixed

    def slacks(self, point: Floats, sizes: Floats) -> Floats:
        """What `point` leaves in each linear row and each cone, with rows divided by `sizes`."""
        slacks = (self.matrix @ point - self.rhs) / sizes
        return np.append(slacks[: self.linear], [c.slack(slacks[at]) for c, at in self._blocks()])

    def meets_rows(self, point: Floats, tolerance: float) -> bool:
        """Whether the linear rows hold, within a relative `tolerance`, which may be negative."""
        matrix, rhs = self.matrix[: self.linear], self.rhs[: self.linear]
        sizes = np.abs(matrix) @ np.abs(point) + np.abs(rhs)
        return bool(np.all(rhs - matrix @ point <= tolerance * sizes))

    def cuts(self, duals: Floats | None, error: float) -> tuple[Rationals, Rationals]:
        """Rows `matrix @ v >= rhs` that every solution obeys. Good `duals` make them tight.

        They are exact, because an extra has no bound that could limit the harm of rounding.
        Each number is allowed a relative `error`, wherever the sign of its variable is known.
        """
        duals = np.zeros(len(self.rhs)) if duals is None else duals
        rows, errors = np.column_stack([self.matrix, -self.rhs]), error * self._leeway
        cuts = list((rows + errors)[: self.linear].astype(object))
        for cone, at in self._blocks():
            block = _exactly(rows[at])
            for y in cone.supports(duals[at] / (np.abs(duals[at]).max() or 1.0)):
                cut = _exactly(y[y != 0]) @ block[y != 0] if y.any() else 0 * block[0]
                cuts.append(cut + _exactly(np.abs(y) @ errors[at]))
        joined = np.array(cuts, object).reshape(-1, rows.shape[1])
        return joined[:, :-1], -joined[:, -1]

    @cached_property
    def _leeway(self) -> Floats:
        """The size of each number of the rows, with the sign that loosens its row, or else zero."""
        rows, powers = np.column_stack([self.matrix, -self.rhs]), self.matrix.shape[1] - self.extras
        low, high = self.ranges(np.zeros(powers), np.full(powers, np.inf))
        leeway = np.abs(rows) * np.append(1.0 * (low >= 0) - (high <= 0) * (low < 0), 1.0)
        # A short number is exact. Loosened, x - y ≤ 1 would hold for any two that are large enough.
        short = np.frexp(rows)[0] * 2**20 % 1 == 0
        leeway[:, powers:-1] *= ~short[:, powers:-1]
        return leeway

    def weights(self, duals: Floats) -> Floats:
        """Weights near `duals` under which the rows surely add up to at least zero."""
        weights = np.maximum(np.nan_to_num(duals, posinf=0.0, neginf=0.0), 0)
        for cone, at in self._blocks():
            if not 0 < (size := np.abs(duals[at]).max()) < np.inf:
                weights[at] = 0
                continue
            supports = np.array(cone.supports(duals[at] / size))
            weights[at] = nnls(supports.T, duals[at] / size)[0] @ supports * size
        return weights

    def ranges(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Limits on all of v, which may be infinite, from limits on its first entries."""
        whole = np.column_stack([self.matrix, -self.rhs])
        boxes = (
            np.array(cone.supports(0 * cone.centre)) @ whole[at] for cone, at in self._blocks()
        )
        rows, spare = (
            np.vstack([whole[: self.linear], *boxes]),
            (0, self.matrix.shape[1] - len(low)),
        )
        low = np.append(np.pad(low, spare, constant_values=-np.inf), 1.0)
        high = np.append(np.pad(high, spare, constant_values=np.inf), 1.0)
        with np.errstate(all="ignore"):
            for _ in range(min(spare[1], 20)):
                # Each term must make up for the most that the others can add to its row.
                most = np.where(rows > 0, rows * high, np.where(rows < 0, rows * low, 0.0))
                endless, most = np.isinf(most), np.nan_to_num(most, posinf=0.0)
                others = (most + 1e-9 * np.abs(most)).sum(axis=1, keepdims=True) - most
                limit, usable = -others / rows, endless.sum(axis=1, keepdims=True) == endless
                low = np.maximum(low, np.where(usable & (rows > 0), limit, -np.inf).max(axis=0))
                high = np.minimum(high, np.where(usable & (rows < 0), limit, np.inf).min(axis=0))
        return low[:-1], high[:-1]

    def _blocks(self) -> Iterator[tuple[Cone, slice]]:
        start = self.linear
        for cone in self.cones:
            yield cone, slice(start, start := start + len(cone.centre))

    def _shared(self, sizes: Floats) -> Floats:
        """The rows of a cone can only be scaled together."""
        for _, at in self._blocks():
            sizes[at] = sizes[at].max()
        return sizes


def _independent(rows: Floats) -> Ints:
    """The equalities that do not follow from the others to within rounding."""
    if not (rows.any() and np.isfinite(rows).all()):
        return np.flatnonzero(rows.any(axis=1))
    for axis in (1, 0, 1):
        rows = rows / np.maximum(np.abs(rows).max(axis=axis, keepdims=True), 1e-300)
    triangle, pivots = qr(rows.T, mode="r", pivoting=True)
    return np.sort(pivots[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-14)])
