"""Solving the relaxations of free rates, with no solver taken at its word.

The solver only proposes weights. With them each cone becomes a tangent, the rows add up to one,
and its least value over the box is the bound.
"""

import math
from functools import cached_property

import numpy as np

from noma_cvx.engines.convex import exact
from noma_cvx.engines.convex.cones import Exponential
from noma_cvx.engines.convex.secant_program import SAFE, Box, Relaxed, Terms
from noma_cvx.engines.convex.solvers import LOCK, Shape, routes, shared_program
from noma_cvx.engines.convex.user_constraints import UserConstraints
from noma_cvx.engines.task import SolverLog
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.layout import Layout
from noma_cvx.model.rate_program import Goal, RateProgram
from noma_cvx.model.rows import RowTable
from noma_cvx.model.shannon import LN2

_MOST_ROWS = 128  # of a large joint step, only this many are kept, which still gives a bound
_CONE = Exponential()


class Relaxation:
    """The programs for the orders of one table. They are padded to one shape, and compiled once."""

    def __init__(
        self,
        table: RowTable,
        layout: Layout,
        budgets: Floats,
        solver: str,
        user: UserConstraints | None,
        log: SolverLog,
    ) -> None:
        self._table, self._senders, self._budgets = table, layout.senders, budgets
        self._user, self._form, self._log = user, user.form if user else None, log
        # HiGHS takes no cones, and SCS needs a second for each of these.
        self._solvers = [name for name in routes(solver) if name in ("clarabel", "ecos")]

    def terms(self, order: int, gains: Floats) -> Terms:
        """The rows of one order."""
        table, rows, watts = self._table, self._kept(order), self._budgets[self._senders]
        signal, noise = (each * watts for each in table.heard(rows, self._senders, gains))
        noise_of, total_of = (each[rows] for each in table.forms)
        ids, first = np.unique(noise_of, return_index=True)
        ids, first = ids[ids >= 0], first[ids >= 0]
        own = table.own_of[order]
        limits = [-1.0 * (self._senders == np.arange(len(self._budgets))[:, None])]
        limits.append(table.own_powers[own] * watts)
        offsets = [-np.ones(len(self._budgets)), -table.own_offsets(gains)[own]]
        if self._user:
            limits.append(self._user.matrix * watts)
            offsets.append(self._user.rhs)
        marks = (1.0 * (each[:, None] == ids) for each in (noise_of, total_of))
        load = LN2 * table.load[rows]
        return Terms(
            signal,
            load,
            noise[first],
            next(marks),
            next(marks),
            np.vstack(limits),
            np.hstack(offsets),
        )

    def _kept(self, order: int) -> Ints:
        rows = self._table.rows_of[order]
        sizes = self._table.signal[rows].sum(axis=1)
        # Single codewords come first, as they bound every rate, and then the largest subsets.
        ranked = np.argsort(np.where(sizes == 1, -np.inf, -sizes), kind="stable")
        return rows[ranked[: max(_MOST_ROWS, np.count_nonzero(sizes == 1))]]

    def most(self, matrix: Floats, tops: Floats) -> Floats:
        """The largest value of each row, within the budgets and these shares."""
        each = [self._senders == sender for sender in range(len(self._budgets))]
        steepest = sum(matrix[:, own].max(axis=1, initial=0.0) for own in each)
        return np.minimum(matrix @ tops, steepest) * (1 + SAFE)

    def solve(
        self,
        terms: Terms,
        program: RateProgram,
        low: Floats,
        high: Floats,
        *,
        value: float,
        price: float,
        seconds: float,
    ) -> Relaxed:
        """Bound the priced rates and the scale, less `price` times the power.

        Only points that could pass the merit `value` count.
        """
        watts, tops = self._budgets[self._senders], np.ones(len(self._senders))
        if program.goal == Goal.POWER:
            tops = np.minimum(tops, -value / watts)
        for _ in range(4 if program.goal == Goal.RATIO and value > 0 else 0):
            # A better ratio spends less than its rates are worth. That scales the powers well.
            carried = np.log1p(self.most(terms.signal, tops))[:, None] / LN2
            worth = np.where(terms.load > 0, carried, np.inf).min(axis=0) @ program.prices
            tops = np.minimum(tops, worth / value / watts * (1 + SAFE))
        with np.errstate(all="ignore"):
            tops = np.fmin(
                tops, np.fmin.reduce(high[:, None] / terms.forms, initial=1) * (1 + SAFE)
            )
        high = np.minimum(high, self.most(terms.forms, tops))
        if (low > high).any():
            return Relaxed(-math.inf)
        box = Box(terms, program, low, high, tops, self.most(terms.signal, tops), price * watts)
        with LOCK, np.errstate(all="ignore"):
            for solver in self._solvers:
                point, duals, status = self._attempt(box, solver, seconds, elastic=False)
                if point is not None:
                    self._log.used[solver] = None
                    return box.relaxed(-self._least(box, box.cost, duals) * box.size, point, duals)
                duals = self._attempt(box, solver, seconds, elastic=True)[1]
                if self._least(box, 0 * box.cost, duals) > 0:
                    return Relaxed(-math.inf)
                if status.startswith("infeasible"):
                    break  # by less than can be proved, which a narrower box will mend
        return Relaxed(math.inf)

    @cached_property
    def _largest(self) -> tuple[int, int, int]:
        """The most rows, forms and own constraints of any order."""
        table, kept = self._table, list(map(self._kept, range(len(self._table.orders))))
        forms = max(len(set(table.forms[0][rows].tolist())) for rows in kept)
        return max(map(len, kept)), forms, max(map(len, table.own_of))

    def _attempt(
        self, box: Box, solver: str, seconds: float, *, elastic: bool
    ) -> tuple[Floats | None, Floats, str]:
        """The point, and weights for the linear rows, the box's cones and the user's rows."""
        (rows, forms, own), form, count = self._largest, self._form, len(self._senders)
        (linear, rhs), (conic, conic_rhs) = box.linear, box.conic
        spare, width = 2 * rows + forms - len(conic) // 3, len(box.cost) - len(box.low) + forms + 1
        theirs, their_rhs, sizes, centre = np.zeros((0, width)), *np.zeros((3, 0))
        if form:
            units = box.tops[:count] * self._budgets[self._senders]
            extras, sizes = form.scaling(np.maximum(units, 1e-12 * self._budgets.min()))
            theirs = np.zeros((len(sizes), width + form.extras))
            theirs[:, :count] = form.matrix[:, :count] * units
            theirs[:, width:] = form.matrix[:, count:] * extras[count:]
            theirs, their_rhs, centre = theirs / sizes[:, None], form.rhs / sizes, form.centre
        plain, idle = form.linear if form else 0, np.tile(-_CONE.centre, spare)
        blocks = [linear, np.zeros((1, 1)), theirs[:plain], conic, np.zeros((3 * spare, 1))]
        blocks.append(theirs[plain:])
        matrix = np.vstack([np.pad(b, ((0, 0), (0, theirs.shape[1] - b.shape[1]))) for b in blocks])
        sides = np.hstack([rhs, -1e3, their_rhs[:plain], conic_rhs, idle, their_rhs[plain:]])
        # The last signed variable loosens every row, where a proof of emptiness is wanted.
        cost, matrix[len(rhs), width - 1] = np.eye(matrix.shape[1])[width - 1], -1.0
        if elastic:
            cones = np.tile(_CONE.centre, len(conic) // 3)
            eased = [
                np.ones(len(rhs)),
                -np.ones(1),
                centre[:plain],
                cones,
                0 * idle,
                centre[plain:],
            ]
            matrix[:, width - 1] = np.hstack(eased)
        else:
            cost[: len(box.cost)] = box.cost
        cost[len(box.cost) : width - 1] = 1.0
        height = 3 * (rows + forms) + own + width + len(box.program.least) + len(self._budgets)
        height += len(self._user.rhs) + plain if self._user else 0
        cones_of = (_CONE,) * (2 * rows + forms) + (form.cones if form else ())
        shape = Shape(height, width, form.extras if form else 0, cones_of)
        found = shared_program(solver, shape).solve(cost, matrix, sides, seconds)
        duals = np.zeros(len(sides)) if found.duals is None else found.duals
        mine, _, first, ours, _, rest = np.split(duals, np.cumsum(list(map(len, blocks)))[:-1])
        point = None if found.point is None else np.clip(found.point[: len(box.cost)], 0, 1)
        return point, np.hstack([mine, ours, np.append(first, rest) / sizes]), found.status

    def _least(self, box: Box, cost: Floats, duals: Floats) -> float:
        """A cost that no point of the box is below, whatever the duals are."""
        (linear, rhs), (conic, conic_rhs), count = box.linear, box.conic, len(self._senders)
        mine, ours, theirs = np.split(duals, [len(rhs), len(rhs) + len(conic_rhs)])
        tangents = [_CONE.supports(y)[-1] * (y[0] < 0 < y[2]) for y in ours.reshape(-1, 3)]
        weights = np.hstack([np.maximum(mine, 0), *tangents])
        matrix, sides = np.vstack([linear, conic]), np.append(rhs, conic_rhs)
        left = cost - weights @ matrix
        terms = np.abs(weights) @ (np.abs(matrix).sum(axis=1) + np.abs(sides)) + np.abs(cost).sum()
        least = weights @ sides + np.minimum(left[count:], 0).sum() - SAFE * terms
        least += self._least_over_powers(box, left[:count], theirs)
        return -math.inf if math.isnan(least) else float(least)

    def _least_over_powers(self, box: Box, cost: Floats, duals: Floats) -> float:
        """A user's own variables have no bounds, so with them this takes exact arithmetic."""
        in_box, count = float(np.minimum(cost, 0).sum()), len(cost)
        if not self._form or count + self._form.extras >= exact.MOST_COLUMNS:
            return in_box
        tops = box.tops[:count] * self._budgets[self._senders] * (1 + SAFE)
        per_watt = np.divide(cost, tops, out=np.zeros(count), where=tops > 0)
        if not (np.isfinite(per_watt).all() and np.isfinite(duals).all()):
            return in_box
        # The first variable is the cost above its least in the box.
        ends = np.vstack([np.eye(count), -np.eye(count), -per_watt])
        ends = np.pad(ends, ((0, 0), (1, self._form.extras)))
        ends[-1, 0] = 1.0
        cuts, cut_rhs = self._form.cuts(duals, SAFE / 100)
        found = exact.minimise(
            np.ones(1),
            np.vstack([ends, np.column_stack([np.zeros(len(cuts)), cuts])]),
            np.hstack([np.zeros(count), -tops, -in_box, cut_rhs]),
        )
        return in_box + (found.bound if found else 0.0) - 2 * SAFE * float(np.abs(cost).sum())
