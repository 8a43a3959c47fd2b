"""Why a claim about a linear program failed its checks: too few digits, or a faulty solver."""

import math

import numpy as np

from noma_cvx.modelling.builder import Claim, Conic
from noma_cvx.modelling.program import Shape, shared_program

_ROUGHLY = 1e-6
_WIDEST = 1e9


def is_sound(claim: Claim) -> bool:
    """Whether the conditions for an optimum roughly hold, but for those of a user's cones."""
    program, point, duals = claim.program, claim.solution, claim.weights
    cost, matrix, rhs, sizes = program.cost, program.matrix, program.rhs, np.abs(program.matrix)
    linear = len(claim.duals) + 1 + program.variables.space.form.linear
    short = (rhs - matrix @ point) / (1 + sizes @ np.abs(point))
    excess = (duals @ matrix - cost) / (1 + np.abs(duals) @ sizes)
    gap = (cost @ point - duals @ rhs) / (1 + abs(cost @ point) + np.abs(duals) @ np.abs(rhs))
    faults = [short[:linear], -duals[:linear], excess, -excess[program.shape.signed :], [abs(gap)]]
    return bool(np.concatenate(faults).max() <= _ROUGHLY)


def is_beyond(solver: str, program: Conic) -> bool:
    """Whether its numbers span more decades than even a solver that works can be asked to bear."""
    sizes = np.abs(np.append(program.matrix, program.rhs))
    return not sizes.max() <= _WIDEST * sizes[sizes > 0].min() and _works(solver)


def _works(solver: str) -> bool:
    """Whether it gets a plain program right: the least p from 1 to 2."""
    numbers = np.ones(1), np.array([[1.0], [-1.0]]), np.array([1.0, -2.0])
    found = shared_program(solver, Shape(2, 1, 0)).solve(*numbers, math.inf)
    if found.point is None or found.duals is None:
        return False
    return np.allclose([*found.point, *found.duals], [1, 1, 0], atol=_ROUGHLY)
