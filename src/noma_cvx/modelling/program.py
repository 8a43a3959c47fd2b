"""The solvers behind CVXPY, and one parametrised conic program to give them."""

import os
import threading
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError, holding_interrupts
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.cones import Cone
from noma_cvx.modelling.interrupts import Interruptible, caused_by_interrupt, is_panic
from noma_cvx.support.frozen import Floats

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
_TIME_LIMITS = {"clarabel": "time_limit", "highs": "time_limit", "scs": "time_limit_secs"}
# With parameters and cones, CVXPY's compilation takes memory for each entry times each column. Past
# this many it is cheaper to compile every time with constants, which also drops the zeros.
_MOST_DPP = 1_000_000
_LONG = 50_000  # entries, from which a solve can take a good part of a second
_PACKAGES = {"highs": "highspy"}

# CVXPY keeps answers in its objects and numbers them from a global counter.
LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A fork waits for the solve in hand, so the child gets whole programs and a free lock.
    os.register_at_fork(
        before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release
    )

# Every answer is rechecked, so CVXPY's warnings about this module's solves are only noise.
warnings.filterwarnings("ignore", "Solution may be inaccurate", module=__package__)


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


@dataclass(frozen=True)
class Shape:
    """The variables are `signed` ones that are at least zero, and then `free` ones.

    Before them come the coordinates of semidefinite matrices, of the orders in `blocks`.
    """

    rows: int  # at most, before those of the cones
    signed: int
    free: int
    cones: tuple[Cone, ...] = ()
    blocks: tuple[int, ...] = ()


class Program:
    """Minimise `cost @ v`, where `matrix @ v - rhs` is ≥ 0 or, in its last rows, in some cones."""

    def __init__(self, solver: str, shape: Shape) -> None:
        self._solver = solver
        self._stalls = solver == "clarabel" and bool(shape.blocks and shape.cones)
        self._conic = sum(len(cone.centre) for cone in shape.cones)
        first = sum(order**2 for order in shape.blocks)
        rows, columns = shape.rows + self._conic, first + shape.signed + shape.free
        self._large = bool(shape.cones or shape.blocks) and rows * columns**2 > _MOST_DPP
        self._point, self._cost = cp.Variable(columns), cp.Parameter(columns)
        self._matrix, self._rhs = cp.Parameter((rows, columns)), cp.Parameter(rows)
        slacks = self._matrix @ self._point - self._rhs
        self._rows, inside = [slacks[: shape.rows] >= 0], []
        if shape.cones:
            # The dual of an equality has one layout, whatever the cones.
            conic, start = cp.Variable(self._conic), 0
            self._rows.append(conic == slacks[shape.rows :])
            for cone in shape.cones:
                inside.append(cone.constraint(conic[start : (start := start + len(cone.centre))]))
        inside += [hermitian.semidefinite(self._point[at]) for at in hermitian.slices(shape.blocks)]
        signed = [self._point[first : first + shape.signed] >= 0] if shape.signed else []
        self._problem = Interruptible(
            cp.Minimize(self._cost @ self._point), [*self._rows, *signed, *inside]
        )

    def solve(self, cost: Floats, matrix: Floats, rhs: Floats, seconds: float) -> Solution:
        """Solve for these numbers. Spare rows are filled with 0 ≥ -1."""
        if not (np.isfinite(matrix).all() and np.isfinite(rhs).all() and np.isfinite(cost).all()):
            return Solution("numbers beyond the range of floating point")
        used = np.arange(len(rhs))
        used[len(rhs) - self._conic :] += self._rhs.size - len(rhs)
        padded, padded_rhs = np.zeros(self._matrix.shape), np.full(self._rhs.shape, -1.0)
        padded[used], padded_rhs[used] = matrix, rhs
        for parameter, value in (self._matrix, padded), (self._rhs, padded_rhs), (self._cost, cost):
            parameter.save_value(value)  # the setter's checks take a tenth of a solve
        options = dict(_OPTIONS[self._solver], ignore_dpp=self._large, is_long=padded.size > _LONG)
        if self._solver in _TIME_LIMITS and seconds < np.inf:
            options[_TIME_LIMITS[self._solver]] = seconds
        # SCS loses a signal that comes while it sets up or ends. In a long solve that is rare.
        brief_scs = self._solver == "scs" and matrix.size < 10_000
        try:
            with holding_interrupts() if brief_scs else nullcontext():
                self._call(options)
        except BaseException as error:  # the last problem's status and values are still in place
            if caused_by_interrupt(error):
                shared_program.cache_clear()  # this one may be half compiled
                raise KeyboardInterrupt from None
            if not (isinstance(error, Exception) or is_panic(error)):
                raise
            return Solution(f"{type(error).__name__}: {str(error)[:120]}")
        status, point = self._problem.status, self._point.value
        if status not in cp.settings.SOLUTION_PRESENT or point is None:
            return Solution(status)
        if any(rows.dual_value is None for rows in self._rows):
            return Solution(status, point, np.zeros(len(rhs)))
        duals = np.concatenate([rows.dual_value for rows in self._rows])[used]
        if not (np.isfinite(point).all() and np.isfinite(duals).all()):
            return Solution("a solution that is not finite")
        return Solution(status, point, duals)

    def _call(self, options: dict[str, Any]) -> None:
        # A warm start would make an answer depend on the problem before it.
        call = partial(
            self._problem.solve, solver=self._solver.upper(), warm_start=False, **options
        )
        try:
            call()
        except cp.SolverError as error:
            if not self._stalls or caused_by_interrupt(error):
                raise
            # Beside matrices, exponential cones often stall Clarabel's long steps.
            call(max_step_fraction=0.8)


@lru_cache(maxsize=64)
def shared_program(solver: str, shape: Shape) -> Program:
    """A program that is compiled once for all problems of its shape. Hold `LOCK` to use it."""
    return Program(solver, shape)
