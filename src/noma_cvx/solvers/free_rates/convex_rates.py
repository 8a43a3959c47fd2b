"""The branch and bound over free rates, through CVXPY. All the orders share one incumbent."""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from noma_cvx.modelling.kinds import space_for
from noma_cvx.solvers.bisection import Bracket, bisect
from noma_cvx.solvers.convex.relaxation import Relaxation
from noma_cvx.solvers.convex.secant_program import Relaxed, Terms
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.settings import SOLVERS
from noma_cvx.solvers.task import FAILED, OPTIMAL, Answer, Answers, FreeTask
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.law import capacity, threshold
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import RowTable, tabulate_one

_FINEST = 1e-6  # that a conic solver proves with ease
_NODES_IN_ONE = 15  # of the compiled engine's, in the node budget


@dataclass(frozen=True, eq=False)
class Node:
    order: int
    terms: Terms
    low: Floats
    high: Floats
    bound: float
    value: float = -math.inf  # the incumbent's, when it was bounded


class ConvexRates:
    """The orders of one table. `fixed` gives the search that turns rates into rechecked powers."""

    def __init__(
        self, context: Context, table: RowTable, fixed: Callable[[Context, RowTable], Search]
    ) -> None:
        layout, settings, self.table = context.layout, context.settings, table
        self.context, self.budgets, self._clock = context, context.budgets, context.clock
        self.space = space_for(table, layout, context.budgets, settings.constraints)
        self.relaxation = Relaxation(self.space, settings.solver or SOLVERS[0], context.log)
        finer = max(min(1e-7, (settings.tolerance or 1) / 10), 1e-12)
        settings = replace(settings, tolerance=finer, method="secant")
        context = replace(context, settings=settings, log=context.log.for_proposals())
        self.search_of = cache(lambda k: fixed(context, _alone(table, k, layout)))

    def _run(self, task: FreeTask, seconds: float) -> "Run":
        return Run(self, task, seconds)

    def warm_up(self, task: FreeTask) -> None:
        """Nothing is compiled."""

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        """Each problem's bound, and a point if one passes `reached`. `seconds` is for each."""
        codewords, parts = self.table.signal.shape[1], self.table.load.shape[1]
        answers = Answers.blank(len(task.gains), codewords, [], parts)
        for k in range(len(task.gains)):
            answers[k] = self._run(task[k], self._clock.allowance(seconds())).answer()
        return answers


def _alone(table: RowTable, k: int, layout: Layout) -> RowTable:
    return table if len(table.orders) == 1 else tabulate_one(table.orders[k], layout)


