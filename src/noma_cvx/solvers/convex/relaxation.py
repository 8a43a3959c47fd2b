"""Solving the relaxations of free rates, with no solver taken at its word.

The solver only proposes weights. With them each cone becomes a tangent, the rows add up to one,
and its least value over the box is the bound.
"""

import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from noma_cvx.checks import simplex
from noma_cvx.modelling.constraints.cones import Exponential
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.modelling.program import LOCK, Shape, routes, shared_program
from noma_cvx.solvers.convex.secant_program import SAFE, Box, Relaxed, Terms
from noma_cvx.solvers.task import SolverLog
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.law import capacity, nats
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import RowTable

_MOST_ROWS = 128  # of a large joint step, only this many are kept, which still gives a bound
_MOST_SINGLES = 300  # where the chains have more, only the rows of what users want are kept
_CONE = Exponential()


class Unknowns(NamedTuple):
    """What a solver is given in place of a box's shares, and a user's conic rows over that."""

    spread: Floats  # shares by unknowns
    theirs: Floats  # rows by unknowns
    extras: Floats  # rows by the user's own variables
    rhs: Floats
    sizes: Floats  # what each row was divided by
    blocks: tuple[int, ...] = ()


class Relaxation:
    """The programs for the orders of one table. They are padded to one shape, and compiled once.

    The rows read shares of the budgets: the codewords' powers, and any that a subclass adds.
    """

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
        self._layout, self._count, self._wanted = layout, len(layout.codewords), layout.wanted
        self._user, self._form, self._log = user, user.form if user else None, log
        # HiGHS takes no cones, and SCS needs a second for each of these.
        self._solvers = [name for name in routes(solver) if name in ("clarabel", "ecos")]

    def terms(self, order: int, gains: Gains) -> Terms:
        """The rows of one order."""
        table, rows, watts = self._table, self._kept(order), self._budgets[self._senders]
        signal, noise = (each * watts for each in self._heard(rows, gains))
        noise_of, total_of = (each[rows] for each in table.forms)
        ids, first = np.unique(noise_of, return_index=True)
        ids, first = ids[ids >= 0], first[ids >= 0]
        own = table.own_of[order]
        senders, watts = self._senders[: self._count], watts[: self._count]
        limits = [-1.0 * (senders == np.arange(len(self._budgets))[:, None])]
        limits.append(table.own_powers[own] * watts)
        offsets = [-np.ones(len(self._budgets)), -table.own_offsets(gains)[own]]
        if self._user:
            limits.append(self._user.matrix * watts)
            offsets.append(self._user.rhs)
        marks = (1.0 * (each[:, None] == ids) for each in (noise_of, total_of))
        load = nats(table.load[rows])
        return Terms(
            signal,
            load,
            noise[first],
            next(marks),
            next(marks),
            np.pad(np.vstack(limits), ((0, 0), (0, signal.shape[1] - self._count))),
            np.hstack(offsets),
            gains,
        )

    def _heard(self, rows: Ints, gains: Gains) -> tuple[Floats, Floats]:
        return self._table.heard(rows, self._layout.link.gains(self._layout, gains))

    def _kept(self, order: int) -> Ints:
        rows = self._table.rows_of[order]
        sizes = self._table.signal[rows].sum(axis=1)
        # Single codewords come first, as they bound every rate, and then the largest subsets.
        ranked = np.argsort(np.where(sizes == 1, -np.inf, -sizes), kind="stable")
        kept = rows[ranked[: max(_MOST_ROWS, np.count_nonzero(sizes == 1))]]
        if len(kept) > _MOST_SINGLES:
            wanted = (self._table.load[kept] * self._wanted[self._table.user[kept]]).any(axis=1)
            return kept[wanted]
        return kept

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
        if seconds <= 0:
            return Relaxed(math.inf)
        end = time.monotonic() + seconds
        watts, tops = self._budgets[self._senders], np.ones(len(self._senders))
        if program.goal == Goal.POWER:
            tops = np.minimum(tops, -value / watts)
        for _ in range(4 if program.goal == Goal.RATIO and value > 0 else 0):
            # A better ratio spends less than its rates are worth. That scales the powers well.
            carried = capacity(self.most(terms.signal, tops))[:, None]
            worth = np.where(terms.load > 0, carried, np.inf).min(axis=0) @ program.prices
            tops = np.minimum(tops, worth / value / watts * (1 + SAFE))
        with np.errstate(all="ignore"):
            tops = np.fmin(
                tops, np.fmin.reduce(high[:, None] / terms.forms, initial=1) * (1 + SAFE)
            )
        high = np.minimum(high, self.most(terms.forms, tops))
        if (low > high).any():
            return Relaxed(-math.inf)
        costs = price * watts * (np.arange(len(watts)) < self._count)
        box = Box(terms, program, low, high, tops, self.most(terms.signal, tops), costs)
        with LOCK, np.errstate(all="ignore"):
            for solver in self._solvers:
                if (seconds := end - time.monotonic()) <= 0:
                    break
                found, duals, status = self._attempt(box, solver, seconds, elastic=False)
                if found is not None:
                    self._log.used[solver] = None
                    bound = -self._least(box, box.cost, duals) * box.size
                    return self._relaxed(box, bound, found, duals)
                if (seconds := end - time.monotonic()) <= 0:
                    break
                duals = self._attempt(box, solver, seconds, elastic=True)[1]
                if self._least(box, 0 * box.cost, duals) > 0:
                    return Relaxed(-math.inf)
                if status.startswith("infeasible"):
                    break  # by less than can be proved, which a narrower box will mend
        return Relaxed(math.inf)

    def _relaxed(self, box: Box, bound: float, found: Floats, duals: Floats) -> Relaxed:
        return box.relaxed(bound, np.clip(found[: len(box.cost)], 0, 1), duals)

    def _unknowns(self, box: Box) -> Unknowns:
        form, count = self._form, self._count
        if not form:
            return Unknowns(
                np.eye(count), np.zeros((0, count)), np.zeros((0, 0)), *np.zeros((2, 0))
            )
        units = box.tops[:count] * self._budgets[self._senders]
        extras, sizes = form.scaling(np.maximum(units, 1e-12 * self._budgets.min()))
        theirs = form.matrix * np.append(units, extras[count:]) / sizes[:, None]
        return Unknowns(
            np.eye(count), theirs[:, :count], theirs[:, count:], form.rhs / sizes, sizes
        )

    @cached_property
    def _largest(self) -> tuple[int, int, int]:
        """The most rows, forms and own constraints of any order."""
        table, kept = self._table, list(map(self._kept, range(len(self._table.orders))))
        forms = max(len(set(table.forms[0][rows].tolist())) for rows in kept)
        return max(map(len, kept)), forms, max(map(len, table.own_of))

    def _attempt(
        self, box: Box, solver: str, seconds: float, *, elastic: bool
    ) -> tuple[Floats | None, Floats, str]:
        """The unknowns and the rest of the point, and weights for the linear rows, the box's cones
        and the user's rows.
        """
        (rows, forms, own), form, unknowns = self._largest, self._form, self._unknowns(box)
        (linear, rhs), (conic, conic_rhs) = box.linear, box.conic
        shares, count = unknowns.spread.shape
        linear, conic, prices = (
            np.hstack([each[..., :shares] @ unknowns.spread, each[..., shares:]])
            for each in (linear, conic, box.cost)
        )
        spare, width = 2 * rows + forms - len(conic) // 3, len(prices) - len(box.low) + forms + 1
        between = np.zeros((len(unknowns.rhs), width - count))
        theirs = np.hstack([unknowns.theirs, between, unknowns.extras])
        their_rhs, centre = unknowns.rhs, form.centre if form else np.zeros(0)
        plain, idle = form.linear if form else 0, np.tile(-_CONE.centre, spare)
        blocks = [linear, np.zeros((1, 1)), theirs[:plain], conic, np.zeros((3 * spare, 1))]
        blocks.append(theirs[plain:])
        ends = np.cumsum(list(map(len, blocks)))
        matrix = np.zeros((ends[-1], theirs.shape[1]))
        for block, end in zip(blocks, ends, strict=True):
            matrix[end - len(block) : end, : block.shape[1]] = block
        sides = np.hstack([rhs, -1e3, their_rhs[:plain], conic_rhs, idle, their_rhs[plain:]])
        # The last signed variable loosens every row, where a proof of emptiness is wanted.
        cost, matrix[len(rhs), width - 1] = 1.0 * (np.arange(matrix.shape[1]) == width - 1), -1.0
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
            cost[: len(prices)] = prices
        cost[len(prices) : width - 1] = 1.0
        height = 4 * rows + 3 * forms + own + width - count + shares
        height += len(box.program.least) + len(self._budgets)
        height += len(self._user.rhs) + plain if self._user else 0
        cones_of = (_CONE,) * (2 * rows + forms) + (form.cones if form else ())
        signed = width - count * bool(unknowns.blocks)
        shape = Shape(height, signed, unknowns.extras.shape[1], cones_of, unknowns.blocks)
        found = shared_program(solver, shape).solve(cost, matrix, sides, seconds)
        duals = np.zeros(len(sides)) if found.duals is None else found.duals
        mine, _, first, ours, _, rest = np.split(duals, ends[:-1])
        weights = np.hstack([mine, ours, np.append(first, rest) / unknowns.sizes])
        return found.point, weights, found.status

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
        if not self._form or count + self._form.extras >= simplex.MOST_COLUMNS:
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
        found = simplex.minimise(
            np.ones(1),
            np.vstack([ends, np.column_stack([np.zeros(len(cuts)), cuts])]),
            np.hstack([np.zeros(count), -tops, -in_box, cut_rhs]),
        )
        return in_box + (found.bound if found else 0.0) - 2 * SAFE * float(np.abs(cost).sum())
