"""The best order of a set, along a ray of rates."""
