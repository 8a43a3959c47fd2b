"""The compiled engine. Importing its modules loads Numba."""

from noma_cvx.solvers.task import Needs


def refusal(needs: Needs) -> str | None:
    """Why this engine cannot take a request, if it cannot."""
    if needs.layout.has_antennas:
        return "the compiled engine is for single antennas. Use 'auto' or 'cvxpy'."
    if needs.user_constraints:
        return (
            "the compiled engine takes no CVXPY constraints. Use engine='cvxpy', "
            "or give linear ones to an order: nc.Order(..., constraints=['A1 <= 0.1'])."
        )
    return None
