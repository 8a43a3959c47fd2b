"""The best placement as one CVXPY problem. Its answer is only a proposal.

The notation is that of `lower_bound`. The capacity region is two exponential cones for each pair of
requests; or some of its tangents, which keep their digits where the cones are nearly flat.
"""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from noma_cvx.engines.convex.interrupts import Interruptible, caused_by_interrupt
from noma_cvx.engines.convex.solvers import LOCK
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.shannon import LN2
from noma_cvx.studies.placement.lower_bound import Box, Multipliers, still_to_drop
from noma_cvx.studies.placement.setting import Setting

_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    "highs": {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    "ecos": {"abstol": 1e-11, "reltol": 1e-11, "feastol": 1e-11},
    "scs": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 10_000},
}
POW = 2
_TIME_LIMITS = {"clarabel": "time_limit", "highs": "time_limit", "scs": "time_limit_secs"}


@dataclass(frozen=True, eq=False)
class Tangents:
    """Rows time ≥ top · n[f] + bottom · v[g], each for the pair at that place of a flat table."""

    pairs: Ints
    top: Floats
    bottom: Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a solver claims."""

    lacks: Floats  # users by files, in bits
    multipliers: Multipliers


class PlacementProgram:
    """Every variable runs from 0 to 1 across the box, and the mean time is counted in `unit`."""

    def __init__(self, setting: Setting, box: Box, unit: float) -> None:
        self._setting, count = setting, len(setting.files)
        unit = self._unit = unit / count**POW
        ends = (
            np.vstack([e, np.maximum(e.sum(axis=0) - setting.sizes, 0)]) for e in vars(box).values()
        )
        low, high = (end.ravel() for end in ends)
        self._low, self._width, self._to_drop = low, high - low, still_to_drop(setting, box)
        self._z = cp.Variable(3 * count)
        first, second = np.indices((count, count)).reshape(2, -1)
        self._same = first == second
        # Where each pair's u[f], v[g], n[f] and n[g] stand among the variables.
        self._u, self._v = first, count + second
        self._top, self._heard = 2 * count + first, 2 * count + second
        strong = (high[self._u] + high[self._heard]) / setting.speeds[0]
        self._longest = strong + high[self._v] / setting.speeds[1]
        self._weights = np.outer(*setting.chances).ravel() * self._longest / unit
        self._pairs = np.flatnonzero(self._weights > 0)
        self._t = cp.Variable(len(self._pairs))

    def solve(self, solver: str, tangents: Tangents | None, seconds: float) -> Proposal | str:
        """With the tangents, or else with the cones. A failure comes back as its description."""
        setting, pairs, count = self._setting, self._pairs, len(self._setting.files)
        rate = 1 / setting.speeds[0]
        alone = self._t >= self._bits(
            pairs, (self._u, rate), (self._heard, rate * ~self._same[pairs])
        )
        shared = pairs[self._same[pairs]]
        ends = Tangents(shared, np.zeros(len(shared)), np.full(len(shared), 1 / setting.speeds[1]))
        lines = merged(ends, tangents) if tangents else ends
        kept = self._weights[lines.pairs] > 0
        lines = Tangents(*(column[kept] for column in vars(lines).values()))
        above = self._time(lines.pairs) >= self._bits(
            lines.pairs, (self._top, lines.top), (self._v, lines.bottom)
        )
        curved = pairs[~self._same[pairs] & (tangents is None)]
        cones = self._cones(curved) if len(curved) else []
        rooms, spans = self._rooms()
        rows = [alone, *[above] * bool(len(lines.pairs)), *cones, rooms, *self._overlaps()]
        problem = Interruptible(
            cp.Minimize(self._weights[pairs] @ self._t), [*rows, self._z >= 0, self._z <= 1]
        )
        if failure := _run(problem, solver, seconds):
            return failure
        first, top, bottom = np.zeros((3, count * count))
        first[pairs] = alone.dual_value * rate
        if len(lines.pairs):
            np.add.at(top, lines.pairs, above.dual_value * lines.top)
            np.add.at(bottom, lines.pairs, above.dual_value * lines.bottom)
        if cones:
            upper, lower = (-LN2 * cone.dual_value[0] for cone in cones[:2])
            top[curved], bottom[curved] = upper, upper + lower
        first, top, bottom = (each.reshape(count, count) for each in (first, top, bottom))
        lacks = (self._low + self._width * np.clip(self._z.value, 0, 1)).reshape(3, count)[:2]
        found = Multipliers(first, top, bottom, rooms.dual_value * self._unit / spans)
        if not all(np.isfinite(each).all() for each in (lacks, *vars(found).values())):
            return "a solution that is not finite"
        return Proposal(lacks, found)

    def _time(self, pairs: Ints) -> Any:
        return self._t[np.searchsorted(self._pairs, pairs)]

    def _bits(self, pairs: Ints, *terms: tuple[Ints, Floats | float]) -> Any:
        """For each pair, a sum of lacks times factors, in units of the pair's longest time."""
        shape, rows = (len(pairs), len(self._low)), np.arange(len(pairs))
        matrix = sum(
            sparse.csr_array((factor / self._longest[pairs], (rows, places[pairs])), shape)
            for places, factor in terms
        )
        return (matrix @ sparse.diags_array(self._width)) @ self._z + matrix @ self._low

    def _cones(self, pairs: Ints) -> list[Any]:
        """α_i 2^((n + v) / T) + (α_j − α_i) 2^(v / T) ≤ P + α_j, with each term a share of one."""
        strong, weak = 1 / self._setting.snrs
        time, (upper, lower) = self._time(pairs), cp.Variable((2, len(pairs)))
        both = self._bits(pairs, (self._top, LN2), (self._v, LN2))
        bottom = self._bits(pairs, (self._v, LN2))
        return [
            cp.ExpCone(both + math.log(strong / (1 + weak)) * time, time, upper),
            cp.ExpCone(bottom + math.log((weak - strong) / (1 + weak)) * time, time, lower),
            upper + lower <= time,
        ]

    def _rooms(self) -> tuple[Any, Floats]:
        """Each user lacks what its cache has no room for. And the size of each row."""
        widths = self._width.reshape(3, -1)
        spans = np.where(widths[:2].any(axis=1), widths[:2].max(axis=1), 1.0)
        matrix = np.eye(2, 3).repeat(widths.shape[1], axis=1) * self._width / spans[:, None]
        return matrix @ self._z >= np.maximum(self._to_drop / spans, -1), spans

    def _overlaps(self) -> list[Any]:
        """n ≥ u + v − size."""
        low, width = self._low.reshape(3, -1), self._width.reshape(3, -1)
        if not len(files := np.flatnonzero(width[2])):
            return []
        spans = width.max(axis=0)[files]
        u, v, n = (
            cp.multiply(width[k, files] / spans, self._z[k * low.shape[1] + files])
            for k in range(3)
        )
        return [n - u - v >= np.minimum(low[0] + low[1] - self._setting.sizes, 0)[files] / spans]


def merged(*sets: Tangents) -> Tangents:
    """All the rows."""
    return Tangents(*map(np.concatenate, zip(*(vars(s).values() for s in sets), strict=True)))


def _run(problem: Interruptible, solver: str, seconds: float) -> str | None:
    options = dict(_OPTIONS[solver])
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
