"""Lattices on simplices, and convex hulls."""

import itertools
import math

import numpy as np

from noma_cvx.model.frozen import Floats

MOST_AXES = 4  # with more, the shadows of the points are too many for a hull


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


def _with_shadows(points: Floats) -> Floats:
    """A user can always give up rate, so each point's shadows on the axes belong too."""
    masks = np.array(list(itertools.product((1, 0), repeat=points.shape[1])))
    return (masks[:, None] * points).reshape(-1, points.shape[1])


def hull_faces(points: Floats) -> Floats:
    """The weights that are normal to each outer face of the hull. Every axis must be in use."""
    from scipy.spatial import ConvexHull

    tops = points.max(axis=0)
    planes = ConvexHull(_with_shadows(points / tops)).equations
    # Rounded, so that a face keeps its weights when others change.
    return np.unique(np.maximum(planes[planes[:, -1] < -1e-9, :-1], 0).round(11), axis=0) / tops


def hull_corners(points: Floats) -> list[int]:
    """The rows that no time sharing among the others can match."""
    from scipy.optimize import linprog
    from scipy.spatial import ConvexHull

    points = points[:, points.max(axis=0) > 0]
    count, size = points.shape
    if size < 2:
        return [int(points.sum(axis=1).argmax())]
    points = points / points.max(axis=0)
    if size <= MOST_AXES:
        shadows = _with_shadows(points)
        corners = shadows[ConvexHull(shadows).vertices]
        _, distinct = np.unique(points, axis=0, return_index=True)
        return sorted(int(k) for k in distinct if (corners == points[k]).all(axis=1).any())
    # Ask how much time a mix of the others would need.
    mixes = (
        linprog(np.ones(count - 1), -np.delete(points, k, 0).T, -points[k]) for k in range(count)
    )
    return [k for k, mix in enumerate(mixes) if not (mix.success and mix.fun <= 1 + 1e-9)]
