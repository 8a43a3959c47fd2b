"""Which search suits a set of orders and the user's settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from noma_cvx.engines.task import SolverLog
from noma_cvx.errors import InputError
from noma_cvx.model import limits
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.orders.catalogue import Candidate
from noma_cvx.model.orders.order import Order
from noma_cvx.model.orders.sets import Orders, OrderSet, count_orders, order_set
from noma_cvx.model.rows import RowTable, tabulate
from noma_cvx.model.system import System, budgets_of, layout_of, min_rates_of
from noma_cvx.search.orders.base import Search
from noma_cvx.search.settings import SOLVERS, Settings

_QUICK_IN_CVXPY = 200  # orders that take about a second, which is less than a first compile
_WORTH_LISTING = 2000


@dataclass(frozen=True, eq=False)
class Plan:
    """A system, its set of orders, and the engine that will search them."""

    system: System
    orders: OrderSet
    settings: Settings
    compiled: bool
    log: SolverLog = field(default_factory=SolverLog)

    @classmethod
    def make(cls, system: System, orders: Orders, settings: Settings, *, many: bool) -> "Plan":
        """Plan for one problem, or for `many`."""
        layout = layout_of(system)
        in_cvxpy = settings.engine == "cvxpy" or settings.constraints is not None
        # Two users never have to wait for a compile.
        quick = _WORTH_LISTING if len(layout.users) <= 2 else _QUICK_IN_CVXPY
        small = settings.engine == "auto" and not many
        most = _WORTH_LISTING if in_cvxpy or not small else quick
        chosen = order_set(system, orders, limits.LISTED_ORDERS if settings.constraints else most)
        if chosen.listed is None and settings.constraints:
            count = count_orders(layout, chosen.name == "joint")
            raise InputError(
                f"constraints: {chosen.name!r} has {count:.3g} "
                f"orders here, and CVXPY constraints need them listed, up to "
                f"{limits.LISTED_ORDERS:,}. Pass the orders to try, such as the best one without "
                "the constraints."
            )
        in_cvxpy |= small and chosen.listed is not None and len(chosen.listed) <= quick
        return cls(system, chosen, settings, compiled=chosen.listed is None or not in_cvxpy)

    @property
    def layout(self) -> Layout:
        """The system's parts and codewords."""
        return layout_of(self.system)

    @property
    def floor(self) -> Floats:
        """Each part's minimum rate."""
        return min_rates_of(self.system)

    def search(self, budgets: Floats | None = None) -> Search:
        """A search of the whole set, within the system's budgets or others."""
        budgets = budgets_of(self.system) if budgets is None else budgets
        if self.orders.listed is not None:
            return self._listed(self.orders.listed, budgets, self.compiled)
        from noma_cvx.search.orders.tree_search import TreeSearch

        joint = self.orders.name == "joint"
        return TreeSearch(joint, self.layout, budgets, self.settings, self.log)

    def search_only(self, order: Order, *, compiled: bool) -> Search:
        """A search of one bound order."""
        return self._listed([Candidate(order)], budgets_of(self.system), compiled)

    def _listed(self, candidates: Sequence[Candidate], budgets: Floats, compiled: bool) -> Search:
        # Each engine is imported only when it is used: both take a second or so to load.
        arguments = (
            table_of(candidates, self.layout),
            self.layout,
            budgets,
            self.settings,
            self.log,
        )
        if compiled:
            from noma_cvx.search.orders.compiled_search import CompiledSearch

            return CompiledSearch(*arguments)
        from noma_cvx.search.orders.convex_search import ConvexSearch

        return ConvexSearch(*arguments)

    @property
    def is_fast(self) -> bool:
        """Whether a problem takes microseconds, and so whether many fit in one step of a study."""
        return self.compiled and self.orders.listed is not None

    @property
    def engine(self) -> str:
        """The engine's name."""
        return "compiled" if self.compiled else "cvxpy"

    @property
    def solver(self) -> str | None:
        """The CVXPY solvers whose answers were used."""
        return ", ".join(self.log.used) or None

    def fallbacks(self) -> list[str]:
        """What to tell the user of solvers that were passed over."""
        asked = self.settings.solver or SOLVERS[0]
        others = [name for name in self.log.used if name != asked or self.compiled]
        outcome = f"fell back on {' and '.join(others)}" if others else "no fallback settled it"
        first = next(iter(self.log.failures.items()), None)
        return [f"{first[0]} failed on a step ({first[1]}); {outcome}."] if first else []


def table_of(candidates: Sequence[Candidate], layout: Layout) -> RowTable:
    """The candidates' rows, derived once for each layout."""
    # Equal orders may differ in their names and in how they list users, and results show both.
    return _table(tuple(candidates), tuple(repr(c.order) for c in candidates), layout)


@lru_cache(maxsize=128)
def _table(
    candidates: tuple[Candidate, ...], spellings: tuple[str, ...], layout: Layout
) -> RowTable:
    return tabulate(candidates, layout)
