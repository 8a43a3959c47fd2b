"""The compiled engine. Importing its modules loads Numba."""

from noma_cvx.solvers.task import Needs


def refusal(needs: Needs) -> str | None:
    """Why this engine cannot take a request, if it cannot."""
    if not needs.layout.link.is_scalar:
        return "the compiled engine is for single antennas and scalar gains. Use 'auto' or 'cvxpy'."
    if not needs.layout.law.is_shannon:
        return "the compiled engine is for Shannon's law. Use 'auto' or 'cvxpy'."
    if needs.user_constraints:
        return (
            "the compiled engine takes no CVXPY constraints. Use engine='cvxpy', "
            "or give linear ones to an order: nc.Order(..., constraints=['A1 <= 0.1'])."
        )
    return None
