"""An order shown to a person: its inequalities, and its CVXPY problem."""
