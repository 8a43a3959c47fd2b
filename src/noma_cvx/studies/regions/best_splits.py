"""The best split of the axes' rates among parts, where a baseline's region is convex.

Each function takes profiles by axes, and gives the parts' rates that serve them, profiles by parts.
`counts` marks the parts of each axis.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from noma_cvx.errors import SolverError
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout


def at_capacity(layout: Layout, counts: Floats, profiles: Floats) -> Floats:
    """For two users. Rate moved to a part that both want, or the other holds, never costs power."""
    shared = counts.sum(axis=0) > 1
    held = np.array([len(part.known_by) for part in layout.parts])
    own = (counts > 0) & ~shared
    rates, left = np.zeros((len(profiles), len(shared))), profiles
    if shared.any():
        # A user with no part of its own takes all of its rate from the shared one.
        needed = np.where(own.any(axis=1), profiles.min(axis=1, keepdims=True), profiles)
        rates[:, shared.argmax()] = needed.max(axis=1)
        left = np.maximum(profiles - rates @ counts.T, 0)
    for axis in np.flatnonzero(own.any(axis=1)):
        rates[:, np.where(own[axis], held, -1).argmax()] = left[:, axis]
    return rates


def by_time_division(speeds: Floats, counts: Floats, profiles: Floats) -> Floats:
    """The least time in all, where each part alone goes at its speed: a linear program."""
    served = counts * speeds
    reach = np.maximum(served.max(axis=1), 1e-300)  # a weak user's rows must not drown
    times = linprog(
        np.ones(len(profiles) * len(speeds)),
        sparse.kron(sparse.identity(len(profiles)), -served / reach[:, None]),
        -(profiles / reach).ravel(),
    )
    if not times.success:
        raise SolverError(f"The split for OMA was not found ({times.message}). Use split='sizes'.")
    return np.maximum(times.x, 0).reshape(len(profiles), -1) * speeds
