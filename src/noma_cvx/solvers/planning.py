"""A problem with its orders and its method, and the searches that go with them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from importlib import import_module
from typing import Any

from noma_cvx.errors import InputError
from noma_cvx.links.link import Link
from noma_cvx.solvers.at_powers.greedy import layered_orders
from noma_cvx.solvers.clock import Clock
from noma_cvx.solvers.free_rates.order_branching import OrderBranching
from noma_cvx.solvers.methods.method import QUICK_IN_CVXPY, Method, Request
from noma_cvx.solvers.methods.table import is_accepted, pick
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.orders.with_noma import FreeWithNoma, WithNoma
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import FreeEngine, SolverLog
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats, remembered
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    carriers_of,
    layout_of,
    min_rates_of,
)
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order, count_rows
from noma_cvx.system.orders.sets import (
    Orders,
    OrderSet,
    as_declared,
    carrier_set,
    every_order,
    order_set,
)
from noma_cvx.system.rule.demands import Demand
from noma_cvx.system.rule.rows import RowTable, tabulate

MANY = math.inf  # questions: enough to be worth a compile
ONE_FREE = 1e9  # for one problem with free rates, which is worth a kernel that is ready
_WORTH_LISTING = 2000
_REPEATS = ContextVar("repeats", default=1)


@contextmanager
def repeated(count: int) -> Iterator[None]:
    """Plan each problem in this block as one of `count`, whichever verb solves it.

    No argument can do this, as a sweep may call a user's own function, which takes only a system.
    """
    token = _REPEATS.set(count)
    try:
        yield
    finally:
        _REPEATS.reset(token)


def require_method(system: System, orders: Orders, demand: Demand) -> None:
    """Refuse what no method would take. It lists no large set, and so costs little."""
    chosen = order_set(system, orders, most=0)
    listed, free = chosen.count <= limits.LISTED_ORDERS, chosen.layout.has_free_pieces
    pick(Request(chosen.layout, Settings(), listed, free or bool(demand.program), chosen.only))


@dataclass(frozen=True, eq=False)
class Plan:
    """A system, its set of orders, and the method that will search them."""

    system: System
    orders: OrderSet
    settings: Settings
    engine: Method
    asked: Orders = None  # the set in the user's words
    log: SolverLog = field(default_factory=SolverLog)
    clock: Clock = field(default_factory=Clock)
    is_alone: bool = False  # whether it is for one problem, and no other follows

    @classmethod
    def make(
        cls, system: System, orders: Orders, settings: Settings, questions: float = 1
    ) -> "Plan":
        """Plan for about this many questions."""
        system, orders = as_declared(system, orders)
        layout, most, questions = layout_of(system), _WORTH_LISTING, questions * _REPEATS.get()
        is_alone = questions in (1, ONE_FREE) and not system.surface
        questions = MANY if layout.has_free_pieces or system.surface else questions
        if carriers_of(system):
            chosen = carrier_set(system, orders)
            method = pick(Request(layout, settings, name=chosen.name), MANY)
            return cls(system, chosen, settings, method, orders)
        if not is_accepted(Request(layout, settings, listed=False)):
            most = limits.LISTED_ORDERS
        elif settings.engine == "auto" and questions == 1 and len(layout.users) > 2:
            most //= 10  # past a second or so the tree is faster; only two users never compile
        chosen = order_set(system, orders, most, any_powers=not settings.constraints)
        work = questions * len(chosen.listed) if chosen.listed else MANY
        some = (chosen.listed or ())[:100] if work <= QUICK_IN_CVXPY else ()
        if any(count_rows(each.order) > QUICK_IN_CVXPY for each in some):
            work = MANY  # a large joint step
        request = Request(chosen.layout, settings, chosen.listed is not None, only=chosen.only)
        return cls(system, chosen, settings, pick(request, work), orders, is_alone=is_alone)

    def with_settings(self, **changes: Any) -> "Plan":
        """The same method and clock, for a search that serves another."""
        return replace(self, settings=replace(self.settings, **changes))

    @property
    def _request(self) -> Request:
        orders = self.orders
        return Request(self.layout, self.settings, orders.listed is not None, only=orders.only)

    def require_free_rates(self) -> None:
        """Refuse, unless the method can choose the rates too."""
        if refusal := self.engine.refusal(replace(self._request, free_rates=True)):
            raise InputError(refusal)

    @property
    def layout(self) -> Layout:
        """The parts, and the codewords that the orders name."""
        return self.orders.layout

    @property
    def min_rates(self) -> Floats:
        """Each part's minimum rate."""
        return min_rates_of(self.system)

    def context(self, budgets: Floats | None = None) -> Context:
        """For a search within the system's budgets, or others."""
        budgets = budgets_of(self.system) if budgets is None else budgets
        with self.clock.paused():  # to load an engine takes a second, which does not count
            import_module(self.engine.module)
        settings = self.settings
        if self.layout.link.has_limits:
            settings = _limited(settings, self.layout, tuple(budgets))
        return Context(self.layout, budgets, settings, self.log, self.clock)

    @property
    def free_orders(self) -> Sequence[Candidate] | None:
        """The shortest list that carries all the rates that the set does, if there is one."""
        short = layered_orders(self.layout) if self.orders.is_all else None
        return min(filter(None, [self.orders.listed, short]), key=len, default=None)

    def free_engine(self, budgets: Floats) -> FreeEngine:
        """What searches the whole set with the rates free."""
        context = self.context(budgets)
        if noma := self._noma_apart:
            return FreeWithNoma(noma, *(plan.free_engine(budgets) for plan in self._apart(noma)))
        if members := self.free_orders:
            return self.engine.free_engine(context, table_of(members, self.layout))
        rays = self.with_settings(tolerance=None, method="secant")
        joint, engine = self.orders.name == "joint", partial(self.engine.free_engine, context)
        return OrderBranching(context, joint, engine, rays.search(budgets))

    def search(self, budgets: Floats | None = None) -> Search:
        """A search of the whole set, in which every piece has just the rate that the ray gives."""
        context = self.context(budgets)
        if noma := self._noma_apart:
            return WithNoma(context, noma, *(plan.search(budgets) for plan in self._apart(noma)))
        if self.orders.listed is not None:
            return self.engine.search(context, table_of(self.orders.listed, self.layout))
        return self.engine.search_unlisted(context, joint=self.orders.name == "joint")

    @property
    def _noma_apart(self) -> Conventional | None:
        noma = self.orders.noma if self.orders.listed is None else None
        if noma and not self.layout.link.is_scalar:  # its codewords may have other gains
            raise InputError(
                f"orders: with {self.layout.link.key}, conventional NOMA joins the default set "
                "only where that is small. Name 'all', or declare the orders."
            )
        return noma

    def _apart(self, noma: Conventional) -> Iterator["Plan"]:
        """A plan for `all`, and one for conventional NOMA."""
        for layout in (self.layout, noma.layout):
            yield replace(self, orders=every_order(layout, "all", _WORTH_LISTING))

    def only(self, order: Order) -> "Plan":
        """The plan for one bound order."""
        return replace(self, orders=OrderSet("declared", self.layout, (Candidate(order),)))

    def on_link(self, link: Link) -> "Plan":
        """The same orders and codewords, as another link hears them."""
        plan = replace(self, orders=replace(self.orders, layout=replace(self.layout, link=link)))
        return replace(plan, engine=pick(plan.with_settings(engine="auto")._request, MANY))

    def in_cvxpy(self) -> "Plan":
        """The same plan through CVXPY, if that accepts it."""
        return replace(self, engine=pick(self.with_settings(engine="cvxpy")._request))

    @property
    def is_fast(self) -> bool:
        """Whether a question takes microseconds, and so whether many fit in one step of a study."""
        return self.engine.is_fast(self.layout) and self.orders.listed is not None

    @property
    def solver(self) -> str | None:
        """The CVXPY solvers whose answers were used."""
        return ", ".join(self.log.used) or None

    def fallbacks(self) -> list[str]:
        """What to tell the user of solvers that were passed over."""
        asked = self.settings.first_solver
        others = [name for name in self.log.used if name != asked or self.engine.compiled]
        outcome = f"fell back on {' and '.join(others)}" if others else "no fallback settled it"
        first = next(iter(self.log.failures.items()), None)
        failed = [f"{first[0]} failed on a step ({first[1]}); {outcome}."] if first else []
        return [*failed, *filter(None, [self.log.unproven])]


@lru_cache(maxsize=8)  # CVXPY takes a while to read each new function
def _limited(settings: Settings, layout: Layout, budgets: tuple[float, ...]) -> Settings:
    from noma_cvx.modelling.kinds import with_limits

    return replace(settings, constraints=with_limits(settings.constraints, layout, budgets))


def table_of(candidates: Sequence[Candidate], layout: Layout) -> RowTable:
    """The candidates' rows, derived once for each layout."""
    return _table_of(tuple(candidates), layout)


@remembered
def _table_of(candidates: tuple[Candidate, ...], layout: Layout) -> RowTable:
    # Equal orders may differ in their names and in how they list users, and results show both.
    return _table(candidates, tuple(map(_spelling, candidates)), layout)


def _spelling(candidate: Candidate) -> object:
    return candidate.order.name, *candidate.order.steps.items(), *candidate.order.constraints


@lru_cache(maxsize=128)
def _table(
    candidates: tuple[Candidate, ...], spellings: tuple[object, ...], layout: Layout
) -> RowTable:
    return tabulate(candidates, layout)
