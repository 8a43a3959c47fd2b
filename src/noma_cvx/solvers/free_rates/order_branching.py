"""Free rates over `all` or `joint`, where there are too many orders to list.

A node is a partial order, and its bound is the best that its relaxed rows allow. At that point
each user takes its best chain, which gives an order to try. The user that falls shortest is split.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from noma_cvx.checks.recheck import receptions
from noma_cvx.solvers.at_powers.greedy import best_chains
from noma_cvx.solvers.branching import Children
from noma_cvx.solvers.free_rates.run import Run, in_turn
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.task import FAILED, Answer, Answers, FreeEngine, FreeTask
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, Order, make_order
from noma_cvx.system.orders.sets import choices_of, likely_orders
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import Row, RowTable, rows_of_chain, tabulate, tabulate_one

_LOOSE = 1e-2  # the gap of a relaxation, once it is known that it cannot close its node
_SHARE = 1 / 8  # of the time that is left, for any one step

_EVERY_SUBSET = 6  # codewords; of more, only single ones and all together get a row


@dataclass(frozen=True)
class Partial:
    """A user's first steps, what it decodes `later` in some way, and what is still `undecided`."""

    user: str
    first: Chain
    later: tuple[str, ...]
    undecided: tuple[str, ...]
    joint: bool

    @property
    def chain(self) -> Chain | None:
        """The one chain that is left, if that is so. A joint step betters any sequence of steps."""
        settled = not self.undecided and (self.joint or len(self.later) <= 1)
        return (*self.first, *filter(None, [self.later])) if settled else None

    def rows(self, layout: Layout) -> Iterator[Row]:
        """The later codewords as one joint step, which hears the undecided ones as cancelled."""
        yield from rows_of_chain(self.user, self.first, layout)
        residual, later = 0.0 if self.joint else layout.sic_residual, self.later
        eased, few = {*later, *self.undecided}, len(later) <= _EVERY_SUBSET
        is_joint = layout.law.is_shannon  # under another law, a chain may beat a joint step
        for step in [later] if few else [*((name,) for name in later), later]:
            for row in rows_of_chain(self.user, (*self.first, step), layout, subsets=few):
                if row.step > len(self.first) and (is_joint or len(row.signal) == 1):
                    heard = dict(row.noise) | dict.fromkeys(eased - {*row.signal}, residual)
                    yield replace(row, noise=tuple(sorted(x for x in heard.items() if x[1])))

    def children(self, layout: Layout, loudest: str) -> list["Partial"]:
        """Split on whether it decodes the `loudest` undecided codeword, or on its next step."""
        if self.undecided:
            never = replace(self, undecided=tuple(c for c in self.undecided if c != loudest))
            return [never, replace(never, later=(*self.later, loudest))]
        wanted = [c.name for c in layout.signals if c.name in self.later and c.wanted_by(self.user)]
        return [
            replace(self, first=(*self.first, (c,)), later=tuple(x for x in self.later if x != c))
            for c in self.later
            if wanted != [c]  # a chain ends with its last wanted codeword
        ]


Node = tuple[Partial, ...]


def undecided(layout: Layout, joint: bool) -> Node:
    """The node of the whole set."""
    return tuple(Partial(user, (), *choices_of(layout, user), joint) for user in layout.users)


def relaxed_table(node: Node, layout: Layout) -> RowTable:
    """Rows that every order of the node implies. Its order has no steps for a recheck to fail."""
    idle = Candidate(make_order(dict.fromkeys(layout.users, ())))
    return tabulate([idle], layout, lambda u, *_: node[layout.users.index(u)].rows(layout))


class OrderBranching:
    """`engine` searches the rates of a table, and `fixed` the whole set at given rates."""

    def __init__(
        self, context: Context, joint: bool, engine: Callable[[RowTable], FreeEngine], fixed: Search
    ) -> None:
        self.context, self.engine, self.fixed = context, engine, fixed
        self.root = undecided(context.layout, joint)

    def warm_up(self, task: FreeTask) -> None:
        layout, gains = self.context.layout, task.gains[0]
        self.engine(tabulate_one(likely_orders(layout, gains)[-1], layout)).warm_up(task)
        self.fixed.warm_up(gains)

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        return in_turn(self.context.layout, task, lambda one: _Run(self, one, seconds()))


