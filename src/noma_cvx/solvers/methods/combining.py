"""Receive antennas, whose rows are log dets."""

import numpy as np

from noma_cvx.links.link import Link
from noma_cvx.solvers.methods.method import Method, Request
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.orders.convex_search import ConvexSearch
from noma_cvx.solvers.orders.pooled import PooledSearch
from noma_cvx.solvers.task import FreeEngine
from noma_cvx.support import limits
from noma_cvx.system.rule.rows import RowTable


class Combining(Method):
    name, module, inside = "numpy", "noma_cvx.solvers.combining.boxes", 1e-9

    def covers(self, link: Link) -> bool:
        return link.combines

    def refusal(self, request: Request) -> str | None:
        if request.settings.constraints or request.settings.solver:
            return (
                f"{'constraints' if request.settings.constraints else 'solver'}: CVXPY has no part "
                "in the search with users.*.antennas. Leave this out. An order takes linear "
                "limits: nc.Order(..., constraints=['A <= 0.1'])."
            )
        if not request.listed:
            return (
                "orders: with receive antennas each order is solved in turn, so a set holds up to "
                f"{limits.LISTED_ORDERS:,}, and this one has more. Declare the orders to try."
            )
        if request.free_rates and not request.layout.law.is_shannon:
            return (
                "coding: with users.*.antennas, the search over free rates is for Shannon's law. "
                "Ask for rates in fixed proportions, as 'max-min' does with fixed shares."
            )
        return None

    def search(self, context: Context, table: RowTable) -> Search:
        from noma_cvx.solvers.combining.boxes import PowerBoxes
        from noma_cvx.solvers.combining.fixed_point import FixedPoint

        if table.own or (table.signal.sum(axis=1) > 1).any():  # then no powers are least in all
            return PooledSearch(context, np.eye(table.load.shape[1]), PowerBoxes(context, table))
        return ConvexSearch(context, table, FixedPoint(context, table), self)

    def free_engine(self, context: Context, table: RowTable) -> FreeEngine:
        from noma_cvx.solvers.combining.boxes import PowerBoxes

        return PowerBoxes(context, table)
