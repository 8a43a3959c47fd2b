"""Solving the relaxations of free rates, with no solver taken at its word.

The solver only proposes weights. With them each cone becomes a tangent, the rows add up to one,
and its least value over the box is the bound.
"""

import math
import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from noma_cvx.modelling.builder import Aim, Claim, Conic
from noma_cvx.modelling.constraints.cones import Exponential
from noma_cvx.modelling.program import LOCK
from noma_cvx.modelling.secants import Intervals, Relaxed, Secants, Terms, kept_rows
from noma_cvx.modelling.space import SAFE, Space, Variables
from noma_cvx.solvers.task import SolverLog
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.rule.law import carried_nats
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_CONE = Exponential()
_MANY_LEVELS = 300  # past which a dense square of them is slow and large


class Box(Secants):
    """A program of rates on one box. Its variables run from 0 to 1: levels, rates, scale and t."""

    def __init__(
        self,
        terms: Terms,
        program: RateProgram,
        box: Intervals,
        shares: Floats,
        loudest: Floats,
        costs: Floats,
    ) -> None:
        """The `costs` are those of the powers, which are the first levels."""
        codewords, costs = len(costs), np.append(costs, 0 * shares[len(costs) :])
        self.program, (low, high, _), load, rising = program, box, terms.load, program.slopes > 0
        carried = terms.law.rate(loudest / (1 + terms.heard @ low))[:, None] * (1 + SAFE)
        rates = np.divide(carried, load, out=np.full(load.shape, np.inf), where=load > 0)
        rates = rates.min(axis=0)
        spare = program.sums @ rates * (1 + SAFE) - program.least
        scales = spare[rising] / program.slopes[rising]
        scale = max(scales.min(), 0.0) if program.goal == Goal.SCALE else 0.0
        tops = np.hstack([shares, rates, scale, carried_nats(high) * (1 + SAFE)])
        cost = np.hstack([costs, -program.prices, -1.0, 0 * low]) * tops
        self.size = float(-cost[cost < 0].sum() or cost.sum() or 1.0)
        self.cost = cost / self.size
        # No level passes its power, so the powers' tops and the box stand for those of the others.
        own, size = np.r_[:codewords, len(shares) : len(tops)], (len(shares), len(tops))
        ones = 1.0 * (own[:, None] == np.arange(len(tops)))
        r, s, t = np.split((ones * tops)[codewords:], [len(rates), len(rates) + 1])
        x = sparse.dia_array((shares, 0), size) if size[0] > _MANY_LEVELS else np.eye(*size) * tops
        more = [
            (terms.limits @ x, terms.offsets),
            (program.sums @ r - program.slopes[:, None] * s, program.least),
            (-ones, -np.ones(len(ones))),
        ]
        super().__init__(terms, box, shares, program.part_floors, (x, r, t), more)


