"""Linear programs in the powers, through CVXPY."""

from noma_cvx.links.link import Link
from noma_cvx.solvers.methods.method import Method, Request
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.orders.convex_search import ConvexSearch
from noma_cvx.solvers.task import FreeEngine
from noma_cvx.support import limits
from noma_cvx.system.rule.rows import RowTable


class Linear(Method):
    def covers(self, link: Link) -> bool:
        return link.has_plain_rows

    def refusal(self, request: Request) -> str | None:
        if not request.listed:
            who = "joint transmission" if request.layout.is_joint else "CVXPY"
            return (
                f"orders: {who} needs the orders listed, up to {limits.LISTED_ORDERS:,}, and this "
                "set has more. Pass the orders to try"
                + ", such as the best one without the constraints" * (who == "CVXPY")
                + "."
            )
        return None

    def search(self, context: Context, table: RowTable) -> Search:
        from noma_cvx.solvers.convex.lp import LinearEngine

        return ConvexSearch(context, table, LinearEngine(context, table), self)

    def free_engine(self, context: Context, table: RowTable) -> FreeEngine:
        from noma_cvx.solvers.free_rates.convex_rates import ConvexRates, ConvexRun

        return ConvexRates(context, table, self, ConvexRun)
