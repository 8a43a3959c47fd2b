"""One problem for each row of a user's table."""