class Relaxation:
    """The programs for the orders of one table."""

    def __init__(self, space: Space, solver: str, log: SolverLog, *, rough: bool = False) -> None:
        """If it is `rough`, the bound of a sum rate gets only six digits."""
        self._space, self._log, self._rough = space, log, rough
        self._count, self._slots = len(space.layout.codewords), space.slots.max() + 1
        self._senders = np.tile(space.layout.senders, self._slots)
        self._watts = space.budgets[self._senders]
        # HiGHS takes no cones, and SCS needs a second for each of these.
        self._solvers = [name for name in space.routes(solver) if name in ("clarabel", "ecos")]

    def terms(self, order: int, channel: Gains) -> Terms:
        """The rows of one order."""
        return Terms.of(self._space, order, channel, kept_rows(self._space, order))

    def most(self, matrix: Floats, tops: Floats) -> Floats:
        """The largest value of each row, within the budgets and these shares."""
        senders = self._space.layout.senders
        per_watt = matrix.reshape(len(matrix), self._slots, self._count).sum(axis=1)
        steepest = sum(per_watt[:, senders == t].max(axis=1) for t in np.unique(senders))
        return np.minimum(matrix @ tops, steepest) * (1 + SAFE)

    def solve(
        self,
        terms: Terms,
        program: RateProgram,
        within: Intervals,
        *,
        value: float,
        price: float,
        seconds: float,
    ) -> Relaxed:
        """Bound the priced rates and the scale, less `price` times the power.

        Only points that could pass the merit `value` count.
        """
        if seconds <= 0:
            return Relaxed(math.inf)
        end, (low, high, spans) = time.monotonic() + seconds, within
        watts, tops = self._watts, np.ones(len(self._senders))
        if program.goal == Goal.POWER:
            tops = np.minimum(tops, -value / watts)
        for _ in range(4 if program.goal == Goal.RATIO and value > 0 else 0):
            # A better ratio spends less than its rates are worth. That scales the powers well.
            carried = terms.law.rate(self.most(terms.signal, tops))[:, None]
            worth = np.where(terms.load > 0, carried, np.inf).min(axis=0) @ program.prices
            tops = np.minimum(tops, worth / value / watts * (1 + SAFE))
        tops = np.fmin(tops, terms.tops(high))
        high = np.minimum(high, self.most(terms.forms, tops))
        if (low > high).any():
            return Relaxed(-math.inf)
        costs = price * watts[: self._count]
        within = Intervals(low, high, spans)
        box = Box(terms, program, within, tops, self.most(terms.signal, tops), costs)
        with LOCK, np.errstate(all="ignore"):
            # A level that the box keeps at zero still needs a unit.
            units = np.where(tops > 0, tops, 1e-40) * watts
            variables = self._space.variables(terms.gains, units.reshape(self._slots, -1))
            for solver in self._solvers:
                claim = self._attempt(box, variables, Aim.COST, solver, end)
                if isinstance(claim, Claim):
                    self._log.used[solver] = None
                    return self._relaxed(box, variables, claim)
                proof = self._attempt(box, variables, Aim.ELASTIC, solver, end)
                if isinstance(proof, Claim) and self._least(box, 0 * box.cost, proof) > 0:
                    return Relaxed(-math.inf)
                if claim.startswith("infeasible"):
                    break  # by less than can be proved, which a narrower box will mend
        return Relaxed(math.inf)

    def _attempt(
        self, box: Box, variables: Variables, aim: Aim, solver: str, end: float
    ) -> Claim | str:
        """Solve the box over the link's variables."""
        if (seconds := end - time.monotonic()) <= 0:
            return "no time"
        (linear, rhs), (conic, conic_rhs) = box.linear, box.conic
        ours, tops = np.vstack([box.cost, linear, conic]), variables.tops.ravel()
        ours = np.hstack([variables.spread(ours[:, : len(tops)] / tops), ours[:, len(tops) :]])
        numbers = ours[0], ours[1:], np.append(rhs, conic_rhs)
        cones, rough = (_CONE,) * (len(conic) // 3), self._rough and box.program.goal == Goal.SUM
        return Conic(variables, aim, numbers, cones=cones, rough=rough).solve(solver, seconds)

    def _relaxed(self, box: Box, variables: Variables, claim: Claim) -> Relaxed:
        point = np.append(claim.levels / variables.tops, claim.solution[variables.count :])
        bound = -self._least(box, box.cost, claim) * box.size
        relaxed = box.relaxed(bound, np.clip(point[: len(box.cost)], 0, 1), claim.duals)
        return replace(relaxed, sent=variables.sent(claim.point), extras=claim.extras)

    def _least(self, box: Box, cost: Floats, claim: Claim) -> float:
        """A cost that no point of the box is below, whatever the claim's duals are."""
        (linear, rhs), (conic, conic_rhs), count = box.linear, box.conic, len(self._senders)
        straight, curved, _ = np.split(claim.duals, [len(rhs), len(rhs) + len(conic_rhs)])
        tangents = [_CONE.supports(y)[-1] * (y[0] < 0 < y[2]) for y in curved.reshape(-1, 3)]
        weights = np.hstack([np.maximum(straight, 0), *tangents])
        matrix, sides = np.vstack([linear, conic]), np.append(rhs, conic_rhs)
        left = cost - weights @ matrix
        terms = np.abs(weights) @ (np.abs(matrix).sum(axis=1) + np.abs(sides)) + np.abs(cost).sum()
        least = weights @ sides + np.minimum(left[count:], 0).sum() - SAFE * terms
        least += claim.program.variables.least(left[:count], claim.conic_duals)
        return -math.inf if math.isnan(least) else float(least)
