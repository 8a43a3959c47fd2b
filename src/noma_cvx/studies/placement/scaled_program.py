"""The placement's convex program in units of order one, in the notation of `lower_bound`."""

import numpy as np

from noma_cvx.studies.placement.layers import time_derivatives
from noma_cvx.studies.placement.lower_bound import Box, Multipliers, excess_bits
from noma_cvx.studies.placement.setting import Setting
from noma_cvx.support.frozen import Floats


class ScaledProgram:
    """Minimise `weights @ times`, where each time has two bounds and `matrix @ x + constant >= 0`.

    x holds each file's u, v and n, scaled to run from 0 to 1 across the box. There is a time, of
    about 1, for each pair of requests that can take any. Its first bound is in u[f] and n[g], and
    its second in n[f] and v[g]. Tables run over bounds, their terms and pairs, as `columns` does,
    which gives the terms' places in x. At the mean time `achieved`, the cost is the file count.
    """

    def __init__(self, setting: Setting, box: Box, achieved: float) -> None:
        self._setting, count = setting, len(setting.files)
        self._unit = achieved / count  # so that a file's duals are near one
        low, high = (
            np.vstack([end, np.maximum(end.sum(axis=0) - setting.sizes, 0)])
            for end in (box.low, box.high)
        )
        self._low, self._width = low, high - low
        self._spans = np.where(self._width[:2].any(axis=1), self._width[:2].max(axis=1), 1.0)
        self.matrix, self.constant = self._linear_rows(excess_bits(setting, box))

        strong, weak = setting.capacities
        longest = (high[0, :, None] + high[2]) / strong + high[1] / weak
        weights = np.outer(*setting.popularity) * longest / self._unit
        f, g = self._pairs = np.nonzero(weights > 0)
        self.weights, self._differ = weights[f, g], f != g
        self.columns = np.array([[f, 2 * count + g], [2 * count + f, count + g]])
        self._starts = low.ravel()[self.columns] / longest[f, g]
        self.widths = self._width.ravel()[self.columns] / longest[f, g]

    def bounds_at(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Each pair's two bounds, their factors of the bits, and the second one's bend.

        Near x, the second exceeds its tangent by half the square of bend times the change in bits.
        """
        bits, differ = self._starts + self.widths * x[self.columns], self._differ
        top, bottom = bits[1, 0] * differ, bits[1, 1]
        tangent, bend = time_derivatives(self._setting.snrs, top, bottom)
        tangent[0] *= differ
        alone = np.array([np.ones(len(differ)), differ]) / self._setting.capacities[0]
        factors = np.array([alone, tangent])
        bounds = (factors * bits).sum(axis=1)
        curved = (top > 0) & (bottom > 0)
        return bounds, factors, bend * np.sqrt(2 / np.where(curved, bounds[1], np.inf))

    def cached_shares(self, x: Floats) -> Floats:
        """Users by files: the share that the user caches."""
        sizes = self._setting.sizes
        uncached = (self._low + self._width * np.clip(x, 0, 1).reshape(3, -1))[:2]
        return 1 - uncached / np.where(sizes > 0, sizes, 1)

    def multipliers(self, factors: Floats, duals: Floats) -> Multipliers:
        """From the bounds' factors times their duals, and the duals of the linear rows."""
        times = np.zeros((3, *[len(self._setting.files)] * 2))
        f, g = self._pairs
        times[:, f, g] = factors[0, 0], *factors[1]
        return Multipliers(times, duals[:2] * self._unit / self._spans)

    def _linear_rows(self, excess: Floats) -> tuple[Floats, Floats]:
        """The two caches' sizes, and then n ≥ u + v − size."""
        low, width, sizes = self._low, self._width, self._setting.sizes
        files = np.flatnonzero(width[2])
        spans = width.max(axis=0)[files]
        caches = np.eye(2, 3).repeat(len(sizes), axis=1) * width.ravel() / self._spans[:, None]
        overlaps = np.kron([-1, -1, 1], np.eye(len(sizes))[files]) * width.ravel() / spans[:, None]
        constants = (
            np.where(excess > 0, -excess / self._spans, 1.0),
            np.maximum(sizes - low[0] - low[1], 0)[files] / spans,
        )
        return np.vstack([caches, overlaps]), np.concatenate(constants)
