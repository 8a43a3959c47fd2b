"""The dual simplex method for small programs: exact in integers, or in floats or decimals."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.support.frozen import Floats

Rationals = NDArray[Any]  # of floats, decimals, integers or fractions

MOST_COLUMNS = 48  # that are worth giving to `minimise`
_MOST_WORK = 3e7  # products of machine words: about a second


class Vertex(NamedTuple):
    """An optimal `point` and its `duals`, each times `divisor`. Or duals that leave no point."""

    point: Rationals | None
    duals: Rationals
    divisor: Any


@dataclass(frozen=True, eq=False)
class Outcome:
    """No solution costs less than `bound`, as `duals` prove. With no `point`, there is none."""

    bound: float
    duals: Floats
    point: Floats | None


def minimise(cost: Floats, matrix: Rationals, rhs: Rationals) -> Outcome | None:
    """Minimise `cost @ x` subject to `matrix @ x >= rhs` exactly, or give up if that takes long.

    The costs are as for `dual_simplex`. The bound is rechecked from the duals.
    """
    rows, factors = whole_rows(np.column_stack([matrix, -rhs]))
    costs = [*map(int, cost)]
    if (vertex := dual_simplex(rows, costs, most_work=_MOST_WORK)) is None:
        return None
    point, duals, divisor = vertex
    *combined, constant = duals @ rows
    ceilings = [0 if point is None else divisor * each for each in costs]
    exceeded = any(total > most for total, most in zip(combined, ceilings, strict=False))
    if (duals < 0).any() or exceeded or any(combined[len(costs) :]):
        return None
    if point is None:
        return Outcome(math.inf, _over(duals * factors, -constant), None) if constant < 0 else None
    bound = math.nextafter(_quotient(-constant, divisor), 0.0)
    return Outcome(bound, _over(duals * factors, divisor), _over(point, divisor))


def dual_simplex(
    rows: Rationals, costs: list[int], *, noise: Any = 0, most_work: float = math.inf
) -> Vertex | None:
    """Minimise `costs @ x` subject to `rows @ [*x, 1] >= 0`, or give up and return None.

    The entries of x that have a cost, which is positive, are at least zero. Any others are free.
    Without `noise` the rows hold integers, and only `most_work` stops the method short of an exact
    answer. With it they hold floats or decimals, and what cancels to a relative `noise` is zero.
    """
    count, width, signed = len(rows), rows.shape[1] - 1, len(costs)
    # Over `divisor`, the tableau gives x, then the number one, and then the cost, in terms of the
    # slacks of the `basis` and the number one. A free entry of x has no row there at first.
    tableau = np.eye(width + 2, width + 1, dtype=rows.dtype)
    tableau[-1, :signed] = costs
    rows = np.concatenate([rows, tableau[:signed]])
    basis: list[int | None] = [count + k if k < signed else None for k in range(width)]
    sizes, divisor, work = np.abs(rows), 1, 0.0
    for step in itertools.count():
        lines, point = tableau[:-1], tableau[:-1, -1]
        slacks = rows @ point
        if noise:
            slacks += noise * (sizes @ abs(point))
            slacks[[k for k in basis if k is not None]] = 0  # which rounding may have missed
        violated = (slacks < 0).nonzero()[0]
        if not len(violated):
            return Vertex(point[:-1], _by_row(len(rows), basis, tableau[-1])[:count], divisor)
        entering = violated[0]  # Bland's rule cannot cycle, but it is slow, so it comes last
        if step < 5 * width and len(violated) > 1:
            entering = violated[_most_violated(rows[violated], slacks[violated], lines)]
        row = rows[entering] @ lines
        if noise:
            row[abs(row) <= noise * (sizes[entering] @ abs(lines))] = 0
        if (leaving := _leaving(basis, row.tolist(), tableau[-1].tolist())) is None:
            duals = _by_row(len(rows), basis, -row)
            duals[entering] += divisor
            return Vertex(None, duals[:count], divisor)
        if row[leaving] < 0:  # a free variable may as well fall
            row[leaving], tableau[:, leaving] = -row[leaving], -tableau[:, leaving]
        if noise:
            column = tableau[:, leaving] / row[leaving]
            new = tableau - column[:, None] * row
            tableau = new * (abs(new) > noise * abs(tableau))
        else:  # Bareiss's division leaves no remainder
            column = tableau[:, leaving]
            tableau = (tableau * row[leaving] - column[:, None] * row) // divisor
            divisor = row[leaving]
            words = 1 + divisor.bit_length() / 64
            work += (np.count_nonzero(tableau) * words + rows.size) * words
        tableau[:, leaving], basis[leaving] = column, int(entering)
        if work > most_work or (noise and step > 50 * width):
            break
    return None


def whole_rows(rows: Rationals) -> tuple[Rationals, Rationals]:
    """Each row, at its exact value, times the least factor that makes it whole; and the factors."""
    whole, factors = [], []
    for row in rows.tolist():
        ratios = [x.as_integer_ratio() for x in row]
        factors.append(math.lcm(*(below for _, below in ratios)))
        whole.append([above * (factors[-1] // below) for above, below in ratios])
    return np.array(whole, object).reshape(rows.shape), np.array(factors, object)


def _most_violated(rows: Rationals, slacks: Rationals, lines: Rationals) -> int:
    """Which of these rows should enter the basis.

    The longest step gives duals on few rows, but only floats make it cheap to find.
    """
    if rows.dtype == object:
        return int((slacks / (abs(rows) @ abs(lines[:, -1]))).argmin())
    reach = (rows @ lines[:, :-1]).max(axis=1)
    least = int(reach.argmin())
    return least if reach[least] <= 0 else int((slacks / reach).argmin())


def _leaving(basis: list[int | None], row: list[Any], prices: list[Any]) -> int | None:
    """The column that mends a violated row most cheaply, if any does."""
    best = None
    for k in sorted(range(len(basis)), key=lambda k: basis[k] or 0):
        if basis[k] is None and row[k]:
            return k
        if row[k] > 0 and (best is None or prices[k] * row[best] < prices[best] * row[k]):
            best = k
    return best


def _by_row(count: int, basis: list[int | None], values: Rationals) -> Rationals:
    spread = np.zeros(count, values.dtype)
    for row, value in zip(basis, values, strict=False):
        if row is not None:
            spread[row] = value
    return spread


def _over(numbers: Rationals, divisor: int) -> Floats:
    return np.array([_quotient(number, divisor) for number in numbers])


def _quotient(number: int, divisor: int) -> float:
    try:
        return number / divisor
    except OverflowError:
        return 1e308 if number > 0 else -1e308
