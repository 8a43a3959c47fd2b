"""The CVXPY engine for antennas. Importing its modules loads CVXPY."""

from noma_cvx.support import limits
from noma_cvx.system.orders.layout import Layout

SOLVERS = ("clarabel", "scs")  # those that have the semidefinite cone


def span_refusal(layout: Layout) -> str | None:
    """Why the covariances would be too large, if they would."""
    if min(max(layout.antennas), len(layout.users)) <= limits.SPAN:
        return None
    return (
        f"users: with over {limits.SPAN} antennas, beams are optimised for up to "
        f"{limits.SPAN} users, and this problem has {len(layout.users)}. Use fewer, or "
        "`evaluate` given beams."
    )
