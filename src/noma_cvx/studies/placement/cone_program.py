"""The best placement as one CVXPY problem, in the notation of `lower_bound`. It only proposes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from noma_cvx.engines.convex.interrupts import Interruptible, caused_by_interrupt
from noma_cvx.engines.convex.solvers import LOCK
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.shannon import LN2
from noma_cvx.studies.placement.layers import Edge
from noma_cvx.studies.placement.lower_bound import Box, Multipliers, still_to_drop
from noma_cvx.studies.placement.setting import Setting

_TOLERANCES = {
    "clarabel": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "highs": ("primal_feasibility_tolerance", "dual_feasibility_tolerance"),
    "ecos": ("abstol", "reltol", "feastol"),
    "scs": ("eps_abs", "eps_rel"),
}
# Where Clarabel stalls on exponential cones, its last point is still a good start.
_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {"accept_unknown": True},
    "scs": {"max_iters": 10_000},
}
_TIME_LIMITS = {"clarabel": "time_limit", "highs": "time_limit", "scs": "time_limit_secs"}


class Rows(NamedTuple):
    """Constraints on the time of some pairs of requests, and the prices that their duals give."""

    pairs: Ints
    constraints: list[Any]
    prices: Callable[[], Any]  # two rows: of n[f], and of v[g]


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a solver claims."""

    lacks: Floats  # users by files, in bits
    multipliers: Multipliers


