"""A problem and its orders in the plain numbers that the checker reads."""

from typing import Any

from noma_cvx.checks.checker import GOALS
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import System, budgets_of, layout_of, min_rates_of
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.catalogue import admits
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order, linear_of
from noma_cvx.system.orders.sets import OrderSet
from noma_cvx.system.rule.demands import part_weights


def state_problem(
    system: System, objective: str, gains: Floats, orders: str | list[dict[str, Any]]
) -> dict[str, Any]:
    """A certificate's `problem`. It holds only what this objective reads."""
    layout, (more, by_part) = layout_of(system), GOALS[objective][2:]
    carrier = {part.name: c.name for c in layout.codewords for part in c.parts}
    columns: dict[str, list[Any]] = {
        "bits": layout.sizes.tolist(),
        "file": [part.file for part in layout.parts],
        "weight": part_weights(system, shared=True).tolist() if "weight" in by_part else [],
        "min_rate": min_rates_of(system).tolist(),
    }
    return {
        "objective": objective,
        **{key: getattr(system, key) for key in (*more, "sic_residual", "cic_residual")},
        "budgets": dict(zip(layout.transmitters, budgets_of(system).tolist(), strict=True)),
        "gains": {
            user: dict(zip(layout.transmitters, row, strict=True))
            for user, row in zip(layout.users, gains.tolist(), strict=True)
        },
        "codewords": {c.name: c.transmitter for c in layout.codewords},
        "parts": {
            part.name: {
                "codeword": carrier[part.name],
                "wanted_by": [user for user in layout.users if user in part.wanted_by],
                "held_by": [user for user in layout.users if user in part.known_by],
                **{key: columns[key][k] for key in (*by_part, "min_rate")},
            }
            for k, part in enumerate(layout.parts)
        },
        "orders": orders,
    }


def state_order(order: Order, layout: Layout) -> dict[str, Any]:
    """A bound order's chains and own constraints."""
    sent = layout.codeword_names
    constraints = [
        {
            "powers": {name: factor for name, factor in own.terms if name in sent},
            "alphas": {n.removeprefix(ALPHA): factor for n, factor in own.terms if n not in sent},
            "at_least": 0.0 - own.constant,
        }
        for own in linear_of(order)
    ]
    return {"chains": dict(order), "constraints": constraints}


def members_of(orders: OrderSet, gains: Floats) -> list[Order]:
    """The orders of a listed set that belong to it on this channel, each once."""
    assert orders.listed
    admitted = admits([candidate.ranking for candidate in orders.listed], gains)
    return list(
        dict.fromkeys(c.order for c, yes in zip(orders.listed, admitted, strict=True) if yes)
    )
