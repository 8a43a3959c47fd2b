"""A user's own convex constraints on the powers."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import cvxpy as cp
import numpy as np

from noma_cvx.engines.task import Constraints
from noma_cvx.errors import InputError
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout

_EXAMPLE = 'Write it like constraints=lambda p: [p["A1"] <= 0.1].'
_SLACK = 1e-8


class Powers(Mapping[str, cp.Expression]):
    """Each codeword's power in watts. An empty part, which is not sent, has the constant 0."""

    def __init__(self, layout: Layout, watts: cp.Expression) -> None:
        self._layout = layout
        self._watts = {name: watts[k] for k, name in enumerate(layout.codeword_names)}

    def __getitem__(self, name: str) -> cp.Expression:
        try:
            codeword = self._layout.codeword(str(name))
        except InputError as error:
            raise KeyError(str(error)) from None
        return cp.Constant(0.0) if codeword is None else self._watts[codeword]

    def __iter__(self) -> Iterator[str]:
        return iter(self._watts)

    def __len__(self) -> int:
        return len(self._watts)

    def __repr__(self) -> str:
        return f"Powers({', '.join(self)})"


def build_constraints(constraints: Constraints, powers: Powers) -> list[cp.Constraint]:
    """Call the user's function, and check that it gives convex constraints."""
    try:
        given = constraints(powers)
        built = list(given) if isinstance(given, Iterable) else [given]
    except KeyError as error:
        raise InputError(f"constraints: {error.args[0]}") from None
    except Exception as error:
        raise InputError(f"constraints: the function raised {error!r}. {_EXAMPLE}") from error
    for k, constraint in enumerate(built):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"constraints[{k}]: {constraint!r} is no CVXPY constraint. {_EXAMPLE}")
        if not constraint.is_dcp():
            raise InputError(
                f"constraints[{k}]: CVXPY cannot show it convex. Rewrite it by the DCP rules."
            )
    return built


class UserConstraints:
    """The constraints on a scaled variable, each divided by its size as the rows are."""

    def __init__(
        self, constraints: Constraints, layout: Layout, point: cp.Variable, units: Floats
    ) -> None:
        self._point, self._built_for = point, units
        self.units = cp.Parameter(len(units), nonneg=True, value=units)
        powers = Powers(layout, cp.multiply(self.units, point[:-1]))
        self._given = build_constraints(constraints, powers)
        point.value = np.ones(point.shape)
        self.scaled = [_scaled(constraint) for constraint in self._given]

    def suits(self, units: Floats) -> bool:
        """Whether the scaling still fits powers of this size."""
        return bool(np.all(np.abs(np.log10(units / self._built_for)) < 2))

    def hold(self, powers: Floats) -> bool:
        """Whether `powers` satisfy them all, in relative terms."""
        self._place(powers)
        with np.errstate(all="ignore"):
            return all(np.all(c.violation() <= _SLACK * _size(c)) for c in self._given)

    def binding(self, powers: Floats) -> list[str]:
        """The names of those that `powers` meet with no room to spare."""
        self._place(powers)
        with np.errstate(all="ignore"):
            return [
                f"constraints[{k}]"
                for k, c in enumerate(self._given)
                if _is_comparison(c) and np.any(np.abs(c.expr.value) <= 1e-5 * _size(c))
            ]

    def _place(self, powers: Floats) -> None:
        self._point.value = np.append(powers / self.units.value, 0.0)


def binding(constraints: Constraints, layout: Layout, powers: Floats) -> list[str]:
    """The names of the constraints that `powers` meet with no room to spare."""
    point = cp.Variable(len(powers) + 1)
    return UserConstraints(constraints, layout, point, np.ones(len(powers))).binding(powers)


def slack_function(
    constraints: Constraints, layout: Layout, near: Floats
) -> Callable[[Floats], Floats]:
    """The relative room in each plain inequality, for a local search that cannot use CVXPY."""
    watts = cp.Variable(len(near), value=near)
    usable = [
        constraint
        for constraint in build_constraints(constraints, Powers(layout, watts))
        if _is_comparison(constraint) and constraint.expr.value is not None
    ]
    scaled = [_scaled(constraint) for constraint in usable]

    def slacks(powers: Floats) -> Floats:
        watts.value = powers
        room = [-np.ravel(c.expr.value) for c in scaled]
        room += [np.ravel(c.expr.value) for c in scaled if isinstance(c, cp.constraints.Equality)]
        return np.concatenate([np.zeros(0), *room])

    return slacks


def _is_comparison(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def _size(constraint: cp.Constraint) -> Floats:
    """The size of the constraint's terms, entry by entry where it compares two sides."""
    sizes = [_magnitude(side) for side in constraint.args]
    if _is_comparison(constraint):
        return np.broadcast_to(sizes[0] + sizes[1], constraint.shape)
    return np.asarray(sum(np.max(size) for size in sizes))


def _magnitude(expression: cp.Expression) -> Floats:
    """Sums count term by term, so that `a - b <= 0` is as large as `a <= b`."""
    if isinstance(expression, cp.atoms.affine.add_expr.AddExpression):
        return np.asarray(sum(map(_magnitude, expression.args)))
    value = expression.value
    return np.nan_to_num(np.abs(0.0 if value is None else value), posinf=0.0)


def _scaled(constraint: cp.Constraint) -> cp.Constraint:
    if not _is_comparison(constraint):
        return constraint
    with np.errstate(all="ignore"):
        size = _size(constraint)
    scaled = cp.multiply(1 / np.where(size > 0, size, 1.0), constraint.expr)
    return scaled == 0 if isinstance(constraint, cp.constraints.Equality) else scaled <= 0
