"""The time-sharing hull. Each face is pushed outwards by the largest weighted sum along its normal.

That either finds a corner that the points have missed, or proves how little lies beyond the face.
"""

import math
import time

import numpy as np

from noma_cvx.engines.task import Answer
from noma_cvx.model.frozen import Floats
from noma_cvx.studies.regions.geometry import MOST_AXES, hull_corners, hull_faces
from noma_cvx.studies.regions.rate_region import RateRegion

_SAME = 1e-6  # a point that gains less on a face is no new corner
_SMOOTH = 1e-4  # in the plane, a curved stretch is followed this closely
_ROUNDS = 12


def proven_hull(
    region: RateRegion, points: list[Answer], seconds: float
) -> tuple[list[Answer], float | None]:
    """The corners, and a share by which no achievable point passes the hull, if that is known."""
    corners = _extreme(region, points)
    used = _rates(region, corners).max(axis=0) > 0
    if not 2 <= np.count_nonzero(used) <= MOST_AXES:
        return corners, None
    pushed: dict[bytes, Answer] = {}
    deadline = time.monotonic() + seconds
    for turn in range(_ROUNDS + 1):
        rates, gap = _rates(region, corners), 0.0
        rivals: list[tuple[Answer, float]] = []
        for done, normal in enumerate(faces := hull_faces(rates[:, used])):
            weights = np.zeros(len(used))
            weights[used] = normal
            if (key := normal.tobytes()) not in pushed:
                share = max(deadline - time.monotonic(), 0.0) / (len(faces) - done + 1)
                pushed[key] = region.largest_sum(
                    weights, corners[(rates @ weights).argmax()], share
                )
                rivals.append((pushed[key], pushed[key].value / (rates @ weights).max() - 1))
            gap = max(gap, pushed[key].bound / (rates @ weights).max() - 1)
        rivals = [(point, gain) for point, gain in rivals if gain > _SAME]
        least = math.inf if np.count_nonzero(used) > 2 else _SMOOTH if turn else _SAME
        found = [p for p, gain in rivals if gain > least or _is_corner(region, p, corners, rivals)]
        if not found or turn == _ROUNDS or time.monotonic() >= deadline:
            break
        corners = _extreme(region, [*corners, *found])
    return corners, gap


def _is_corner(
    region: RateRegion, point: Answer, corners: list[Answer], rivals: list[tuple[Answer, float]]
) -> bool:
    """Whether it is more than one more point of a curved stretch.

    A true corner is the best for several faces, or it shows a point to lie inside the hull.
    """
    own, others = _rates(region, [point]), _rates(region, [each for each, _ in rivals])
    alike = np.abs(others - own).max(axis=1) <= _SAME * own.max()
    return alike.sum() > 1 or len(_extreme(region, [*corners, point])) <= len(corners)


def _rates(region: RateRegion, points: list[Answer]) -> Floats:
    return np.array([point.rates for point in points]) @ region.counts.T


def _extreme(region: RateRegion, points: list[Answer]) -> list[Answer]:
    """The corners among some points, from the first axis round to the last."""
    rates = _rates(region, points)
    # Rounded, or two searches that end at one corner would both be kept.
    at = hull_corners((rates / np.maximum(rates.max(axis=0), 1e-300)).round(7))
    shares = (rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)).round(9)
    return [points[k] for k in sorted(at, key=lambda k: (-shares[k]).tolist())]
