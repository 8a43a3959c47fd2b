"""Several carriers. Their search takes a whole program of rates, and so no table of rows."""

from typing import NoReturn

from noma_cvx.errors import InputError
from noma_cvx.links.carriers import Carriers
from noma_cvx.links.link import Link
from noma_cvx.solvers.methods.method import Method, Request
from noma_cvx.solvers.orders.base import Context
from noma_cvx.solvers.settings import Settings
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import RowTable

_LAYERED = ("all", "joint", "sc-sic", "noma")  # sets that hold the order by strength
_LIGHT = 10_000  # gains in one draw


class ByCarrier(Method):
    """A block for each carrier, in one problem."""

    def covers(self, link: Link) -> bool:
        return isinstance(link, Carriers)

    def search(self, context: Context, table: RowTable) -> NoReturn:
        raise InputError("carriers: this is for one carrier. Use `solve`, `compare` or `simulate`.")

    free_engine = search


class Pricing(ByCarrier):
    """Prices on the budget and the rates, where each carrier is a degraded broadcast channel."""

    name, module, compiled = "compiled", "noma_cvx.solvers.carriers.downlink", True
    repaid_from = 0

    def refusal(self, request: Request) -> str | None:
        settings = request.settings
        is_plain = request.name in _LAYERED and _is_plain(request.layout)
        if is_plain and not (settings.constraints or settings.solver):
            return None
        return (
            "engine: with carriers, the compiled engine takes one antenna and all its orders, with "
            "no caches, residuals, shared files, constraints, solver, coding, csi_error or "
            "distortion. Use 'auto' or 'cvxpy'."
        )

    def is_fast(self, layout: Layout) -> bool:
        return False

    def in_kernels(self, layout: Layout, settings: Settings, program: RateProgram | None) -> bool:
        link = layout.link
        assert isinstance(link, Carriers)
        is_light = link.count * len(layout.parts) <= _LIGHT and not link.carriers_per_user
        return bool(is_light and program and program.goal == Goal.SUM and not program.sums.size)


def _is_plain(layout: Layout) -> bool:
    """With one user on each carrier, nothing is cancelled but that user's own parts."""
    link, parts = layout.link, layout.parts
    assert isinstance(link, Carriers)
    is_alone = link.users_per_carrier == 1
    cancels = not is_alone or len({part.wanted_by for part in parts}) < len(parts)
    return (
        link.each.is_scalar
        and layout.is_ideal
        and len(layout.transmitters) == 1
        and len(layout.codewords) == len(parts)
        and all(len(part.wanted_by) == 1 and (is_alone or not part.known_by) for part in parts)
        and not (cancels and layout.sic_residual)
    )
