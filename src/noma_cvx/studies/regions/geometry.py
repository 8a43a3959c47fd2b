"""Lattices on simplices, and convex hulls."""

import itertools
import math

import numpy as np

from noma_cvx.model.frozen import Floats


def lattice_size(corners: int, steps: int) -> int:
    """How many points `lattice` gives."""
    return math.comb(steps + corners - 1, corners - 1)


def lattice(corners: int, steps: int) -> Floats:
    """Rows of shares that sum to one, in multiples of 1 / steps. The first corner comes first."""
    picks = itertools.combinations_with_replacement(range(corners), steps)
    return np.array([np.bincount(pick, minlength=corners) for pick in picks]) / steps


def profiles(corners: int, most: int) -> Floats:
    """The finest lattice of at most `most` points, or else the corners alone."""
    steps = 1
    while corners > 1 and lattice_size(corners, steps + 1) <= most:
        steps += 1
    return lattice(corners, steps)


def hull_corners(points: Floats) -> list[int]:
    """The rows that no time sharing among the others can match."""
    from scipy.optimize import linprog
    from scipy.spatial import ConvexHull

    points = points[:, points.max(axis=0) > 0]
    count, size = points.shape
    if size < 2:
        return [int(points.sum(axis=1).argmax())]
    points = points / points.max(axis=0)
    if size <= 4:
        # A user can always give up rate, so each point's shadows on the axes belong too.
        masks = np.array(list(itertools.product((1, 0), repeat=size)))
        shadows = (masks[:, None] * points).reshape(-1, size)
        corners = shadows[ConvexHull(shadows).vertices]
        _, distinct = np.unique(points, axis=0, return_index=True)
        return sorted(int(k) for k in distinct if (corners == points[k]).all(axis=1).any())
    # The shadows are too many for a hull here: ask how much time a mix of the others would need.
    mixes = (
        linprog(np.ones(count - 1), -np.delete(points, k, 0).T, -points[k]) for k in range(count)
    )
    return [k for k, mix in enumerate(mixes) if not (mix.success and mix.fun <= 1 + 1e-9)]
