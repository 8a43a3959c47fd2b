"""Free rates over `all` or `joint`, where there are too many orders to list.

A node is a partial order, and its bound is the best that its relaxed rows allow. At that point
each user takes its best chain, which gives an order to try. The user that falls shortest is split.
"""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from noma_cvx.checks.recheck import receptions
from noma_cvx.solvers.at_powers.greedy import best_chains
from noma_cvx.solvers.free_rates.partial_orders import Partial
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.task import FAILED, Answer, Answers, FreeEngine, FreeTask
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.order import Chain, Order, make_order
from noma_cvx.system.orders.sets import choices_of, likely_orders
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import RowTable, tabulate, tabulate_one

_LOOSE = 1e-2  # the gap of a relaxation, once it is known that it cannot close its node
_NODES_IN_ONE = 30  # of the compiled engine's, in the node budget
_SHARE = 1 / 8  # of the time that is left, for any one step

Node = tuple[Partial, ...]


class OrderBranching:
    """`engine` searches the rates of a table, and `fixed` the whole set at given rates."""

    def __init__(
        self, context: Context, joint: bool, engine: Callable[[RowTable], FreeEngine], fixed: Search
    ) -> None:
        self.context, self.engine, self.fixed, layout = context, engine, fixed, context.layout
        self.root = tuple(Partial(u, (), *choices_of(layout, u), joint) for u in layout.users)

    def warm_up(self, task: FreeTask) -> None:
        """Compile what has to be."""
        layout, gains = self.context.layout, task.gains[0]
        self.engine(tabulate_one(likely_orders(layout, gains)[-1], layout)).warm_up(task)
        self.fixed.warm_up(gains)

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        """Each problem's bound, and a point if one passes `reached`. `seconds` is for each."""
        layout = self.context.layout
        answers = Answers.blank(len(task.gains), len(layout.codewords), [], len(layout.parts))
        for k in range(len(task.gains)):
            answers[k] = _Run(self, task[k], seconds()).answer()
        return answers


class _Run:
    """One problem, best first."""

    def __init__(self, owner: OrderBranching, task: FreeTask, seconds: float) -> None:
        self._owner, self._task, self._layout = owner, task, owner.context.layout
        self._gains, self._deadline = task.gains[0], time.monotonic() + seconds
        self._best = Answer(FAILED, float(task.reached[0]))
        self._work = 0
        self._bounds: dict[Order, float] = {}  # of the orders that were solved

    @property
    def _left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def _target(self) -> float:
        found = self._best.order is not None
        if found and self._task.program.goal == Goal.ANY:
            return math.inf
        return self._task.target(self._best.value, self._task.effort.gap(self._work, found))

    def answer(self) -> Answer:
        ceiling, tickets, closed = float(self._task.ceiling[0]), itertools.count(0, -1), -math.inf
        for order in reversed(likely_orders(self._layout, self._gains)):
            self._solve(order)
        self._climb()
        nodes = [(-ceiling, next(tickets), self._owner.root)]
        while nodes and -nodes[0][0] > self._target:
            key, _, node = heapq.heappop(nodes)
            self._work += _NODES_IN_ONE
            bound, children = self._visit(node, -key)
            if bound <= self._target or not children:
                closed = max(closed, bound)
            else:
                for child in children:
                    heapq.heappush(nodes, (-bound, next(tickets), child))
            if not self._left:
                break
        bound = max(closed, -nodes[0][0] if nodes else -math.inf)
        return replace(self._best, bound=max(min(bound, ceiling), self._best.value))

    def _search(self, table: RowTable, reached: float, ceiling: float, loose: float) -> Answer:
        task, allowed = self._task, self._left * _SHARE
        if self._owner.context.clock.is_over:
            return Answer(FAILED, bound=ceiling)
        effort = task.effort._replace(loose=loose)
        task = replace(
            task, reached=np.array([reached]), ceiling=np.array([ceiling]), effort=effort
        )
        return self._owner.engine(table).best(task, lambda: allowed)[0]

    def _solve(self, order: Order) -> float:
        """Offer the order's best point, and return its bound."""
        if order not in self._bounds:
            table, ceiling = tabulate_one(order, self._layout), float(self._task.ceiling[0])
            # Of orders that tie, the first stays the winner.
            found = self._search(table, self._task.target(self._best.value, 1e-8), ceiling, 0.0)
            self._best = self._best if found.order is None else found
            self._bounds[order] = found.bound
        return self._bounds[order]

    def _climb(self) -> None:
        """Take the best order for the best rates, and the best rates for that order, in turn."""
        program, before = self._task.program, math.nan
        while self._best.value != before and self._target < self._task.ceiling[0]:
            if self._owner.context.clock.is_over:
                return
            before, rates = self._best.value, self._best.rates
            moves = rates is not None and rates.any() and program.goal in (Goal.SCALE, Goal.SUM)
            rates = program.start(program.even) if rates is None else rates
            ray = Ray.above(program.start(rates), rates) if moves else Ray.fixed(rates)
            with self._owner.context.clock.within(self._left * _SHARE):
                found = self._owner.fixed.one(Goal.SCALE if moves else Goal.POWER, self._gains, ray)
            if found.order is not None:
                self._solve(found.order)

    def _visit(self, node: Node, ceiling: float) -> tuple[float, list[Node]]:
        """The node's bound, and its children."""
        layout, chains = self._layout, [each.chain for each in node]
        if None not in chains:
            order = make_order({each.user: each.chain or () for each in node})
            return min(self._solve(order), ceiling), []
        # With no steps, the recheck has nothing to object to in the relaxation's point.
        idle = Candidate(make_order(dict.fromkeys(layout.users, ())))
        table = tabulate([idle], layout, lambda u, *_: node[layout.users.index(u)].rows(layout))
        relaxed = self._search(table, self._target, ceiling, _LOOSE)
        if relaxed.bound <= self._target:
            return relaxed.bound, []
        powers = np.ones(len(layout.codewords)) if relaxed.powers is None else relaxed.powers
        shortfalls = np.zeros(len(node))
        if relaxed.rates is not None:
            order = make_order({e.user: self._chain(u, e, relaxed) for u, e in enumerate(node)})
            for step in receptions(order, layout, self._gains, powers, relaxed.rates):
                u = layout.users.index(step.user)
                shortfalls[u] = max(shortfalls[u], step.rate - step.capacity)
            value = self._best.value
            self._solve(order)
            if self._best.value > value:
                self._climb()
                return relaxed.bound, [node]  # it may close now
        u = int(np.where([chain is None for chain in chains], shortfalls, -1).argmax())
        heard = dict(
            zip(layout.codeword_names, self._gains[u, layout.senders] * powers, strict=True)
        )
        loudest = max(node[u].undecided, key=heard.__getitem__, default="")
        children = node[u].children(layout, loudest)
        return relaxed.bound, [(*node[:u], child, *node[u + 1 :]) for child in children]

    def _chain(self, user: int, settled: Partial, point: Answer) -> Chain:
        assert point.powers is not None and point.rates is not None
        if settled.chain is not None:
            return settled.chain
        one = (self._gains[None], point.powers[None], point.rates[None])
        return best_chains(self._layout, user, *one)[0][0]
