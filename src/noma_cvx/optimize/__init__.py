"""The bisection driver, the searches and the objectives."""
