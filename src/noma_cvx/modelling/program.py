"""The solvers behind CVXPY, and one conic program to give them."""

import os
import threading
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from noma_cvx.errors import InputError, holding_interrupts
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.cones import Cone
from noma_cvx.modelling.interrupts import caused_by_interrupt, is_panic, run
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
# For Clarabel, on numbers near one of which a bound needs few digits. It saves a third of the time.
_ROUGHLY = dict.fromkeys(_OPTIONS["clarabel"], 1e-7) | {
    "equilibrate_enable": False,
    "iterative_refinement_enable": False,
}
_PACKAGES = {"highs": "highspy"}

# CVXPY keeps answers in its objects and numbers them from a global counter.
LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A fork waits for the solve in hand, so the child gets whole programs and a free lock.
    os.register_at_fork(
        before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release
    )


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

    rows: int  # before those of the cones
    signed: int
    free: int
    cones: tuple[Cone, ...] = ()
    blocks: tuple[int, ...] = ()
    rough: bool = False  # whether six digits will do


class Program:
    """Minimise `cost @ v`, where `matrix @ v - rhs` is ≥ 0 or, in its last rows, in some cones.

    CVXPY compiles the cones once, with a variable for each of these rows. A solve substitutes the
    numbers for those variables in the solver's data, as parameters take far more time and memory.
    """

    def __init__(self, solver: str, shape: Shape) -> None:
        self._solver, self._shape = solver, shape
        self._options = [_ROUGHLY if shape.rough and solver == "clarabel" else _OPTIONS[solver]]
        if solver == "clarabel" and shape.blocks and shape.cones:
            # Beside matrices, exponential cones often stall Clarabel's long steps.
            self._options.append({**_OPTIONS[solver], "max_step_fraction": 0.8})

    @cached_property
    def _compiled(self) -> tuple[dict[str, Any], Any, Any]:
        """The solver's data, its interface, and the map from its duals to those of the rows."""
        shape, first = self._shape, sum(order**2 for order in self._shape.blocks)
        ends = np.cumsum([shape.rows, *(len(cone.centre) for cone in shape.cones)]).tolist()
        both = cp.Variable(ends[-1] + first + shape.signed + shape.free)
        point, conic = both[ends[-1] :], zip(shape.cones, pairwise(ends), strict=True)
        inside = [both[: shape.rows] >= 0] if shape.rows else []
        inside += [point[first : first + shape.signed] >= 0] if shape.signed else []
        inside += [cone.constraint(both[start:end]) for cone, (start, end) in conic]
        inside += [hermitian.semidefinite(point[at]) for at in hermitian.slices(shape.blocks)]
        # The objective makes these the first columns. Any that CVXPY adds follow them.
        problem = cp.Problem(cp.Minimize(cp.sum(both)), inside)
        data, chain, _ = problem.get_problem_data(self._solver.upper())
        del data[cp.settings.PARAM_PROB]  # it holds all the expressions
        rows = sparse.vstack([data[key] for key in "AG" if data.get(key) is not None])
        return data, chain.solver, -rows.T.tocsr()

    def solve(self, cost: Floats, matrix: Floats, rhs: Floats, seconds: float) -> Solution:
        """Solve for these numbers."""
        if not (np.isfinite(matrix).all() and np.isfinite(rhs).all() and np.isfinite(cost).all()):
            return Solution("numbers beyond the range of floating point")
        end = time.monotonic() + seconds
        # SCS loses a signal that comes while it sets up or ends. In a long solve that is rare.
        brief_scs = self._solver == "scs" and matrix.size < 10_000
        try:
            (_, interface, back), data = self._compiled, self._filled(cost, matrix, rhs)
            for options in self._options:
                with holding_interrupts() if brief_scs else nullcontext():
                    status, point, duals = run(interface, data, options, end)
                if status != cp.SOLVER_ERROR or time.monotonic() >= end:
                    break
        except BaseException as error:
            if caused_by_interrupt(error):
                raise KeyboardInterrupt from None
            if not (isinstance(error, Exception) or is_panic(error)):
                raise
            return Solution(f"{type(error).__name__}: {str(error)[:120]}")
        if status not in cp.settings.SOLUTION_PRESENT:
            return Solution(status)
        if not (np.isfinite(point).all() and np.isfinite(duals).all()):
            return Solution("a solution that is not finite")
        return Solution(status, np.array(point[: len(cost)]), (back @ duals)[: len(rhs)])

    def _filled(self, cost: Floats, matrix: Floats, rhs: Floats) -> dict[str, Any]:
        data = dict(self._compiled[0])
        height, width = len(rhs), len(data["c"]) - len(rhs)
        # From the solver's variables to the compiled ones: the matrix above an identity.
        columns = np.zeros((width, height + 1))
        columns[: len(cost), :-1], columns[:, -1] = matrix.T, 1.0
        j, i = np.nonzero(columns)
        entries = columns[j, i], i + j * (i == height), j.searchsorted(np.arange(width + 1))
        inner, shift = sparse.csc_array(entries, (height + width, width)), np.zeros(height + width)
        shift[:height], data["c"] = rhs, np.append(cost, np.zeros(width - len(cost)))
        for rows, sides in "Ab", "Gh":
            if (outer := data.get(rows)) is not None:
                data[rows], data[sides] = outer @ inner, data[sides] + outer @ shift
                data[rows].sort_indices()
        return data


@lru_cache(maxsize=64)
def shared_program(solver: str, shape: Shape) -> Program:
    """A program that is compiled once for all problems of its shape. Hold `LOCK` to use it."""
    return Program(solver, shape)
