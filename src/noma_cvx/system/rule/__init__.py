"""From an order to rows, from a rate to its SINR, and what is asked of the rates."""