class _Run(Run[Node]):
    """A node has its parent's bound until it is visited."""

    newest_first, weight = True, 30

    def __init__(self, owner: OrderBranching, task: FreeTask, seconds: float) -> None:
        super().__init__(task, seconds)
        self._owner, self._layout = owner, owner.context.layout
        self._bounds: dict[Order, float] = {}  # of the orders that were solved

    def plant(self) -> None:
        for order in reversed(likely_orders(self._layout, self._gains)):
            self._solve(order)
        self._climb()
        self.add(self._ceiling, self._owner.root)
        self.step()  # however late it is, as the root's bound is far below the ceiling

    def _search(self, table: RowTable, reached: float, ceiling: float, loose: float) -> Answer:
        task, allowed = self._task, self.left * _SHARE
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
            table = tabulate_one(order, self._layout)
            # Of orders that tie, the first stays the winner.
            found = self._search(
                table, self._task.target(self._best.value, 1e-8), self._ceiling, 0.0
            )
            self._best = self._best if found.order is None else found
            self._bounds[order] = found.bound
        return self._bounds[order]

    def _climb(self) -> None:
        """Take the best order for the best rates, and the best rates for that order, in turn."""
        program, before = self._program, math.nan
        while self._best.value != before and self.target < self._ceiling:
            if self._owner.context.clock.is_over:
                return
            before, rates = self._best.value, self._best.rates
            moves = rates is not None and rates.any() and program.goal in (Goal.SCALE, Goal.SUM)
            rates = program.least_rates if rates is None else rates
            ray = Ray.above(program.start(rates), rates) if moves else Ray.fixed(rates)
            with self._owner.context.clock.within(self.left * _SHARE):
                found = self._owner.fixed.one(Goal.SCALE if moves else Goal.POWER, self._gains, ray)
            if found.order is not None:
                self._solve(found.order)

    def branch(self, bound: float, node: Node) -> Children[Node]:
        layout, chains = self._layout, [each.chain for each in node]
        if None not in chains:
            order = make_order({each.user: each.chain or () for each in node})
            return [(min(self._solve(order), bound), None)]
        relaxed = self._search(relaxed_table(node, layout), self.target, bound, _LOOSE)
        if relaxed.bound <= self.target:
            return [(relaxed.bound, None)]
        powers = np.ones(len(layout.codewords)) if relaxed.powers is None else relaxed.powers
        shortfalls = np.zeros(len(node))
        gains = layout.gains(self._gains)
        if relaxed.rates is not None:
            order = make_order({e.user: self._chain(u, e, relaxed) for u, e in enumerate(node)})
            for step in receptions(order, layout, gains, powers, relaxed.rates):
                u = layout.users.index(step.user)
                shortfalls[u] = max(shortfalls[u], step.rate - step.capacity)
            value = self._best.value
            self._solve(order)
            if self._best.value > value:
                self._climb()
                return [(relaxed.bound, node)]  # it may close now
        u = int(np.where([chain is None for chain in chains], shortfalls, -1).argmax())
        heard = dict(zip(layout.codeword_names, gains[u, layout.columns] * powers, strict=True))
        loudest = max(node[u].undecided, key=heard.__getitem__, default="")
        children = node[u].children(layout, loudest)
        return [(relaxed.bound, (*node[:u], child, *node[u + 1 :])) for child in children]

    def _chain(self, user: int, settled: Partial, point: Answer) -> Chain:
        assert point.powers is not None and point.rates is not None
        if settled.chain is not None:
            return settled.chain
        one = (
            self._layout.gains(self._gains[None]),
            point.powers[None],
            point.rates[None],
        )
        return best_chains(self._layout, user, *one)[0][0]
