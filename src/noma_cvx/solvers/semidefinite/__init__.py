"""The CVXPY engine for antennas. Importing its modules loads CVXPY."""

from noma_cvx.errors import InputError
from noma_cvx.modelling.covariances import SOLVERS, span_refusal
from noma_cvx.solvers.task import Needs
from noma_cvx.support import limits
from noma_cvx.system.orders.layout import Layout


def count_entries(layout: Layout) -> int:
    """The real numbers in all the covariances, within the span of the channels."""
    return sum(min(layout.antennas[k], len(layout.users)) ** 2 for k in layout.senders)


def step_seconds(layout: Layout) -> float:
    """Roughly how long a solver needs to set up a large program. Searches stop that much sooner."""
    return max(count_entries(layout) - 1000, 0) / 1500


def refusal(needs: Needs) -> str | None:
    """Why this engine cannot take a request, if it cannot."""
    layout = needs.layout
    if layout.link.is_linear:
        return "semidefinite programs are for several antennas."
    if needs.solver not in (None, *SOLVERS):
        raise InputError(
            f"solver: {needs.solver} has no semidefinite cone, which antennas need. "
            f"Use {' or '.join(SOLVERS)}."
        )
    if why := span_refusal(layout):
        raise InputError(why)
    if not needs.listed:
        return (
            f"with antennas each order is solved in turn, so a set holds up to "
            f"{limits.LISTED_ORDERS:,}, and this one has more. Use 'sdma', 'sc-sic' or 'rsma', "
            "or declare the orders to try."
        )
    return None
