"""Points of the polytope of rates that an order allows at given powers, for many problems.

`load` is rows by parts, and `caps` rows by problems. Rates are parts by problems.
"""

import numpy as np

from noma_cvx.support.frozen import Floats

_ROUNDING = 1e-13


def is_box(load: Floats) -> bool:
    """Whether each row caps a single part, so that the parts' rates do not compete."""
    return bool((load.sum(axis=1) == 1).all())


def filled(load: Floats, caps: Floats, rates: Floats) -> Floats:
    """`rates` with all parts raised evenly, each until a row stops it."""
    rising = np.ones(rates.shape)
    for _ in range(len(rates)):
        counts, spare = load @ rising, np.maximum(caps - load @ rates, 0)
        steps = np.divide(spare, counts, out=np.full_like(spare, np.inf), where=counts > 0)
        step = steps.min(axis=0)
        rates = rates + np.where(rising > 0, step, 0)
        rising *= load.T @ (steps <= step) == 0
    return rates


def pulled_inside(load: Floats, caps: Floats, point: Floats) -> Floats:
    """A point that may pass the caps by a little, scaled down so that it does not.

    A row scales only its own parts: rounding can pass a tiny cap many times over.
    """
    used = load @ point
    shares = np.divide(caps, used, out=np.ones_like(caps), where=used > caps)
    return point * np.array([shares[rows].min(axis=0, initial=1.0) for rows in load.T > 0])


def best_vertex(load: Floats, caps: Floats, prices: Floats, tops: Floats | None = None) -> Floats:
    """The rates with the largest priced sum, by the dual simplex method with Bland's rule.

    Only the caps differ between problems, so all those at one basis pivot together. A solver
    would be called once for each. Rows with negative entries need the parts' `tops`.
    """
    parts, count = len(prices), caps.shape[1]
    # Each part's own top gives a start at which the prices are the duals.
    if tops is None:
        tops = np.array([caps[rows].min(axis=0) for rows in load.T > 0])
        load, caps = load[shared := load.sum(axis=1) > 1], caps[shared]
    matrix = np.vstack([np.eye(parts), -np.eye(parts), load])
    sides = np.vstack([tops, np.zeros((parts, count)), caps])
    rates, waiting = np.empty((parts, count)), [(np.arange(parts), np.arange(count), 0)]
    whole = np.array_equal(load, load.round())
    while waiting:
        basis, problems, pivots = waiting.pop()
        inverse, side = np.linalg.inv(matrix[basis]), sides.take(problems, axis=1)
        inverse = inverse.round(12) if whole else inverse
        rates[:, problems] = point = inverse @ side[basis]
        # Rounding can defeat Bland's rule, so a walk that lasts too long forgives ever more.
        noise = _ROUNDING * 1.1 ** max(pivots - 10 * len(matrix), 0) * np.abs(matrix)
        side += noise @ np.abs(inverse) @ np.abs(side[basis])
        broken = matrix @ point > side
        broken[basis] = False
        duals = prices @ inverse
        while len(rows := broken.any(axis=1).nonzero()[0]):  # each problem takes its first
            row, theirs = rows[0], problems[broken[rows[0]]]
            broken[row:] &= ~broken[row]
            weights = matrix[row] @ inverse
            if not (weights > 1e-9).any():
                continue  # floors that are only just met, and that rounding has broken
            ratios = np.where(weights > 1e-9, duals / np.maximum(weights, 1e-9), np.inf)
            leaving = np.flatnonzero(ratios <= ratios.min() + _ROUNDING * prices.max())[0]
            changed = np.sort([*np.delete(basis, leaving), row])
            waiting.append((changed, theirs, pivots + 1))
    return np.maximum(rates, 0)
