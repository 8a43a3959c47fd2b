"""A result of `closed_form` as a formula that `cross_check` can judge."""

import math
from typing import Any

from noma_cvx.errors import InputError
from noma_cvx.studies.closed_forms.at_numbers import first_broken
from noma_cvx.studies.closed_forms.result import ClosedForm
from noma_cvx.studies.cross_checks.claims import Formula
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.binding import bind
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.rows import derive


def formula_of(form: ClosedForm, objective: object) -> Formula:
    """It claims the least powers, or the delivery time with its powers."""
    if (objective := str(objective).strip().casefold()) not in ("power", "time"):
        raise InputError(
            "objective: a closed form gives the least powers and the delivery time. "
            "Use 'power' or 'time'."
        )
    own, symbols = layout_of(form.system), form._symbols

    def formula(system: System, **inputs: float) -> Any:
        drawn = layout_of(system)
        inputs |= {name: getattr(system, name) for name in symbols.residuals}
        if (
            not inputs.keys() >= {*symbols.links.values(), *symbols.sizes.values()}
            or {*drawn.users} != {*own.users}
            or not {*drawn.codeword_names} <= {*own.codeword_names}
        ):
            raise InputError("it was derived for other users or parts. Pass its own system")
        # Every draw keeps the system's ranking, so to skip these would leave only the ties.
        if pair := first_broken(symbols, form.strengths, inputs):
            raise InputError(
                f"it was derived for {pair[0]} > {pair[1]}, and the draws follow the system, which "
                f"ranks them the other way. Pass a system in which {pair[0]} is the stronger"
            )
        if not all(_keeps_its_rows(order, own, drawn) for order in form.orders):
            return None
        if objective == "power":
            return math.inf if (powers := form(**inputs)) is None else {"powers": powers}
        time, powers = form._delivery({**inputs, "bandwidth": system.bandwidth})
        return {"value": time, "powers": powers} if time < math.inf else time

    return formula


def _keeps_its_rows(order: Order, own: Layout, drawn: Layout) -> bool:
    """An empty part is not one at rate zero: it can spare a user the steps that lead to it."""
    if drawn.part_names == own.part_names:
        return True
    sent, rows = {*drawn.codeword_names}, []
    for layout in (own, drawn):
        rows.append(
            {
                (row.user, row.signal, frozenset(c for c, x in row.noise if c in sent and x == 1))
                for row in derive(bind(order, layout), layout)
                if sent >= {*row.signal}
            }
        )
    return rows[0] == rows[1]
