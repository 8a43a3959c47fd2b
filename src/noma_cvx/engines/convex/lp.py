"""The CVXPY engine: one order at fixed rates, with no solver taken at its word.

"Feasible" needs powers that pass the SINR recheck, and "infeasible" needs duals that prove it.
Anything else is retried with new scaling, then on another solver, and is at last unknown.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from noma_cvx.engines.convex.inequalities import Inequalities
from noma_cvx.engines.convex.solvers import LOCK, Program, Solution, routes, shared_program
from noma_cvx.engines.task import PRECISION, Constraints, SolverLog, Verdict
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.rows import RowTable
from noma_cvx.proofs.recheck import achieves, budget_shares

_RESCALINGS = 3


class LinearEngine:
    """Linear programs for the orders of one table."""

    def __init__(
        self,
        table: RowTable,
        layout: Layout,
        budgets: Floats,
        solver: str,
        constraints: Constraints | None,
        log: SolverLog,
    ) -> None:
        self._table, self._layout, self._budgets = table, layout, budgets
        self._routes, self._constraints, self._log = routes(solver), constraints, log
        sizes = (len(r) + len(o) for r, o in zip(table.rows_of, table.own_of, strict=True))
        self._height = max(sizes) + len(budgets) + 1
        self._programs: dict[str, Program] = {}

    def least_share(self, order: int, gains: Floats, rates: Floats) -> float:
        """A lower bound on the share of a budget that the rates need, found without a solver."""
        return self._inequalities(order, gains, rates).least_share()

    def probe(self, order: int, gains: Floats, rates: Floats) -> Verdict:
        """Maximise the margin by which the rates are met.

        Unlike a search for the least power, this has a solution on both sides of the boundary,
        and stays well conditioned where interference, not noise, sets the limit.
        """
        rows = self._inequalities(order, gains, rates)
        if np.any(rows.rhs > 1e3 * (np.maximum(rows.matrix, 0) @ rows.ceilings)):
            return Verdict(False)  # one row alone is far out of reach, and would upset the scaling
        cost = np.append(np.zeros(len(rows.senders)), -1.0)
        with LOCK:
            for solver, units, found in self._attempts(rows, rows.estimate(full_power=True), cost):
                verdict = self._judge(order, gains, rates, rows, solver, units, found)
                if verdict:
                    self._log.used[solver] = None
                    return verdict
        return Verdict(None)

    def least_power(
        self, order: int, gains: Floats, rates: Floats, tolerance: float | None
    ) -> tuple[Floats | None, float]:
        """Rechecked powers of least total, and a lower bound on it.

        With no `tolerance` this only tidies an answer that already stands, in a single attempt.
        """
        rows = self._inequalities(order, gains, rates)
        # A little more rate, and a little more budget, than is needed: the solver's error must
        # not leave a step short, nor a budget that just suffices look too small.
        padded = self._inequalities(order, gains, rates * (1 + PRECISION), spare=1e-7)
        best, bound, ones = None, 0.0, np.ones(len(rows.senders))
        with LOCK:
            for solver, _, found in self._attempts(padded, rows.estimate(full_power=False), None):
                if found.point is None or found.duals is None:
                    if tolerance is None:
                        break
                    continue
                raw = found.point[:-1]
                for powers in (rows.settle(raw), self._within_budgets(raw)):
                    if self._holds(order, gains, rates, powers, solver):
                        best = powers if best is None or powers.sum() < best.sum() else best
                        break
                if tolerance is None:
                    break
                most = np.minimum(rows.ceilings, np.inf if best is None else best.sum())
                bound = max(bound, rows.lower_bound(ones, found.duals, most))
                if self._constraints and found.status == cp.OPTIMAL and best is not None:
                    bound = max(bound, raw.sum() * (1 - tolerance / 2))  # no proof covers them
                if best is not None and best.sum() - bound <= tolerance * best.sum():
                    self._log.used[solver] = None
                    break
        return best, bound if best is None else min(bound, best.sum())

    def _inequalities(
        self, order: int, gains: Floats, rates: Floats, spare: float = 0.0
    ) -> Inequalities:
        budgets = self._budgets * (1 + spare)
        return Inequalities.of(self._table, order, self._layout.senders, gains, budgets, rates)

    def _judge(
        self,
        order: int,
        gains: Floats,
        rates: Floats,
        rows: Inequalities,
        solver: str,
        units: Floats,
        found: Solution,
    ) -> Verdict | None:
        if found.point is None or found.duals is None:
            # Only constraints on the powers can leave this program without a solution.
            constrained = self._constraints or len(self._table.own_of[order])
            if found.status == cp.INFEASIBLE and constrained and self._contradictory(order, gains):
                return Verdict(False)
            return None
        powers, share = self._within_budgets(found.point[:-1]), float(found.point[-1])
        # SINR grows exponentially with rate, and the program's margin is linear in the SINR.
        steepest = max(rows.leverage.max(), 1.0)
        margin = float(np.log1p(max(share * steepest, -0.99)) / steepest)
        if self._holds(order, gains, rates, powers, solver):
            return Verdict(True, max(margin, 0.0), powers)
        if rows.lower_bound(np.zeros(len(powers)), found.duals, rows.ceilings) > 0:
            return Verdict(False, min(margin, 0.0), duals=found.duals)
        if found.status != cp.OPTIMAL or np.any(powers > 1e3 * units):
            return None
        # The margin is only as precise as the scaling was true.
        fit = (rows.demands(powers) / rows.row_sizes(units))[rows.leverage > 0].min(initial=1.0)
        if abs(share) <= PRECISION and fit > 1e-3:
            return Verdict(None, margin)
        if self._constraints and share < -PRECISION / max(fit, 1e-6):
            return Verdict(False, margin)  # no proof covers a user's constraints
        return None

    def _contradictory(self, order: int, gains: Floats) -> bool:
        """Whether two solvers agree that the constraints allow no powers at any rate."""
        rows = self._inequalities(order, gains, np.zeros(len(self._layout.parts)))
        cost, agreed = np.zeros(len(rows.senders) + 1), 0
        for solver in self._routes:
            found = self._solve(solver, rows, rows.ceilings, cost)
            if found.status == cp.OPTIMAL:
                return False
            agreed += found.status == cp.INFEASIBLE
            if agreed == 2:
                return True
        return False

    def _attempts(
        self, rows: Inequalities, first_units: Floats, cost: Floats | None
    ) -> Iterator[tuple[str, Floats, Solution]]:
        """Solutions from each route in turn, for as long as the caller is not satisfied."""
        for solver in self._routes:
            units = first_units
            for _ in range(_RESCALINGS):
                found = self._solve(solver, rows, units, cost)
                yield solver, units, found
                if found.point is not None:
                    units = np.clip(found.point[:-1], 1e-6 * units, rows.ceilings)
                elif found.status.startswith(cp.INFEASIBLE) and units is first_units:
                    units = rows.ceilings
                else:
                    break
            reason = found.status if found.point is None else "its answer did not pass the recheck"
            self._log.failures.setdefault(solver, reason)

    def _solve(
        self, solver: str, rows: Inequalities, units: Floats, cost: Floats | None
    ) -> Solution:
        """Solve in `units`, for the margin or, with no `cost`, the least power. Answer in watts."""
        sizes, count = rows.row_sizes(units), len(units)
        matrix = np.zeros((len(sizes) + 1, count + 1))
        matrix[:-1, :-1] = rows.matrix * units / sizes[:, None]
        if cost is None:
            worth, cap = units.sum(), 0.0
            cost, matrix[-1, -1] = np.append(units / worth, 1.0), 1.0
        else:
            worth, cap = 1.0, -1.0  # with no rate to meet, the margin would have no end
            matrix[:-1, -1], matrix[-1, -1] = -rows.leverage * rows.demands(units) / sizes, -0.01
        program = self._program(solver, units)
        if program.user_constraints:
            program.user_constraints.units.value = units
        found = program.solve(cost, matrix, np.append(rows.rhs / sizes, cap))
        if found.point is None or found.duals is None:
            return found
        scaled = found.point[:-1]
        needless = (scaled < 1e-9) & ~(rows.matrix[rows.leverage > 0] > 0).any(axis=0)
        powers = np.where(needless, 0.0, np.maximum(scaled, 0) * units)
        duals = found.duals[:-1] * worth / sizes
        return Solution(found.status, np.append(powers, found.point[-1]), duals)

    def _program(self, solver: str, units: Floats) -> Program:
        user_constraints = (
            self._programs[solver].user_constraints if solver in self._programs else None
        )
        # A user's constraints are divided by their size at the powers that they were built for.
        if solver not in self._programs or (user_constraints and not user_constraints.suits(units)):
            self._programs[solver] = (
                Program.with_constraints(
                    solver, self._height, self._layout, self._constraints, units
                )
                if self._constraints
                else shared_program(solver, self._height, len(units) + 1)
            )
        return self._programs[solver]

    def _within_budgets(self, powers: Floats) -> Floats:
        shares = budget_shares(self._layout, self._budgets, powers)
        return powers / np.maximum(shares, 1.0)[self._layout.senders]

    def _holds(self, order: int, gains: Floats, rates: Floats, powers: Floats, solver: str) -> bool:
        user_constraints = self._programs[solver].user_constraints
        return achieves(
            self._table.orders[order], self._layout, gains, self._budgets, powers, rates
        ) and (user_constraints is None or user_constraints.hold(powers))
