"""The CVXPY engine. Importing its modules loads CVXPY."""

from noma_cvx.solvers.task import Needs
from noma_cvx.support import limits


def refusal(needs: Needs) -> str | None:
    """Why this engine cannot take a request, if it cannot."""
    if not needs.layout.link.is_linear:
        return "linear programs are for single antennas."
    if not needs.listed:
        return (
            f"CVXPY needs the orders listed, up to {limits.LISTED_ORDERS:,}, and this set has "
            "more. Pass the orders to try, such as the best one without the constraints."
        )
    return None
