"""Numba's kernels for SDMA and rate splitting on one transmitter. Cones prove what they cannot."""

from functools import partial

from noma_cvx.modelling.covariances import SOLVERS
from noma_cvx.solvers.beams.streams import streams_of
from noma_cvx.solvers.methods.method import Request
from noma_cvx.solvers.methods.semidefinite import Semidefinite
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import Answers
from noma_cvx.support.frozen import Gains
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import RowTable

_LIGHT = 256  # users times antennas


class Beamforming(Semidefinite):
    name, module, compiled = "compiled", "noma_cvx.solvers.beams.duality", True
    repaid_from = 0

    def refusal(self, request: Request) -> str | None:
        layout, settings = request.layout, request.settings
        is_asked = settings.solver is None or (
            settings.engine != "auto" and settings.solver in SOLVERS
        )
        if is_asked and not settings.constraints and streams_of(request.only, layout):
            return None
        if not is_asked:
            return super().refusal(request) or "solver: one that is named is used."
        return (
            "engine: with antennas, the compiled engine takes 'sdma' and 'rsma' on one "
            "transmitter, with no caches, shared files, constraints, coding, csi_error or "
            "distortion. Use 'auto' or 'cvxpy'."
        )

    def search(self, context: Context, table: RowTable) -> Search:
        from noma_cvx.solvers.beams.duality import DualityEngine
        from noma_cvx.solvers.orders.compiled_search import CompiledSearch

        cones, streams = (
            partial(super().search, context, table),
            streams_of(table.orders[0], context.layout),
        )
        if not streams or streams.has_common:
            return cones()
        engine = DualityEngine(table.orders[0], streams, context.layout, context.budgets)
        return CompiledSearch(context, engine, cones, self.enough)

    def local_optima(
        self, context: Context, order: Order | None, program: RateProgram, gains: Gains
    ) -> Answers | None:
        streams = streams_of(order, context.layout)
        if not (order and streams and program.goal == Goal.SUM) or program.has_ties:
            return None
        from noma_cvx.solvers.beams.local_search import local_optima

        return local_optima(context, order, streams, program, gains)

    def is_fast(self, layout: Layout) -> bool:
        return len(layout.codewords) <= len(layout.users) and _is_light(layout)

    def in_kernels(self, layout: Layout, settings: Settings, program: RateProgram | None) -> bool:
        if program is None:
            return self.is_fast(layout)
        is_plain = program.goal == Goal.SUM and not len(program.least)
        return settings.local and is_plain and _is_light(layout)


def _is_light(layout: Layout) -> bool:
    return len(layout.users) * max(layout.antennas) <= _LIGHT
