"""The three programs that a solver is given, scaled so that their numbers are near one."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from noma_cvx.modelling.constraints.conic_form import ConicForm
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.program import Shape, shared_program
from noma_cvx.support.frozen import Floats

_ROUGHLY = 1e-6
_WIDEST = 1e9


class Aim(Enum):
    """What a program asks. Its last variable is the margin."""

    MARGIN = auto()  # the most by which the rates are met
    POWER = auto()  # the least total power
    ELASTIC = auto()  # the most by which every row is met, which always has an answer


@dataclass(frozen=True, eq=False)
class Claim:
    """A solver's answer, in watts. It proves nothing until it is checked."""

    units: Floats
    powers: Floats
    extras: Floats
    margin: float
    duals: Floats
    conic_duals: Floats
    _program: "Scaled"
    _point: Floats
    _duals: Floats

    @cached_property
    def is_sound(self) -> bool:
        """Whether it roughly solves its program, so that only precision can be lacking."""
        return self._program.solved_by(self._point, self._duals)


class Scaled:
    """One order's rows, and a user's conic constraints, for powers near `units`."""

    def __init__(self, rows: Inequalities, form: ConicForm | None, units: Floats, aim: Aim) -> None:
        self._rows, self._form, self._units = rows, form, units
        count, sizes = len(units), rows.row_sizes(units)
        self._all_units, conic_sizes = form.scaling(units) if form else (units, np.zeros(0))
        self._sizes = np.concatenate([sizes, [1.0], conic_sizes])
        self._cap = cap = len(sizes)  # the row that limits the margin
        matrix = np.zeros((len(self._sizes), len(self._all_units) + 1))
        matrix[:cap, :count] = rows.matrix * units
        rhs = np.concatenate([rows.rhs, [-1.0], form.rhs if form else []])
        if form:
            matrix[cap + 1 :, :-1] = form.matrix * self._all_units
        matrix /= self._sizes[:, None]
        cost, self._worth = np.zeros(matrix.shape[1]), 1.0
        if aim is Aim.POWER:
            self._worth = units.sum()
            cost[:count], cost[-1], matrix[cap, -1], rhs[cap] = units / self._worth, 1.0, 1.0, 0.0
        elif aim is Aim.MARGIN:
            matrix[:cap, -1] = -rows.leverage * rows.demands(units) / sizes
            cost[-1], matrix[cap, -1] = -1.0, -0.01  # with no rate to meet, it would have no end
        else:
            cost[-1] = -1.0
            matrix[:, -1] = -np.append(np.ones(cap + 1), form.centre if form else [])
        self._cost, self._matrix, self._rhs = cost, matrix, rhs / self._sizes

    @property
    def is_lopsided(self) -> bool:
        """Whether its numbers still span more decades than a solver can be asked to bear."""
        sizes = np.abs(np.append(self._matrix, self._rhs))
        return not sizes.max() <= _WIDEST * sizes[sizes > 0].min()

    def solve(self, solver: str, height: int, seconds: float) -> Claim | str:
        """A solver's answer, or why it has none. No order has more rows than `height`."""
        form, rows, count = self._form, self._rows, len(self._units)
        shape = Shape(height + 1, count, 1)
        if form:
            shape = Shape(height + 1 + form.linear, count, 1 + form.extras, form.cones)
        found = shared_program(solver, shape).solve(self._cost, self._matrix, self._rhs, seconds)
        if found.point is None or found.duals is None:
            return found.status
        values, duals = found.point[:-1] * self._all_units, found.duals * self._worth / self._sizes
        if not (np.isfinite(values).all() and np.isfinite(duals).all()):
            return "a solution that is not finite"
        needed = (rows.matrix[rows.leverage > 0] > 0).any(axis=0) | (found.point[:count] >= 1e-9)
        return Claim(
            self._units,
            np.where(needed, np.maximum(values[:count], 0), 0.0),
            values[count:],
            float(found.point[-1]),
            duals[: self._cap],
            duals[self._cap + 1 :],
            self,
            found.point,
            found.duals,
        )

    def solved_by(self, point: Floats, duals: Floats) -> bool:
        """Whether the conditions for an optimum roughly hold, but for those of the cones."""
        cost, matrix, rhs, sizes = self._cost, self._matrix, self._rhs, np.abs(self._matrix)
        linear = self._cap + 1 + (self._form.linear if self._form else 0)
        short = (rhs - matrix @ point) / (1 + sizes @ np.abs(point))
        excess = (duals @ matrix - cost) / (1 + np.abs(duals) @ sizes)
        gap = (cost @ point - duals @ rhs) / (1 + abs(cost @ point) + np.abs(duals) @ np.abs(rhs))
        faults = [short[:linear], -duals[:linear], excess, -excess[len(self._units) :], [abs(gap)]]
        return bool(np.concatenate(faults).max() <= _ROUGHLY)


def works(solver: str) -> bool:
    """Whether a solver gets a plain program right: the least p from 1 to 2."""
    none, one = np.zeros(2), np.ones(1)
    matrix, rhs = np.array([[1.0], [-1.0]]), np.array([1.0, -2.0])
    rows = Inequalities(matrix, rhs, none, none, 2 * one, np.zeros(1, np.int64))
    claim = Scaled(rows, None, one, Aim.POWER).solve(solver, len(rhs), math.inf)
    return isinstance(claim, Claim) and claim.is_sound
