"""Semidefinite programs in the beams' covariances, through CVXPY."""

import math

from noma_cvx.links.antennas import Covariances
from noma_cvx.links.link import Link
from noma_cvx.modelling.covariances import SOLVERS, fits, span_refusal
from noma_cvx.solvers.free_rates.coordinates import beam_coordinates
from noma_cvx.solvers.methods.method import Method, Request
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.orders.convex_search import ConvexSearch
from noma_cvx.solvers.task import FreeEngine
from noma_cvx.support import limits
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable


class Semidefinite(Method):
    enough = inside = 1e-6  # no exact arithmetic finishes what a solver leaves
    has_local_search = True
    coordinates = staticmethod(beam_coordinates)

    def covers(self, link: Link) -> bool:
        return isinstance(link, Covariances)

    def refusal(self, request: Request) -> str | None:
        if (solver := request.settings.solver) not in (None, *SOLVERS):
            return (
                f"solver: {solver} has no semidefinite cone, which antennas need. "
                f"Use {' or '.join(SOLVERS)}."
            )
        if refusal := span_refusal(request.layout):
            return refusal
        if not request.listed:
            return (
                "orders: with antennas each order is solved in turn, so a set holds up to "
                f"{limits.LISTED_ORDERS:,}, and this one has more. Use 'sdma', 'sc-sic' or 'rsma', "
                "or declare the orders to try."
            )
        return None

    def search(self, context: Context, table: RowTable) -> Search:
        from noma_cvx.solvers.convex.sdp import SemidefiniteEngine

        engine = SemidefiniteEngine(context, table)
        return ConvexSearch(context, table, engine, self, fits=engine.fits)

    def free_engine(self, context: Context, table: RowTable) -> FreeEngine:
        from noma_cvx.solvers.free_rates.beam_rates import BeamRun
        from noma_cvx.solvers.free_rates.convex_rates import ConvexRates

        return ConvexRates(context, table, self, BeamRun)

    def setup_seconds(self, layout: Layout) -> float:
        """Endless where a row for each user would already take too much memory."""
        return super().setup_seconds(layout) if fits(layout, len(layout.users)) else math.inf

    def count_unknowns(self, layout: Layout) -> int:
        """In all the covariances, within the span of the channels."""
        return sum(min(layout.antennas[k], len(layout.users)) ** 2 for k in layout.senders)
