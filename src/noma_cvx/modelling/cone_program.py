"""A sparse conic program, and the same program with all its numbers near one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from noma_cvx.modelling.constraints.cones import Cone, Exponential, Linear, Power, SecondOrder
from noma_cvx.support.frozen import Floats, Ints


class _Structure(NamedTuple):
    firsts: Ints  # for each row, the first of its cone. A linear row is its own
    exponentials: Ints  # the first rows of those cones
    rotated: Ints  # and of the second-order ones, which read u · v ≥ ‖w‖² once they are rotated
    exponents: Floats  # for each row: its exponent in such a product, or in a power cone's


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
            cones=(*self.cones, *(cone for cone in cones if len(_exponents(cone)))),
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
        if not share:
            return self
        sizes = self._largest(self._structure.firsts, self.units)
        return replace(self, rhs=self.rhs + share * sizes * self.centre)

    def times(self, x: Floats) -> Floats:
        """A @ x."""
        return np.bincount(self.rows, self.values * x[self.columns], len(self.rhs)).astype(float)

    def weighed(self, duals: Floats) -> Floats:
        """duals @ A."""
        terms = self.values * duals[self.rows]
        return np.bincount(self.columns, terms, len(self.units)).astype(float)

    @property
    def centre(self) -> Floats:
        """The direction in which every inequality gains slack."""
        return np.hstack([np.zeros(0), *(cone.centre for cone in self.cones)])

    def with_units(self, known: Floats) -> "ConeProgram":
        """Where `known` is zero, a variable is as large as the terms that it is set against.

        Against a product that is its square, its root or its inverse. So a cube of 1e9 gets 1e27.
        """
        (firsts, exponentials, _, exponents), program = self._structure, self._rotated(1.0)
        own, units, weights = np.arange(len(firsts)), known.copy(), np.abs(program.values)
        in_product = np.bincount(firsts, exponents, len(own))[firsts] > 0
        bases = np.bincount(firsts, exponents > 0, len(own)).astype(int)[firsts]
        apart = np.where(exponents > 0, own, firsts + bases)
        apart[exponentials + 2] += 2  # an exponential's value is on a scale of its own
        powers = np.where(exponents > 0, exponents, -1.0 * (in_product & (apart == own)))
        for groups in (apart, firsts):
            while True:
                sizes = program._largest(groups, units)
                unknown = (sizes == 0) & (powers != 0)
                logs = np.bincount(firsts, powers * np.log(np.where(sizes > 0, sizes, 1)), len(own))
                last = unknown & (np.bincount(firsts, unknown, len(own))[firsts] == 1)
                sizes[last] = np.exp(np.clip(-logs[firsts[last]] / powers[last], -300, 300))
                sizes = sizes[groups][program.rows]
                if not (new := (units[program.columns] == 0) & (sizes > 0) & (weights > 0)).any():
                    break
                at, logs = program.columns[new], np.log(sizes[new] / weights[new])
                units[at] = np.exp(np.bincount(at, logs)[at] / np.bincount(at)[at])
        return replace(self, units=np.where(units > 0, units, 1.0))

    def scaled(self, units: Floats, near: Floats | None) -> tuple["ConeProgram", Floats]:
        """In these units, with each cone's rows of one size. Beside it is each row's factor.

        An exponential cone (a, b, c) becomes (a − m b, b, c / e^m), so that c is `near` b.
        """
        (firsts, first, _, exponents), program = self._structure, self._rotated(1.0)
        sizes = program._largest(np.arange(len(firsts)), units)
        logs = np.log(np.where(sizes > 0, sizes, 1.0))
        means = np.bincount(firsts, exponents * logs, len(logs))[firsts]
        factors, pulls = np.exp((means - logs) * (exponents > 0)), np.zeros(len(logs))
        slacks = self.times(units if near is None else near) - self.rhs
        with np.errstate(all="ignore"):
            shifts = np.log(slacks[first + 2] / slacks[first + 1]) / (2 if near is None else 1)
        shifts = np.where(np.abs(shifts) < 200, shifts, 0.0)
        factors[first + 2], pulls[first + 1] = np.exp(-shifts), -shifts
        rows, columns, rhs = program.rows, program.columns, program.rhs * factors
        moved, values = np.flatnonzero(pulls[rows]), program.values * units[columns]
        rhs[first] += (program.rhs * pulls)[first + 1]
        program = self._with(
            np.append(rows, rows[moved] - 1),
            np.append(columns, columns[moved]),
            np.append(values * factors[rows], (values * pulls[rows])[moved]),
            rhs,
        )._rotated(0.5)
        sizes, prices = program._largest(firsts, ones := np.ones(len(units))), self.prices * units
        sizes[sizes == 0] = 1.0
        numbers = program.rows, program.columns, program.values / sizes[program.rows]
        prices /= np.abs(prices).max() or 1.0
        return ConeProgram(
            prices, 0.0, *numbers, program.rhs / sizes, self.cones, ones
        ), factors / sizes

    @cached_property
    def _structure(self) -> _Structure:
        each = [*map(_exponents, self.cones)]
        sizes = np.array([*map(len, each)], int)
        starts, kinds = np.cumsum(sizes) - sizes, np.array([*map(type, self.cones)])
        alone = np.repeat(kinds == Linear, sizes)
        firsts = np.where(alone, np.arange(len(alone)), np.repeat(starts, sizes))
        rotated = starts[(kinds == SecondOrder) & (sizes > 2)]
        return _Structure(firsts, starts[kinds == Exponential], rotated, np.hstack([[], *each]))

    def _with(self, rows: Ints, columns: Ints, values: Floats, rhs: Floats) -> "ConeProgram":
        program = replace(self, rows=rows, columns=columns, values=values, rhs=rhs)
        vars(program)["_structure"] = self._structure
        return program

    def _rotated(self, factor: float) -> "ConeProgram":
        """With the sum and the difference of each second-order cone's first rows, times this.

        CVXPY writes x² ≤ t with the rows t + 1 and t − 1. No solver can use those if t is 1e18.
        """
        if not len(first := self._structure.rotated):
            return self
        own, other, partner = np.ones(len(self.rhs)), 0 * self.rhs, np.arange(len(self.rhs))
        own[first], own[first + 1], other[first], other[first + 1] = factor, -factor, factor, factor
        partner[first], partner[first + 1] = first + 1, first
        rows, width = np.append(self.rows, partner[self.rows]), len(self.units)
        places, at = np.unique(rows * width + np.tile(self.columns, 2), return_inverse=True)
        values = np.bincount(
            at, np.append(own[self.rows], other[self.rows]) * np.tile(self.values, 2)
        )
        rhs = own * self.rhs + other * self.rhs[partner]
        return self._with(places // width, places % width, values.astype(float), rhs)

    def _largest(self, groups: Ints, units: Floats) -> Floats:
        """For each row, the largest term in its group."""
        sizes, terms = np.zeros(len(groups)), np.append(self.rhs, self.values * units[self.columns])
        np.maximum.at(sizes, np.append(groups, groups[self.rows]), np.abs(terms))
        return sizes[groups]


@lru_cache(maxsize=256)
def _exponents(cone: Cone) -> Floats:
    exponents = np.zeros(len(cone.centre))
    if isinstance(cone, Power):
        exponents[:-1] = cone.exponents
    elif isinstance(cone, SecondOrder) and cone.size > 2:
        exponents[:2] = 0.5
    return exponents
