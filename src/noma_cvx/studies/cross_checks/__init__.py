"""Cross-checking a closed form against the solver."""
