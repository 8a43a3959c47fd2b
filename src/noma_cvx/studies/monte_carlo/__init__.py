"""Monte Carlo over random channels."""
