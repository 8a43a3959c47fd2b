"""Bisection, the searches over orders and free rates, and the choice of an engine."""
