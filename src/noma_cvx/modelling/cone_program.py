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

    def narrowed(self, share: float) -> "ConeProgram":
        """With every inequality tighter by this share of its largest term."""
        sizes = _largest(
            self._groups[0], self.rows, self.values * self.units[self.columns], self.rhs
        )
        return replace(self, rhs=self.rhs + share * sizes * self._centre) if share else self

    def with_units(self, known: Floats) -> "ConeProgram":
        """Where `known` is zero, a variable is as large as the terms that it is set against."""
        units, weights, groups = known.copy(), np.abs(self.values), self._groups[0].copy()
        groups[self._groups[1] + 2] += 2  # an exponential's value is on a scale of its own
        while True:
            sizes = _largest(groups, self.rows, weights * units[self.columns], self.rhs)[self.rows]
            if not (new := (units[self.columns] == 0) & (sizes > 0) & (weights > 0)).any():
                break
            at, logs = self.columns[new], np.log(sizes[new] / weights[new])
            units[at] = np.exp(np.bincount(at, logs)[at] / np.bincount(at)[at])
        return replace(self, units=np.where(units > 0, units, 1.0))

    def attempts(self, solver: str, end: float) -> Iterator[Attempt]:
        """Answers in ever better units, and then from other solvers, until the time `end`."""
        names = [name for name in routes(solver) if name in (solver, "clarabel", "ecos")]
        is_doubted = False
        for name, step in ((n, s) for n in names for s in (0.99, 0.8)[: 1 + (n == "clarabel")]):
            units, near = self.units, None
            for _ in range(_RESCALINGS):
                if time.monotonic() >= end:
                    return
                attempt, near = self._attempt(name, step, units, near, end)
                if attempt.bound == math.inf and not is_doubted:
                    is_doubted = True
                    if self._has_no_margin(end):
                        attempt, near = Attempt("clarabel", -math.inf), None
                yield attempt
                if near is None:
                    break
                units = np.clip(np.abs(near), _SHRINKAGE * units, units / _SHRINKAGE**2)

    def _has_no_margin(self, end: float) -> bool:
        """A solver stalls where there is only just no point. The largest margin it can find."""
        scaled = self._scaled(self.units, None)[0]
        count, rows = len(self.units), np.arange(len(self.rhs))
        elastic = replace(
            scaled.widened(np.ones(1)).seeking(count, 1.0),
            rows=np.append(scaled.rows, rows),
            columns=np.append(scaled.columns, 0 * rows + count),
            values=np.append(scaled.values, -self._centre),
        ).joined(-np.eye(1), -1.0, [Linear(1)], np.array([count]))
        with np.errstate(all="ignore"):
            _, x, z, _ = _call("clarabel", 0.9, elastic, end)
            return x is not None and scaled._refutes(z[:-1], np.ones(count))

    def _refutes(self, duals: Floats, sizes: Floats) -> bool:
        """Whether they rule out every point up to far beyond these sizes."""
        return bool(self.rhs @ duals > _BEYOND * np.abs(self.weighed(duals)) @ sizes)

    def times(self, x: Floats) -> Floats:
        """A @ x."""
        return np.bincount(self.rows, self.values * x[self.columns], len(self.rhs)).astype(float)

    def weighed(self, duals: Floats) -> Floats:
        """duals @ A."""
        terms = self.values * duals[self.rows]
        return np.bincount(self.columns, terms, len(self.units)).astype(float)

    @property
    def _centre(self) -> Floats:
        return np.hstack([cone.centre for cone in self.cones])

    @cached_property
    def _groups(self) -> tuple[Ints, Ints]:
        """The first row that each must be scaled with; and each exponential cone's first."""
        sizes = np.array([*map(_size, self.cones)], int)
        starts, kinds = np.cumsum(sizes) - sizes, np.array([*map(type, self.cones)])
        alone = np.repeat(kinds == Linear, sizes)
        firsts = np.where(alone, np.arange(len(alone)), np.repeat(starts, sizes))
        return firsts, starts[kinds == Exponential]

    def _scaled(self, units: Floats, near: Floats | None) -> tuple["ConeProgram", Floats, Floats]:
        """In these units, with rows of size one. Beside it: the rows' factors, and each cone's m.

        An exponential cone (a, b, c) becomes (a − m b, b, c / e^m), so that c is `near` b.
        """
        first, slacks = self._groups[1], self.times(units if near is None else near) - self.rhs
        with np.errstate(all="ignore"):
            shifts = np.log(slacks[first + 2] / slacks[first + 1]) / (2 if near is None else 1)
        shifts = np.where(np.abs(shifts) < 200, shifts, 0.0)
        factors, pulls = np.ones(len(self.rhs)), np.zeros(len(self.rhs))
        factors[first + 2], pulls[first + 1] = np.exp(-shifts), -shifts
        moved, values = np.flatnonzero(pulls[self.rows]), self.values * units[self.columns]
        rows, ones = np.append(self.rows, self.rows[moved] - 1), np.ones(len(units))
        values = np.append(values * factors[self.rows], (values * pulls[self.rows])[moved])
        rhs, prices = self.rhs * factors, self.prices * units
        rhs[first] += (self.rhs * pulls)[first + 1]
        sizes = _largest(self._groups[0], rows, values, rhs)
        sizes[sizes == 0] = 1.0
        columns, prices = np.append(self.columns, self.columns[moved]), prices / _worth(prices)
        numbers = rows, columns, values / sizes[rows], rhs / sizes
        return ConeProgram(prices, 0.0, *numbers, self.cones, ones), factors / sizes, shifts

    def _attempt(
        self, solver: str, step: float, units: Floats, near: Floats | None, end: float
    ) -> tuple[Attempt, Floats | None]:
        """What one call proves, and a point that shows better units."""
        scaled, factors, shifts = self._scaled(units, near)
        status, x, z, inside = _call(solver, step, scaled, end)
        if x is None:
            return Attempt(solver, math.inf), None
        if "PrimalInfeasible" in status:
            is_proved = scaled._refutes(z, np.maximum(self.units / units, 1))
            return Attempt(solver, -math.inf if is_proved else math.inf), None
        merit = float(scaled.prices @ x)
        if "DualInfeasible" in status:
            if np.abs(scaled.times(x) - inside).max(initial=0) < 1e-9 * merit:
                raise Unbounded(
                    "objective: it is unbounded, as some variable can improve it without end. "
                    "Add the constraint that is missing."
                )
            return Attempt(solver, math.inf), None
        with np.errstate(all="ignore"):
            residual = np.abs(scaled.prices + scaled.weighed(z)) @ np.maximum(np.abs(x), 1)
            bound, missed = residual - scaled.rhs @ z, np.abs(scaled.times(x) - scaled.rhs - inside)
            error = abs(bound - merit) + np.abs(z) @ missed
        if not max(error, missed.max(initial=0)) <= _ROUGH * max(abs(merit), 1):
            return Attempt(solver, math.inf), x * units
        first, worth = self._groups[1], _worth(self.prices * units)
        duals = z * factors * worth
        duals[first + 1] -= shifts * duals[first]
        bound, merit = (np.array([bound, merit]) * worth + self.offset).tolist()
        return Attempt(solver, bound, x * units, merit, error * worth, duals, units), x * units


