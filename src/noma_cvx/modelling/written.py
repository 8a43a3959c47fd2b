"""A CVXPY problem as a user wrote it: its numbers for a solver, and a solver's point put back.

It uses CVXPY's reductions, so pyproject.toml bounds CVXPY's version.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from scipy import sparse

from noma_cvx.errors import InputError
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import (
    Cone,
    Exponential,
    Linear,
    Power,
    SecondOrder,
    Semidefinite,
)
from noma_cvx.modelling.constraints.rewriting import JITTER, dense, jittered, require_values
from noma_cvx.modelling.constraints.slack import relative_slack, slack_of
from noma_cvx.support.frozen import Floats, Ints

_CURVED_SLACK = 1e-9  # a solver reaches a curved boundary no more nearly
_ROUNDING = 4e-15  # of the terms that add up to a number
_SURELY = 25  # times an error, which is only an estimate
_TWINS = 2


class _Reader(CLARABEL):  # type: ignore[misc]
    """Has CVXPY write Clarabel's form, with a linear objective and with integers allowed."""

    MIP_CAPABLE, MI_SUPPORTED_CONSTRAINTS = True, CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "NOMA_CVX"

    def supports_quad_obj(self) -> bool:
        return False


_READER = _Reader()


class Written:
    """It is compiled once, if its parameters follow CVXPY's DPP rules. Hold `LOCK` to use it.

    Twins of the constraints, with slightly moved constants, show which numbers are only rounding.
    """

    errors: sparse.csr_array  # how far rounding may have moved each number, the right sides last
    integers: Ints
    booleans: Ints  # some of those

    def __init__(self, objective: Any, constraints: Sequence[cp.Constraint]) -> None:
        random = np.random.default_rng(0)
        twins = [[jittered(c, random) for c in constraints] for _ in range(_TWINS)]
        self._problems = [cp.Problem(objective, list(each)) for each in (constraints, *twins)]
        self._is_dpp = self._problems[0].is_dpp()
        self.variables = self._problems[0].variables()

    def read(self) -> ConeProgram:
        """The numbers, at the parameters' present values. A least value becomes a most merit."""
        require_values(self._problems[0])
        (data, chain, inverse), *twins = map(self._conic, self._problems)
        self._compiled = compiled = data[cp.settings.PARAM_PROB]
        self._reductions = list(zip(chain.reductions, inverse, strict=True))[:-1]
        self.booleans = np.ravel(compiled.x.boolean_idx).astype(int)
        self.integers = np.union1d(self.booleans, np.ravel(compiled.x.integer_idx)).astype(int)
        dims = data["dims"]
        cones: list[Cone] = [Linear(dims.zero, is_zero=True), Linear(dims.nonneg)]
        cones += [*map(SecondOrder, dims.soc), *map(Semidefinite, dims.psd)]
        cones += [Exponential()] * dims.exp
        cones += [Power((a, 1 - a)) for a in dims.p3d] + [Power(tuple(a)) for a in dims.pnd]
        rows, *moved = (
            -sparse.csr_array(sparse.hstack([each["A"], sparse.csc_array(each["b"][:, None])]))
            for each in (data, *(twin[0] for twin in twins))
        )
        self.errors = reduce(sparse.csr_array.maximum, (abs(each - rows) for each in moved))
        self.errors.data = np.nan_to_num(self.errors.data) * (_ROUNDING / JITTER)
        # Taken at its word, a row such as 0 = 5e-19 p would prove that nothing can be sent.
        every = rows.tocoo()
        errors = self.errors[every.row, every.col] if every.nnz else 0.0
        values = np.where(np.abs(every.data) <= _SURELY * errors, 0.0, every.data)
        left = every.col < len(data["c"])
        return ConeProgram(
            -data["c"],
            -float(inverse[-1][cp.settings.OFFSET]),
            every.row[left].astype(int),
            every.col[left].astype(int),
            values[left],
            np.bincount(every.row[~left], values[~left], len(data["b"])).astype(float),
            tuple(cone for cone in cones if len(cone.centre)),
            np.ones(len(data["c"])),
        )

    def _conic(self, problem: cp.Problem) -> tuple[Any, Any, Any]:
        try:
            return problem.get_problem_data(_READER, ignore_dpp=not self._is_dpp)
        except Exception as error:
            raise InputError(
                f"constraints: CVXPY cannot put them in conic form ({error}). Rewrite them."
            ) from error

    def meets(self, k: int) -> bool:
        """Whether a constraint holds as it is written, at the variables' present values."""
        return is_met(*(problem.constraints[k] for problem in self._problems))

    def columns(self, variable: cp.Variable) -> Ints:
        """Those of a real variable that has no attributes."""
        return self._compiled.var_id_to_col[variable.id] + np.arange(variable.size)

    def place(self, point: Floats) -> None:
        """Give every variable its value."""
        # There are no duals. Given an empty mapping, CVXPY 1.9.0 would look for each.
        solution = Solution(cp.OPTIMAL, 0.0, {self._compiled.x.id: point}, None, {})
        for reduction, inverse in reversed(self._reductions):
            solution = reduction.invert(solution, inverse)
        for variable in self.variables:
            value = dense(variable.project(dense(solution.primal_vars[variable.id])))
            variable.save_value(value.reshape(variable.shape))


def is_met(constraint: cp.Constraint, *twins: cp.Constraint) -> bool:
    """Within the rounding of its own numbers, or else within a solver's reach."""
    with np.errstate(all="ignore"):
        if np.all((slack := slack_of(constraint)) >= 0):
            return True
        moves = np.abs([slack_of(twin) - slack for twin in twins]).max(axis=0, initial=0.0)
    met = slack >= -moves * (_ROUNDING / JITTER)
    return bool(met.all() or np.all(met | (relative_slack(constraint) >= -_CURVED_SLACK)))
