"""The check behind every bound of the compiled engine. It takes nothing on the simplex's word.

Any weights from zero up add the rows into one inequality, which every solution obeys. The
simplex only proposes the weights, and all rounding is counted against the bound.
"""

import numpy as np

from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.solvers.compiled.rule import UNIT
from noma_cvx.solvers.compiled.simplex import STUCK, Tableau

_UNDERFLOW = 1e-290
_REFINEMENTS = 4


@inner
def rounding(n: int) -> float:
    """The largest relative error of a sum of terms of one sign, over n columns or their rows."""
    return (n + 16) * UNIT


@inner
def proven_cost(t: Tableau, n: int, outcome: int, enough: float) -> float:
    """A cost that no solution is below, and infinity if there is none. It stops past `enough`."""
    if outcome == STUCK:
        return 0.0
    broken = outcome >= 0  # the weights are then a ray, along which the cost has no end
    t.weights[n], t.weighted[n] = (1.0, outcome) if broken else (0.0, 0)
    for j in range(n):
        weight = -t.slopes[j] if broken else t.prices[j]
        t.weights[j] = weight if weight > 0 and t.active[j] >= n else 0.0
        t.weighted[j] = t.active[j]
    best, error = 0.0, rounding(n)
    for _ in range(_REFINEMENTS):
        total, excessive = -_UNDERFLOW, False
        for j in range(n + 1):
            term = t.weights[j] * t.rhs[t.weighted[j]]
            total += term - error * abs(term)
        for c in range(n):
            helps, harms = 0.0, 0.0 if broken else t.cost[c]
            for j in range(n + 1):
                term = t.weights[j] * t.matrix[t.weighted[j], c]
                helps += max(term, 0.0)
                harms += max(-term, 0.0)
            helps, harms = helps * (1 + error), harms * (1 - error)
            if not helps - harms <= 0:  # at most a whole budget can go to this codeword
                total, excessive = total - (helps - harms) * (1 + error), True
            t.excess[c] = max(helps * (1 + 2 * error) - harms, 0.0)
        if 0 < total < np.inf:
            best = np.inf if broken else max(best, total)
        if best > enough or not excessive:
            break
        # A strong link's column is large, so its rounding alone can drown the bound. The edges
        # say which change of the weights leaves slack in every column, at almost no cost.
        for j in range(n):
            change = 0.0
            for c in range(n):
                change += t.edges[j, c] * t.excess[c]
            t.weights[j] = max(t.weights[j] - change, 0.0) if t.active[j] >= n else 0.0
    return best
