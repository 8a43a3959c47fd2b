"""A CVXPY problem as a user wrote it: its numbers for a solver, and a solver's point put back.

It uses CVXPY's reductions, so pyproject.toml bounds CVXPY's version.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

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
from noma_cvx.modelling.constraints.rewriting import dense
from noma_cvx.support.frozen import Floats, Ints


class _Reader(CLARABEL):  # type: ignore[misc]
    """Has CVXPY write Clarabel's form, with a linear objective and with integers allowed."""

    MIP_CAPABLE, MI_SUPPORTED_CONSTRAINTS = True, CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "NOMA_CVX"

    def supports_quad_obj(self) -> bool:
        return False


_READER = _Reader()


class Written:
    """It is compiled once, if its parameters follow CVXPY's DPP rules. Hold `LOCK` to use it."""

    program: ConeProgram  # as of the last `read`
    integers: Ints
    booleans: Ints  # some of those

    def __init__(self, objective: Any, constraints: Sequence[cp.Constraint]) -> None:
        self._problem = cp.Problem(objective, list(constraints))
        self._is_dpp = self._problem.is_dpp()
        self.variables = self._problem.variables()

    def read(self) -> ConeProgram:
        """The numbers, at the parameters' present values. A least value becomes a most merit."""
        for parameter in self._problem.parameters():
            if parameter.value is None:
                raise InputError(
                    f"the parameter {parameter.name()} has no value. Set its .value first."
                )
        try:
            data, chain, inverse = self._problem.get_problem_data(
                _READER, ignore_dpp=not self._is_dpp
            )
        except Exception as error:
            raise InputError(f"CVXPY cannot put this in conic form ({error}).") from error
        self._compiled = compiled = data[cp.settings.PARAM_PROB]
        self._reductions = list(zip(chain.reductions, inverse, strict=True))[:-1]
        self.booleans = np.ravel(compiled.x.boolean_idx).astype(int)
        self.integers = np.union1d(self.booleans, np.ravel(compiled.x.integer_idx)).astype(int)
        dims, matrix = data["dims"], data["A"].tocoo()
        cones: list[Cone] = [Linear(dims.zero, is_zero=True), Linear(dims.nonneg)]
        cones += [*map(SecondOrder, dims.soc), *map(Semidefinite, dims.psd)]
        cones += [Exponential()] * dims.exp
        cones += [Power((a, 1 - a)) for a in dims.p3d] + [Power(tuple(a)) for a in dims.pnd]
        self.program = ConeProgram(
            -data["c"],
            -float(inverse[-1][cp.settings.OFFSET]),
            *(matrix.row.astype(int), matrix.col.astype(int), -matrix.data, -data["b"]),
            cones=tuple(cone for cone in cones if len(cone.centre)),
            units=np.ones(len(data["c"])),
        )
        return self.program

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
