"""A sparse conic program of any scale, solved again in better units until its answer is accurate.

No status is taken at its word. A bound is the dual value less what the dual residual is worth, and
a claim that there is no point, or no end, must come with a ray that shows it.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from noma_cvx.errors import InputError
from noma_cvx.modelling.constraints.cones import Cone, Exponential, Linear
from noma_cvx.modelling.interrupts import run_clarabel
from noma_cvx.modelling.program import LOCK, Shape, routes, shared_program
from noma_cvx.support.frozen import Floats, Ints

_RESCALINGS = 4  # on each solver
_SHRINKAGE = 1e-3  # the least factor by which one changes a unit
_ROUGH = 1e-4  # the error, in scaled units, past which an answer bounds nothing
_BEYOND = 1e3  # times the expected sizes: how far a proof that there is no point must reach
_PRECISION = 1e-11


class Unbounded(InputError):
    """The merit has no end."""


class Attempt(NamedTuple):
    """One call of a solver. The bound is infinite if it proves nothing."""

    solver: str
    bound: float
    point: Floats | None = None
    merit: float = math.nan
    error: float = math.inf  # by which the merit may be too good
    duals: Floats = np.zeros(0)
    units: Floats = np.zeros(0)


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Maximise `prices @ x + offset`, where `A @ x - rhs` lies in `cones`, one after another.

    A has `values` at `rows` and `columns`. The `units` are the sizes that x is expected to have.
    """

    prices: Floats
    offset: float
    rows: Ints
    columns: Ints
    values: Floats
    rhs: Floats
    cones: tuple[Cone, ...]
    units: Floats

    def joined(
        self, matrix: Floats, rhs: Floats | float, cones: Sequence[Cone], columns: Ints
    ) -> "ConeProgram":
        """With more rows, of which `matrix` has these `columns`."""
        i, j = np.nonzero(matrix)
        return replace(
            self,
            rows=np.append(self.rows, i + len(self.rhs)),
            columns=np.append(self.columns, columns[j]),
            values=np.append(self.values, matrix[i, j]),
            rhs=np.append(self.rhs, np.zeros(len(matrix)) + rhs),
            cones=(*self.cones, *(cone for cone in cones if _size(cone))),
        )

    def widened(self, units: Floats) -> "ConeProgram":
        """With more variables."""
        prices = np.append(self.prices, 0 * units)
        return replace(self, prices=prices, units=np.append(self.units, units))

    def seeking(self, column: int, sign: float) -> "ConeProgram":
        """The same rows, to maximise one variable times `sign`."""
        return replace(self, prices=sign * (np.arange(len(self.units)) == column), offset=0.0)

    def with_units(self, known: Floats) -> "ConeProgram":
        """Where `known` is zero, a variable is as large as the terms that it is set against."""
        units, weights = known.copy(), np.abs(self.values)
        while (sizes := self._sizes(units)[self.rows]).size:
            if not (new := (units[self.columns] == 0) & (sizes > 0) & (weights > 0)).any():
                break
            at, logs = self.columns[new], np.log(sizes[new] / weights[new])
            units[at] = np.exp(np.bincount(at, logs)[at] / np.bincount(at)[at])
        return replace(self, units=np.where(units > 0, units, 1.0))

    def attempts(self, solver: str, end: float) -> Iterator[Attempt]:
        """Answers in ever better units, and then from other solvers, until the time `end`."""
        names = [name for name in routes(solver) if name in (solver, "clarabel", "ecos")]
        for name, step in ((n, s) for n in names for s in (0.99, 0.8)[: 1 + (n == "clarabel")]):
            units, near = self.units, None
            for _ in range(_RESCALINGS):
                if time.monotonic() >= end:
                    return
                with np.errstate(all="ignore"):
                    attempt, near = self._attempt(name, step, units, near, end)
                yield attempt
                if near is None:
                    break
                units = np.clip(np.abs(near), _SHRINKAGE * units, units / _SHRINKAGE**2)

    def times(self, x: Floats) -> Floats:
        """A @ x."""
        return np.bincount(self.rows, self.values * x[self.columns], len(self.rhs))

    def weighed(self, duals: Floats) -> Floats:
        """duals @ A."""
        return np.bincount(self.columns, self.values * duals[self.rows], len(self.units))

    @cached_property
    def _groups(self) -> tuple[Ints, Ints]:
        """For each row, the first that must be scaled with it; and each exponential cone's first."""
        sizes = np.array([*map(_size, self.cones)], int)
        starts, kinds = np.cumsum(sizes) - sizes, np.array([*map(type, self.cones)])
        alone = np.repeat(kinds == Linear, sizes)
        firsts = np.where(alone, np.arange(len(alone)), np.repeat(starts, sizes))
        return firsts, starts[kinds == Exponential]

    def _sizes(self, units: Floats, *, apart: bool = True) -> Floats:
        """The largest term in each row's cone. An exponential's value may be kept `apart`."""
        firsts, exponentials = self._groups[0].copy(), self._groups[1]
        firsts[exponentials + 2] += 2 * apart
        sizes = np.zeros(len(firsts))
        np.maximum.at(sizes, firsts, np.abs(self.rhs))
        np.maximum.at(sizes, firsts[self.rows], np.abs(self.values) * units[self.columns])
        return sizes[firsts]

    def _centred(self, near: Floats | None) -> tuple["ConeProgram", Floats, Floats]:
        """With each exponential cone (a, b, c) as (a − m b, b, c / e^m), so that c is near b there.

        Beside it are each row's factor, and each cone's m.
        """
        first, slacks = self._groups[1], self.times(self.units if near is None else near) - self.rhs
        shifts = np.nan_to_num(np.log(slacks[first + 2] / slacks[first + 1]), posinf=0, neginf=0)
        shifts = np.clip(shifts, -200, 200) / (2 if near is None else 1)
        factors, pulls = np.ones(len(self.rhs)), np.zeros(len(self.rhs))
        factors[first + 2], pulls[first + 1] = np.exp(-shifts), -shifts
        moved = np.flatnonzero(pulls[self.rows])
        program = replace(
            self,
            rows=np.append(self.rows, self.rows[moved] - 1),
            columns=np.append(self.columns, self.columns[moved]),
            values=np.append(
                self.values * factors[self.rows], self.values[moved] * pulls[self.rows[moved]]
            ),
            rhs=self.rhs * factors + np.roll(self.rhs * pulls, -1),
        )
        vars(program)["_groups"] = self._groups
        return program, factors, shifts

    def _attempt(
        self, solver: str, step: float, units: Floats, near: Floats | None, end: float
    ) -> tuple[Attempt, Floats | None]:
        """What one call proves, and a point that shows better units."""
        centred, factors, shifts = self._centred(near)
        sizes, worth = centred._sizes(units, apart=False), np.abs(self.prices * units).max() or 1.0
        sizes[sizes == 0] = 1.0
        values = centred.values * units[centred.columns] / sizes[centred.rows]
        matrix = sparse.csc_array(
            (values, (centred.rows, centred.columns)), (len(sizes), len(units))
        )
        prices, rhs = self.prices * units / worth, centred.rhs / sizes
        status, x, z, inside = _call(solver, step, (prices, matrix, rhs), self.cones, end)
        if x is None or z is None:
            return Attempt(solver, math.inf), None
        if "PrimalInfeasible" in status:
            reach = _BEYOND * np.maximum(self.units / units, 1)
            return Attempt(
                solver, -math.inf if rhs @ z > np.abs(z @ matrix) @ reach else math.inf
            ), None
        if "DualInfeasible" in status:
            if np.abs(matrix @ x - inside).max(initial=0) < 1e-9 * (prices @ x):
                raise Unbounded(
                    "objective: it is unbounded, as some variable can improve it without end. "
                    "Add the constraint that is missing."
                )
            return Attempt(solver, math.inf), None
        bound = np.abs(prices + z @ matrix) @ np.maximum(np.abs(x), 1) - rhs @ z
        missed = np.abs(matrix @ x - rhs - inside)
        error = abs(bound - prices @ x) + np.abs(z) @ missed
        if not max(error, missed.max(initial=0)) <= _ROUGH * max(np.abs(x).max(), 1):
            return Attempt(solver, math.inf), x * units
        duals, first = z / sizes * worth, self._groups[1]
        duals[first + 1] -= shifts * duals[first]
        bound, merit = (np.array([bound, prices @ x]) * worth + self.offset).tolist()
        found = Attempt(solver, bound, x * units, merit, error * worth, duals * factors, units)
        return found, x * units


