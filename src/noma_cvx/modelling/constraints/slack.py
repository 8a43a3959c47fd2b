"""How much slack a CVXPY constraint has at its variables' values, as the user wrote it."""

import cvxpy as cp
import numpy as np

from noma_cvx.modelling.constraints.cones import Exponential, Power
from noma_cvx.support.frozen import Floats

_STEP = 1e-6
_TOLERANCE, _ROUNDING = 1e-9, 1e-14


def relative_slack(constraint: cp.Constraint) -> Floats:
    """For each entry, the share by which the variables must move to reach the boundary.

    It is negative outside.
    """
    with np.errstate(all="ignore"):
        slack = slack_of(constraint)
        slope = np.zeros(len(slack))
        for variable in constraint.variables():
            value = np.asarray(variable.value)
            for k in np.flatnonzero(value):
                moved = value.copy()
                moved.flat[k] *= 1 + _STEP
                variable.save_value(moved)
                slope += np.nan_to_num(np.abs(slack_of(constraint) - slack) / _STEP, posinf=0.0)
            variable.save_value(value)
        return np.where(slack == 0, 0.0, slack / slope)


def under_its_limit(constraint: cp.Constraint, tolerance: float = _TOLERANCE) -> bool:
    """Whether "expression ≤ number" holds to that number's own digits. Other kinds pass.

    A leakage is a small difference of large entries, so their relative slack would forgive it much.
    """
    if not (isinstance(constraint, cp.constraints.Inequality) and constraint.args[1].is_constant()):
        return True
    limits = np.ravel(np.broadcast_to(constraint.args[1].value, constraint.shape))
    with np.errstate(all="ignore"):
        near = slack_of(constraint) >= -tolerance * np.abs(limits)
    return bool(near.all() or np.all(near | (relative_slack(constraint) >= -_ROUNDING)))


def slack_of(constraint: cp.Constraint) -> Floats:
    """At least zero where the constraint holds."""
    kinds = cp.constraints
    if isinstance(constraint, kinds.Inequality | kinds.NonPos):
        return -np.ravel(constraint.expr.value)
    if isinstance(constraint, kinds.Equality | kinds.Zero):
        return -np.abs(np.ravel(constraint.expr.value))
    sides = [np.asarray(side.value) for side in constraint.args]
    if isinstance(constraint, kinds.NonNeg):
        return np.ravel(sides[0])
    if isinstance(constraint, kinds.SOC):
        axis = constraint.axis if sides[1].ndim > 1 else None
        return np.ravel(sides[0]) - np.ravel(np.linalg.norm(sides[1], axis=axis))
    if isinstance(constraint, kinds.PSD):
        if not np.isfinite(sides[0]).all():
            return np.full(1, np.nan)
        symmetric = (sides[0] + sides[0].conj().swapaxes(-1, -2)) / 2
        return np.ravel(np.linalg.eigvalsh(symmetric)[..., 0])
    if isinstance(constraint, kinds.ExpCone):
        return np.array([Exponential().slack(s) for s in np.column_stack([*map(np.ravel, sides)])])
    if isinstance(constraint, kinds.PowCone3D):
        entries = np.column_stack([*map(np.ravel, (constraint.alpha.value, *sides))])
        return np.array([Power((s[0], 1 - s[0])).slack(s[1:]) for s in entries])
    if isinstance(constraint, kinds.PowConeND):
        bases, exponents = (
            np.atleast_2d(each if constraint.axis else each.T)
            for each in (sides[0], np.asarray(constraint.alpha.value))
        )
        cones = zip(exponents, bases, np.ravel(sides[1]), strict=True)
        return np.array([Power(tuple(a)).slack(np.append(w, z)) for a, w, z in cones])
    return -np.ravel(constraint.violation())
