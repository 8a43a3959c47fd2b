"""The search of a problem that a user writes around blocks."""
