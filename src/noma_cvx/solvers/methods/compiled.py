"""Numba's kernels, for one power for each codeword, and the built-in rate laws."""

from collections.abc import Sequence
from functools import partial

from noma_cvx.links.link import Link
from noma_cvx.solvers.methods.linear import Linear
from noma_cvx.solvers.methods.method import QUICK_IN_CVXPY, Method, Request
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.task import FreeEngine
from noma_cvx.support.cores import available_cores
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.rows import RowTable, tabulate


class Compiled(Method):
    name, module, compiled = "compiled", "noma_cvx.solvers.compiled.engine", True
    repaid_from = QUICK_IN_CVXPY

    def covers(self, link: Link) -> bool:
        return link.has_plain_rows

    def refusal(self, request: Request) -> str | None:
        if request.layout.law.packed is None:
            return "engine: the compiled engine takes no `coding` of your own. Use 'cvxpy'."
        if request.layout.is_joint and not request.listed:
            return Linear().refusal(request)
        if request.settings.constraints is not None:
            return (
                "engine: the compiled engine takes no CVXPY constraints. Use engine='cvxpy', "
                "or give linear ones to an order: nc.Order(..., constraints=['A1 <= 0.1'])."
            )
        return None

    def search(self, context: Context, table: RowTable) -> Search:
        from noma_cvx.solvers.compiled.engine import CompiledEngine
        from noma_cvx.solvers.orders.compiled_search import CompiledSearch

        engine = CompiledEngine(table, context.layout, context.budgets)
        return CompiledSearch(context, engine, fallback=partial(Linear().search, context, table))

    def search_unlisted(self, context: Context, *, joint: bool) -> Search:
        from noma_cvx.solvers.orders.tree_search import TreeSearch

        def listed(context: Context, orders: Sequence[Order]) -> Search:
            return self.search(context, tabulate(list(map(Candidate, orders)), context.layout))

        return TreeSearch(context, joint, listed)

    def free_engine(self, context: Context, table: RowTable) -> FreeEngine:
        if not context.layout.law.is_shannon:  # the kernels only find the powers for its rates
            from noma_cvx.solvers.free_rates.convex_rates import ConvexRates, ConvexRun

            return ConvexRates(context, table, self, ConvexRun)
        from noma_cvx.solvers.compiled.secants.free_engine import CompiledFreeEngine

        threads = context.settings.jobs or available_cores()
        return CompiledFreeEngine(table, context.layout, context.budgets, threads)
