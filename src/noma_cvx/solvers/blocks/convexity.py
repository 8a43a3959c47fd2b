"""Where a block's rows are exactly convex, so that a user can have them as plain constraints."""

from dataclasses import replace

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.modelling.pieces import Piece
from noma_cvx.modelling.region import Region
from noma_cvx.solvers.blocks.choices import Choices
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import likely_orders

_EVERYTHING = frozenset({"rates", "watts", "total", "received"})


def exact_piece(choices: Choices) -> tuple[Choices, Piece]:
    """The rows, and the choices with what they cover. It prefers those that cover the most."""
    region, layout = choices.region, choices.region.layout

    def covering(used: frozenset[str]) -> Choices:
        return Choices(replace(region, used=used | region.used, _terms={}), choices.orders)

    table = choices.table(choices.only) if isinstance(choices.only, Order) else None
    if table and layout.law.is_shannon and not (table.is_disturbed or region.noisy):
        wider = covering(_EVERYTHING)
        return wider, Piece.inside(wider.region, table, None)
    if not (reason := why_not_capacity(choices)):
        wider = covering(_EVERYTHING - {"watts"})
        return wider, Piece.inside(wider.region, wider.table(None), None).with_converse()
    if table and region.has_fixed_rates and region.demand.floors.any():
        wider = covering(_EVERYTHING - {"rates"})
        return wider, Piece.inside(wider.region, table, None)
    raise InputError(
        f"block.constraints: this block is not convex, because {reason}. "
        "List the block itself in an nc.Problem, which searches for the global optimum."
    )


def why_not_capacity(choices: Choices) -> str | None:
    """Why its orders may fall short of the converse."""
    region, layout = choices.region, choices.region.layout
    sic = layout.is_degraded and likely_orders(layout, region.channel)[0]
    reasons = {
        "several transmitters or beams can interfere": not sic,
        "its rate law is not Shannon's": not layout.law.is_shannon,
        "it has a csi_error or distortion": layout.is_impaired,
        "its noise is an expression": bool(region.noisy),
        "the problem reads single powers, and not only the total": not region.only_total_counts,
        "it has a residual": layout.sic_residual or layout.cic_residual,
        "its orders lack SIC by strength": sic and not choices.has(sic),
        "its codewords do not reach capacity": sic and not _is_layered(region),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _is_layered(region: Region) -> bool:
    """Without caches, a codeword has one audience. With them, two users multiplex as needed."""
    layout = region.layout
    if not any(part.known_by for part in layout.parts):
        return all(len({part.wanted_by for part in c.parts}) == 1 for c in layout.codewords)
    weak = layout.users[int(np.argmin(region.channel[:, 0]))]
    layers = [{weak in p.wanted_by | p.known_by for p in c.parts} for c in layout.codewords]
    return len(layout.users) == 2 and all(len(x) == 1 for x in layers) and layers.count({True}) <= 1
