"""A small dense dual simplex: minimise cost · x subject to matrix @ x ≥ rhs and x ≥ 0.

It walks between vertices that are optimal for the rows seen so far, so its cost only rises and
is always a lower bound. Every test is relative to the terms that it sums, so scaling is moot.
Its verdicts can still be wrong, and no bound rests on them: see `evidence`.
"""

from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.support.frozen import Floats, Ints

SOLVED, CUTOFF, STUCK = -1, -2, -3  # any other outcome is a row that cannot be met
_ROUNDING = 2e-14
_MANY_ROWS = 1000  # from a large joint step; taken in turn, they would need thousands of pivots


class Tableau(NamedTuple):
    """Working memory. The first n rows are x ≥ 0."""

    matrix: Floats
    rhs: Floats
    cost: Floats
    x: Floats
    edges: Floats  # edges[j] loosens active row j by one unit and keeps the others tight
    prices: Floats  # the cost along each edge
    slopes: Floats
    active: Ints
    lost_digits: Ints  # one flag: whether digits were lost since the origin
    weighted: Ints  # for the check of a bound: some rows, their weights, and each column's excess
    weights: Floats
    excess: Floats
    halt: Ints  # one flag, which the runner raises to end a long solve


def tableau(rows: int, n: int, halt: Ints | None = None) -> Tableau:
    """Memory for `rows` rows beside the bounds."""
    cost, x, prices, slopes = np.zeros((4, n))
    return Tableau(
        np.eye(n + rows, n),
        np.zeros(n + rows),
        cost,
        x,
        np.zeros((n, n)),
        prices,
        slopes,
        active=np.zeros(n, np.int64),
        lost_digits=np.zeros(1, np.int64),
        weighted=np.zeros(n + 1, np.int64),
        weights=np.zeros(n + 1),
        excess=np.zeros(n),
        halt=np.zeros(1, np.int64) if halt is None else halt,
    )


@inner
def restart(t: Tableau, n: int) -> None:
    """Go back to the origin."""
    t.lost_digits[0] = 0
    for j in range(n):
        for k in range(n):
            t.edges[j, k] = 1.0 if j == k else 0.0
        t.x[j], t.prices[j], t.active[j] = 0.0, t.cost[j], j


@inner
def follow(t: Tableau, n: int) -> bool:
    """Keep the active rows after a change of their right-hand sides and negative entries.

    Return whether `solve` can go on from their new vertex.
    """
    for j in range(n):
        row, least = t.active[j], 0.0
        for k in range(n):
            least = min(least, t.matrix[row, k])
        if least == 0:
            continue
        for i in range(n):
            slope = 0.0
            for k in range(n):
                slope += t.matrix[row, k] * t.edges[i, k]
            t.slopes[i] = slope
        unit = 1 / t.slopes[j]
        for k in range(n):
            edge = t.edges[j, k] * unit
            for i in range(n):
                t.edges[i, k] -= t.slopes[i] * edge
            t.edges[j, k] = edge
    optimal = True
    for j in range(n):
        level, price = 0.0, 0.0
        for k in range(n):
            level += t.rhs[t.active[k]] * t.edges[k, j]
            price += t.cost[k] * t.edges[j, k]
        t.x[j], t.prices[j] = level, price
        optimal &= price >= 0 and abs(level) < np.inf
    return optimal


@inner
def total_cost(t: Tableau, n: int) -> float:
    """The cost at the current vertex."""
    total = 0.0
    for k in range(n):
        total += t.cost[k] * t.x[k]
    return total


@inner
def _shortfall(t: Tableau, n: int, row: int) -> float:
    short, size = t.rhs[row], abs(t.rhs[row])
    for k in range(n):
        term = t.matrix[row, k] * t.x[k]
        short -= term
        size += abs(term)
    return short if short > _ROUNDING * size else 0.0


@inner
def _most_broken(t: Tableau, n: int, first: int, end: int) -> int:
    chosen, worst = first, 0.0
    for row in range(first, end):
        short = _shortfall(t, n, row)
        if short > worst:
            chosen, worst = row, short
    return chosen


@inner
def _difference(a: float, b: float) -> float:
    """a - b, and exactly zero where only rounding is left."""
    return a - b if abs(a - b) > _ROUNDING * abs(a) else 0.0


@inner
def _retighten(t: Tableau, n: int) -> None:
    """Put the vertex back on its rows. A step that lowers a power can lose most of its digits."""
    for _ in range(2):
        for j in range(n):
            t.slopes[j] = t.rhs[t.active[j]]
            for k in range(n):
                t.slopes[j] -= t.matrix[t.active[j], k] * t.x[k]
        for j in range(n):
            for k in range(n):
                t.x[k] += t.slopes[j] * t.edges[j, k]
    for j in range(n):
        if t.active[j] < n:
            t.x[t.active[j]] = 0.0


@inner
def pivot(t: Tableau, n: int, row: int, short: float) -> bool:
    """Make `row` tight along the cheapest edge that helps it, if there is one."""
    best, price, slope = -1, 1.0, 0.0
    for j in range(n):
        total, size = 0.0, 0.0
        for k in range(n):
            term = t.matrix[row, k] * t.edges[j, k]
            total += term
            size += abs(term)
        total = total if abs(total) > _ROUNDING * size else 0.0
        t.slopes[j] = total
        if total > 0 and t.prices[j] * slope < price * total:
            best, price, slope = j, t.prices[j], total
    if best < 0:
        return False
    unit, shrank = 1 / slope, False
    price *= unit
    for k in range(n):
        t.edges[best, k] *= unit
        moved = _difference(t.x[k], -short * t.edges[best, k])
        shrank |= abs(moved) < abs(t.x[k]) / 16
        t.x[k] = moved
    for j in range(n):
        if j != best and t.slopes[j] != 0:
            t.prices[j] = max(_difference(t.prices[j], t.slopes[j] * price), 0.0)
            for k in range(n):
                t.edges[j, k] = _difference(t.edges[j, k], t.slopes[j] * t.edges[best, k])
    t.prices[best], t.active[best] = price, row
    if shrank or t.lost_digits[0]:
        t.lost_digits[0] = 1
        _retighten(t, n)
    return True


@inner
def solve(t: Tableau, n: int, first: int, end: int, cutoff: float) -> int:
    """Meet the rows up to `end`, or stop once the cost is clearly past `cutoff`.

    Rows from n up to `first` are the budgets. They come last, so that a vertex that breaks one
    says how much power the other rows need.
    """
    row, clean = first, 0
    for _ in range(40 * (n + 4)):
        short = 0.0
        if end - first > _MANY_ROWS:
            row = _most_broken(t, n, first, end)
        while clean < end - first:
            short = _shortfall(t, n, row)
            chosen = row
            row = row + 1 if row + 1 < end else first
            if short > 0:
                break
            clean += 1
        if short == 0:
            for chosen in range(first):
                short = -t.x[chosen] if chosen < n else _shortfall(t, n, chosen)
                if short > 0:
                    break
            if not short > 0:
                return SOLVED if total_cost(t, n) < np.inf else STUCK
        if t.halt[0] or not short < np.inf:
            return STUCK
        if not pivot(t, n, chosen, short):
            return chosen
        if cutoff < np.inf and total_cost(t, n) > cutoff * (1 + 1e-12):  # far enough for a proof
            return CUTOFF
        clean = 0
    return STUCK
