"""The time-sharing hull. Each face is pushed outwards by the largest weighted sum along its normal.

That either finds a corner that the points have missed, or proves how little lies beyond the face.
"""

from itertools import compress

import numpy as np
from scipy.spatial import KDTree

from noma_cvx.solvers.task import Answer
from noma_cvx.studies.regions.geometry import MOST_AXES, highest, hull_corners, hull_faces
from noma_cvx.studies.regions.rate_region import RateRegion
from noma_cvx.support.frozen import Floats

_SAME = 1e-6  # a point that gains less on a face is no new corner
SMOOTH, _ROUGH = 1e-4, 1e-2  # how closely a curved stretch is followed, in the plane and in space
_ROUNDS_IN_THE_PLANE, _ROUNDS = 12, 2  # in space, each round multiplies the faces


def proven_hull(region: RateRegion, points: list[Answer]) -> tuple[list[Answer], float | None]:
    """The corners, and a share by which no achievable point passes the hull, if that is known."""
    corners, clock = _extreme(region, points), region.plan.clock
    used = _rates(region, corners).max(axis=0) > 0
    if not 2 <= used.sum() <= MOST_AXES:
        return corners, None
    pushed: dict[bytes, Answer] = {}
    dented = len(corners) < len(points) - 1  # the last of them may repeat another
    for turn in range((rounds := _ROUNDS_IN_THE_PLANE if used.sum() == 2 else _ROUNDS) + 1):
        rates = _rates(region, corners)
        faces = hull_faces(rates[:, used]) @ np.eye(len(used))[used]
        known, heights = highest(faces, rates)
        for done, face in enumerate(faces):
            if face.tobytes() not in pushed:
                share = clock.left / (len(faces) - done + 1)
                pushed[face.tobytes()] = region.largest_sum(face, corners[known[done]], share)
        rivals = [pushed[face.tobytes()] for face in faces]
        gains, gaps = np.array([(r.value, r.bound) for r in rivals]).T / heights - 1
        if turn == rounds or not clock.left:
            break
        taken = (gains > _SAME) & _are_corners(region, corners, rivals, faces, heights)
        if used.sum() == 2:
            taken |= gains > (SMOOTH if turn else _SAME)
        elif dented:  # or else the points are the corners, as densely as was asked
            taken |= gains > _ROUGH
        if not taken.any():
            break
        corners = _extreme(region, [*corners, *compress(rivals, taken)])
    return corners, max(float(gaps.max()), 0.0)


def _are_corners(
    region: RateRegion, corners: list[Answer], rivals: list[Answer], faces: Floats, heights: Floats
) -> np.ndarray:
    """Which of the faces' best points are more than further points of a curved stretch.

    A true corner is the best for several faces, or it shows a point of its face to lie inside.
    """
    rates, own = _rates(region, rivals), _rates(region, corners)
    alike = KDTree(rates).query_ball_point(rates, _SAME * rates.max(), return_length=True)
    distances = KDTree(_rates(region, _extreme(region, [*corners, *rivals]))).query(own)[0]
    inside = np.vstack([0 * own[0], own[distances > _SAME * rates.max()]])
    return (alike > 1) | (highest(faces, inside)[1] >= heights * (1 - _SAME))


def _rates(region: RateRegion, points: list[Answer]) -> Floats:
    return np.array([point.rates for point in points]) @ region.counts.T


def _extreme(region: RateRegion, points: list[Answer]) -> list[Answer]:
    """The corners among some points, from the first axis round to the last."""
    rates = _rates(region, points)
    # Rounded, or two searches that end at one corner would both be kept.
    at = hull_corners((rates / np.maximum(rates.max(axis=0), 1e-300)).round(7))
    shares = (rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)).round(9)
    return [points[k] for k in sorted(at, key=lambda k: (-shares[k]).tolist())]
