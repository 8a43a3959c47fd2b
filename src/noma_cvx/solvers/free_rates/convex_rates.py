"""The branch and bound over free rates, through CVXPY. All the orders share one incumbent."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from noma_cvx.modelling.kinds import space_for
from noma_cvx.modelling.secants import MOST_SINGLES, Intervals, Relaxed, Terms
from noma_cvx.solvers.bisection import Bracket, bisect
from noma_cvx.solvers.branching import Children
from noma_cvx.solvers.convex.relaxation import Relaxation
from noma_cvx.solvers.free_rates.run import Run, in_turn
from noma_cvx.solvers.methods.method import Method
from noma_cvx.solvers.orders.base import Context
from noma_cvx.solvers.task import FAILED, OPTIMAL, Answer, Answers, FreeTask
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import RowTable, tabulate_one

_FINEST = 1e-6  # that a conic solver proves with ease
_KEPT_BYTES = 30e6  # of the open nodes' proposals. Past that, each is tried at once and dropped


@dataclass(frozen=True, eq=False)
class Box:
    """One order, with an interval for each of its interference terms."""

    order: int
    terms: Terms
    within: Intervals


class Node(NamedTuple):
    box: Box
    relaxed: Relaxed
    value: float  # the incumbent's, when it was bounded


class ConvexRates:
    """The orders of one table. The method's search turns rates into rechecked powers."""

    def __init__(
        self, context: Context, table: RowTable, method: Method, run: type["ConvexRun"]
    ) -> None:
        self.context, self.table, self.method, self._run = context, table, method, run
        self.space = space_for(table, context.layout, context.budgets, context.settings.constraints)
        rough = (
            min(run.finest, context.settings.tolerance or 1) >= 1e-4 and not self.space.constrained
        )
        self.relaxation = Relaxation(
            self.space, context.settings.first_solver, context.log, rough=rough
        )
        # A relaxation keeps some of the rows, and has about five rows on the levels for each.
        self.fits = self.space.fits(5 * min(table.height, MOST_SINGLES), relaxed=True)
        finer = max(min(1e-7, (context.settings.tolerance or 1) / 10), 1e-12)
        settings = replace(context.settings, tolerance=finer, method="secant")
        proposing = replace(context, settings=settings, log=context.log.for_proposals())
        self.search_of = cache(lambda k: method.search(proposing, self._alone(k)))

    def _alone(self, k: int) -> RowTable:
        orders = self.table.orders
        return self.table if len(orders) == 1 else tabulate_one(orders[k], self.context.layout)

    def warm_up(self, task: FreeTask) -> None:
        """Nothing is compiled."""

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        return in_turn(self.context.layout, task, lambda one: self._run(self, one, seconds()))


class ConvexRun(Run[Node]):
    """A node is bounded as it is made."""

    finest, weight = _FINEST, 15

    def __init__(self, owner: ConvexRates, task: FreeTask, seconds: float) -> None:
        context, self._owner = owner.context, owner
        setup = owner.method.setup_seconds(context.layout)
        context.log.too_large |= not owner.fits
        super().__init__(task, context.clock.allowance(seconds) - setup if owner.fits else 0.0)

    def plant(self) -> None:
        relaxation = self._owner.relaxation
        for order in self._owner.table.admitted(self._gains):
            if not self.left or self._ceiling <= self.target:
                self.add(self._ceiling, None)  # nothing is known of the orders that are left
                break
            terms = relaxation.terms(order, self._gains)
            high = relaxation.most(terms.forms, np.ones(terms.forms.shape[1]))
            self.add(*self._bounded(Box(order, terms, Intervals(0 * high, high)), self._ceiling))
            if self.first and self._best.order is None:
                self._try(self.first.box, self.first.relaxed)

    def branch(self, bound: float, node: Node) -> Children[Node]:
        self._try(node.box, node.relaxed)
        if bound <= self.target:
            boxes = []
        elif self._program.goal == Goal.RATIO and self._best.value > node.value:
            boxes = [node.box]  # Dinkelbach's next step
        else:
            halves = node.box.terms.halves(node.box.within, node.relaxed)
            boxes = [replace(node.box, within=half) for half in halves]
        return [self._bounded(box, bound) for box in boxes] or [(bound, None)]

    def _bounded(self, box: Box, most: float) -> tuple[float, Node]:
        relaxed = self._relax(box)
        if relaxed.sent is not None and len(self._open) * relaxed.sent.nbytes > _KEPT_BYTES:
            self._try(box, relaxed)
            relaxed = replace(relaxed, rates=None, sent=None, lacking=0.0)
        return min(most, relaxed.bound), Node(box, relaxed, self._best.value)

    def _relax(self, box: Box, lift: float = 0.0) -> Relaxed:
        program, price = self._program, self._program.watt_price(max(self.target, 0.0))
        lifted = replace(program, least=program.least + lift * program.floors)
        relaxed = self._owner.relaxation.solve(
            *(box.terms, lifted, box.within),
            value=self._best.value,
            price=price,
            seconds=self.left,
        )
        if program.goal != Goal.RATIO:
            return relaxed
        excess = relaxed.bound - price * program.circuit * (1 - 1e-15)
        watts = program.circuit + (self._owner.context.budgets.sum() if excess <= 0 else 0.0)
        return replace(relaxed, bound=price + excess / watts if watts else math.inf)

    def _try(self, box: Box, relaxed: Relaxed) -> None:
        """See whether the node's rates lead to a better incumbent."""
        won = self._repair(box.order, relaxed.rates)
        if not won and self._program.shares_floors and relaxed.lacking:
            # The best split of a floor can lie at the edge, and the relaxation comes from outside.
            self._repair(box.order, self._relax(box, 3 * relaxed.lacking).rates)

    def _repair(self, order: int, rates: Floats | None) -> bool:
        if rates is None or self._owner.context.clock.is_over:
            return False
        program, search, value = self._program, self._owner.search_of(order), self._best.value
        value = self._task.target(value, min(self._task.effort.enough, _FINEST) / 4)
        moves = program.goal.raises_rates
        rates = program.straightened(rates)
        rates = program.trimmed(rates, program.merit(rates, 1.0) * (program.goal == Goal.SCALE))
        start, found = program.start(rates), Answer(FAILED)
        if program.goal == Goal.RATIO or not (moves and rates.any()):
            reached = np.maximum(start, rates * moves)
            found = search.one(Goal.POWER, self._gains, Ray.fixed(reached))
        if found.order is None and moves and rates.any():
            ray = Ray.above(start, rates)
            if program.goal != Goal.RATIO and value > -math.inf:
                # Most proposals fail, and one solve at the least scale that would gain shows that.
                least: Bracket[None] = bisect(
                    lambda s: program.merit(ray.at(s), 1.0) <= value, 0, 1, method="plain"
                )
                if search.one(Goal.ANY, self._gains, Ray.fixed(ray.at(least.high))).order is None:
                    return False
            found = search.one(Goal.SCALE, self._gains, ray)
            reached = ray.at(found.value)
        if found.powers is None:
            return False
        merit = program.merit(reached, float(found.powers.sum()))
        if not merit > value:
            return False
        self._best = Answer(OPTIMAL, merit, np.nan, found.order, found.powers, reached, found.beams)
        return True
