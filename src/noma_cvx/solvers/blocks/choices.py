"""A block's orders as a tree to branch on, and the order and powers that suit a point."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from noma_cvx.checks.recheck import achieves
from noma_cvx.modelling.pieces import Piece
from noma_cvx.modelling.region import Point, Region
from noma_cvx.modelling.secants import Intervals
from noma_cvx.solvers.at_powers.choice import shortest_list
from noma_cvx.solvers.at_powers.greedy import best_chains, layered_orders
from noma_cvx.solvers.free_rates.order_branching import Partial, relaxed_table, undecided
from noma_cvx.solvers.planning import table_of
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.order import Order, make_order
from noma_cvx.system.orders.sets import OrderSet, every_order, likely_orders
from noma_cvx.system.rule.rows import RowTable

Choice = Order | tuple[Partial, ...] | None  # None is any order of the set
_LINED_UP = 5  # codewords, up to which the users' common rankings are fewer than a tree's nodes
_TRIED = 24  # orders whose least powers are worth finding at a node


class Choices:
    """The orders of one block on one channel."""

    def __init__(self, region: Region, orders: OrderSet, is_one_of_many: bool = False) -> None:
        """A block that `is_one_of_many` keeps to the tree, as long lists would multiply."""
        self.is_one_of_many = is_one_of_many
        self.region, self.orders, self._layout = region, orders, orders.layout
        self._is_tree = bool(orders.is_all or orders.noma or orders.name == "joint")

    @cached_property
    def _listed(self) -> list[Order]:
        """The whole set, or a part that carries all its rates. Of a tree, there may be none."""
        orders, layout = self.orders, self._layout
        if not self._is_tree:
            table = table_of(orders.listed or (), layout)
            return [table.orders[k] for k in table.admitted(self.region.channel)]
        few = orders.name != "joint" and len(layout.codewords) <= _LINED_UP
        return [member.order for member in (few and layered_orders(layout)) or ()]

    @cached_property
    def tops(self) -> list[Choice]:
        """What the whole set divides into."""
        noma, joint = self.orders.noma, self.orders.name == "joint"
        more = shortest_list(every_order(noma.layout, "all", 0)) if noma else ()
        is_long = self.is_one_of_many and len(self._listed) > 2
        is_tree = self._is_tree and (is_long or not self._listed)
        own = [_whole(undecided(self._layout, joint))] if is_tree else self._listed
        return [*own, *(noma.own_order(each.order) for each in more if noma)]

    @property
    def root(self) -> Choice:
        """Where a converse holds, it may settle the block before any order is named."""
        return None if self.region.has_converse and not self.is_one_of_many else self.only

    @property
    def only(self) -> Choice:
        """The one part that the set has, if it has no more."""
        return self.tops[0] if len(self.tops) == 1 else None

    @cached_property
    def idle(self) -> tuple[Order, Point]:
        """The order and the point of a block that is off."""
        layout = self._layout
        rates, noise = np.zeros(len(layout.parts)), np.ones(len(layout.users))
        point = Point(0.0, 0.0, layout.link.silence(layout), rates, noise)
        return make_order(dict.fromkeys(layout.users, ())), point

    def table(self, choice: Choice) -> RowTable:
        """Its rows, or some that all its orders imply."""
        if isinstance(choice, Order):
            return table_of([Candidate(choice)], self._layout)
        return _relaxed(choice or undecided(self._layout, joint=True), self._layout)

    def relaxed(self, choice: Choice, box: Intervals | None, floors: Floats) -> Piece:
        """Rows that hold all its points in the box."""
        piece = Piece.relaxed(self.region, self.table(choice), box, floors)
        return (
            piece.with_converse(by_codeword=self.is_one_of_many) if self.region.has_bound else piece
        )

    @property
    def may_be_exact(self) -> bool:
        """Whether those can be all that there is to it, whatever the box."""
        return self.region.has_converse and self.region.only_total_counts

    def achieves(self, order: Order, point: Point) -> bool:
        """The SINR recheck, and the minimum rates to a solver's precision, unless it is off."""
        region = self.region
        given = region.heard(point), region.budgets, point.sent, point.densities
        carried = (point.noise > 0).all() and achieves(order, region.layout, *given)
        return not point.time or bool(carried and region.demand.meets_floors(point.rates, 1 - 1e-7))

    def is_within(self, order: Order, point: Point) -> bool:
        """Whether the point needs no allowance for a solver's last digits."""
        demand = self.region.demand
        meets = demand.meets_floors(point.rates) or not point.time
        return meets and not (order.constraints or demand.has_ties)

    def children(self, choice: Choice, point: Point | None) -> list[Choice]:
        """Decide more, for the user who falls shortest at the point."""
        if not isinstance(choice, tuple):
            return self.tops
        layout, short, levels = self._layout, np.zeros(len(choice)), None
        if point is not None:
            short = self._short(self.table(self._best_at(point)), point)
            gains, watts = self._per_watt(point)
            levels = gains[:, layout.columns] * watts @ layout.adding
        u = int(np.where([each.chain is None for each in choice], short, -1).argmax())
        heard = dict(zip(layout.copies, () if levels is None else levels[u], strict=False))
        loudest = max(choice[u].undecided, key=lambda name: heard.get(name, 0.0), default="")
        children = choice[u].children(layout, loudest)
        return [_whole((*choice[:u], child, *choice[u + 1 :])) for child in children]

    def dilemma(self, choice: Choice, point: Point, least: float) -> tuple[float, list[Choice]]:
        """The most rate that a user lacks whether or not it decodes a codeword, and both cases."""
        found: list[tuple[float, list[Choice]]] = [(least, [])]
        choice = choice if isinstance(choice, tuple) else ()
        for u, own in enumerate(choice):
            for name in own.undecided:
                halves = own.children(self._layout, name)
                cases = [_whole((*choice[:u], child, *choice[u + 1 :])) for child in halves]
                before, *after = (self._short(self.table(c), point)[u] for c in (choice, *cases))
                found.append((min(after) - before, cases))
        return max(found, key=lambda each: each[0])

    def _short(self, table: RowTable, point: Point) -> Floats:
        short = np.zeros(len(self._layout.users))
        np.maximum.at(short, table.user, table.load @ point.rates - self._carried(table, point))
        return short

    def within(self, choice: Choice, box: Intervals, child: Choice) -> Intervals:
        """What a box of the choice's interference terms leaves of its child's."""
        old, new = (self.region.terms(self.table(each))[1].forms for each in (choice, child))
        low, high, _ = self.region.widest(self.table(child))
        with np.errstate(all="ignore"):
            ratios = new[:, None] / old
            least, most = (
                np.fmin.reduce(ratios, axis=2) * box.low,
                np.fmax.reduce(ratios, axis=2) * box.high,
            )
        low, high = (
            np.fmax(low, np.fmax.reduce(least, axis=1, initial=0.0) * (1 - 1e-14)),
            np.fmin(high, np.fmin.reduce(most, axis=1, initial=np.inf) * (1 + 1e-14)),
        )
        return Intervals(np.minimum(low, high), high, box.spans)

    def has(self, order: Order) -> bool:
        """Whether the set holds an order of single steps."""
        return self._is_tree or order in self._listed

    def likely(self, point: Point) -> list[Order]:
        """The usual winners that are in the set, under the names that it gives them."""
        usual = filter(self.has, likely_orders(self._layout, self.region.heard(point)))
        return [o if self._is_tree else self._listed[self._listed.index(o)] for o in usual]

    def settled(self, choice: Choice, point: Point) -> tuple[Order, Point]:
        """An order of the set, and a point near this one that it really carries."""
        order = choice if isinstance(choice, Order) else None
        total, most = point.sent.sum().real, 1.01
        for each, powers in self._least_powers(order, point) if total else ():
            if 0 < (share := powers.sum() / total) < most:
                order, point, most = each, point._replace(sent=powers / share), share
                if share <= 1 + 1e-9:
                    break
        table = self.table(order := order or self._best_at(point))
        with np.errstate(all="ignore"):
            shares = np.fmin(self._carried(table, point) / (table.load @ point.rates), 1)
        loads = table.load + table.load @ self.region.demand.together
        return order, point._replace(
            rates=point.rates * np.where(loads.T > 0, shares, 1).min(axis=1)
        )

    def _least_powers(self, order: Order | None, point: Point) -> Iterator[tuple[Order, Floats]]:
        """For the point's rates, where no one minds how the total power is divided."""
        if not self.region.only_total_counts or self._layout.is_impaired:
            return
        gains, rates = self.region.heard(point), point.densities
        for each in [order] if order else [*self.likely(point), *self._listed[:_TRIED]]:
            table, powers = self.table(each), np.zeros(len(point.sent))
            if table.own:
                continue
            signal, noise = table.heard(np.arange(len(table.rows)), gains)
            with np.errstate(all="ignore"):
                ratios = np.nan_to_num(table.law.threshold(table.load @ rates) / signal.sum(axis=1))
                for _ in powers:  # without a residual, each pass settles one more layer
                    powers = (table.signal.T * (ratios * (1 + noise @ powers))).max(axis=1)
                if np.all(ratios * (1 + noise @ powers) <= table.signal @ powers * (1 + 1e-9)):
                    yield each, powers

    def _per_watt(self, point: Point) -> tuple[Floats, Floats]:
        return self._layout.per_watt(self.region.heard(point), point.sent)

    def _carried(self, table: RowTable, point: Point) -> Floats:
        gains, watts = self._per_watt(point)
        return point.band * table.carried(gains[None], watts[None])[:, 0]

    def _best_at(self, point: Point) -> Order:
        layout = self._layout
        if self._is_tree:
            gains, watts = self._per_watt(point)
            given = gains[None], watts[None], point.densities[None]
            chains = (best_chains(layout, u, *given)[0][0] for u in range(len(layout.users)))
            return make_order(dict(zip(layout.users, chains, strict=True)))
        table = table_of(self.orders.listed or (), layout)
        short = np.maximum(table.load @ point.rates - self._carried(table, point), 0)
        admitted = table.admitted(self.region.channel)
        return table.orders[min(admitted, key=lambda k: short[table.rows_of[k]].sum())]


def _whole(partials: tuple[Partial, ...]) -> Choice:
    """The one order that they leave, if that is so."""
    chains = {each.user: each.chain for each in partials if each.chain is not None}
    return make_order(chains) if len(chains) == len(partials) else partials


_relaxed = lru_cache(maxsize=256)(relaxed_table)
