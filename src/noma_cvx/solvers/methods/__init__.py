"""The ways to solve a problem, one in each file, and the table that picks among them."""
