"""One file for each objective, the table of them, and their results."""
