"""A user's constraints, rewritten so that CVXPY's conic form of them says what they say.

It reads private attributes of CVXPY's atoms, so pyproject.toml bounds CVXPY's version.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

from noma_cvx.errors import InputError

JITTER = 1e-9
_ROUNDING = 1e-14
_DISCRETE = "so the problem is not convex. An nc.Problem takes it."
# These two leave no node of their own in an expression, so each is known by a number of its fit.
_FITS = {"loggamma": 2.18382, "log_normcdf": 0.02301291**0.5}


def faithful(constraint: cp.Constraint) -> list[cp.Constraint]:
    """The constraint, and then those that it holds inside, with nothing approximated."""
    inner: list[cp.Constraint] = []

    def rewritten(node: Any) -> Any:
        if isinstance(node, cp.transforms.indicator):
            inner.extend(each for own in node.args for each in faithful(own))
            return cp.Constant(0.0)
        if isinstance(node, PartialProblem):
            inner.extend(each for own in node.args[0].constraints for each in faithful(own))
            return _mapped(rewritten, node.args[0].objective.expr)
        if any(_mapped(rewritten, each) is not each for each in _hidden(node)):
            raise InputError(
                "CVXPY would approximate what is inside a perspective or a suppfunc. Pass "
                "approx=False to the atoms there, or write the constraint without it."
            )
        return _exact(node)

    return [_mapped(rewritten, constraint), *inner]


def at_present(constraint: cp.Constraint) -> cp.Constraint:
    """With each parameter's value in its place. It refuses what only `formulate` can leave open."""

    def fixed(node: Any) -> Any:
        for each in _hidden(node):
            at_present(each)
        if isinstance(node, cp.FiniteSet):
            raise InputError(f"a FiniteSet is discrete, {_DISCRETE}")
        for kind in ("boolean", "integer") if isinstance(node, cp.Variable) else ():
            if node.attributes[kind]:
                raise InputError(f"the variable {node.name()} is {kind}, {_DISCRETE}")
        return _exact(cp.Constant(node.value) if isinstance(node, cp.Parameter) else node)

    require_values(constraint)
    return _mapped(fixed, constraint)


def require_values(written: Any) -> None:
    """Refuse a problem or a constraint that has a parameter with no value."""
    for parameter in written.parameters():
        if parameter.value is None:
            raise InputError(
                f"the parameter {parameter.name()} has no value. Set its .value first."
            )


def at_zero(expression: cp.Expression) -> float:
    """Its value where all its variables are zero."""

    def zero(node: Any) -> Any:
        return cp.Constant(np.zeros(node.shape)) if isinstance(node, cp.Variable) else node

    return float(_mapped(zero, expression).value)


def jittered(constraint: cp.Constraint, random: np.random.Generator) -> cp.Constraint:
    """With each number moved by about the share `JITTER`, which shows what rounding can do."""

    def moved(node: Any) -> Any:
        if not isinstance(node, cp.Constant):
            return node
        value, shape = dense(node.value), (2, *node.shape)
        steps = JITTER * random.uniform(0.5, 1, shape) * random.choice((-1, 1), shape)
        if not np.iscomplexobj(value):
            return cp.Constant(value * (1 + steps[0]))
        # Complex products mix the parts and the entries, so each has some rounding of the others.
        steps *= np.abs(value) + np.abs(value).max() / 32
        steps *= np.array([value.real, value.imag]) != 0
        return cp.Constant(value + steps[0] + 1j * steps[1])

    return _mapped(moved, constraint)


def dense(value: Any) -> np.ndarray:
    """A leaf's value as an array."""
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


def _mapped(change: Callable[[Any], Any], node: Any) -> Any:
    """The tree with each node changed, leaves first. What does not change stays the same object."""
    # These hold whole constraints. CVXPY 1.9 cannot copy an indicator.
    own = [] if isinstance(node, PartialProblem | cp.transforms.indicator) else node.args
    args = [_mapped(change, arg) for arg in own]
    return change(node if all(a is b for a, b in zip(args, own, strict=True)) else node.copy(args))


def _hidden(node: Any) -> list[Any]:
    """What an atom holds beside its arguments."""
    if hasattr(node, "f_recession"):  # a perspective
        return [node.f]
    return node._parent.constraints if isinstance(node, SuppFuncAtom) else []


def _exact(node: Any) -> Any:
    name = type(node).__name__
    if isinstance(node, cp.Constant):
        value = dense(node.value)
        name = next((fit for fit, mark in _FITS.items() if mark in value.flat[:1]), name)
        if node.is_imag() and np.abs(value.real).max() > _ROUNDING * np.abs(value).max():
            return value.real + 1j * cp.Constant(value.imag)  # CVXPY drops real parts below 1e-5
    if getattr(node, "approx_error", 0.0) > 1e-15:  # an exponent was rounded to a fraction
        return type(node).__mro__[1](*node.args, *node.get_data())
    if (
        isinstance(node, cp.QuadForm)
        and node.args[1].is_constant()
        and not node.args[1].parameters()
    ):
        return _squares(node)
    if (
        name in _FITS
        or getattr(node, "quad_approx", None)
        or (isinstance(node, cp.Constraint) and name.endswith(("Quad", "Approx")))
    ):
        raise InputError(
            f"CVXPY only approximates {name}, so no answer could be checked against it. "
            "Write it with exact atoms, or as a limit on its argument."
        )
    return node


def _squares(form: cp.QuadForm) -> cp.Expression:
    """CVXPY would drop the small eigenvalues, and take a small negative one for zero."""
    values, vectors = np.linalg.eigh(dense(form.args[1].value))
    sign = np.sign(values[np.abs(values).argmax()])
    if (sign * values).min() < -_ROUNDING * np.abs(values).max():
        raise InputError(
            "the matrix of quad_form has eigenvalues of both signs. Give a definite one."
        )
    if (sign * values).min() > 1e-8 * np.abs(values).max():
        return form
    roots = np.sqrt(np.maximum(sign * values, 0))[:, None] * vectors.conj().T
    return sign * cp.sum_squares(_exact(cp.Constant(roots)) @ form.args[0])
