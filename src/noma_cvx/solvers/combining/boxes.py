"""Any program of rates with receive antennas, by a branch and bound over boxes of powers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from noma_cvx.checks.converses import most_merit
from noma_cvx.checks.recheck import achieves
from noma_cvx.solvers.branching import Children
from noma_cvx.solvers.combining.relaxation import Point, Relaxation
from noma_cvx.solvers.free_rates.coordinates import PowerCoordinates
from noma_cvx.solvers.free_rates.polish import basis_for, polish
from noma_cvx.solvers.free_rates.run import Run, in_turn
from noma_cvx.solvers.orders.base import Context
from noma_cvx.solvers.task import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    Answer,
    Answers,
    Effort,
    FreeTask,
)
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, like, make_order
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import Row, RowTable, rows_of_chain, tabulate

_LIFT = 2e-9  # of the floors, so that a local search's last digits leave them met
_TANGENTS, _EVERY_SUBSET = 6, 6
_ROOF = -1  # in place of an order, the convex rows that every order obeys


@dataclass(frozen=True, eq=False)
class Box:
    """One order's powers between two corners, with the points at which to take tangents."""

    order: int
    low: Floats
    high: Floats
    points: tuple[Point, ...] = ()  # the last is where its own program ended
    steep: Floats | None = None  # as in `Relaxed`
    is_climbed: bool = False


def _with_joint_rows(user: str, chain: Chain, layout: Layout) -> list[Row]:
    """No chain passes joint decoding, whose rows are convex where a user decodes everything."""
    decoded = sum(chain, ())
    joint = rows_of_chain(
        user, like(chain, [decoded]), layout, subsets=len(decoded) <= _EVERY_SUBSET
    )
    return [*rows_of_chain(user, chain, layout), *(joint if chain[1:] else ())]


def _roof(table: RowTable, layout: Layout) -> RowTable:
    """Each user decodes jointly, and free of interference, what it decodes in every order."""

    def rule(user: str, chain: Chain, layout: Layout) -> list[Row]:
        rows = rows_of_chain(user, chain, layout, subsets=len(sum(chain, ())) <= _EVERY_SUBSET + 2)
        return [replace(row, noise=()) for row in rows]

    steps = {}
    for user in table.orders[0].steps:
        chains = {order.steps.get(user, ()) for order in table.orders}
        always = set.intersection(*(set(sum(chain, ())) for chain in chains))
        steps[user] = like((), [tuple(sorted(always))])
    return tabulate([Candidate(make_order(steps))], layout, rule)


class PowerBoxes:
    """The orders of one table."""

    def __init__(self, context: Context, table: RowTable) -> None:
        self.context, self.table = context, table
        self.rows_of = cache(
            lambda k: (
                _roof(table, context.layout)
                if k == _ROOF
                else tabulate([Candidate(table.orders[k])], context.layout, _with_joint_rows)
            )
        )

    def warm_up(self, _: object) -> None:
        """Nothing is compiled."""

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        allowed = lambda: self.context.clock.allowance(seconds())  # noqa: E731
        return in_turn(self.context.layout, task, lambda one: _BoxRun(self, one, allowed()))

    def many(self, program: RateProgram, gains: Gains) -> Answers:
        """By itself, for rays and for fairness. The values are merits."""
        context, gap = self.context, self.context.settings.tolerance or program.goal.default_gap
        most = most_merit(context.layout, gains, context.budgets, program)
        none, effort = np.full(len(gains), -np.inf), Effort(min(gap, 1e-7), gap, 300)
        task = FreeTask(program, gains, none, most, effort, np.zeros(0))
        found = self.best(task, lambda: context.settings.time_limit)
        met = found.bound <= np.array([task.target(value, gap / 0.999) for value in found.value])
        found.status[:] = np.where(met | (program.goal == Goal.ANY), OPTIMAL, FEASIBLE)
        found.status[found.order < 0] = np.where(found.bound > none, FAILED, INFEASIBLE)[
            found.order < 0
        ]
        found.value[found.order < 0] = found.bound[found.order < 0] = np.nan
        return found


