"""Solving the relaxations of free rates, with no solver taken at its word.

The solver only proposes weights. With them each cone becomes a tangent, the rows add up to one,
and its least value over the box is the bound.
"""

import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from noma_cvx.modelling.constraints.cones import Exponential
from noma_cvx.modelling.program import LOCK, Shape, shared_program
from noma_cvx.modelling.space import SAFE, Space, Variables
from noma_cvx.solvers.convex.secant_program import Box, Relaxed, Terms
from noma_cvx.solvers.task import SolverLog
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.rule.law import capacity
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_MOST_ROWS = 128  # of a large joint step, only this many are kept, which still gives a bound
_MOST_SINGLES = 300  # where the chains have more, only the rows of what users want are kept
_CONE = Exponential()


class Relaxation:
    """The programs for the orders of one table. They are padded to one shape, and compiled once.

    The rows read the levels, slot after slot, as shares of the budgets.
    """

    def __init__(self, space: Space, solver: str, log: SolverLog) -> None:
        self._space, self._table, self._log = space, space.table, log
        self._count, self._slots = len(space.layout.codewords), space.slots.max() + 1
        self._senders = np.tile(space.layout.senders, self._slots)
        self._watts = space.budgets[self._senders]
        # HiGHS takes no cones, and SCS needs a second for each of these.
        self._solvers = [name for name in space.routes(solver) if name in ("clarabel", "ecos")]

    def terms(self, order: int, channel: Gains) -> Terms:
        """The rows of one order."""
        space, table, rows = self._space, self._table, self._kept(order)
        gains, senders = space.layout.link.gains(space.layout, channel), space.layout.senders
        reads = space.slots[table.user[rows], None, None] == np.arange(self._slots)[:, None]
        signal, noise = (
            (reads * each[:, None]).reshape(len(rows), -1) * self._watts
            for each in table.heard(rows, gains)
        )
        noise_of, total_of = (each[rows] for each in table.forms)
        ids, first = np.unique(noise_of, return_index=True)
        ids, first = ids[ids >= 0], first[ids >= 0]
        own, watts = table.own_of[order], self._watts[: self._count]
        limits = [-1.0 * (senders == np.arange(len(space.budgets))[:, None])]
        limits.append(table.own_powers[own] * watts)
        offsets = [-np.ones(len(space.budgets)), -table.own_offsets(channel)[own]]
        if space.user:
            limits.append(space.user.matrix * watts)
            offsets.append(space.user.rhs)
        return Terms(
            signal,
            table.load[rows],
            noise[first],
            1.0 * (noise_of[:, None] == ids),
            1.0 * (total_of[:, None] == ids),
            np.pad(np.vstack(limits), ((0, 0), (0, signal.shape[1] - self._count))),
            np.hstack(offsets),
            channel,
        )

    def _kept(self, order: int) -> Ints:
        rows = self._table.rows_of[order]
        sizes = self._table.signal[rows].sum(axis=1)
        # Single codewords come first, as they bound every rate, and then the largest subsets.
        ranked = np.argsort(np.where(sizes == 1, -np.inf, -sizes), kind="stable")
        kept = rows[ranked[: max(_MOST_ROWS, np.count_nonzero(sizes == 1))]]
        if len(kept) > _MOST_SINGLES:
            wanted = self._space.layout.wanted[self._table.user[kept]]
            return kept[(self._table.load[kept] * wanted).any(axis=1)]
        return kept

    def most(self, matrix: Floats, tops: Floats) -> Floats:
        """The largest value of each row, within the budgets and these shares."""
        each = [self._senders == sender for sender in range(len(self._space.budgets))]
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
        watts, tops = self._watts, np.ones(len(self._senders))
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
            # A level that the box keeps at zero still needs a unit.
            units = np.where(tops > 0, tops, 1e-40) * watts
            variables = self._space.variables(terms.gains, units.reshape(self._slots, -1))
            for solver in self._solvers:
                if (seconds := end - time.monotonic()) <= 0:
                    break
                found, duals, status = self._attempt(box, variables, solver, seconds, elastic=False)
                if found is not None:
                    self._log.used[solver] = None
                    bound = -self._least(box, variables, box.cost, duals) * box.size
                    return self._relaxed(box, variables, bound, found, duals)
                if (seconds := end - time.monotonic()) <= 0:
                    break
                duals = self._attempt(box, variables, solver, seconds, elastic=True)[1]
                if self._least(box, variables, 0 * box.cost, duals) > 0:
                    return Relaxed(-math.inf)
                if status.startswith("infeasible"):
                    break  # by less than can be proved, which a narrower box will mend
        return Relaxed(math.inf)

    def _relaxed(
        self, box: Box, variables: Variables, bound: float, found: Floats, duals: Floats
    ) -> Relaxed:
        units = variables.user_rows.units
        point, rest, extras = np.split(found, [variables.count, len(found) - len(units)])
        inside = np.append(variables.levels(point) / variables.tops, rest)[: len(box.cost)]
        relaxed = box.relaxed(bound, np.clip(inside, 0, 1), duals)
        return replace(relaxed, sent=variables.sent(point), extras=extras * units)

    @cached_property
    def _largest(self) -> tuple[int, int, int]:
        """The most rows, forms and own constraints of any order."""
        table, kept = self._table, list(map(self._kept, range(len(self._table.orders))))
        forms = max(len(set(table.forms[0][rows].tolist())) for rows in kept)
        return max(map(len, kept)), forms, max(map(len, table.own_of))

    def _attempt(
        self, box: Box, variables: Variables, solver: str, seconds: float, *, elastic: bool
    ) -> tuple[Floats | None, Floats, str]:
        """The solver's point, and weights for the box's rows, its cones and the user's rows.

        The point has the link's variables, the rest of the box's, and last the user's extras.
        """
        (rows, forms, own), space, user = self._largest, self._space, variables.user_rows
        (linear, rhs), (conic, conic_rhs) = box.linear, box.conic
        spread = variables.spread / variables.tops.reshape(-1, 1)
        shares, count = spread.shape
        linear, conic, prices = (
            np.hstack([each[..., :shares] @ spread, each[..., shares:]])
            for each in (linear, conic, box.cost)
        )
        spare, width = 2 * rows + forms - len(conic) // 3, len(prices) - len(box.low) + forms + 1
        theirs = np.hstack([user.matrix, np.zeros((len(user.rhs), width - count)), user.extras])
        plain, idle = user.linear, np.tile(-_CONE.centre, spare)
        blocks = [linear, np.zeros((1, 1)), theirs[:plain], conic, np.zeros((3 * spare, 1))]
        blocks.append(theirs[plain:])
        ends = np.cumsum(list(map(len, blocks)))
        matrix = np.zeros((ends[-1], theirs.shape[1]))
        for block, end in zip(blocks, ends, strict=True):
            matrix[end - len(block) : end, : block.shape[1]] = block
        sides = np.hstack([rhs, -1e3, user.rhs[:plain], conic_rhs, idle, user.rhs[plain:]])
        # The last signed variable loosens every row, where a proof of emptiness is wanted.
        cost, matrix[len(rhs), width - 1] = 1.0 * (np.arange(matrix.shape[1]) == width - 1), -1.0
        if elastic:
            cones = np.tile(_CONE.centre, len(conic) // 3)
            before, after = np.split(user.centre, [plain])
            matrix[:, width - 1] = np.hstack(
                [np.ones(len(rhs)), -1, before, cones, 0 * idle, after]
            )
        else:
            cost[: len(prices)] = prices
        cost[len(prices) : width - 1] = 1.0
        height = 4 * rows + 3 * forms + own + width - count + shares
        height += len(box.program.least) + len(space.budgets)
        height += len(space.user.rhs) + plain if space.user else 0
        signed, every = variables.signed + width - count, (_CONE,) * (2 * rows + forms) + user.cones
        shape = Shape(height, signed, len(user.units), every, variables.blocks)
        found = shared_program(solver, shape).solve(cost, matrix, sides, seconds)
        duals = np.zeros(len(sides)) if found.duals is None else found.duals
        mine, _, first, ours, _, rest = np.split(duals, ends[:-1])
        weights = np.hstack([mine, ours, np.append(first, rest) / user.sizes])
        return found.point, weights, found.status

    def _least(self, box: Box, variables: Variables, cost: Floats, duals: Floats) -> float:
        """A cost that no point of the box is below, whatever the duals are."""
        (linear, rhs), (conic, conic_rhs), count = box.linear, box.conic, len(self._senders)
        mine, ours, theirs = np.split(duals, [len(rhs), len(rhs) + len(conic_rhs)])
        tangents = [_CONE.supports(y)[-1] * (y[0] < 0 < y[2]) for y in ours.reshape(-1, 3)]
        weights = np.hstack([np.maximum(mine, 0), *tangents])
        matrix, sides = np.vstack([linear, conic]), np.append(rhs, conic_rhs)
        left = cost - weights @ matrix
        terms = np.abs(weights) @ (np.abs(matrix).sum(axis=1) + np.abs(sides)) + np.abs(cost).sum()
        least = weights @ sides + np.minimum(left[count:], 0).sum() - SAFE * terms
        least += variables.least(left[:count], theirs)
        return -math.inf if math.isnan(least) else float(least)
