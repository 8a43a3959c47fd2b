"""Lattices on simplices, and convex hulls."""

import itertools
import math

import numpy as np

from noma_cvx.support.frozen import Floats, Ints

MOST_AXES = 4  # with more, the shadows of the points are too many for a hull
_PRODUCTS = 1_000_000  # of faces and points, that are held at once
_NEIGHBOURS = 40


def profiles(corners: int, most: int) -> Floats:
    """Rows of shares that sum to one, starting at the first corner.

    They are the finest lattice of at most `most` points, or else the corners alone.
    """
    steps = 1
    while corners > 1 and math.comb(steps + corners, corners - 1) <= most:  # the next one's size
        steps += 1
    slots = steps + corners - 1
    bars = [(-1, *each, slots) for each in itertools.combinations(range(slots), corners - 1)]
    return (np.diff(bars[::-1]) - 1) / steps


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


def highest(faces: Floats, points: Floats) -> tuple[Ints, Floats]:
    """For each face's weights, the point of largest weighted sum, and that sum."""
    blocks = np.array_split(faces, 1 + len(faces) * len(points) // _PRODUCTS)
    best = np.concatenate([(block @ points.T).argmax(axis=1) for block in blocks])
    return best, (faces * points[best]).sum(axis=1)


def hull_corners(points: Floats) -> list[int]:
    """The rows that no time sharing among the others can match."""
    from scipy.spatial import ConvexHull

    points = points[:, points.max(axis=0) > 0]
    if points.shape[1] < 2:
        return [int(points.sum(axis=1).argmax())]
    points, distinct = np.unique(points / points.max(axis=0), axis=0, return_index=True)
    if points.shape[1] > MOST_AXES:
        return sorted(int(at) for k, at in enumerate(distinct) if _stands_out(points, k))
    shadows = _with_shadows(points)
    corners = set(map(tuple, shadows[ConvexHull(shadows).vertices].tolist()))
    return sorted(int(at) for k, at in enumerate(distinct) if tuple(points[k]) in corners)


def _stands_out(points: Floats, k: int) -> bool:
    """Whether some weights put point k above all others. Only those that object get a row."""
    from scipy.optimize import linprog

    objections, rivals = -np.square(points - points[k]).sum(axis=1), np.array([k])
    while True:
        objections[rivals] = -np.inf
        most = np.argpartition(-objections, min(_NEIGHBOURS, len(points) - 1))[:_NEIGHBOURS]
        rivals = np.append(rivals, most[objections[most] > -np.inf])
        limits = np.append(2.0, np.ones(len(rivals) - 1))  # its own only keeps the program bounded
        found = linprog(-points[k], points[rivals], limits)
        if -found.fun <= 1 + 1e-9:
            return False
        objections = points @ found.x
        if np.delete(objections, rivals).max(initial=0.0) <= 1:
            return True
