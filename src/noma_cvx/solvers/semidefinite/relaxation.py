"""The relaxations of free rates, with beams: the same boxes, over the covariances' levels."""

from dataclasses import replace

import numpy as np

from noma_cvx.modelling.covariances import ranks
from noma_cvx.modelling.covariances.level_rows import EPS
from noma_cvx.modelling.covariances.span import Frames, adjoint
from noma_cvx.solvers.convex.relaxation import Relaxation, Unknowns
from noma_cvx.solvers.convex.secant_program import Box, Relaxed
from noma_cvx.solvers.semidefinite.engine import Space
from noma_cvx.solvers.task import SolverLog
from noma_cvx.support.frozen import Floats, Gains, Ints


class BeamRelaxation(Relaxation):
    """Its shares are the levels, slot after slot."""

    def __init__(self, space: Space, log: SolverLog) -> None:
        # SCS would need a second for each program.
        super().__init__(space.table, space.layout, space.budgets, "clarabel", space.user, log)
        self._space, self._slots, self._solvers = space, 1 + len(space.layout.users), ["clarabel"]
        self._senders = np.tile(space.layout.senders, self._slots)
        self._framed: tuple[Box, Frames] | None = None

    def _heard(self, rows: Ints, gains: Gains) -> tuple[Floats, Floats]:
        own = (1 + self._table.user[rows, None] == np.arange(self._slots))[:, :, None]
        heard = super()._heard(rows, gains)
        signal, noise = ((own * each[:, None]).reshape(len(rows), -1) for each in heard)
        return signal, noise

    def _frames(self, box: Box) -> Frames:
        if self._framed is None or self._framed[0] is not box:
            tops = np.maximum(box.tops[: len(self._senders)], 1e-40) * self._budgets[self._senders]
            span = self._space.span(box.terms.gains)
            self._framed = box, Frames(span, tops.reshape(self._slots, -1))
        return self._framed[1]

    def _unknowns(self, box: Box) -> Unknowns:
        frames = self._frames(box)
        spread = frames.spread / frames.tops.reshape(-1, 1)
        return Unknowns(spread, *self._space.cuts.rows(frames)[:-1], frames.span.orders)

    def _relaxed(self, box: Box, bound: float, found: Floats, duals: Floats) -> Relaxed:
        frames, cuts = self._frames(box), self._space.cuts
        variables, rest = np.split(found, [frames.spread.shape[1]])
        shares = frames.spread @ variables / frames.tops.ravel()
        factors = frames.factors(variables, ranks.NOISE)
        return replace(
            super()._relaxed(box, bound, np.append(shares, rest), duals),
            beams=ranks.on_antennas(frames.span, factors, self._budgets),
            extras=found[len(found) - cuts.extras :] * cuts.rows(frames)[-1],
        )

    def _least_over_powers(self, box: Box, cost: Floats, duals: Floats) -> float:
        """Within the box, each X has a trace of at most one for each slot and one for ceilings."""
        frames = self._frames(box)
        per_watt, extra, owed = self._space.cuts.cut(frames.span, duals)
        # A top of zero was raised for the frames, and its share is still at most one.
        weights, transforms = cost.reshape(frames.tops.shape) / frames.tops, frames.transforms
        weights[0] -= per_watt
        matrices = frames.matrices(weights.ravel() @ frames.spread)
        matrices -= adjoint(transforms) @ extra @ transforms
        if not np.isfinite(matrices).all():
            return -np.inf
        # A level that is far below its power magnifies the rounding of the user's vector.
        sizes = (np.abs(weights) * np.sqrt(frames.tops * frames.tops[0])).sum(axis=0)
        sizes += np.abs(extra).sum(axis=(1, 2)) * frames.tops[0]
        lowest = np.linalg.eigvalsh(matrices)[:, 0] - 64 * EPS * sizes
        traces = self._slots + bool(self._space.cuts.limits)
        return float(owed + 1.01 * traces * np.minimum(lowest, 0).sum())
