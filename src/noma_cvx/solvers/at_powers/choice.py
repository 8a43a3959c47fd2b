"""The best order of any set at given powers."""

from dataclasses import replace
from decimal import Decimal

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.solvers.at_powers.greedy import best_chains, layered_orders
from noma_cvx.solvers.at_powers.groups import by_label
from noma_cvx.solvers.at_powers.scoring import ProgramScorer, Scorer, Scores
from noma_cvx.solvers.planning import table_of
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import System, layout_of, require_fixed_shares
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.orders.order import Order, make_order
from noma_cvx.system.orders.sets import Orders, OrderSet, every_order, order_set
from noma_cvx.system.rule.demands import AlongRay, Demand, FreeRates
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import RowTable, tabulate_one

_WORTH_LISTING = 500
_STEP = 1e-10  # the relative gain in scale that is looked for last
_NO_ORDER = (
    "powers: they break the constraints of every order. Change the powers or the constraints."
)


class NoOrder(InputError):
    """Given powers leave no order to take."""

    def __init__(self, message: str = _NO_ORDER) -> None:
        super().__init__(message)


class Chooser:
    """Scores a set of orders. A score's order is a place in `orders`, which may grow."""

    def __init__(self, system: System, orders: Orders, demand: Demand) -> None:
        chosen = order_set(system, orders, _WORTH_LISTING, any_powers=False)
        self._layout, self._demand, listed = chosen.layout, demand, chosen.listed
        self.program = program = _program_of(system, demand)
        self._noma = noma = chosen.noma
        is_greedy = chosen.name != "joint" and not chosen.layout.link.combines
        if listed is None and (not is_greedy or demand.program or program):
            listed = shortest_list(chosen)
            if noma:
                merged = shortest_list(every_order(noma.layout, "all", 0))
                listed += tuple(Candidate(noma.own_order(member.order)) for member in merged)
        self.orders: list[Order] = []
        self._places: dict[Order, int] = {}
        self._listed: Scorer | ProgramScorer | None = None
        if not self._layout.parts:
            self.orders = [make_order(dict.fromkeys(self._layout.users, ()))]
        elif listed:
            table = table_of(listed, self._layout)
            self.orders, self._listed = list(table.orders), self._scorer(table)
        self.only_order = self.orders[0] if len(self.orders) == 1 else None

    def _scorer(self, table: RowTable) -> Scorer | ProgramScorer:
        if self.program:
            return ProgramScorer(table, self._layout, self.program, self._demand)
        return Scorer(table, self._layout, self._demand)

    def best(self, gains: Floats, watts: Floats) -> Scores:
        """Both have a leading axis of problems, of the same length."""
        if not self._layout.parts:
            count = len(gains)
            return Scores(np.zeros(count, np.int64), np.zeros(count), np.zeros((count, 0)))
        if self._listed:
            return self._listed.best(gains, watts)
        best = self._climb(gains, watts, None)
        if self._noma:
            found = self._climb(gains, watts, self._noma)
            best.put(won := np.flatnonzero(found.score > best.score), found[won])
        return best

    def _climb(self, gains: Floats, watts: Floats, noma: Conventional | None) -> Scores:
        """Take the best chains for a little more than the best scale, until they gain nothing."""
        demand = self._demand
        assert isinstance(demand, AlongRay)
        best, rising = Scores.blank(len(gains), len(self._layout.parts)), np.arange(len(gains))
        while len(rising):
            reached = best.score[rising]
            scale = np.maximum(reached + _STEP * (reached + demand.ray.resolution), 1e-200)
            found = self._greedy(gains[rising], watts[rising], demand.rates(scale), noma)
            better = found.score > reached
            best.put(rising[better], found[better])
            rising = rising[better & (found.score >= 0) & (demand.goal == Goal.SCALE)]
        return best

    def _greedy(
        self, gains: Floats, watts: Floats, rates: Floats, noma: Conventional | None
    ) -> Scores:
        layout, users, least = self._layout, range(len(self._layout.users)), self._demand.min_rates
        chains, index = zip(
            *(best_chains(layout, u, gains, watts, rates, least, noma) for u in users),
            strict=True,
        )
        picks, which = np.unique(np.column_stack(index), axis=0, return_inverse=True)

        scores = Scores.blank(len(gains), len(layout.parts))
        for k, problems in by_label(which):
            order = make_order({layout.users[u]: chains[u][picks[k, u]] for u in users})
            if (place := self._places.setdefault(order, len(self.orders))) == len(self.orders):
                self.orders.append(order)
            scorer = self._scorer(tabulate_one(order, self._layout))
            found = scorer.best(gains[problems], watts[problems])
            scores.put(problems, replace(found, order=found.order + place))
        return scores


def _program_of(system: System, demand: Demand) -> RateProgram | None:
    """What to solve at given powers, if floors are pooled or rates are tied."""
    layout = layout_of(system)
    if isinstance(demand, FreeRates):
        return None if demand.program.is_plain and demand.is_priced else demand.program
    if demand.program or not layout.has_free_pieces:
        return demand.program
    if not demand.ray.is_straight:
        require_fixed_shares(
            system, "at given powers, max-min with these minimum rates needs fixed shares"
        )
    return demand.ray.program(demand.goal, layout.pools)


def shortest_list(chosen: OrderSet) -> tuple[Candidate, ...]:
    return (chosen.name != "joint" and layered_orders(chosen.layout)) or listed_in_full(chosen)


def listed_in_full(chosen: OrderSet) -> tuple[Candidate, ...]:
    """The members of a set that has to be listed, or a refusal."""
    name = "joint" if chosen.name == "joint" else "all"
    listed = chosen.listed or every_order(chosen.layout, name, limits.LISTED_ORDERS).listed
    if listed is None:
        raise InputError(
            f"orders: {chosen.name!r} has {Decimal(chosen.count):.3g} orders here. At given "
            f"powers, joint steps and free rates take at most {limits.LISTED_ORDERS:,}. "
            "Declare the orders."
        )
    return listed