def _worth(prices: Floats) -> float:
    return float(np.abs(prices).max()) or 1.0


def _largest(groups: Ints, rows: Ints, terms: Floats, rhs: Floats) -> Floats:
    """For each row, the largest term in its group."""
    sizes = np.zeros(len(groups))
    np.maximum.at(sizes, np.append(groups, groups[rows]), np.abs(np.append(rhs, terms)))
    return sizes[groups]


def _call(
    solver: str, step: float, program: ConeProgram, end: float
) -> tuple[str, Floats | None, Floats, Floats]:
    """A solver's status, point and duals, and the rows' values as it has them in the cones."""
    prices, rhs, cones = program.prices, program.rhs, program.cones
    at, shape = (program.rows, program.columns), (len(rhs), len(prices))
    negative = sparse.csc_array((-program.values, at), shape)
    if solver != "clarabel":
        with LOCK:
            shared = shared_program(solver, Shape(1, 0, len(prices), cones))
            found = shared.solve(-prices, -negative.toarray(), rhs, end - time.monotonic())
        if found.point is None or found.duals is None:
            return found.status, None, rhs, rhs
        slacks = program.times(found.point) - rhs
        ends = np.cumsum([*map(_size, cones)])
        outside = min(c.slack(s) for c, s in zip(cones, np.split(slacks, ends), strict=False))
        return found.status, found.point if outside > -1e-8 else None, found.duals, slacks
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_step_fraction, settings.max_iter = False, step, 60
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _PRECISION
    settings.tol_infeas_rel = _PRECISION
    numbers = _no_quadratic(len(prices)), -prices, negative, -rhs
    try:
        found = run_clarabel(numbers, [cone.for_clarabel() for cone in cones], settings, end)
    except BaseException as error:  # a fault of Clarabel's own is a panic, which is no `Exception`
        if type(error).__name__ != "PanicException":
            raise
        return "panic", None, rhs, rhs
    x, z, inside = map(np.array, (found.x, found.z, found.s))
    return str(found.status), x if np.isfinite(np.append(x, z)).all() else None, z, inside


@lru_cache(maxsize=256)
def _size(cone: Cone) -> int:
    return len(cone.centre)


@lru_cache(maxsize=64)
def _no_quadratic(size: int) -> sparse.csc_array:
    return sparse.csc_array((size, size))
