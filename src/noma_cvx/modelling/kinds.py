"""Which space a link has."""

from noma_cvx.errors import InputError
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.modelling.covariances.space import CovarianceSpace
from noma_cvx.modelling.powers import PowerSpace
from noma_cvx.modelling.program import LOCK
from noma_cvx.modelling.space import Space
from noma_cvx.support.frozen import Floats, Signals
from noma_cvx.support.limits import CONSTRAINED_ANTENNAS
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable


def _kind(layout: Layout) -> type[Space]:
    return PowerSpace if layout.link.is_linear else CovarianceSpace


def space_for(
    table: RowTable, layout: Layout, budgets: Floats, constraints: Constraints | None
) -> Space:
    """The space of the layout's link."""
    return _kind(layout)(table, layout, budgets, constraints)


def covariance_orders(layout: Layout) -> tuple[int, ...]:
    """The order of each codeword's covariance, where the link has a choice of them."""
    if layout.link.is_linear:
        if layout.link.has_vectors:
            raise InputError("covariance: this link chooses none. Use the powers.")
        return ()
    if max(layout.antennas) > CONSTRAINED_ANTENNAS:
        raise InputError(
            f"constraints: those on the covariances take up to {CONSTRAINED_ANTENNAS} antennas "
            "on a transmitter. Constrain the powers instead, or use fewer antennas."
        )
    return tuple(layout.antennas[sender] for sender in layout.senders)


def read(constraints: Constraints, layout: Layout) -> UserConstraints:
    """A user's constraints as numbers, as that space has them."""
    return _kind(layout).constraints_type.read(constraints, layout)


def reads_entries(constraints: Constraints | None, layout: Layout) -> bool:
    """Whether a user's constraints reach into covariances that the link has a choice of."""
    return bool(constraints and not layout.link.is_linear and read(constraints, layout).entries)


def binding(constraints: Constraints, layout: Layout, sent: Signals) -> list[str]:
    """The names of the constraints that are met with no slack to spare."""
    with LOCK:
        return _kind(layout).constraints_type(constraints, layout, as_written=True).binding(sent)
