"""Rows as CVXPY constraints, and as formulas for people."""
