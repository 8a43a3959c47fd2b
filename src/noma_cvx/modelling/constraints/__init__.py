"""A user's own convex constraints."""