class _BoxRun(Run[Box]):
    finest, weight = 1e-7, 15

    def __init__(self, owner: PowerBoxes, task: FreeTask, seconds: float) -> None:
        super().__init__(task, seconds)
        self._owner, self._context, self._layout = owner, owner.context, owner.context.layout
        self._arrivals = self._layout.link.steered_gains(self._layout, self._gains, ())

    def plant(self) -> None:
        high, table = self._context.budgets[self._layout.senders], self._owner.table
        orders, is_roofed = list(range(len(table.orders))), len(table.orders) > 2
        if is_roofed:  # first the orders that carry the most of what the roof allows
            watts, rates = self._lower_ceiling(high, high, np.ones(table.load.shape[1]))
            caps = table.carried(self._arrivals[None], watts[None])[:, 0]
            strain, rows = (table.load @ rates / (caps + 1e-12)).round(6), table.rows_of
            orders.sort(key=lambda k: (strain[rows[k]].max(initial=0.0), -len(rows[k])))
        for order in orders:
            if not self.left or self._ceiling <= self.target:
                self.add(self._ceiling, None)  # nothing is known of the orders that are left
                break
            self.add(*self._bounded(Box(order, 0 * high, high), self._ceiling))
            if self._best.order is None:
                self.step()
                if is_roofed and self._best.powers is not None and self._best.rates is not None:
                    self._lower_ceiling(high, self._best.powers, self._best.rates)

    def _lower_ceiling(self, high: Floats, watts: Floats, rates: Floats) -> Point:
        """By Kelley's cutting planes on the roof, from this point to the one returned."""
        box = Box(_ROOF, 0 * high, high, ((watts, rates),))
        for _ in range(_TANGENTS):
            if self._ceiling > self.target:
                self._ceiling, box = self._bounded(box, self._ceiling)
        return box.points[-1]

    def branch(self, bound: float, box: Box) -> Children[Box]:
        is_better = self._keep(box.order, *box.points[-1])
        if not box.is_climbed or is_better or self.nodes.bit_count() == 1:
            point = self._climb(box.order, *box.points[-1])
            bound, box = self._bounded(
                replace(box, points=(*box.points, point), is_climbed=True), bound
            )
        if bound <= self.target or box.steep is None:
            return [(bound, None)]
        # In the middle of the rate that the power gives, or of the power where that is small.
        spans = (box.high - box.low) * box.steep
        if not spans[c := int(spans.argmax())] > 1e-12:
            return [(bound, None)]
        cut = box.low[c] + (box.high - box.low)[c] / (1 + math.sqrt(1 + spans[c]))
        at = np.arange(len(spans)) == c
        halves = (
            replace(box, high=np.where(at, cut, box.high)),
            replace(box, low=np.where(at, cut, box.low)),
        )
        return [self._bounded(half, bound) for half in halves]

    def _climb(self, order: int, watts: Floats, rates: Floats) -> Point:
        program, rates = self._program, self._program.straightened(rates + 1e-3 * rates.max())
        start = Answer(OPTIMAL, order=self._owner.table.orders[order], powers=watts)
        floors = program.sums[program.least > 0], program.least[program.least > 0] * (1 + _LIFT)
        problem = (
            self._gains,
            start,
            rates,
            program.smooth_merits,
            basis_for(program, rates),
            floors,
        )
        rates, watts, _ = polish(self._context, PowerCoordinates, *problem, seconds=self.left / 4)
        self._keep(order, watts, rates)
        return watts, rates

    def _keep(self, order: int, watts: Floats, rates: Floats) -> bool:
        """Take these powers, with the most that they carry in these proportions, if that gains."""
        program, layout, table = self._program, self._layout, self._owner.rows_of(order)
        watts = watts / layout.link.overspent(layout, watts, self._context.budgets)
        rates = program.straightened(rates)
        caps, loads = table.carried(self._arrivals[None], watts[None])[:, 0], table.load @ rates
        rates = rates * (caps[loads > 0] / loads[loads > 0]).min(initial=1e6) * (1 - _LIFT / 4)
        merit, asked = program.merit(rates, float(watts.sum())), program.least > 0
        is_better = (
            merit > self._best.value and (program.sums @ rates >= program.least)[asked].all()
        )
        given = layout, self._gains, self._context.budgets, watts, rates
        if is_better := bool(is_better and achieves(table.orders[0], *given)):
            rates = rates if program.goal.raises_rates else program.trimmed(rates, 0.0)
            self._best = Answer(OPTIMAL, merit, np.nan, table.orders[0], watts, rates)
        return is_better

    def _bounded(self, box: Box, most: float) -> tuple[float, Box]:
        program, layout, low, high = self._program, self._layout, box.low, box.high
        if program.goal == Goal.POWER:
            high = np.clip(-self._best.value - low.sum() + low, low, high)
        spent = layout.link.spent(layout, np.eye(len(low))).T / self._context.budgets[:, None]
        kept = [(np.clip(watts, low, high), rates) for watts, rates in box.points[-_TANGENTS:]]
        price = program.watt_price(max(self.target, 0.0))
        relaxation = Relaxation(self._owner.rows_of(box.order), self._arrivals, spent)
        bound, point, steep = relaxation.solve(program, price, low, high, kept)
        if point is None:
            return bound, replace(box, steep=None)
        if program.goal == Goal.RATIO:  # Dinkelbach's step
            excess = bound - price * program.circuit
            watts = program.circuit + (high if excess <= 0 else low).sum()
            bound = price + excess / watts if watts else math.inf
        return min(most, bound), replace(box, high=high, points=(*kept, point), steep=steep)
