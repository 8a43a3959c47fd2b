"""Closed forms, and cross-checking them against the solver."""
