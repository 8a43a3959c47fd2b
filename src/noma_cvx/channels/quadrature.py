"""Many integrals at once, each to a relative accuracy of its own.

The integrands have steps and kinks at unknown places, as for a disc without fading or a law of
bounded support. There SciPy's `tanhsinh` stops at an error of 1e-4, and `cubature` can miss a step
near an edge altogether. `quad` takes one integral at a time, which is too slow to nest.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import Legendre
from numpy.typing import ArrayLike

from noma_cvx.errors import SolverError
from noma_cvx.support.frozen import Floats, Ints

_TOLERANCE = 1e-9  # on the error of the coarser rule; the finer one is returned
_HALVINGS = 60
_PANELS = 2_000  # for one integral, in one round
_AT_ONCE = 2_000  # integrals, so that nested ones stay within memory

# Lobatto's rule takes in both ends of a panel, so no step of a CDF can hide between two panels.
_BASIS = Legendre.basis(8)
_NODES = np.array([-1, *_BASIS.deriv().roots(), 1])
_WEIGHTS = 1 / (8 * 9 * _BASIS(_NODES) ** 2)

Integrand = Callable[[Floats, Ints], Floats]


def integrate(integrand: Integrand, edges: ArrayLike, count: int) -> Floats:
    """`count` integrals of functions that are not negative, over the panels between `edges`.

    The integrand gets a matrix of points, and a column that says which integral each row is for.
    """
    totals, edges = np.zeros(count), np.asarray(edges, float)
    for start in range(0, count, _AT_ONCE):
        owners = np.arange(start, min(start + _AT_ONCE, count))
        _refine(integrand, edges, owners, totals)
    return totals


def _refine(integrand: Integrand, edges: Floats, owners: Ints, totals: Floats) -> None:
    def rule(low: Floats, high: Floats, owner: Ints) -> Floats:
        points = low[:, None] + (high - low)[:, None] * (_NODES + 1) / 2
        return integrand(points, owner[:, None]) @ _WEIGHTS * (high - low)

    low, high = np.tile(edges[:-1], len(owners)), np.tile(edges[1:], len(owners))
    owner = np.repeat(owners, len(edges) - 1)
    coarse = rule(low, high, owner)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high, both = np.append(low, middle), np.append(middle, high), np.append(owner, owner)
        halves = rule(low, high, both)
        fine = halves[: len(owner)] + halves[len(owner) :]
        whole = totals + np.bincount(owner, fine, len(totals))
        done = np.abs(fine - coarse) <= _TOLERANCE * whole[owner] + 1e-300
        totals += np.bincount(owner[done], fine[done], len(totals))
        if done.all():
            return
        left = ~np.append(done, done)
        low, high, coarse, owner = low[left], high[left], halves[left], both[left]
        if np.bincount(owner).max() > _PANELS:
            break
    raise SolverError(
        "an integral over the channel's law did not converge. Use method='simulated'."
    )