class PlacementProgram:
    """Every lack runs from 0 to 1 across the box, and the mean time is counted in `unit`.

    `curved` are the pairs of different files that can take any time. Their capacity region is left
    to the rows that `solve` is given.
    """

    def __init__(self, setting: Setting, box: Box, unit: float) -> None:
        count = len(setting.files)
        self._setting, self._unit = setting, unit / count  # so that a file's duals are near one
        low, high = (
            np.vstack([end, np.maximum(end.sum(axis=0) - setting.sizes, 0)])
            for end in (box.low, box.high)
        )
        self._low, self._width, self._to_drop = low, high - low, still_to_drop(setting, box)
        first, second = np.indices((count, count)).reshape(2, -1)
        self._same = first == second
        # Where each pair's u[f], v[g], n[f] and n[g] stand among the lacks.
        self._u, self._v = first, count + second
        self._top, self._heard = 2 * count + first, 2 * count + second
        strong = (high[0, first] + high[2, second]) / setting.speeds[0]
        self._longest = strong + high[1, second] / setting.speeds[1]
        self._weights = np.outer(*setting.chances).ravel() * self._longest / self._unit
        self._pairs = np.flatnonzero(self._weights > 0)
        self.curved = self._pairs[~self._same[self._pairs]]
        self._lacks, self._times = cp.Variable(3 * count), cp.Variable(len(self._pairs))

    def exactly(self) -> Rows:
        """α_i 2^((n + v) / T) + (α_j − α_i) 2^(v / T) ≤ P + α_j, with each term a share of one."""
        pairs, (strong, weak) = self.curved, 1 / self._setting.snrs
        time, upper, lower = self._time(pairs), cp.Variable(len(pairs)), cp.Variable(len(pairs))
        both, bottom = self._layers(pairs, LN2, LN2), self._layers(pairs, 0.0, LN2)
        cones = [
            cp.ExpCone(both + math.log(strong / (1 + weak)) * time, time, upper),
            cp.ExpCone(bottom + math.log((weak - strong) / (1 + weak)) * time, time, lower),
        ]
        return Rows(
            pairs,
            [*cones, upper + lower <= time],
            lambda: -LN2 * np.cumsum([cone.dual_value[0] for cone in cones], axis=0),
        )

    def near(self, edge: Edge) -> Rows:
        """The parabolas that fit the region at these points, as second-order cones."""
        tangents, bends = edge.tangents, edge.bends
        flat, off = self._layers(edge.pairs, *tangents), self._layers(edge.pairs, *2 * bends)
        cone = cp.SOC(2 * self._time(edge.pairs) - flat, cp.vstack([-flat, off]))

        def prices() -> Floats:
            height, (along, across) = cone.dual_value[0], cone.dual_value[1].reshape(2, -1)
            return (height + along) * tangents - 2 * across * bends

        return Rows(edge.pairs, [cone], prices)

    def beyond(self, edge: Edge) -> Rows:
        """The tangents at these points."""
        return self._linear(edge.pairs, edge.tangents)

    def solve(
        self, solver: str, region: list[Rows], accuracy: float, seconds: float
    ) -> Proposal | str:
        """A failure comes back as its description."""
        pairs, lacks, count = self._pairs, self._lacks, len(self._setting.files)
        strong, weak = 1 / self._setting.speeds
        alone = self._times >= self._bits(
            pairs, (self._u, strong), (self._heard, strong * ~self._same[pairs])
        )
        if len(shared := pairs[self._same[pairs]]):
            region = [*region, self._linear(shared, np.array([[0.0], [weak]]))]
        rooms, spans = self._rooms()
        given = [constraint for rows in region for constraint in rows.constraints]
        problem = Interruptible(
            cp.Minimize(self._weights[pairs] @ self._times),
            [alone, *given, rooms, *self._overlaps(), lacks >= 0, lacks <= 1],
        )
        if failure := _run(problem, solver, accuracy, seconds):
            return failure
        duals = np.zeros((3, count * count))
        duals[0, pairs] = alone.dual_value * strong
        for rows in region:
            np.add.at(duals[1:].T, rows.pairs, rows.prices().T)
        bits = (self._low + self._width * np.clip(lacks.value, 0, 1).reshape(3, count))[:2]
        prices = rooms.dual_value * self._unit / spans
        if not all(np.isfinite(each).all() for each in (bits, duals, prices)):
            return "a solution that is not finite"
        return Proposal(bits, Multipliers(duals.reshape(3, count, count), prices))

    def _linear(self, pairs: Ints, factors: Floats) -> Rows:
        row = self._time(pairs) >= self._layers(pairs, *factors)
        return Rows(pairs, [row], lambda: row.dual_value * factors)

    def _time(self, pairs: Ints) -> Any:
        return self._times[np.searchsorted(self._pairs, pairs)]

    def _layers(self, pairs: Ints, top: Floats | float, bottom: Floats | float) -> Any:
        return self._bits(pairs, (self._top, top), (self._v, bottom))

    def _bits(self, pairs: Ints, *terms: tuple[Ints, Floats | float]) -> Any:
        """For each pair, a sum of lacks times factors, in units of the pair's longest time."""
        shape, rows = (len(pairs), self._low.size), np.arange(len(pairs))
        matrix = sum(
            sparse.csr_array((factor / self._longest[pairs], (rows, places[pairs])), shape)
            for places, factor in terms
        )
        scaled = matrix @ sparse.diags_array(self._width.ravel())
        return scaled @ self._lacks + matrix @ self._low.ravel()

    def _rooms(self) -> tuple[Any, Floats]:
        """Each user lacks what its cache has no room for. And the size of each row."""
        widths = self._width[:2]
        spans = np.where(widths.any(axis=1), widths.max(axis=1), 1.0)
        matrix = np.eye(2, 3).repeat(widths.shape[1], axis=1) * self._width.ravel() / spans[:, None]
        return matrix @ self._lacks >= np.where(self._to_drop > 0, self._to_drop / spans, -1), spans

    def _overlaps(self) -> list[Any]:
        """n ≥ u + v − size."""
        low, width, count = self._low, self._width, len(self._setting.files)
        if not len(files := np.flatnonzero(width[2])):
            return []
        spans = width.max(axis=0)[files]
        u, v, n = (
            cp.multiply(width[k, files] / spans, self._lacks[k * count + files]) for k in range(3)
        )
        return [n - u - v >= np.minimum(low[0] + low[1] - self._setting.sizes, 0)[files] / spans]


def _run(problem: Interruptible, solver: str, accuracy: float, seconds: float) -> str | None:
    accuracy = max(accuracy, 1e-10 if solver == "highs" else 1e-13)
    options = dict.fromkeys(_TOLERANCES[solver], accuracy) | _OPTIONS.get(solver, {})
    if solver in _TIME_LIMITS and seconds < np.inf:
        options[_TIME_LIMITS[solver]] = seconds
    try:
        with LOCK:
            problem.solve(solver=solver.upper(), **options)
    except BaseException as error:
        if caused_by_interrupt(error):
            raise KeyboardInterrupt from None
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        return f"{type(error).__name__}: {str(error)[:120]}"
    present = problem.status in cp.settings.SOLUTION_PRESENT
    whole = present and all(row.dual_value is not None for row in problem.constraints)
    return None if whole else str(problem.status)
