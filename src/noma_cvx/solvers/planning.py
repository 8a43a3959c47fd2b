"""The one place that picks an engine, and the search that goes with it."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from importlib import import_module

from noma_cvx.errors import InputError
from noma_cvx.solvers import compiled, convex, semidefinite
from noma_cvx.solvers.at_powers.greedy import layered_orders
from noma_cvx.solvers.clock import Clock
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.orders.with_noma import FreeWithNoma, WithNoma
from noma_cvx.solvers.settings import SOLVERS, Settings
from noma_cvx.solvers.task import FreeEngine, Needs, SolverLog
from noma_cvx.support import limits
from noma_cvx.support.cores import available_cores
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import System, budgets_of, layout_of, min_rates_of
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order, count_rows
from noma_cvx.system.orders.sets import Orders, OrderSet, as_declared, every_order, order_set
from noma_cvx.system.rule.rows import RowTable, tabulate

MANY = math.inf  # questions: enough to be worth a compile
_QUICK_IN_CVXPY = 2000  # questions times orders that take no longer than a first compile
_WORTH_LISTING = 2000
_REPEATS = ContextVar("repeats", default=1)


@contextmanager
def repeated(count: int) -> Iterator[None]:
    """Plan each problem in this block as one of `count`, whichever verb solves it."""
    token = _REPEATS.set(count)
    try:
        yield
    finally:
        _REPEATS.reset(token)


@dataclass(frozen=True)
class Engine:
    """What an engine refuses, and how it searches a list of orders."""

    name: str
    refusal: Callable[[Needs], str | None]
    search: Callable[[Context, RowTable], Search]
    free: Callable[[Context, RowTable], FreeEngine]  # the same, with the rates free
    compiled: bool  # slow to start, and then microseconds for each problem


# Each engine is imported only when it is used: both take a second or so to load.
def _in_cvxpy(context: Context, table: RowTable) -> Search:
    from noma_cvx.solvers.convex.lp import LinearEngine
    from noma_cvx.solvers.orders.convex_search import ConvexSearch

    solver, constraints = context.settings.solver or SOLVERS[0], context.settings.constraints
    engine = LinearEngine(table, context.layout, context.budgets, solver, constraints, context.log)
    return ConvexSearch(context, table, engine)


def _with_beams(context: Context, table: RowTable) -> Search:
    from noma_cvx.solvers.orders.convex_search import BeamSearch
    from noma_cvx.solvers.semidefinite.engine import SemidefiniteEngine

    solver, constraints = context.settings.solver or SOLVERS[0], context.settings.constraints
    arguments = (table, context.layout, context.budgets, solver, constraints, context.log)
    return BeamSearch(context, table, SemidefiniteEngine(*arguments))


def _in_kernels(context: Context, table: RowTable) -> Search:
    from noma_cvx.solvers.orders.compiled_search import CompiledSearch

    return CompiledSearch(context, table, fallback=partial(CVXPY.search, context, table))


def _free_in_cvxpy(context: Context, table: RowTable) -> FreeEngine:
    from noma_cvx.solvers.free_rates.convex_rates import ConvexRates

    return ConvexRates(context, table, _in_cvxpy)


def _free_with_beams(context: Context, table: RowTable) -> FreeEngine:
    from noma_cvx.solvers.free_rates.beam_rates import BeamRates

    return BeamRates(context, table, _with_beams)


def _free_in_kernels(context: Context, table: RowTable) -> FreeEngine:
    from noma_cvx.solvers.compiled.secants.free_engine import CompiledFreeEngine

    threads = context.settings.jobs or available_cores()
    return CompiledFreeEngine(table, context.layout, context.budgets, threads)


CVXPY = Engine("cvxpy", convex.refusal, _in_cvxpy, _free_in_cvxpy, compiled=False)
COMPILED = Engine("compiled", compiled.refusal, _in_kernels, _free_in_kernels, compiled=True)
BEAMS = Engine("cvxpy", semidefinite.refusal, _with_beams, _free_with_beams, compiled=False)
ENGINES = (CVXPY, COMPILED, BEAMS)


@dataclass(frozen=True, eq=False)
class Plan:
    """A system, its set of orders, and the engine that will search them."""

    system: System
    orders: OrderSet
    settings: Settings
    engine: Engine
    log: SolverLog = field(default_factory=SolverLog)
    clock: Clock = field(default_factory=Clock)

    @classmethod
    def make(
        cls, system: System, orders: Orders, settings: Settings, questions: float = 1
    ) -> "Plan":
        """Plan for about this many questions."""
        system, orders = as_declared(system, orders)
        layout, most, questions = layout_of(system), _WORTH_LISTING, questions * _REPEATS.get()
        questions = MANY if layout.has_free_pieces else questions
        if compiled.refusal(Needs(layout, True, settings.constraints is not None)):
            most = limits.LISTED_ORDERS
        elif settings.engine == "auto" and questions == 1 and len(layout.users) > 2:
            most //= 10  # past a second or so the tree is faster; only two users never compile
        chosen = order_set(system, orders, most, any_powers=not settings.constraints)
        needs = _needs(chosen, settings)
        work = questions * len(chosen.listed) if chosen.listed else MANY
        if any(count_rows(each.order) > _QUICK_IN_CVXPY for each in (chosen.listed or ())[:100]):
            work = MANY  # a large joint step
        return cls(system, chosen, settings, _pick(settings.engine, needs, work))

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
            import_module(
                "noma_cvx.solvers." + ("compiled.engine" if self.engine.compiled else "convex.lp")
            )
        return Context(self.layout, budgets, self.settings, self.log, self.clock)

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
            return self.engine.free(context, table_of(members, self.layout))
        from noma_cvx.solvers.free_rates.order_branching import OrderBranching

        rays = replace(self, settings=replace(self.settings, tolerance=None, method="secant"))
        joint, engine = self.orders.name == "joint", partial(self.engine.free, context)
        return OrderBranching(context, joint, engine, rays.search(budgets))

    def search(self, budgets: Floats | None = None) -> Search:
        """A search of the whole set, in which every piece has just the rate that the ray gives."""
        context = self.context(budgets)
        if noma := self._noma_apart:
            return WithNoma(context, noma, *(plan.search(budgets) for plan in self._apart(noma)))
        if self.orders.listed is not None:
            return self.engine.search(context, table_of(self.orders.listed, self.layout))
        from noma_cvx.solvers.orders.tree_search import TreeSearch

        return TreeSearch(context, self.orders.name == "joint", self._search_of)

    @property
    def _noma_apart(self) -> Conventional | None:
        return self.orders.noma if self.orders.listed is None else None

    def _apart(self, noma: Conventional) -> Iterator["Plan"]:
        """A plan for `all`, and one for conventional NOMA."""
        for layout in (self.layout, noma.layout):
            yield replace(self, orders=every_order(layout, "all", _WORTH_LISTING))

    def _search_of(self, context: Context, orders: Sequence[Order]) -> Search:
        return self.engine.search(context, tabulate(list(map(Candidate, orders)), self.layout))

    def only(self, order: Order) -> "Plan":
        """The plan for one bound order."""
        return replace(self, orders=OrderSet("declared", self.layout, (Candidate(order),)))

    def in_cvxpy(self) -> "Plan":
        """The same plan through CVXPY, if that accepts it."""
        needs = _needs(self.orders, self.settings)
        return replace(self, engine=_pick(CVXPY.name, needs, 1))

    @property
    def is_fast(self) -> bool:
        """Whether a question takes microseconds, and so whether many fit in one step of a study."""
        return self.engine.compiled and self.orders.listed is not None

    @property
    def solver(self) -> str | None:
        """The CVXPY solvers whose answers were used."""
        return ", ".join(self.log.used) or None

    def fallbacks(self) -> list[str]:
        """What to tell the user of solvers that were passed over."""
        asked = self.settings.solver or SOLVERS[0]
        others = [name for name in self.log.used if name != asked or self.engine.compiled]
        outcome = f"fell back on {' and '.join(others)}" if others else "no fallback settled it"
        first = next(iter(self.log.failures.items()), None)
        failed = [f"{first[0]} failed on a step ({first[1]}); {outcome}."] if first else []
        return [*failed, *filter(None, [self.log.unproven])]


def _needs(orders: OrderSet, settings: Settings) -> Needs:
    constrained = settings.constraints is not None
    return Needs(orders.layout, orders.listed is not None, constrained, settings.solver)


def _pick(asked: str, needs: Needs, work: float) -> Engine:
    """The engine that was asked for, or else the one that suits the amount of work."""
    able = [engine for engine in ENGINES if not engine.refusal(needs)]
    usual = CVXPY if needs.layout.link.is_linear else BEAMS
    named = next((engine for engine in (usual, *ENGINES) if engine.name == asked), None)
    if not able:
        raise InputError(f"orders: {(named or usual).refusal(needs)}")
    # Orders that are not listed go to the tree whatever was asked, and CVXPY confirms the best.
    if named and needs.listed:
        if named not in able:
            raise InputError(f"engine: {named.refusal(needs)}")
        return named
    return min(able, key=lambda engine: engine.compiled != (work > _QUICK_IN_CVXPY))


def table_of(candidates: Sequence[Candidate], layout: Layout) -> RowTable:
    """The candidates' rows, derived once for each layout."""
    # Equal orders may differ in their names and in how they list users, and results show both.
    return _table(tuple(candidates), tuple(map(_spelling, candidates)), layout)


def _spelling(candidate: Candidate) -> object:
    return candidate.order.name, *candidate.order.steps.items(), *candidate.order.constraints


@lru_cache(maxsize=128)
def _table(
    candidates: tuple[Candidate, ...], spellings: tuple[object, ...], layout: Layout
) -> RowTable:
    return tabulate(candidates, layout)
