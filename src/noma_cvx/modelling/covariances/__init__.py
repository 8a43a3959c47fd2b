"""The variables of a link with antennas. Importing the modules in here loads CVXPY."""

from noma_cvx.support import limits
from noma_cvx.system.orders.layout import Layout

SOLVERS = ("clarabel", "scs")  # those that have the semidefinite cone
_MOST_BYTES = 550e6  # for one program. The libraries take up to 300 MB more


def fits(layout: Layout, rows: int, *, whole: bool = False, relaxed: bool = False) -> bool:
    """Whether a program with so many rows has room. Its covariances may be `whole`.

    Clarabel keeps a dense square over each real matrix's triangle. A `relaxed` program's rows are
    first written over all the levels. The factors are measured.
    """
    users = len(layout.users)
    orders = [min(layout.antennas[k], limits.ANTENNAS if whole else users) for k in layout.senders]
    size = sum(55 * (n * (2 * n + 1)) ** 2 + 130 * rows * (n**2 + relaxed * users) for n in orders)
    return size <= _MOST_BYTES and not span_refusal(layout)


def span_refusal(layout: Layout) -> str | None:
    """Why the covariances would be too large, if they would."""
    if min(max(layout.antennas), len(layout.users)) <= limits.SPAN:
        return None
    return (
        f"users: with over {limits.SPAN} antennas, beams are optimised for up to "
        f"{limits.SPAN} users, and this problem has {len(layout.users)}. Use fewer, or "
        "`evaluate` given beams."
    )
