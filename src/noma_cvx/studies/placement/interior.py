"""Mehrotra's interior-point method for a large library. Like the cone program, it only proposes.

There is a time for each pair of requests, but only three lacks for each file. Each time has two
bounds of its own, so it drops out of Newton's equations, and a small dense system remains.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from noma_cvx.studies.placement.layers import Edge
from noma_cvx.studies.placement.scaled_rows import Proposal, Scaling
from noma_cvx.support.frozen import Floats

_STEPS, _LAST_STEPS = 100, 12  # in all, and once the gap is closed
_LIMITS_WEIGHT = 0.03  # of the barrier on the lacks, against that on the times
_CENTRING = (0.02, 0.3)  # the least and the most of the gap that a step aims to keep
_TO_THE_BOUNDARY = 0.9


def interior_points(scaling: Scaling, accuracy: float) -> Iterator[Proposal | None]:
    """One item for each step: None while the relative gap is above `accuracy`."""
    path, wanted, left = _Path(scaling), accuracy * len(scaling.setting.files), _LAST_STEPS
    for _ in range(_STEPS):
        closed = path.gap <= wanted
        try:
            # Where both layers are nearly empty, the tangents only settle once the gap stays put.
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                proposal = path.step(wanted / 2)
        except (linalg.LinAlgError, FloatingPointError, ValueError):
            return
        yield proposal if closed else None
        if not (left := left - closed):
            return


class _Path:
    """The rows are each pair's time `alone`, then its time in layers, then the limits on lacks."""

    def __init__(self, scaling: Scaling) -> None:
        self._scaling, count, size = scaling, len(scaling.pairs), scaling.size
        unit = sparse.eye_array(size)
        ends = (unit, np.zeros(size)), (-unit, np.ones(size))
        matrices, constants = zip(scaling.rooms(), scaling.overlaps(), *ends, strict=True)
        self._limits = sparse.vstack(matrices, format="csr"), np.concatenate(constants)
        self._alone, self._apart = scaling.alone(), ~scaling.same[scaling.pairs]
        self._layers = [scaling.layers(scaling.pairs, *each) for each in np.eye(2)]
        self._lacks, self._times = np.full(size, 0.5), np.full(count, 3.0)
        room = np.maximum(self._limits[0] @ self._lacks + self._limits[1], 0.5)
        self._barrier = np.r_[
            np.full(2 * count, 1 / count), np.full(len(room), _LIMITS_WEIGHT / len(room))
        ]
        weights = scaling.weights
        self._slacks = np.r_[np.full(2 * count, 2.5), room]
        self._duals = np.r_[
            weights / 2, weights / 2, weights.sum() * self._barrier[2 * count :] / room
        ]

    @property
    def gap(self) -> float:
        """Between the primal and the dual objective, once both are feasible."""
        return float(self._slacks @ self._duals)

    def step(self, least_gap: float) -> Proposal | None:
        """Move on. The proposal has the full step's duals, as those balance exactly."""
        scaling, slacks, duals, count = self._scaling, self._slacks, self._duals, len(self._times)
        top, bottom = (matrix @ self._lacks + constant for matrix, constant in self._layers)
        edge = Edge.towards(scaling.setting.snrs, scaling.pairs, top * self._apart, bottom)
        tangents = edge.tangents
        tangents[0] *= self._apart
        layered = tangents[0] * top + tangents[1] * bottom
        curved = self._apart & (top > 0) & (bottom > 0)
        bends = edge.bends * np.sqrt(
            2 * duals[count : 2 * count] / np.where(curved, layered, np.inf)
        )
        slope, bend = (scaling.layers(scaling.pairs, *each)[0] for each in (tangents, bends))
        (alone, start), (limits, constant) = self._alone, self._limits
        rows = sparse.vstack([-alone, -slope, limits], format="csr")
        values = (
            rows @ self._lacks
            + np.r_[self._times - start, self._times - layered + slope @ self._lacks, constant]
        )
        stiffness, misses = duals / slacks, values - slacks
        own, kink = stiffness[: 2 * count].reshape(2, count), alone - slope
        hessian = (
            bend.T @ bend
            + kink.T @ (kink * (own.prod(axis=0) / own.sum(axis=0))[:, None])
            + limits.T @ (limits * stiffness[2 * count :, None])
        ).toarray()
        factor = linalg.cho_factor(hessian + 1e-14 * np.diag(hessian.diagonal()))

        def newton(products: Floats) -> tuple[Floats, ...]:
            """The changes of lacks, times, slacks and duals that aim at these slacks × duals."""

            def timed(change: Floats) -> tuple[Floats, Floats]:
                pulls = (products / slacks - stiffness * change)[: 2 * count].reshape(2, count)
                times = (pulls.sum(axis=0) - scaling.weights) / own.sum(axis=0)
                return times, change + np.r_[times, times, np.zeros(len(constant))]

            pulls = products / slacks - stiffness * timed(misses)[1]
            lacks = linalg.cho_solve(factor, rows.T @ pulls)
            times, change = timed(misses + rows @ lacks)
            return lacks, times, change, products / slacks - stiffness * change - duals

        _, _, slack_change, dual_change = newton(0 * slacks)
        reach = min(_reach(slacks, slack_change), _reach(duals, dual_change), 1.0)
        aim = np.clip((1 - reach) ** 3, *_CENTRING) * self.gap
        products = max(aim, least_gap) * self._barrier / self._barrier.sum()
        lacks, times, slack_change, dual_change = newton(
            products - slack_change * dual_change * (aim > least_gap)
        )
        primal, dual = (
            min(_TO_THE_BOUNDARY * _reach(*each), 1.0)
            for each in ((slacks, slack_change), (duals, dual_change))
        )
        self._lacks, self._times = self._lacks + primal * lacks, self._times + primal * times
        self._slacks, self._duals = slacks + primal * slack_change, duals + dual * dual_change
        first, second, prices = np.split(duals + dual_change, [count, 2 * count])
        tables = np.zeros((3, len(scaling.same)))
        tables[0, scaling.pairs] = first / scaling.setting.speeds[0]
        tables[1:, scaling.pairs] = second * tangents + bend @ lacks * bends
        return scaling.proposal(self._lacks, tables, prices[:2])


def _reach(values: Floats, changes: Floats) -> float:
    """How many such changes leave the values positive."""
    return 1 / max(float((-changes / values).max()), 1e-9)