class Run:
    """One problem, best first."""

    _finest = _FINEST  # the gap that is proved without being asked for

    def __init__(self, owner: ConvexRates, task: FreeTask, seconds: float) -> None:
        self._owner, self._task = owner, task
        self._program, self._gains = task.program, task.gains[0]
        self._deadline, self._nodes = time.monotonic() + seconds, 0
        self._best, self._closed = Answer(FAILED, float(task.reached[0])), -math.inf
        self._open: list[tuple[float, int, Node, Relaxed]] = []
        self._tickets = itertools.count()

    @property
    def _left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def _target(self) -> float:
        effort, found = self._task.effort, self._best.order is not None
        if found and self._program.goal == Goal.ANY:
            return math.inf
        effort = effort._replace(fine=max(effort.fine, self._finest))
        return self._task.target(self._best.value, effort.gap(self._nodes * _NODES_IN_ONE, found))

    def answer(self) -> Answer:
        ceiling, relaxation = float(self._task.ceiling[0]), self._owner.relaxation
        for order in self._owner.table.admitted(self._gains):
            if self._left <= 0 or ceiling <= self._target:
                self._closed = ceiling  # nothing is known of the orders that are left
                break
            terms = relaxation.terms(order, self._gains)
            high = relaxation.most(terms.forms, np.ones(terms.forms.shape[1]))
            self._add(Node(order, terms, 0 * high, high, ceiling))
            if self._open and self._best.order is None:
                self._try(*self._open[0][2:])
        while self._open and -self._open[0][0] > self._target and self._left > 0:
            _, _, node, relaxed = heapq.heappop(self._open)
            self._nodes += 1
            self._try(node, relaxed)
            if node.bound <= self._target:
                self._closed = max(self._closed, node.bound)
            elif self._program.goal == Goal.RATIO and self._best.value > node.value:
                self._add(node)  # Dinkelbach's next step
            else:
                self._split(node, relaxed)
        bound = max(self._closed, -self._open[0][0] if self._open else -math.inf)
        return replace(self._best, bound=max(min(bound, ceiling), self._best.value))

    def _relax(self, node: Node, lift: float = 0.0) -> Relaxed:
        program, value = self._program, self._best.value
        ratio, costly = program.goal == Goal.RATIO, program.goal in (Goal.POWER, Goal.ANY)
        price = max(self._target, 0.0) if ratio else float(costly)
        lifted = replace(program, least=program.least + lift * program.floors)
        relaxed = self._owner.relaxation.solve(
            *(node.terms, lifted, node.low, node.high),
            value=value,
            price=price,
            seconds=self._left,
        )
        if not ratio:
            return relaxed
        excess = relaxed.bound - price * program.circuit * (1 - 1e-15)
        watts = program.circuit + (self._owner.budgets.sum() if excess <= 0 else 0.0)
        return replace(relaxed, bound=price + excess / watts if watts else math.inf)

    def _add(self, node: Node) -> None:
        relaxed = self._relax(node)
        node = replace(node, bound=min(node.bound, relaxed.bound), value=self._best.value)
        if node.bound <= self._target:
            self._closed = max(self._closed, node.bound)
        else:
            heapq.heappush(self._open, (-node.bound, next(self._tickets), node, relaxed))

    def _split(self, node: Node, relaxed: Relaxed) -> None:
        """Cut the form that is most to blame near its value, in the middle 60% of its logarithm."""
        first, last, forms = capacity(node.low), capacity(node.high), node.terms.forms
        blame = last - first if relaxed.blame is None else relaxed.blame
        blame = blame * (last - first > 1e-10 * last)
        if not (blame > 0).any():
            self._closed = max(self._closed, node.bound)
            return
        f = int(blame.argmax())
        near = (first + last) / 2 if relaxed.levels is None else capacity(relaxed.levels)
        cut = threshold(np.clip(near, 0.8 * first + 0.2 * last, 0.2 * first + 0.8 * last)[f])
        with np.errstate(all="ignore"):  # users of one transmitter hear multiples of one sum
            ratios = forms / forms[f]
        least, most = np.fmin.reduce(ratios, axis=1), np.fmax.reduce(ratios, axis=1)
        self._add(replace(node, high=np.fmin(node.high, most * cut * (1 + 1e-14))))
        lows = np.where(least < np.inf, least * cut * (1 - 1e-14), 0.0)
        self._add(replace(node, low=np.maximum(node.low, lows)))

    def _try(self, node: Node, relaxed: Relaxed) -> None:
        """See whether the node's rates lead to a better incumbent."""
        won = self._repair(node.order, relaxed.rates)
        if not won and self._program.shares_floors and relaxed.lacking:
            # The best split of a floor can lie at the edge, and the relaxation comes from outside.
            self._repair(node.order, self._relax(node, 3 * relaxed.lacking).rates)

    def _repair(self, order: int, rates: Floats | None) -> bool:
        if rates is None or self._owner.context.clock.is_over:
            return False
        program, search, value = self._program, self._owner.search_of(order), self._best.value
        value = self._task.target(value, min(self._task.effort.enough, _FINEST) / 4)
        moves = program.goal not in (Goal.POWER, Goal.ANY)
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
            reached = ray.at(
                min(found.value, max((program.caps[rates > 0] / rates[rates > 0]).min(), 1.0))
            )
        if found.powers is None:
            return False
        merit = program.merit(reached, float(found.powers.sum()))
        if not merit > value:
            return False
        self._best = Answer(OPTIMAL, merit, np.nan, found.order, found.powers, reached, found.beams)
        return True
