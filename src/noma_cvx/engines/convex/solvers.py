"""The solvers behind CVXPY, and one parametrised linear program to give them."""

import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.engines.convex.user_constraints import UserConstraints
from noma_cvx.engines.task import Constraints
from noma_cvx.errors import InputError
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout

_OPTIONS: Mapping[str, Mapping[str, Any]] = {
    "clarabel": {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12},
    "highs": {
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "small_matrix_value": 1e-12,
    },
    "ecos": {"abstol": 1e-12, "reltol": 1e-12, "feastol": 1e-12},
    "scs": {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 10_000},
}
_PACKAGES = {"highs": "highspy"}

# CVXPY keeps answers in its objects and numbers them from a global counter.
LOCK = threading.RLock()

# Every answer is rechecked, so CVXPY's doubts about this module's solves are only noise.
warnings.filterwarnings("ignore", "Solution may be inaccurate", module=__name__)


@cache
def _installed() -> tuple[str, ...]:
    return tuple(name for name in _OPTIONS if name.upper() in cp.installed_solvers())


def routes(solver: str) -> tuple[str, ...]:
    """The chosen solver, and then those to fall back on."""
    if solver not in _installed():
        package = _PACKAGES.get(solver, solver)
        raise InputError(
            f"solver: {solver} is not installed. Run `pip install {package}`, "
            f"or use one of: {', '.join(_installed())}."
        )
    return (solver, *(name for name in _installed() if name != solver))


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver claims. The arrays are None unless it found a point."""

    status: str
    point: Floats | None = None
    duals: Floats | None = None


class Program:
    """Minimise `cost @ v` subject to `matrix @ v >= rhs`. All of v but its last entry is ≥ 0."""

    def __init__(
        self,
        solver: str,
        rows: int,
        columns: int,
        user_constraints: Callable[[cp.Variable], UserConstraints] | None = None,
    ) -> None:
        self._solver = solver
        self._point = cp.Variable(columns)
        self._matrix, self._rhs = cp.Parameter((rows, columns)), cp.Parameter(rows)
        self._cost = cp.Parameter(columns)
        self._rows = self._matrix @ self._point >= self._rhs
        self.user_constraints = user_constraints(self._point) if user_constraints else None
        self._problem = cp.Problem(
            cp.Minimize(self._cost @ self._point),
            [
                self._rows,
                self._point[:-1] >= 0,
                *(self.user_constraints.scaled if self.user_constraints else ()),
            ],
        )

    @classmethod
    def with_constraints(
        cls, solver: str, rows: int, layout: Layout, constraints: Constraints, units: Floats
    ) -> "Program":
        """A program of its own, for the powers of `layout` under a user's constraints."""
        return cls(
            solver,
            rows,
            len(units) + 1,
            lambda point: UserConstraints(constraints, layout, point, units),
        )

    def solve(self, cost: Floats, matrix: Floats, rhs: Floats) -> Solution:
        """Solve for these numbers. Spare rows are filled with 0 ≥ -1."""
        count = len(rhs)
        padded, padded_rhs = np.zeros(self._matrix.shape), np.full(self._rhs.shape, -1.0)
        padded[:count], padded_rhs[:count] = matrix, rhs
        try:
            self._matrix.value, self._rhs.value, self._cost.value = padded, padded_rhs, cost
            # A warm start would make an answer depend on the problem before it.
            self._problem.solve(
                solver=self._solver.upper(), warm_start=False, **_OPTIONS[self._solver]
            )
        except Exception as error:  # the last problem's status and values are still in place
            return Solution(f"{type(error).__name__}: {str(error)[:120]}")
        status, point = self._problem.status, self._point.value
        if status not in cp.settings.SOLUTION_PRESENT or point is None:
            return Solution(status)
        if not np.isfinite(point).all():
            return Solution("a solution that is not finite")
        duals = self._rows.dual_value
        return Solution(status, point, np.zeros(count) if duals is None else duals[:count])


@lru_cache(maxsize=64)
def shared_program(solver: str, rows: int, columns: int) -> Program:
    """A program that is compiled once for all problems of its shape. Hold `LOCK` to use it."""
    return Program(solver, rows, columns)
