"""The placement's linear rows in units of order one, in the notation of `lower_bound`."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from noma_cvx.studies.placement.lower_bound import Box, Multipliers, still_to_drop
from noma_cvx.studies.placement.setting import Setting
from noma_cvx.support.frozen import Floats, Ints

Affine = tuple[sparse.csr_array, Floats]  # a matrix that takes the scaled lacks, and a constant


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a solver claims."""

    lacks: Floats  # users by files, in bits
    multipliers: Multipliers


class Scaling:
    """The lacks u, v and n each run from 0 to 1 across the box, and each pair's time to about 1.

    `pairs` are the pairs of requests that can take any time, as places in a flat table. At the
    mean time `achieved`, their `weights` times their times add up to the number of files.
    """

    def __init__(self, setting: Setting, box: Box, achieved: float) -> None:
        self.setting, count = setting, len(setting.files)
        self._unit = achieved / count  # so that a file's duals are near one
        low, high = (
            np.vstack([end, np.maximum(end.sum(axis=0) - setting.sizes, 0)])
            for end in (box.low, box.high)
        )
        self._low, self._width, self._to_drop = low, high - low, still_to_drop(setting, box)
        self._spans = np.where(self._width[:2].any(axis=1), self._width[:2].max(axis=1), 1.0)
        first, second = np.indices((count, count)).reshape(2, -1)
        self.same, self.size = first == second, low.size
        # Where each pair's u[f], v[g], n[f] and n[g] stand among the lacks.
        self._u, self._v = first, count + second
        self._top, self._heard = 2 * count + first, 2 * count + second
        strong = (high[0, first] + high[2, second]) / setting.speeds[0]
        self._longest = strong + high[1, second] / setting.speeds[1]
        weights = np.outer(*setting.chances).ravel() * self._longest / self._unit
        self.pairs = np.flatnonzero(weights > 0)
        self.weights = weights[self.pairs]

    def alone(self) -> Affine:
        """Each pair's time for all that the stronger user has to hear."""
        pairs, slowness = self.pairs, 1 / self.setting.speeds[0]
        return self._bits(pairs, (self._u, slowness), (self._heard, slowness * ~self.same[pairs]))

    def layers(self, pairs: Ints, top: Floats | float, bottom: Floats | float) -> Affine:
        """For each of these pairs, top · n[f] + bottom · v[g]."""
        return self._bits(pairs, (self._top, top), (self._v, bottom))

    def rooms(self) -> Affine:
        """At least zero where each user lacks what its cache has no room for."""
        spans, drop = self._spans, self._to_drop
        marks = np.eye(2, 3).repeat(self._low.shape[1], axis=1)
        matrix = sparse.csr_array(marks * self._width.ravel() / spans[:, None])
        return matrix, np.where(drop > 0, -drop / spans, 1.0)

    def overlaps(self) -> Affine:
        """At least zero where n ≥ u + v − size."""
        low, width, files = self._low, self._width, np.flatnonzero(self._width[2])
        spans = width.max(axis=0)[files]
        marks = np.kron([-1, -1, 1], np.eye(low.shape[1])[files])
        gaps = np.maximum(self.setting.sizes - low[0] - low[1], 0)[files]
        return sparse.csr_array(marks * width.ravel() / spans[:, None]), gaps / spans

    def proposal(self, lacks: Floats, duals: Floats, prices: Floats) -> Proposal | None:
        """From the duals of three flat tables of bounds, and of the rooms. None unless finite."""
        count = len(self.setting.files)
        bits = (self._low + self._width * np.clip(lacks, 0, 1).reshape(3, count))[:2]
        found = Multipliers(duals.reshape(3, count, count), prices * self._unit / self._spans)
        finite = all(np.isfinite(each).all() for each in (bits, duals, found.prices))
        return Proposal(bits, found) if finite else None

    def _bits(self, pairs: Ints, *terms: tuple[Ints, Floats | float]) -> Affine:
        """For each pair, a sum of lacks times factors, in units of the pair's longest time."""
        shape, rows = (len(pairs), self.size), np.arange(len(pairs))
        matrix = sum(
            sparse.csr_array((factor / self._longest[pairs], (rows, places[pairs])), shape)
            for places, factor in terms
        )
        return matrix @ sparse.diags_array(self._width.ravel()), matrix @ self._low.ravel()
