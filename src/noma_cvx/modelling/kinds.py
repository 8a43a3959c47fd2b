"""Which space a link has."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp

from noma_cvx.errors import InputError
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.modelling.constraints.user_constraints import (
    UserConstraints,
    build_constraints,
)
from noma_cvx.modelling.covariances.space import CovarianceSpace
from noma_cvx.modelling.powers import PowerSpace
from noma_cvx.modelling.program import LOCK
from noma_cvx.modelling.space import Space
from noma_cvx.support.frozen import Floats, Signals
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable


def require_levels(layout: Layout, feature: str) -> None:
    """Refuse a link whose rows no cones hold."""
    if layout.link.combines:
        raise InputError(
            f"{layout.link.key}: {feature} needs rows that are linear in what a user hears, and "
            "here they are differences of log dets. Use a built-in objective."
        )


def with_limits(
    constraints: Constraints | None, layout: Layout, budgets: Sequence[float]
) -> Constraints | None:
    """A user's constraints, and then those that the link needs to keep to the budgets."""

    def both(powers: Any) -> list[cp.Constraint]:
        own = build_constraints(constraints, powers).values() if constraints else ()
        return [*own, *layout.link.limits(layout, powers, budgets)]

    return both if layout.link.has_limits else constraints


def _kind(layout: Layout) -> type[Space]:
    return PowerSpace if layout.link.is_linear else CovarianceSpace


def space_for(
    table: RowTable, layout: Layout, budgets: Floats, constraints: Constraints | None
) -> Space:
    """The space of the layout's link."""
    return _kind(layout)(table, layout, budgets, constraints)


def constraints_type(layout: Layout) -> type[UserConstraints]:
    """What reads a user's expressions of the link's powers and covariances."""
    return _kind(layout).constraints_type


def read(constraints: Constraints, layout: Layout) -> UserConstraints:
    """A user's constraints as numbers, as that space has them."""
    return constraints_type(layout).read(constraints, layout)


def reads_entries(constraints: Constraints | None, layout: Layout) -> bool:
    """Whether a user's constraints reach into covariances that the link has a choice of."""
    if constraints is None or layout.link.is_linear:
        return False
    return bool(constraints_type(layout)(constraints, layout).entries)


def binding(constraints: Constraints, layout: Layout, sent: Signals) -> list[str]:
    """The names of the constraints that are met with no slack to spare."""
    with LOCK:
        return constraints_type(layout)(constraints, layout, as_written=True).binding(sent)
