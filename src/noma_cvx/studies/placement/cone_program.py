"""The best placement as one CVXPY problem, in the notation of `lower_bound`. It only proposes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from noma_cvx.modelling.interrupts import Interruptible, caused_by_interrupt
from noma_cvx.modelling.program import LOCK
from noma_cvx.studies.placement.layers import Edge
from noma_cvx.studies.placement.scaled_rows import Affine, Proposal, Scaling
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.law import LN2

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
_MANY_VARIABLES = 500


class Rows(NamedTuple):
    """Constraints on the time of some pairs of requests, and the prices that their duals give."""

    pairs: Ints
    constraints: list[Any]
    prices: Callable[[], Any]  # two rows: of n[f], and of v[g]


class PlacementProgram:
    """`curved` are the pairs of different files that can take any time.

    Their capacity region is left to the rows that `solve` is given.
    """

    def __init__(self, scaling: Scaling) -> None:
        self._scaling, self._setting, self._pairs = scaling, scaling.setting, scaling.pairs
        self.curved = self._pairs[~scaling.same[self._pairs]]
        self._lacks, self._times = cp.Variable(scaling.size), cp.Variable(len(self._pairs))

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
        scaling, pairs, lacks = self._scaling, self._pairs, self._lacks
        strong, weak = 1 / self._setting.speeds
        alone, rooms = self._times >= self._of(scaling.alone()), self._of(scaling.rooms()) >= 0
        if len(shared := pairs[scaling.same[pairs]]):
            region = [*region, self._linear(shared, np.array([[0.0], [weak]]))]
        given = [constraint for rows in region for constraint in rows.constraints]
        overlaps = [self._of(rows) >= 0 for rows in [scaling.overlaps()] if len(rows[1])]
        problem = Interruptible(
            cp.Minimize(scaling.weights @ self._times),
            [alone, *given, rooms, *overlaps, lacks >= 0, lacks <= 1],
        )
        if failure := _run(problem, solver, accuracy, seconds):
            return failure
        duals = np.zeros((3, len(scaling.same)))
        duals[0, pairs] = alone.dual_value * strong
        for rows in region:
            np.add.at(duals[1:].T, rows.pairs, rows.prices().T)
        found = scaling.proposal(lacks.value, duals, rooms.dual_value)
        return found or "a solution that is not finite"

    def _linear(self, pairs: Ints, factors: Floats) -> Rows:
        row = self._time(pairs) >= self._layers(pairs, *factors)
        return Rows(pairs, [row], lambda: row.dual_value * factors)

    def _time(self, pairs: Ints) -> Any:
        return self._times[np.searchsorted(self._pairs, pairs)]

    def _layers(self, pairs: Ints, top: Floats | float, bottom: Floats | float) -> Any:
        return self._of(self._scaling.layers(pairs, top, bottom))

    def _of(self, rows: Affine) -> Any:
        return rows[0] @ self._lacks + rows[1]


def _run(problem: Interruptible, solver: str, accuracy: float, seconds: float) -> str | None:
    accuracy = max(accuracy, 1e-10 if solver == "highs" else 1e-13)
    options = dict.fromkeys(_TOLERANCES[solver], accuracy) | _OPTIONS.get(solver, {})
    if solver in _TIME_LIMITS and seconds < np.inf:
        options[_TIME_LIMITS[solver]] = seconds
    is_long = sum(variable.size for variable in problem.variables()) > _MANY_VARIABLES
    try:
        with LOCK:
            problem.solve(solver=solver.upper(), is_long=is_long, **options)
    except BaseException as error:
        if caused_by_interrupt(error):
            raise KeyboardInterrupt from None
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        return f"{type(error).__name__}: {str(error)[:120]}"
    present = problem.status in cp.settings.SOLUTION_PRESENT
    whole = present and all(row.dual_value is not None for row in problem.constraints)
    return None if whole else str(problem.status)
