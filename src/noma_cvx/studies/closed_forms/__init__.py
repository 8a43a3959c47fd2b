"""Closed forms: derived, checked against the solver, and set out for a paper."""
