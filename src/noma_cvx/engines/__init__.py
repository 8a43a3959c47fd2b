"""Rows in, powers out: through CVXPY or through compiled kernels."""
