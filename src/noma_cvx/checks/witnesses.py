"""Finding the powers and the duals that the checker accepts. Nothing here needs to be trusted."""

import decimal
import operator
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from noma_cvx.checks.checker import ZERO, Bound, Row
from noma_cvx.checks.simplex import Rationals, dual_simplex, whole_rows

Evidence = dict[str, float | str]

_LONG = decimal.Context(prec=120)
_SPENT = Fraction(-1)  # a power's factor in the row of its budget
_INFINITESIMAL = Fraction(1, 2**1500)  # what a strict row asks for beyond its right-hand side


def _as_float(x: Fraction) -> float:
    above, below = x.as_integer_ratio()
    return above / below


def _as_decimal(x: Fraction) -> Decimal:
    return Decimal(x.numerator) / x.denominator


# The arithmetics, cheapest first. Each has a margin by which it shifts the rows against what it
# seeks, so that the answer survives rounding to doubles, and the noise of its subtractions.
_ARITHMETICS: tuple[tuple[Callable[[Fraction], Any], Any, Any], ...] = (
    (_as_float, 1e-14, 1e-15),
    (_as_decimal, Decimal("3e-16"), Decimal("1e-100")),
    (Fraction, 0, 0),
)


def find_powers(bound: Bound, order: Any) -> Evidence | None:
    """The least powers that reach the bound with this order, or None if there are none."""
    rows = bound.rows(bound.problem.order(order))
    for powers, duals in _candidates(bound, rows, seek_powers=True):
        if powers is not None and not bound.broken(rows, powers):
            return powers
        if duals is not None and bound.refutes(rows, duals):
            break
    return None


def find_duals(bound: Bound, orders: Sequence[Any]) -> list[Evidence | None]:
    """Duals against each order. The list ends with None at the first that has none."""
    found: list[Evidence | None] = []
    # Duals rule out every order that has their rows, and most orders share a few.
    known: list[tuple[Evidence, list[Row]]] = []
    for order in orders:
        rows = bound.rows(bound.problem.order(order))
        for duals, used in reversed(known):
            if all(map(operator.is_, map(rows.get, duals), used)):
                found.append(duals)
                break
        else:
            found.append(new := _refutation(bound, rows))
            if new is None:
                break
            known.append((new, [rows[name] for name in new]))
    return found


def _refutation(bound: Bound, rows: dict[str, Row]) -> Evidence | None:
    for _, duals in _candidates(bound, rows, seek_powers=False):
        if duals is not None and bound.refutes(rows, duals):
            return duals
    return None


def _candidates(
    bound: Bound, rows: dict[str, Row], *, seek_powers: bool
) -> Iterator[tuple[Evidence | None, Evidence | None]]:
    """Powers or duals, as each arithmetic finds them, the cheapest first."""
    problem = bound.problem
    lines = [(*row.factors, row.rhs) for row in rows.values()]
    for name, budget in problem.budgets.items():
        lines.append((*(_SPENT if t == name else ZERO for t in problem.senders.values()), -budget))
    strict = [k for k, row in enumerate(rows.values()) if row.strict]
    for convert, margin, noise in _ARITHMETICS:
        try:
            with decimal.localcontext(_LONG), np.errstate(all="raise", under="ignore"):
                matrix = np.array([[convert(x) for x in line] for line in lines])
                matrix[:, -1] *= -1
                if noise:
                    matrix += abs(matrix) * (-margin if seek_powers else margin)
                else:
                    matrix[strict, -1] -= _INFINITESIMAL
                point, duals = _least_total(matrix, noise)
                # The checker works out the budgets' duals for itself.
                weights = {name: y for name, y in zip(rows, duals, strict=False) if y}
                most = max(weights.values(), default=1)
                scaled = {name: _written(y / most) for name, y in weights.items()}
                powers = dict(zip(problem.senders, map(_written, point), strict=False))
        except (ArithmeticError, ValueError):  # beyond the range of a double, or of a JSON integer
            continue
        yield powers or None, scaled or None


def _least_total(matrix: Rationals, noise: Any) -> tuple[list[Any], list[Any]]:
    """The least powers that meet the rows, or the duals that leave none. The other is empty."""
    costs = [1] * (matrix.shape[1] - 1)
    rows, factors = (matrix, 1) if noise else whole_rows(matrix)
    if (vertex := dual_simplex(rows, costs, noise=noise)) is None:
        return [], []
    unit: Any = 1 if noise else Fraction(1, vertex.divisor)
    if vertex.point is None:
        return [], (vertex.duals * factors * unit).tolist()
    return (vertex.point * unit).tolist(), []


def _written(x: float | Decimal | Fraction) -> float | str:
    if isinstance(x, Fraction) and not (x < 1e300 and float(x) == x):
        return f"{x.numerator}/{x.denominator}"
    return float(x) + 0.0  # never a negative zero