def _call(
    solver: str,
    step: float,
    numbers: tuple[Floats, sparse.csc_array, Floats],
    cones: tuple[Cone, ...],
    end: float,
) -> tuple[str, Floats | None, Floats | None, Floats]:
    """A solver's status, point and duals, and the rows' values as it has them in the cones."""
    prices, matrix, rhs = numbers
    if solver != "clarabel":
        with LOCK:
            program = shared_program(solver, Shape(1, 0, len(prices), cones))
            found = program.solve(-prices, matrix.toarray(), rhs, end - time.monotonic())
        inside = rhs if found.point is None else matrix @ found.point - rhs
        return found.status, found.point if found.status == "optimal" else None, found.duals, inside
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_step_fraction, settings.max_iter = False, step, 100
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _PRECISION
    settings.tol_infeas_rel = _PRECISION
    data = _no_quadratic(len(prices)), -prices, -matrix, -rhs
    try:
        found = run_clarabel(data, [cone.for_clarabel() for cone in cones], settings, end)
    except BaseException as error:  # a fault of Clarabel's own is a panic, which is no `Exception`
        if type(error).__name__ != "PanicException":
            raise
        return "panic", None, None, rhs
    x, z, inside = map(np.array, (found.x, found.z, found.s))
    finite = np.isfinite(x).all() and np.isfinite(z).all()
    return str(found.status), x if finite else None, z, inside


@lru_cache(maxsize=256)
def _size(cone: Cone) -> int:
    return len(cone.centre)


@lru_cache(maxsize=64)
def _no_quadratic(size: int) -> sparse.csc_array:
    return sparse.csc_array((size, size))
